"""NumPy, JAX and CuPy behind one small interface."""

from binseg_gpu._arrays.base import ArrayLibrary
from binseg_gpu._arrays.lookup import device_library, load_library

__all__ = ["ArrayLibrary", "device_library", "load_library"]
