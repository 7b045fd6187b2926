"""Reading the kernels' source, compiling it, and launching on CuPy's current stream."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.cupy import INSTALL_ADVICE, CupyLibrary
from binseg_gpu._backends.cupy.programs import Program
from binseg_gpu._errors import BackendUnavailableError, keyword
from binseg_gpu._typing import Array, Ints, Namespace

_PACKAGE = Path(__file__).resolve().parents[2]
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


def kernel_folder() -> Path:
    """The wheel has the kernels inside the package, and a checkout has them beside it."""
    folders = (_PACKAGE / "_kernels", _PACKAGE.parent / "kernels")
    for folder in folders:
        if (folder / "segments.cu").is_file():
            return folder
    raise BackendUnavailableError(
        f"{keyword('backend', 'cupy')} needs its CUDA sources, and {folders[0]} does not hold "
        "them. The installation is incomplete: install binseg-gpu again."
    )


@cache
def kernel_source(file: str) -> str:
    """A file of kernels as one text, with each header in place of its first ``#include``.

    CuPy keys its disk cache on the text alone. Given an include path instead, it would go on
    running the old kernels after an upgrade had changed a header.
    """
    folder = kernel_folder()
    seen: set[str] = set()

    def expand(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (folder / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return _INCLUDE.sub(lambda match: expand(match[1]), text)

    return expand(file)


def launch(
    library: ArrayLibrary,
    program: Program,
    kernel: str,
    blocks: int,
    arguments: Sequence[Array | int | float | None],
    shared_bytes: int = 0,
) -> None:
    """Queue a kernel, within ``library.scope()``. Python's numbers are passed as 64-bit types."""
    if not blocks:
        return
    function = _load(library.xp, kernel_source(program.file), program, kernel)
    function((blocks,), (program.threads,), tuple(arguments), shared_mem=shared_bytes)


@lru_cache(maxsize=256)
def _load(cupy: Namespace, source: str, program: Program, kernel: str) -> Any:
    """CuPy compiles it on first use, and keeps the code for each device and on disk."""
    return cupy.RawModule(code=source, options=program.options).get_function(kernel)


def dense(library: ArrayLibrary, array: Array | None, dtype: Any = np.float64) -> Array:
    # CuPy hands a kernel the bare address, whatever the strides and the type.
    return None if array is None else library.xp.ascontiguousarray(array, dtype=dtype)


def upload(library: ArrayLibrary, *arrays: Ints) -> list[Array]:
    """Send flat arrays of integers in one transfer."""
    bounds = list(accumulate(map(len, arrays), initial=0))
    packed = library.join(arrays, (bounds[-1],), np.int64)
    return [packed[begin:end] for begin, end in pairwise(bounds)]


@lru_cache(maxsize=16)
def require_compiler(cupy: Namespace, device_id: int) -> None:
    """Raise `BackendUnavailableError` unless CuPy can compile for the device. Does not wait."""
    library = CupyLibrary(device_id)
    try:
        cupy.cuda.nvrtc.getVersion()
    except (ImportError, OSError, RuntimeError) as error:
        raise _missing("NVRTC, the CUDA compiler library, which did not load", error) from error
    try:
        with library.scope():
            # Even CuPy's simplest operation is compiled, against the headers.
            cupy.arange(1)
    except (RuntimeError, cupy.cuda.compiler.CompileException) as error:
        if library.is_out_of_memory(error):
            raise
        if "CUDA headers" in str(error) or "open source file" in str(error):
            raise _missing("the CUDA headers, which CuPy did not find", error) from error
        raise _missing("a CUDA toolkit that can compile for this GPU", error) from error


def _missing(what: str, error: Exception) -> BackendUnavailableError:
    return BackendUnavailableError(
        f"{keyword('backend', 'cupy')} needs {what} ({str(error).strip()}). The extras bring NVRTC "
        f"and the headers, and CUDA_PATH can name a toolkit of your own. {INSTALL_ADVICE}"
    )
