"""Fused loops for the CPU. Numba itself is imported only to compile them, by `loops`."""

from binseg_gpu._backends.numba.backend import NumbaBackend

__all__ = ["NumbaBackend"]
