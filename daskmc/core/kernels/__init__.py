"""Vectorised numba kernels. Paths lie on the last, contiguous axis, and every inner loop runs over them."""
