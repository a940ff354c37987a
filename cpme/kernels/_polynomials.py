"""Polynomials, as lists of coefficients from the constant up. Everything is elementwise."""

from typing import Any

from jax import Array


def horner(coefficients: list[Any], at: Array) -> Array:
    """The value at `at`."""
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * at + coefficient
    return value


def derivative(coefficients: list[Array]) -> list[Array]:
    """The coefficients of the derivative."""
    return [power * value for power, value in enumerate(coefficients)][1:]


def taylor(coefficients: list[Array], about: Array) -> list[Array]:
    """The same polynomial in powers of t - `about`."""
    shifted: list[Array] = []
    while coefficients:
        shifted.append(horner(coefficients, about))
        coefficients = [value / len(shifted) for value in derivative(coefficients)]
    return shifted
