"""Large results come down into pinned memory, and stay there.

The bus writes to it directly, and CuPy's pool gives the next call the same pages. Ordinary memory
would take a copy by the driver and fresh pages, which together cost more than the kernels.
"""

import os
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._typing import Array

#: A smaller result gains nothing.
LEAST_BYTES = 1 << 20
#: The system cannot swap pinned memory out, so all live results together hold no more than this.
MOST_BYTES = 1 << 28

_LIVE: WeakValueDictionary[int, NDArray[Any]] = WeakValueDictionary()
_SHARED_WITH_CHILDREN: dict[int, NDArray[Any]] = {}

if hasattr(os, "register_at_fork"):
    # A child shares these pages and does not copy them, so the pool must never use them again.
    os.register_at_fork(before=lambda: _SHARED_WITH_CHILDREN.update(_LIVE.copy()))


def download(library: ArrayLibrary, array: Array) -> NDArray[Any]:
    """Wait for a contiguous array and give it as NumPy's."""
    sizes = [array.nbytes, *(held.nbytes for held in _LIVE.copy().values())]
    # The pool rounds each up to a power of two.
    if array.nbytes < LEAST_BYTES or sum(1 << (n - 1).bit_length() for n in sizes) > MOST_BYTES:
        return library.to_host(array)
    memory = library.xp.cuda.alloc_pinned_memory(array.nbytes)
    host: NDArray[Any] = np.ndarray(array.shape, array.dtype, memory)
    _LIVE[id(host)] = host
    array.get(out=host)
    return host
