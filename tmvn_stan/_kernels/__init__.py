"""Numerical kernels, compiled by Numba. They trust their input."""
