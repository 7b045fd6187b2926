"""Find an array library by name or from an array, importing no more than that one."""

from typing import Any

from binseg_gpu._arrays.base import ArrayLibrary
from binseg_gpu._arrays.cupy import CupyLibrary
from binseg_gpu._arrays.numpy import NUMPY, is_cupy_array, is_instance_if_loaded
from binseg_gpu._errors import failed_to_load


def load_library(name: str) -> ArrayLibrary:
    """Give ``"numpy"``, ``"jax"`` or ``"cupy"`` on its current device."""
    if name == "numpy":
        return NUMPY
    if name == "cupy":
        return CupyLibrary()
    if name != "jax":
        raise ValueError(f'backend is {name!r}. Choose "numpy", "jax" or "cupy".')
    try:
        from binseg_gpu._arrays.jax import JaxLibrary, default_device
    except ImportError as error:
        raise failed_to_load("JAX", error) from error
    return JaxLibrary(default_device())


def tracing_library() -> ArrayLibrary:
    """JAX under a user's trace. Traced arrays have no device, so the default one is assumed."""
    from binseg_gpu._arrays.jax import JaxLibrary, default_device

    return JaxLibrary(default_device(), is_tracing=True)


def device_library(array: Any) -> ArrayLibrary | None:
    """The library and GPU that hold ``array``, or None for host data."""
    if is_cupy_array(array):
        return CupyLibrary(array.device.id)
    if is_instance_if_loaded(array, "jax", "Array"):
        from binseg_gpu._arrays.jax import JaxLibrary

        library = JaxLibrary(min(array.devices(), key=lambda device: device.id))
        return library if library.on_gpu else None
    return None
