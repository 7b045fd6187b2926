"""The paper's container: the splits that wait their turn, the best on top.

A *slot* names a segment: twice the entry that made it, plus 1 for a right child.
"""

from typing import NamedTuple

from binseg_gpu._backends.numba.compiler import inlined, kernel
from binseg_gpu._backends.numba.primitives import Pointer


class Heap(NamedTuple):
    keys: Pointer  # the rounded gains, in heap order
    slots: Pointer  # in heap order
    left_sizes: Pointer  # by slot
    sizes: Pointer  # by slot
    ends: Pointer  # by entry
    min_length: int


@inlined
def start_of(heap: Heap, slot: int) -> int:
    return int(heap.ends[slot >> 1] - (0 if slot & 1 else heap.sizes[slot]))


@kernel
def _tie_rules(heap: Heap, slot: int) -> tuple[int, int, int]:
    left, right = heap.left_sizes[slot], heap.sizes[slot] - heap.left_sizes[slot]
    unsplit = 2 * heap.min_length - 1
    candidates = max(left - unsplit, 0) + max(right - unsplit, 0)
    return candidates, -min(left, right), start_of(heap, slot)


@inlined
def _precedes(heap: Heap, key: int, slot: int, other: int) -> bool:
    if key == heap.keys[other]:
        return _tie_rules(heap, slot) < _tie_rules(heap, heap.slots[other])
    return bool(key > heap.keys[other])


@kernel
def push(heap: Heap, place: int, key: int, slot: int) -> None:
    """Put a split in at a free place at the bottom, and let it rise."""
    while place and _precedes(heap, key, slot, (place - 1) >> 1):
        above = (place - 1) >> 1
        heap.keys[place], heap.slots[place] = heap.keys[above], heap.slots[above]
        place = above
    heap.keys[place], heap.slots[place] = key, slot


@kernel
def pop(heap: Heap, count: int) -> int:
    """Take the top out of ``count`` splits. The gap sinks to the bottom, and the last fills it."""
    top, place, last = heap.slots[0], 0, count - 1
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += _precedes(heap, heap.keys[child + 1], heap.slots[child + 1], child)
        heap.keys[place], heap.slots[place] = heap.keys[child], heap.slots[child]
        place = child
    if place < last:
        push(heap, place, heap.keys[last], heap.slots[last])
    return int(top)
