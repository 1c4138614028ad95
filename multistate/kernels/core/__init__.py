"""The compiled core: C twins of the NumPy kernels for stacks of small matrices."""
