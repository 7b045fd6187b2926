"""Hand arrays to kernels, and launch them on CuPy's current stream."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.cuda.compiler import Program
from binseg_gpu._backends.cuda.source import kernel_source
from binseg_gpu._typing import Array, Ints


def launch(
    library: ArrayLibrary,
    program: Program,
    kernel: str,
    blocks: int,
    arguments: Sequence[Array | int | None],
    shared_bytes: int = 0,
) -> None:
    """Queue a kernel, in the library's scope. Every integer reaches it as ``long long``."""
    if not blocks:
        return
    # CuPy compiles a module on first use, and keeps it for each device and on disk.
    module = library.xp.RawModule(code=kernel_source(program.file), options=program.options)
    passed = tuple(np.int64(each) if isinstance(each, int) else each for each in arguments)
    module.get_function(kernel)((blocks,), (program.threads,), passed, shared_mem=shared_bytes)


def dense(library: ArrayLibrary, array: Array | None) -> Array:
    # CuPy hands a kernel the bare address, whatever the strides and the type.
    return None if array is None else library.xp.ascontiguousarray(array, dtype=np.float64)


def upload(library: ArrayLibrary, *arrays: Ints) -> list[Array]:
    """Send flat arrays of integers in one transfer."""
    bounds = list(accumulate(map(len, arrays), initial=0))
    packed = library.join(arrays, (bounds[-1],), np.int64)
    return [packed[begin:end] for begin, end in pairwise(bounds)]
