"""How functions here are compiled.

They allocate nothing and count no references, so they run without the GIL and without locks.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from binseg_gpu._backends.numba.cache import open_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the NumPy error model, each division has a test for zero and no loop is vectorised.
_COMMON = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

if numba.config.DISABLE_JIT:
    raise ImportError("NUMBA_DISABLE_JIT is set, and these loops only run compiled")

if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would wait for that thread for ever.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def kernel(function: Function, **options: object) -> Function:
    """Compile a function that only compiled code calls."""
    compiled = numba.njit(no_cpython_wrapper=True, **_COMMON, **options)(function)
    resolve = compiled.get_call_template
    # Numba would compile the function again for each constant that it is called with.
    compiled.get_call_template = lambda arguments, keywords: resolve(
        [numba.types.unliteral(argument) for argument in arguments], keywords
    )
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """The same for one that must become part of its caller's loop."""
    return kernel(function, forceinline=True)


def entry_point(function: Function, variant: str = "") -> Function:
    """Compile a function that Python calls, and keep it on disk.

    ``variant`` tells apart the closures of one definition, in files and in symbol names.
    """
    function.__qualname__ = f"{function.__name__}_{variant}"
    compiled = numba.njit(**_COMMON)(function)
    compiled._cache = open_cache(function)
    return cast(Function, compiled)
