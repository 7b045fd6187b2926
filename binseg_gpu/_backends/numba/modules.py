"""The compiled modules of this process: each is loaded from the disk cache, or compiled into it."""

import ctypes
from collections.abc import Callable
from typing import Any, TypeAlias

from binseg_gpu._backends.numba import cache
from binseg_gpu._backends.numba.compiler import linker
from binseg_gpu._errors import failed_to_load
from binseg_gpu._forks import LOADING

#: Takes an opcode, a tuple of arrays and three integers, and runs without the GIL. For a search,
#: the integers are the loss's traits, the minimum segment length and `Limits.floor_key`.
Module: TypeAlias = Callable[[int, tuple[Any, ...], int, int, int], int]

_PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_int64, ctypes.c_int64, ctypes.py_object, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64
)

LOADED: dict[str, Module] = {}


def get(name: str) -> Module:
    """Return a compiled module, loading or compiling it on first use."""
    if name not in LOADED:
        with LOADING:
            if not load_if_cached(name):
                LOADED[name] = _compile(name)
    return LOADED[name]


def load_if_cached(name: str) -> bool:
    with LOADING:
        if name not in LOADED and (key := _key(name)) and (code := cache.load(name, key)):
            LOADED[name] = _PROTOTYPE(linker.link(code))
        return name in LOADED


def ensure_cached(name: str) -> None:
    """Put a module on disk, even if this process loaded it before the cache was emptied."""
    with LOADING:
        if name in LOADED and (key := _key(name)) and not cache.load(name, key):
            _compile(name)
        get(name)


def _compile(name: str) -> Module:
    # Imported late, since cached code needs no check.
    from binseg_gpu._backends.numba.compiler.processor import check_processor

    check_processor()
    machine = linker.target_machine()
    try:
        from binseg_gpu._backends.numba.loops.build import build

        code = build(name, machine)
    except MemoryError:
        raise
    except Exception as error:
        # Numba refuses a NumPy that is newer than itself, and may change what the loops rely on.
        raise failed_to_load("Numba", error) from error
    module = _PROTOTYPE(linker.link(code))
    if key := _key(name):
        cache.save(name, key, code)
    return module


def _key(name: str) -> str | None:
    sources = cache.source_digest()
    return sources and repr((name, sources, linker.platform_key()))
