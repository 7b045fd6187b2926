"""NumPy, JAX and CuPy behind one small interface."""

from binseg_gpu._arrays.base import ArrayLibrary
from binseg_gpu._arrays.lookup import device_library, load_library
from binseg_gpu._arrays.sequences import Sequences

__all__ = ["ArrayLibrary", "Sequences", "device_library", "load_library"]
