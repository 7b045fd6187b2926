"""Arrays of other libraries, such as PyTorch's tensors, viewed on their device through DLPack."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

import numpy as np

from binseg_gpu._arrays import load_library
from binseg_gpu._arrays.cupy import CPU_ADVICE, DLPACK_CUDA_DEVICES
from binseg_gpu._arrays.numpy import is_cupy_array, is_instance_if_loaded
from binseg_gpu._errors import BackendUnavailableError, DataTypeError
from binseg_gpu._typing import Array

# Devices are numbered as in DLPack's DLDeviceType.
_HOST_DEVICES = (1, 3, 11)  # ordinary memory, and that pinned by CUDA or ROCm
_JAX_PLATFORMS = {2: "cuda", 10: "rocm"}
_DEVICE_NAMES = {4: "OpenCL", 7: "Vulkan", 8: "Metal", 10: "ROCm", 14: "oneAPI", 15: "WebGPU"}
_TO_HOST = "to the host first: for a PyTorch tensor, pass tensor.cpu()."
#: The standard asks for BufferError, but each library has its own way to decline.
_EXPORT_ERRORS = (BufferError, RuntimeError, TypeError, ValueError)


def view_foreign_array(value: Any, argument: str) -> Any:
    """View a DLPack array as NumPy's, CuPy's or JAX's. Anything else comes back as it is."""
    device = _dlpack_device(value)
    if device is None:
        return value
    # On the host, a library's own conversion knows more dtypes and layouts than DLPack.
    if device in _HOST_DEVICES and (array := _try_asarray(value)) is not None:
        return array
    if getattr(value, "requires_grad", False):
        remedy = "No gradient passes through a segmentation: pass tensor.detach()."
        raise DataTypeError(argument, "requires a gradient", remedy)
    if hasattr(value, "is_neg") and value.is_neg():
        # DLPack has no place for the sign, and would give the values without it.
        raise DataTypeError(argument, "is a negated view", "Pass tensor.resolve_neg().")
    view: Callable[[Any], Array] = np.asarray if hasattr(value, "__array__") else np.from_dlpack
    if device not in _HOST_DEVICES:
        try:
            view = _find_viewer(device, argument)
        except (BackendUnavailableError, DataTypeError):
            if (copy := _try_asarray(value)) is None:
                raise
            return copy
    try:
        with torch_device_of(value):
            return view(value)
    except _EXPORT_ERRORS as error:
        raise _export_error(value, argument, error) from error


def torch_device_of(value: Any) -> AbstractContextManager[object]:
    """PyTorch shares a tensor, and orders its streams with another's, on its current GPU alone."""
    if is_instance_if_loaded(value, "torch", "Tensor") and value.is_cuda:
        return sys.modules["torch"].cuda.device(value.device)  # type: ignore[no-any-return]
    return nullcontext()


def _dlpack_device(value: Any) -> int | None:
    """The DLPack device type of an array, or None if it is NumPy's, CuPy's, JAX's or no array."""
    if not hasattr(value, "__dlpack_device__") or isinstance(value, np.ndarray):
        return None
    if is_cupy_array(value) or is_instance_if_loaded(value, "jax", "Array"):
        return None
    try:
        return int(value.__dlpack_device__()[0])
    except _EXPORT_ERRORS:
        # Arrow declines for nulls, text and dates, which NumPy can still read.
        return None


def _find_viewer(device: int, argument: str) -> Callable[[Any], Array]:
    """Give the function that imports from this device. CuPy comes first: it takes any strides."""
    refusal: Exception
    if device in DLPACK_CUDA_DEVICES:
        try:
            return load_library("cupy").xp.from_dlpack  # type: ignore[no-any-return]
        except BackendUnavailableError as error:
            cause = str(error).removesuffix(CPU_ADVICE)
            refusal = BackendUnavailableError(
                f"{argument} is on a CUDA GPU, where {cause}Or copy it {_TO_HOST}"
            )
    else:
        name = _DEVICE_NAMES.get(device, f"DLPack type {device}")
        found = f"is on a device ({name}) that no installed backend drives"
        refusal = DataTypeError(argument, found, f"Copy it {_TO_HOST}")
    if device in _JAX_PLATFORMS:
        with suppress(ImportError, RuntimeError):
            import jax

            if jax.devices(_JAX_PLATFORMS[device]):
                return _view_in_jax
    raise refusal


def _view_in_jax(value: Any) -> Array:
    import jax

    # JAX would otherwise round float64 to float32.
    with jax.enable_x64(True):
        return jax.numpy.from_dlpack(value)


def _try_asarray(value: Any) -> Array | None:
    """Some libraries, though not PyTorch, give NumPy a copy from any device."""
    with suppress(*_EXPORT_ERRORS):
        if (array := np.asarray(value)).dtype.kind != "O":
            return array
    return None


def _export_error(value: Any, argument: str, error: Exception) -> DataTypeError:
    dtype = str(getattr(value, "dtype", ""))
    if any(narrow in dtype for narrow in ("bfloat16", "float8", "float4")):
        remedy = "Convert it to float32, which keeps every value: pass tensor.float()."
        return DataTypeError(argument, f"has dtype {dtype}, which cannot be shared", remedy)
    remedy = "Pass a dense array of real numbers; if it is one, try tensor.contiguous()."
    return DataTypeError(argument, f"cannot be shared ({error})", remedy)
