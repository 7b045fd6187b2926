"""Putting the mock device under the real CuPy.

CuPy's compiled modules reach CUDA through function pointers, which they copy at import from the
``__pyx_capi__`` tables of two modules. All that lies above those stays CuPy's own: NVRTC, the
memory pools, the staging of uploads and the packing of arguments.
"""

import ctypes
import os
import re
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from asv_bench.device.kernels import Program
from asv_bench.device.mock import MockDevice

_TYPES = {
    "PyObject *": ctypes.py_object,
    "int": ctypes.c_int,
    "unsigned int": ctypes.c_uint,
    "intptr_t": ctypes.c_ssize_t,
    "size_t": ctypes.c_size_t,
}
_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_set_pointer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)(
    ("PyCapsule_SetPointer", ctypes.pythonapi)
)
_keep_for_ever = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("Py_IncRef", ctypes.pythonapi))


def install() -> MockDevice:
    """Give this process's CuPy a mock device, for good."""
    if "cupy" in sys.modules:
        raise RuntimeError("The mock device must be installed before CuPy is imported.")
    os.environ.update(CUPY_ACCELERATORS="", CUPY_CACHE_IN_MEMORY="1")
    device = MockDevice()
    from cupy_backends.cuda.api import runtime

    _redirect(runtime, device)
    from cupy_backends.cuda.api import driver

    _redirect(driver, device)
    _do_without_headers()
    _note_programs(device)
    return device


def _redirect(module: ModuleType, device: MockDevice) -> None:
    """What the mock lacks still goes to CUDA, and fails for want of a driver."""
    for name, capsule in module.__pyx_capi__.items():
        if method := getattr(device, name, None):
            callback = _as_callback(method, _capsule_name(capsule).decode(), device.failures)
            # CuPy frees its memory while the interpreter shuts down.
            _keep_for_ever(callback)
            _set_pointer(capsule, ctypes.cast(callback, ctypes.c_void_p))
            setattr(module, name, method)


def _as_callback(method: Callable[..., Any], signature: str, failures: list[BaseException]) -> Any:
    result, parameters = re.fullmatch(r"(.*?) ?\((.*)\)", signature).groups()
    # Cython's own parameters come last, and a C function may leave those unread.
    types = [_TYPES[p] for p in parameters.split(", ") if p != "void" and "__pyx" not in p]

    def call(*arguments: Any) -> Any:
        try:
            return method(*arguments)
        except BaseException as failure:
            # No exception can cross a C callback.
            failures.append(failure)
            return 1

    return ctypes.PYFUNCTYPE(_TYPES[result], *types)(call)


def _do_without_headers() -> None:
    """CuPy insists on a folder of CUDA's headers, of which our kernels include none."""
    from cuda import pathfinder

    pathfinder.find_nvidia_header_directory = lambda library: os.path.dirname(__file__)


def _note_programs(device: MockDevice) -> None:
    """The driver gets machine code, but the mock runs the source."""
    from cupy.cuda import compiler

    compile_module = compiler._compile_module_with_cache

    def note_and_compile(source: str, options: tuple[str, ...] = (), **keywords: Any) -> Any:
        device.programs.append(Program(source, options))
        return compile_module(source, options, **keywords)

    compiler._compile_module_with_cache = note_and_compile
