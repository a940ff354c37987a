"""Conformal prediction for regression with error bars on x and y."""
