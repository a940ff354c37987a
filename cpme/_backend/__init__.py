"""Where the kernels run: in NumPy or compiled by JAX, on which device, and in what batches."""
