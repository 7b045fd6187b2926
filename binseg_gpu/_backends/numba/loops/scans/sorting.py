"""Keeps each segment's points sorted by value, from one split to the next.

For each channel, the state holds the sorted values and their indices. A scan leaves its segment as
two sorted children, so only the first sort of a sequence has real work to do. The seeded search
reads overlapping intervals, so it sorts each anew.
"""

from typing import NamedTuple

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import (
    Pointer,
    advance,
    as_int64,
    as_uint32,
    stack_array,
)
from binseg_gpu._backends.numba.compiler.simd import WIDTH, count_less, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.loops.workspace import Workspace, is_cancelled, points_of, row

#: Up to this many points, comparing all pairs is faster than merging.
_MAX_COUNTED = 64
_block_array = stack_array(_MAX_COUNTED)


class SortedPoints(NamedTuple):
    values: Pointer
    indices: Pointer  # in the sequence


@inlined
def sorted_segment(work: Workspace, channel: int, start: int) -> SortedPoints:
    values = advance(work.state, 2 * channel * work.length)
    indices = as_uint32(advance(values, work.length))
    return SortedPoints(advance(values, start), advance(indices, start))


@inlined
def spare_rows(work: Workspace, start: int) -> SortedPoints:
    return SortedPoints(advance(work.scratch, start), advance(as_uint32(row(work, 1)), start))


@compiled
def copy_range(work: Workspace, start: int, stop: int) -> None:
    """Fill the state with unsorted points. Whatever needs their order sorts them."""
    for channel in range(work.channels):
        points, values = sorted_segment(work, channel, 0), points_of(work, channel, 0)
        for i in range(start, stop):
            points.values[i], points.indices[i] = values[i], i


@compiled
def sort_range(work: Workspace, start: int, stop: int) -> None:
    copy_range(work, start, stop)
    for channel in range(work.channels):
        sort(work, sorted_segment(work, channel, start), stop - start, spare_rows(work, start))


@compiled
def sort(work: Workspace, points: SortedPoints, size: int, spare: SortedPoints) -> None:
    """A stable natural merge sort, which takes one pass if the points are already sorted."""
    if _run_end(points.values, 0, size, 1) == size:
        return
    # It begins with equal blocks, a power of two of them, so that every merge is balanced.
    block = size
    while block > _MAX_COUNTED:
        block = (block + 1) >> 1
    for start in range(0, size, block):
        if is_cancelled(work):
            return
        _sort_block(points, start, min(start + block, size), spare)
    source, target, is_swapped = spare, points, True
    while _run_end(source.values, 0, size, block) < size and not is_cancelled(work):
        start = 0
        while start < size:
            middle = _run_end(source.values, start, size, block)
            stop = _run_end(source.values, middle, size, block)
            _merge(source, start, middle, stop, target)
            start = stop
        source, target, is_swapped = target, source, not is_swapped
    if is_swapped:
        _copy(source, 0, size, target)


@inlined
def _sort_block(source: SortedPoints, start: int, stop: int, target: SortedPoints) -> None:
    """Place each point by counting the lower ones. That has no branch to mispredict."""
    values, size = advance(source.values, start), stop - start
    if _run_end(values, 0, size, 1) == size:
        _copy(source, start, stop, target)
        return
    lower, placed = _block_array(), _block_array()
    for i in range(0, size, 2 * WIDTH):
        first = simd.masked_load(values, i, size, 0.0)
        second = simd.masked_load(values, i + WIDTH, size, 0.0)
        counts = simd.broadcast(0.0), simd.broadcast(0.0)
        for j in range(size):
            value = simd.broadcast(values[j])
            counts = count_less(value, first, counts[0]), count_less(value, second, counts[1])
        for half in range(2):
            store(lower, i + half * WIDTH, counts[half])
            store(placed, i + half * WIDTH, 0.0)
    for i in range(size):
        # Equal points have the same count, and follow each other.
        rank = as_int64(lower)[i]
        _move(source, start + i, target, start + rank + as_int64(placed)[rank])
        as_int64(placed)[rank] += 1


@compiled
def stable_partition(points: SortedPoints, size: int, cut: int, spare: SortedPoints) -> None:
    """Move the points before ``cut`` to the front, with both sides still in order."""
    left = 0
    for i in range(size):
        value, index = points.values[i], points.indices[i]
        # Written to both sides, since a branch here could not be predicted.
        points.values[left], points.indices[left] = value, index
        spare.values[i - left], spare.indices[i - left] = value, index
        left += index < cut
    for i in range(size - left):
        points.values[left + i], points.indices[left + i] = spare.values[i], spare.indices[i]


@inlined
def _run_end(values: Pointer, start: int, size: int, block: int) -> int:
    """Where the ascending run from ``start`` ends, if every ``block`` of values is sorted."""
    stop = start + block
    while stop < size and values[stop - 1] <= values[stop]:
        stop += block
    return min(stop, size)


@inlined
def _move(source: SortedPoints, taken: int, target: SortedPoints, out: int) -> None:
    target.values[out], target.indices[out] = source.values[taken], source.indices[taken]


@compiled
def _copy(source: SortedPoints, start: int, stop: int, target: SortedPoints) -> None:
    for i in range(start, stop):
        _move(source, i, target, i)


@compiled
def _merge(source: SortedPoints, start: int, middle: int, stop: int, target: SortedPoints) -> None:
    left, right, out, left_end, right_end, end = start, middle, start, middle, stop, stop
    # Each step depends on the last, so a second merge from the far ends overlaps with it for free.
    for _ in range(min(middle - start, stop - middle)):
        takes_right = int(source.values[right] < source.values[left])
        _move(source, left + takes_right * (right - left), target, out)
        left, right, out = left + 1 - takes_right, right + takes_right, out + 1
        takes_left = int(source.values[right_end - 1] < source.values[left_end - 1])
        _move(source, right_end - 1 + takes_left * (left_end - right_end), target, end - 1)
        left_end, right_end, end = left_end - takes_left, right_end - 1 + takes_left, end - 1
    while left < left_end and right < right_end:
        takes_right = int(source.values[right] < source.values[left])
        _move(source, left + takes_right * (right - left), target, out)
        left, right, out = left + 1 - takes_right, right + takes_right, out + 1
    rest = (left if left < left_end else right) - out
    for i in range(out, end):
        _move(source, rest + i, target, i)
