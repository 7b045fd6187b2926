"""The units of machine code in this process: loaded from the cache, or compiled into it.

Importing Numba and loading a function from its own cache takes most of a second. An object file
needs only llvmlite's linker.
"""

import ctypes
import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from binseg_gpu._backends.numba import cache as disk
from binseg_gpu._backends.numba.layout import ARRAY_FIELDS, CLASS, DATA, DTYPE, SYMBOL, TUPLE_ITEMS
from binseg_gpu._errors import numba_unavailable
from binseg_gpu._forks import LOADING

#: Takes a step, a tuple of arrays, the traits, the minimum length and the least key of a gain.
#: It runs without the GIL.
Unit: TypeAlias = Callable[[int, tuple[Any, ...], int, int, int], int]

_PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_int64, ctypes.c_int64, ctypes.py_object, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64
)

LOADED: dict[str, Unit] = {}


def get(name: str) -> Unit:
    """Give a unit, and compile it if need be."""
    if name not in LOADED:
        with LOADING:
            if not load_if_cached(name):
                LOADED[name] = _compile(name)
    return LOADED[name]


def load_if_cached(name: str) -> bool:
    with LOADING:
        if name not in LOADED and (key := _key(name)) and (code := disk.load(name, key)):
            LOADED[name] = _link(code)
        return name in LOADED


def keep(name: str) -> None:
    """See that a unit is on disk, even if this process had it before the cache was emptied."""
    with LOADING:
        if name in LOADED and (key := _key(name)) and not disk.load(name, key):
            _compile(name)
        get(name)


def _compile(name: str) -> Unit:
    machine = _machine()
    try:
        from binseg_gpu._backends.numba.loops.build import build

        code = build(name, machine)
    except MemoryError:
        raise
    except Exception as error:
        # Numba refuses a NumPy that is newer than itself, and may change what the loops rely on.
        raise numba_unavailable(error) from error
    unit = _link(code)
    if key := _key(name):
        disk.save(name, key, code)
    return unit


def _link(code: bytes) -> Unit:
    try:
        builder = _llvm().JITLibraryBuilder().add_object_img(code).add_current_process()
        library = builder.export_symbol(SYMBOL).link(_linker(), os.urandom(8).hex())
    except RuntimeError as error:
        raise numba_unavailable(error) from error
    return _PROTOTYPE(_immortal(library)[SYMBOL])


def _immortal(owner: Any) -> Any:
    """Code is never freed: the threads of an interrupted call may still run it as Python exits."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(owner))
    return owner


def _key(name: str) -> str | None:
    sources, python = disk.source_digest(), (TUPLE_ITEMS, ARRAY_FIELDS)
    return sources and repr((name, sources, python, _llvm().llvm_version_info, _target()))


@cache
def _linker() -> Any:
    return _immortal(_llvm().create_lljit_compiler(_machine(), suppress_errors=True))


def _machine() -> Any:
    triple, cpu, features = _target()
    target = _llvm().Target.from_triple(triple)
    # As Numba has them for the code that it loads.
    addresses = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(cpu, features, opt=3, reloc=addresses, jit=True)


@cache
def _target() -> tuple[str, str, str]:
    """The triple, processor and features to compile for. Numba's variables can name others."""
    llvm, cpu = _llvm(), os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if cpu else llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            # LLVM cannot tell them on every system. The processor's name then implies them.
            features = ""
        if os.environ.get("NUMBA_ENABLE_AVX") == "0":
            features = ",".join(filter(None, [features, "-avx"]))
    return llvm.get_process_triple(), cpu or llvm.get_host_cpu_name(), features


@cache
def _llvm() -> Any:
    try:
        from llvmlite import binding
    except (ImportError, OSError) as error:
        raise numba_unavailable(error) from error
    if not _has_known_layout():
        raise numba_unavailable(f"arrays have an unknown layout in NumPy {np.__version__}")
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def _has_known_layout() -> bool:
    if sys.implementation.name != "cpython":
        return False
    arrays, word = (np.zeros(1),), ctypes.c_size_t
    item = word.from_address(id(arrays) + TUPLE_ITEMS).value
    fields = (word * (DTYPE + 1)).from_address(id(arrays[0]) + ARRAY_FIELDS)
    kind = word.from_address(ctypes.addressof(fields) + CLASS * ctypes.sizeof(word)).value
    expected = id(arrays[0]), id(np.ndarray), arrays[0].ctypes.data, id(arrays[0].dtype)
    return bool((item, kind, fields[DATA], fields[DTYPE]) == expected)
