"""The priority queue of the greedy search: a binary max-heap of the best split of each leaf.

Entry k of a path is its k-th split, and makes the segments in *slots* 2k (left) and 2k + 1 (right).
A queued split is two integers: a priority, made of its gain, and an id, made of its slot and left
size. Row k of the array has node k of the heap and then the losses of entry k's two slots, so only
one array has to grow.
"""

from typing import NamedTuple

from binseg_gpu._backends.numba.compiler.primitives import (
    Pointer,
    bits_of,
    from_bits,
    prefetch,
    unlikely,
)
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import HEAP_WORDS
from binseg_gpu._search.splits import DROPPED_BITS

_ROUNDING_BIAS = 1 << (DROPPED_BITS - 1)
#: Deeper in the heap than this node, each level would be a cache miss without a prefetch.
_CACHED_NODES = 1 << 11


class Heap(NamedTuple):
    words: Pointer
    sizes: Pointer  # by slot
    ends: Pointer  # by entry
    min_length: int


@inlined
def priority_of(gain: float) -> int:
    """The bits of a gain, such that a shift by `DROPPED_BITS` rounds them as `gain_keys` does."""
    return int(bits_of(gain) + _ROUNDING_BIAS)


@inlined
def gain_of(priority: int) -> float:
    return float(from_bits(priority - _ROUNDING_BIAS))


@inlined
def id_of(slot: int, left_size: int) -> int:
    return left_size << 32 | slot


@inlined
def slot_and_left_size(split_id: int) -> tuple[int, int]:
    return split_id & 0xFFFFFFFF, split_id >> 32


@inlined
def loss_index(slot: int) -> int:
    return HEAP_WORDS * (slot >> 1) + 2 + (slot & 1)


@inlined
def start_of(heap: Heap, slot: int) -> int:
    """A right segment starts at its entry's cut, and a left one its own size before that."""
    return int(heap.ends[slot >> 1] - (heap.sizes[slot] & ((slot & 1) - 1)))


@inlined
def _tie_key(heap: Heap, split_id: int) -> tuple[int, int, int]:
    """Of equal gains, prefer fewer cuts left to scan, then the more even split, then the first."""
    slot, left = slot_and_left_size(split_id)
    right, unsplit = heap.sizes[slot] - left, 2 * heap.min_length - 1
    candidates = max(left - unsplit, 0) + max(right - unsplit, 0)
    return candidates, -min(left, right), start_of(heap, slot)


@compiled
def _wins_tie(heap: Heap, split_id: int, other: int) -> bool:
    return _tie_key(heap, split_id) < _tie_key(heap, other)


@inlined
def _precedes(heap: Heap, priority: int, split_id: int, node: int) -> bool:
    other = heap.words[HEAP_WORDS * node]
    if unlikely((priority ^ other) >> DROPPED_BITS == 0):
        return _wins_tie(heap, split_id, heap.words[HEAP_WORDS * node + 1])
    return bool(priority > other)


@inlined
def read(heap: Heap, node: int) -> tuple[int, int]:
    """The priority and the id at a node."""
    return heap.words[HEAP_WORDS * node], heap.words[HEAP_WORDS * node + 1]


@inlined
def _write(heap: Heap, node: int, split: tuple[int, int]) -> None:
    heap.words[HEAP_WORDS * node], heap.words[HEAP_WORDS * node + 1] = split


@inlined
def push(heap: Heap, node: int, priority: int, split_id: int) -> None:
    """Insert a split at the free ``node`` at the bottom of the heap, and sift it up."""
    while node and _precedes(heap, priority, split_id, (node - 1) >> 1):
        _write(heap, node, read(heap, (node - 1) >> 1))
        node = (node - 1) >> 1
    _write(heap, node, (priority, split_id))


@inlined
def push_pop(heap: Heap, count: int, priority: int, split_id: int) -> tuple[int, int]:
    """Push a split on a heap of ``count`` and pop the best, as ``heapq.heappushpop`` does.

    A new split is often the best, and then never enters the heap. Otherwise the hole at the root is
    moved down to a leaf, and the new split is sifted up from there.
    """
    if not count or _precedes(heap, priority, split_id, 0):
        return priority, split_id
    top, node = read(heap, 0), 0
    while 2 * node + 2 < count:
        child = 2 * node + 1
        if unlikely(child > _CACHED_NODES):
            for ahead in range(0, 8, 2):
                prefetch(heap.words, HEAP_WORDS * min(4 * child + 3 + ahead, count))
        sibling = read(heap, child + 1)
        child += _precedes(heap, sibling[0], sibling[1], child)
        _write(heap, node, read(heap, child))
        node = child
    if 2 * node + 1 < count:
        _write(heap, node, read(heap, count - 1))
        node = count - 1
    push(heap, node, priority, split_id)
    return top
