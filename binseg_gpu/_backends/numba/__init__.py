"""The CPU backend of compiled SIMD loops. Numba itself is imported only to compile them."""
