"""The unit that reads the input: it measures and joins a list of arrays, and surveys the points."""

import math

import numpy as np

from binseg_gpu._backends.numba.layout import CLASS, DTYPE, JOIN, MEASURE, RANK, SHAPE, STRIDES
from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.lanes import (
    WIDTH,
    Lanes,
    if_less,
    larger,
    largest_of,
    load,
    load_before,
    magnitude,
    multiply_add,
    smaller,
    smallest_of,
    spread,
    sum_of,
)
from binseg_gpu._backends.numba.loops.primitives import (
    Pointer,
    advance,
    as_indices,
    copy_floats,
    extent,
    fields,
    floats,
    integers,
    prefetch,
    words_at,
)
from binseg_gpu._backends.numba.loops.sums import total_weight

Extremes = tuple[Lanes, Lanes, Lanes, Lanes]
#: Values, ranges and weights within this factor of 1 are far from the limits of `value_faults`.
_PLAIN = 1e50


def input_unit(step: int, arrays: int, first: int, second: int, unused: int) -> int:
    if step == MEASURE:
        return _measure(arrays, first)
    if step == JOIN:
        return _join(arrays, first)
    return _collect_stats(arrays, first != 0, second != 0)


@inlined
def _is_like_first(arrays: int, place: int) -> bool:
    """Whether any object has the class and dtype of the tuple's first, and one axis."""
    own, first = fields(arrays, place), fields(arrays, 0)
    if own[CLASS] != first[CLASS] or own[DTYPE] != first[DTYPE]:
        return False
    return bool(as_indices(advance(own, RANK))[0] == 1)


@kernel
def _measure(arrays: int, count: int) -> bool:
    """Fill the second array with the offsets of the ``count`` items after it, if all are rows."""
    offsets = integers(arrays, 1)
    for number in range(count):
        prefetch(fields(arrays, min(number + 16, count) + 1), 0)
        if not _is_like_first(arrays, number + 2):
            return False
        offsets[number + 1] = offsets[number] + extent(arrays, number + 2, 0)
    return True


@kernel
def _join(arrays: int, count: int) -> bool:
    """Fill the first array from the ``count`` others, unless one is not a contiguous row."""
    out, room = floats(arrays, 0), extent(arrays, 0, 0)
    for place in range(1, count + 1):
        # Each array is three hops away: its object, its shape and its points.
        prefetch(fields(arrays, min(place + 8, count)), 0)
        prefetch(words_at(fields(arrays, min(place + 4, count))[SHAPE]), 0)
        prefetch(floats(arrays, min(place + 2, count)), 0)
        if not _is_like_first(arrays, place):
            return False
        size = extent(arrays, place, 0)
        if size > room or words_at(fields(arrays, place)[STRIDES])[0] != 8:
            return False
        copy_floats(out, floats(arrays, place), size)
        out, room = advance(out, size), room - size
    return room == 0


@kernel
def _collect_stats(arrays: int, of_integers: bool, is_weighted: bool) -> bool:
    """Take values, weights and offsets, and fill the rows by channel and those by sequence.

    The last array has the least valid value and the greatest. Tell whether all is so plain that it
    needs no further check.
    """
    values, offsets, is_plain = floats(arrays, 0), integers(arrays, 2), True
    least, most = max(floats(arrays, 5)[0], -_PLAIN), min(floats(arrays, 5)[1], _PLAIN)
    channels, points, count = extent(arrays, 0, 0), extent(arrays, 0, 1), extent(arrays, 2, 0) - 1
    for sequence in range(count):
        start, size = offsets[sequence], offsets[sequence + 1] - offsets[sequence]
        has_fraction, plane = False, count * channels
        for channel in range(channels):
            own = advance(values, channel * points + start)
            out = advance(floats(arrays, 3), sequence * channels + channel)
            out[0], out[plane], out[2 * plane] = low, high, _ = _extremes(own, size)
            is_plain &= least <= low and high <= most and (low == high or high - low >= 1 / _PLAIN)
            has_fraction |= of_integers and _has_fraction(own, size)
        out = advance(floats(arrays, 4), sequence)
        out[0], out[count], out[2 * count] = has_fraction, 1.0, size
        if is_weighted:
            weights = advance(floats(arrays, 1), start)
            out[count], out[2 * count] = _extremes(weights, size)[0], total_weight(weights, size)
        is_plain &= not has_fraction and out[count] >= 1 / _PLAIN and out[2 * count] <= _PLAIN
    return is_plain


@inlined
def _widen(extremes: Extremes, values: Lanes, before: Lanes) -> Extremes:
    low, high, step, poison = extremes
    steps = magnitude(values - before)
    step = smaller(if_less(0.0, steps, steps, math.inf), step)
    return smaller(values, low), larger(values, high), step, multiply_add(values, 0.0, poison)


@kernel
def _extremes(values: Pointer, size: int) -> tuple[float, float, float]:
    """The least value, the greatest, and the least step that is not zero.

    The first two are NaN if any value is not finite.
    """
    first, last, later = spread(values[0]), values[size - 1], advance(values, 1)
    extremes, whole = (first, first, spread(math.inf), first * 0.0), (size - 1) & -WIDTH
    for i in range(0, whole, WIDTH):
        extremes = _widen(extremes, load(later, i), load(values, i))
    rest = load_before(later, whole, size - 1, last), load_before(values, whole, size - 1, last)
    low, high, step, poison = _widen(extremes, rest[0], rest[1])
    return smallest_of(low) + sum_of(poison), largest_of(high) + sum_of(poison), smallest_of(step)


@kernel
def _has_fraction(values: Pointer, size: int) -> bool:
    found = False
    for i in range(size):
        found |= values[i] != np.floor(values[i])
    return found
