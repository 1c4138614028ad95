"""Numerical kernels: plain NumPy arrays in and out, with matrices on the last two axes."""
