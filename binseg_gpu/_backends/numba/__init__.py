"""Fused loops for the CPU, compiled by Numba. Importing this package imports Numba."""

from binseg_gpu._backends.numba.backend import NumbaBackend

__all__ = ["NumbaBackend"]
