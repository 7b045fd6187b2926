"""Fused loops for the CPU. Numba itself is imported only to compile them, by `loops`."""
