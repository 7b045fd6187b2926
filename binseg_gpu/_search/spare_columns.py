"""The memory of the last small result that was dropped, kept for the next.

Freed, it would go back to the system, and paging it in again adds a quarter to a fast call.
"""

import math
import weakref

import numpy as np

from binseg_gpu._typing import Array

#: A larger result is not kept.
MOST_BYTES = 16 * 2**20
_SPARE: dict[str, Array] = {}


def empty_columns(length: int, like: dict[str, Array]) -> dict[str, Array]:
    """Give each column ``length`` entries. Its memory is spare again once no view of it is left."""
    shapes = {name: (length, *column.shape[1:]) for name, column in like.items()}
    sizes = {name: math.prod(shapes[name]) * column.itemsize for name, column in like.items()}
    if sum(sizes.values()) > MOST_BYTES:
        return {name: np.empty(shapes[name], column.dtype) for name, column in like.items()}
    columns = {}
    for name, size in sizes.items():
        memory = _SPARE.pop(name, None)
        if memory is None or not size <= len(memory) <= 2 * size:
            memory = np.empty(size, np.uint8)
        # As its base is no array, every view refers to this one, and not to the memory.
        owner = np.frombuffer(memory.data, np.uint8, size)
        weakref.finalize(owner, _SPARE.__setitem__, name, memory)
        columns[name] = owner.view(like[name].dtype).reshape(shapes[name])
    return columns
