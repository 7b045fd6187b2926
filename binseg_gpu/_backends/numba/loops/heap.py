"""The paper's container: the splits that wait their turn, the best on top.

A *slot* names a segment: twice the entry that made it, plus 1 for a right child. A waiting split
is two words: its *score*, which holds the gain, and its *name*, which holds the slot and the left
size. Each place in the heap is followed by the losses of one entry's slots, so that all grows as
one array.
"""

from typing import NamedTuple

from binseg_gpu._backends.numba.layout import HEAP_WORDS
from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.primitives import (
    Pointer,
    bits_of,
    from_bits,
    prefetch,
    unlikely,
)
from binseg_gpu._search.splits import DROPPED_BITS

_HALF_UNIT = 1 << (DROPPED_BITS - 1)
#: Past so many places, each step down would wait for memory.
_CACHED_PLACES = 1 << 11


class Heap(NamedTuple):
    words: Pointer
    sizes: Pointer  # by slot
    ends: Pointer  # by entry
    min_length: int


@inlined
def score_of(gain: float) -> int:
    """Without its low bits, this is the gain's key."""
    return int(bits_of(gain) + _HALF_UNIT)


@inlined
def gain_of(score: int) -> float:
    return float(from_bits(score - _HALF_UNIT))


@inlined
def name_of(slot: int, left_size: int) -> int:
    return left_size << 32 | slot


@inlined
def slot_and_left_size(name: int) -> tuple[int, int]:
    return name & 0xFFFFFFFF, name >> 32


@inlined
def loss_place(slot: int) -> int:
    return HEAP_WORDS * (slot >> 1) + 2 + (slot & 1)


@inlined
def start_of(heap: Heap, slot: int) -> int:
    return int(heap.ends[slot >> 1] - (heap.sizes[slot] & ((slot & 1) - 1)))


@inlined
def _tie_rules(heap: Heap, name: int) -> tuple[int, int, int]:
    slot, left = slot_and_left_size(name)
    right, unsplit = heap.sizes[slot] - left, 2 * heap.min_length - 1
    candidates = max(left - unsplit, 0) + max(right - unsplit, 0)
    return candidates, -min(left, right), start_of(heap, slot)


@kernel
def _wins_tie(heap: Heap, name: int, other: int) -> bool:
    return _tie_rules(heap, name) < _tie_rules(heap, other)


@inlined
def _precedes(heap: Heap, score: int, name: int, place: int) -> bool:
    other = heap.words[HEAP_WORDS * place]
    if unlikely((score ^ other) >> DROPPED_BITS == 0):
        return _wins_tie(heap, name, heap.words[HEAP_WORDS * place + 1])
    return bool(score > other)


@inlined
def _read(heap: Heap, place: int) -> tuple[int, int]:
    return heap.words[HEAP_WORDS * place], heap.words[HEAP_WORDS * place + 1]


@inlined
def _write(heap: Heap, place: int, split: tuple[int, int]) -> None:
    heap.words[HEAP_WORDS * place], heap.words[HEAP_WORDS * place + 1] = split


@inlined
def push(heap: Heap, place: int, score: int, name: int) -> None:
    """Put a split in at a free place at the bottom, and let it rise."""
    while place and _precedes(heap, score, name, (place - 1) >> 1):
        _write(heap, place, _read(heap, (place - 1) >> 1))
        place = (place - 1) >> 1
    _write(heap, place, (score, name))


@inlined
def last_split(heap: Heap, count: int) -> tuple[int, int]:
    """The one that can leave ``count`` splits without upsetting their order."""
    return _read(heap, count - 1)


@inlined
def exchange(heap: Heap, count: int, score: int, name: int) -> tuple[int, int]:
    """Give the best of ``count`` splits and one more, and keep the others.

    A new split is often the best, and then never enters. Otherwise the gap that the top leaves
    sinks to the bottom, and the new one fills it.
    """
    if not count or _precedes(heap, score, name, 0):
        return score, name
    top, place = _read(heap, 0), 0
    while 2 * place + 2 < count:
        child = 2 * place + 1
        if unlikely(child > _CACHED_PLACES):
            for ahead in range(0, 8, 2):
                prefetch(heap.words, HEAP_WORDS * min(4 * child + 3 + ahead, count))
        sibling = _read(heap, child + 1)
        child += _precedes(heap, sibling[0], sibling[1], child)
        _write(heap, place, _read(heap, child))
        place = child
    if 2 * place + 1 < count:
        _write(heap, place, _read(heap, count - 1))
        place = count - 1
    push(heap, place, score, name)
    return top
