"""Large results are downloaded into pinned memory, which the caller's arrays then keep.

The device writes to it directly, and CuPy's pool gives the next call the same pages. Ordinary
memory would take a copy by the driver and fresh pages, which together cost more than the kernels.
"""

import os
import threading
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._typing import Array

#: A smaller result gains nothing.
MIN_BYTES = 1 << 20
#: Pinned memory cannot be swapped out, so all live results together hold no more than this.
#: What they have freed stays in CuPy's pool, like the buffers of uploads.
MAX_BYTES = 1 << 28

_LIVE: WeakValueDictionary[int, NDArray[Any]] = WeakValueDictionary()
_SHARED_WITH_CHILDREN: dict[int, NDArray[Any]] = {}
_LOCK = threading.Lock()


def download(library: ArrayLibrary, array: Array) -> NDArray[Any]:
    """Wait for a contiguous array and give it as NumPy's."""
    if array.nbytes < MIN_BYTES or (host := _pin_like(library, array)) is None:
        return library.to_host(array)
    array.get(out=host)
    return host


def _pin_like(library: ArrayLibrary, array: Array) -> NDArray[Any] | None:
    with _LOCK:
        sizes = [array.nbytes, *(held.nbytes for held in _LIVE.values())]
        # The pool rounds each up to a power of two.
        if sum(1 << (size - 1).bit_length() for size in sizes) > MAX_BYTES:
            return None
        memory = library.xp.cuda.alloc_pinned_memory(array.nbytes)
        host: NDArray[Any] = np.ndarray(array.shape, array.dtype, memory)
        _LIVE[id(host)] = host
        return host


def _keep_for_child() -> None:
    """A forked child shares pinned pages with no copy on write, so they must never be reused."""
    _LOCK.acquire()
    _SHARED_WITH_CHILDREN.update(_LIVE)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_keep_for_child, after_in_parent=_LOCK.release, after_in_child=_LOCK.release
    )
