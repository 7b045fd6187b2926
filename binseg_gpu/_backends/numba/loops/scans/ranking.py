"""Each segment's points in order of value, kept from one split to the next.

The state holds, for each channel, the values and their indices. A scan leaves its segment as two
sorted children, so a sequence is sorted in earnest only once.
"""

from typing import NamedTuple

from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.primitives import Pointer, advance, as_indices
from binseg_gpu._backends.numba.loops.workspace import Workspace, points_of, row


class Ranked(NamedTuple):
    values: Pointer
    indices: Pointer  # in the sequence


@inlined
def ranked_segment(work: Workspace, channel: int, start: int) -> Ranked:
    values = advance(work.state, 2 * channel * work.length)
    return Ranked(advance(values, start), advance(as_indices(advance(values, work.length)), start))


@inlined
def spare_rows(work: Workspace, start: int) -> Ranked:
    return Ranked(advance(work.scratch, start), advance(as_indices(row(work, 1)), start))


@kernel
def sort_range(work: Workspace, start: int, stop: int) -> None:
    for channel in range(work.channels):
        ranked = ranked_segment(work, channel, 0)
        for i in range(start, stop):
            ranked.values[i], ranked.indices[i] = points_of(work, channel, 0)[i], i
        sort(ranked_segment(work, channel, start), stop - start, spare_rows(work, start))


@kernel
def sort(ranked: Ranked, size: int, spare: Ranked) -> None:
    """Sort stably by merging the runs that are there, which takes one pass if all is in order."""
    source, target, is_swapped = ranked, spare, False
    while _run_end(source.values, 0, size) < size:
        start = 0
        while start < size:
            middle = _run_end(source.values, start, size)
            stop = _run_end(source.values, middle, size) if middle < size else size
            _merge(source, start, middle, stop, target)
            start = stop
        source, target, is_swapped = target, source, not is_swapped
    if is_swapped:
        _merge(source, 0, size, size, target)


@kernel
def separate(ranked: Ranked, size: int, cut: int, spare: Ranked) -> None:
    """Move the points before ``cut`` to the front, with both sides still in order."""
    left = 0
    for i in range(size):
        value, index = ranked.values[i], ranked.indices[i]
        # Written to both sides, since a branch here could not be predicted.
        ranked.values[left], ranked.indices[left] = value, index
        spare.values[i - left], spare.indices[i - left] = value, index
        left += index < cut
    for i in range(size - left):
        ranked.values[left + i], ranked.indices[left + i] = spare.values[i], spare.indices[i]


@kernel
def _run_end(values: Pointer, start: int, size: int) -> int:
    stop = start + 1
    while stop < size and values[stop - 1] <= values[stop]:
        stop += 1
    return stop


@inlined
def _move(source: Ranked, taken: int, target: Ranked, place: int) -> None:
    target.values[place], target.indices[place] = source.values[taken], source.indices[taken]


@kernel
def _merge(source: Ranked, start: int, middle: int, stop: int, target: Ranked) -> None:
    left, right, place, left_end, right_end, end = start, middle, start, middle, stop, stop
    # Each step waits for the one before, so a second merge from the far ends comes for free.
    for _ in range(min(middle - start, stop - middle)):
        takes_right = int(source.values[right] < source.values[left])
        _move(source, left + takes_right * (right - left), target, place)
        left, right, place = left + 1 - takes_right, right + takes_right, place + 1
        takes_left = int(source.values[right_end - 1] < source.values[left_end - 1])
        _move(source, right_end - 1 + takes_left * (left_end - right_end), target, end - 1)
        left_end, right_end, end = left_end - takes_left, right_end - 1 + takes_left, end - 1
    while left < left_end and right < right_end:
        takes_right = int(source.values[right] < source.values[left])
        _move(source, left + takes_right * (right - left), target, place)
        left, right, place = left + 1 - takes_right, right + takes_right, place + 1
    rest = (left if left < left_end else right) - place
    for i in range(place, end):
        _move(source, rest + i, target, i)
