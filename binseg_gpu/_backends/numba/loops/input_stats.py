"""The compiled module that measures and joins input arrays, and finds their `InputStats`."""

import math

import numpy as np

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import (
    Pointer,
    advance,
    as_uint32,
    copy_floats,
    prefetch,
    words_at,
)
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, load
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import CLASS, DTYPE, JOIN, MEASURE, RANK, SHAPE, STRIDES
from binseg_gpu._backends.numba.loops.arguments import extent, fields, floats, integers
from binseg_gpu._backends.numba.loops.sums import total_weight

#: By lane: the minimum, the maximum, the smallest non-zero difference, and a sum of value × 0,
#: which is NaN after any value that is not finite.
Extremes = tuple[Vector, Vector, Vector, Vector]
#: Values, ranges and weights within this factor of 1 are far from the limits of `value_faults`.
_PLAIN = 1e50


def input_main(opcode: int, arrays: int, first: int, second: int, unused: int) -> int:
    if opcode == MEASURE:
        return _measure(arrays, first)
    if opcode == JOIN:
        return _join(arrays, first)
    return _collect_stats(arrays, first != 0, second != 0)


@inlined
def _is_like_first(arrays: int, index: int) -> bool:
    """Whether an item, of any type, is a 1-D array with the class and dtype of the first."""
    item, first = fields(arrays, index), fields(arrays, 0)
    if item[CLASS] != first[CLASS] or item[DTYPE] != first[DTYPE]:
        return False
    return bool(as_uint32(advance(item, RANK))[0] == 1)


@compiled
def _measure(arrays: int, count: int) -> bool:
    """Write the offsets of the ``count`` items from index 2 to index 1, if all are 1-D."""
    offsets = integers(arrays, 1)
    for i in range(count):
        prefetch(fields(arrays, min(i + 16, count) + 1), 0)
        if not _is_like_first(arrays, i + 2):
            return False
        offsets[i + 1] = offsets[i] + extent(arrays, i + 2, 0)
    return True


@compiled
def _join(arrays: int, count: int) -> bool:
    """Concatenate the ``count`` other arrays into the first, if all are contiguous and 1-D."""
    out, room = floats(arrays, 0), extent(arrays, 0, 0)
    for i in range(1, count + 1):
        # Each array takes three dependent loads: its object, its shape and its data.
        prefetch(fields(arrays, min(i + 8, count)), 0)
        prefetch(words_at(fields(arrays, min(i + 4, count))[SHAPE]), 0)
        prefetch(floats(arrays, min(i + 2, count)), 0)
        if not _is_like_first(arrays, i):
            return False
        size = extent(arrays, i, 0)
        if size > room or words_at(fields(arrays, i)[STRIDES])[0] != 8:
            return False
        copy_floats(out, floats(arrays, i), size)
        out, room = advance(out, size), room - size
    return room == 0


@compiled
def _collect_stats(arrays: int, of_integers: bool, is_weighted: bool) -> bool:
    """Fill in the statistics, and tell whether the input surely needs no further check.

    The arrays are the values, weights and offsets; the outputs by channel and by sequence, which
    `NumbaBackend.input_stats` unpacks; and the range of valid values.
    """
    values, offsets, is_plain = floats(arrays, 0), integers(arrays, 2), True
    lowest, highest = max(floats(arrays, 5)[0], -_PLAIN), min(floats(arrays, 5)[1], _PLAIN)
    channels, points, count = extent(arrays, 0, 0), extent(arrays, 0, 1), extent(arrays, 2, 0) - 1
    for sequence in range(count):
        start, size = offsets[sequence], offsets[sequence + 1] - offsets[sequence]
        has_fraction, plane = False, count * channels
        for channel in range(channels):
            run = advance(values, channel * points + start)
            out = advance(floats(arrays, 3), sequence * channels + channel)
            out[0], out[plane], out[2 * plane] = low, high, _ = _extremes(run, size)
            is_valid = lowest <= low and high <= highest
            is_plain &= is_valid and (low == high or high - low >= 1 / _PLAIN)
            has_fraction |= of_integers and _has_fraction(run, size)
        out = advance(floats(arrays, 4), sequence)
        out[0], out[count], out[2 * count] = has_fraction, 1.0, size
        if is_weighted:
            weights = advance(floats(arrays, 1), start)
            out[count], out[2 * count] = _extremes(weights, size)[0], total_weight(weights, size)
        is_plain &= not has_fraction and out[count] >= 1 / _PLAIN and out[2 * count] <= _PLAIN
    return is_plain


@inlined
def _widen(extremes: Extremes, values: Vector, before: Vector) -> Extremes:
    low, high, smallest, nans = extremes
    differences = simd.abs(values - before)
    smallest = simd.minimum(simd.if_less(0.0, differences, differences, math.inf), smallest)
    low, high = simd.minimum(values, low), simd.maximum(values, high)
    return low, high, smallest, simd.fma(values, 0.0, nans)


@compiled
def _extremes(values: Pointer, size: int) -> tuple[float, float, float]:
    """The minimum, the maximum, and the smallest non-zero difference between neighbours.

    The first two are NaN if any value is not finite.
    """
    first, last, later = broadcast(values[0]), values[size - 1], advance(values, 1)
    extremes, tail = (first, first, broadcast(math.inf), first * 0.0), (size - 1) & -WIDTH
    for i in range(0, tail, WIDTH):
        extremes = _widen(extremes, load(later, i), load(values, i))
    rest = simd.masked_load(later, tail, size - 1, last)
    before = simd.masked_load(values, tail, size - 1, last)
    low, high, smallest, nans = _widen(extremes, rest, before)
    nan = simd.reduce_sum(nans)
    return simd.reduce_min(low) + nan, simd.reduce_max(high) + nan, simd.reduce_min(smallest)


@compiled
def _has_fraction(values: Pointer, size: int) -> bool:
    has_fraction = False
    for i in range(size):
        has_fraction |= values[i] != np.floor(values[i])
    return has_fraction
