"""Chooses the processor to compile for, and links object files into this process."""

import ctypes
import os
import sys
from functools import cache
from typing import Any

import numpy as np

from binseg_gpu._backends.numba.layout import ARRAY_FIELDS, CLASS, DATA, DTYPE, SYMBOL, TUPLE_ITEMS
from binseg_gpu._errors import failed_to_load


def link(code: bytes) -> int:
    """Load an object file, and return the address of its function."""
    try:
        builder = _llvm().JITLibraryBuilder().add_object_img(code).add_current_process()
        library = builder.export_symbol(SYMBOL).link(_jit(), os.urandom(8).hex())
    except RuntimeError as error:
        raise failed_to_load("Numba", error) from error
    return int(_never_freed(library)[SYMBOL])


def _never_freed(owner: Any) -> Any:
    """Leak a reference: threads of an interrupted call may still run the code as Python exits."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(owner))
    return owner


def platform_key() -> tuple[Any, ...]:
    """Everything but the source code that an object file depends on."""
    return TUPLE_ITEMS, ARRAY_FIELDS, _llvm().llvm_version_info, _target()


@cache
def _jit() -> Any:
    return _never_freed(_llvm().create_lljit_compiler(target_machine(), suppress_errors=True))


def target_machine() -> Any:
    triple, cpu, features = _target()
    target = _llvm().Target.from_triple(triple)
    # The relocation models that Numba uses for its own JIT code.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(cpu, features, opt=3, reloc=relocation, jit=True)


@cache
def _target() -> tuple[str, str, str]:
    """The triple, processor and features. Numba's environment variables override the host's."""
    llvm, cpu = _llvm(), os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if cpu else llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            # LLVM cannot list the features on every system. The processor's name implies them.
            features = ""
        if os.environ.get("NUMBA_ENABLE_AVX") == "0":
            features = ",".join(filter(None, [features, "-avx"]))
    return llvm.get_process_triple(), cpu or llvm.get_host_cpu_name(), features


@cache
def _llvm() -> Any:
    try:
        from llvmlite import binding
    except (ImportError, OSError) as error:
        raise failed_to_load("Numba", error) from error
    if not _has_known_layout():
        raise failed_to_load("Numba", f"arrays have an unknown layout in NumPy {np.__version__}")
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def _has_known_layout() -> bool:
    """Whether tuples and arrays have their fields where compiled code will read them."""
    if sys.implementation.name != "cpython":
        return False
    arrays, word = (np.zeros(1),), ctypes.c_size_t
    item = word.from_address(id(arrays) + TUPLE_ITEMS).value
    fields = (word * (DTYPE + 1)).from_address(id(arrays[0]) + ARRAY_FIELDS)
    array_class = word.from_address(ctypes.addressof(fields) + CLASS * ctypes.sizeof(word)).value
    expected = id(arrays[0]), id(np.ndarray), arrays[0].ctypes.data, id(arrays[0].dtype)
    return bool((item, array_class, fields[DATA], fields[DTYPE]) == expected)
