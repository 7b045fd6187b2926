"""The compiled module that measures and joins input arrays, and finds their `InputStats`.

The greedy loop takes the same checks from here, for sequences that it is given unchecked.
"""

import math

import numpy as np

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import (
    Pointer,
    advance,
    as_float32,
    as_uint32,
    copy_floats,
    prefetch,
    words_at,
)
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, load
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import (
    CLASS,
    DATA,
    DTYPE,
    JOIN,
    MEASURE,
    RANK,
    SHAPE,
    STRIDES,
)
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
        return _join(arrays, first, second)
    return _collect_stats(arrays, first != 0)


@inlined
def _is_vector_like(arrays: int, index: int, model: int) -> bool:
    """Whether an item, of any type, is a 1-D array with the class and dtype of item ``model``."""
    item, other = fields(arrays, index), fields(arrays, model)
    if item[CLASS] != other[CLASS] or item[DTYPE] != other[DTYPE]:
        return False
    return bool(as_uint32(advance(item, RANK))[0] == 1)


@inlined
def is_dense_like(arrays: int, index: int, model: int, itemsize: int) -> bool:
    """Whether it is also contiguous and aligned."""
    item = fields(arrays, index)
    if not _is_vector_like(arrays, index, model):
        return False
    return bool(words_at(item[STRIDES])[0] == itemsize and item[DATA] & (itemsize - 1) == 0)


@inlined
def prefetch_arrays(arrays: int, index: int, last: int) -> None:
    """Each array after ``index`` takes three dependent loads: its object, shape and data."""
    prefetch(fields(arrays, min(index + 8, last)), 0)
    prefetch(words_at(fields(arrays, min(index + 4, last))[SHAPE]), 0)
    prefetch(floats(arrays, min(index + 2, last)), 0)


@compiled
def _measure(arrays: int, count: int) -> bool:
    """Write to the first array the offsets of the ``count`` other items, if all are alike."""
    offsets = integers(arrays, 0)
    for i in range(1, count + 1):
        prefetch(fields(arrays, min(i + 16, count)), 0)
        if not _is_vector_like(arrays, i, 1):
            return False
        offsets[i] = offsets[i - 1] + extent(arrays, i, 0)
    return True


@compiled
def _join(arrays: int, count: int, itemsize: int) -> bool:
    """Concatenate the ``count`` other arrays of floats into the first, if all are alike."""
    out, room = floats(arrays, 0), extent(arrays, 0, 0)
    for i in range(1, count + 1):
        prefetch_arrays(arrays, i, count)
        if not is_dense_like(arrays, i, 1, itemsize) or extent(arrays, i, 0) > room:
            return False
        values, size = floats(arrays, i), extent(arrays, i, 0)
        if itemsize == 8:
            copy_floats(out, values, size)
        else:
            for j in range(size):
                out[j] = as_float32(values)[j]
        out, room = advance(out, size), room - size
    return room == 0


@inlined
def check_sequence(values: Pointer, size: int, domain: Pointer) -> tuple[bool, float]:
    """Whether one unweighted channel surely needs no further check, and its least difference."""
    low, high, difference = _extremes(values, size)
    has_fraction = domain[2] > 0 and _has_fraction(values, size)
    return _is_plain(low, high, domain) and not has_fraction, difference


@inlined
def _is_plain(low: float, high: float, domain: Pointer) -> bool:
    """``domain`` has the first three fields of a `Domain`."""
    is_valid = max(domain[0], -_PLAIN) <= low and high <= min(domain[1], _PLAIN)
    return bool(is_valid and (low == high or high - low >= 1 / _PLAIN))


@compiled
def _collect_stats(arrays: int, is_weighted: bool) -> bool:
    """Fill in the statistics, and tell whether the input surely needs no further check.

    The arrays are the values, weights and offsets; the outputs by channel and by sequence, which
    `NumbaBackend.input_stats` unpacks; and the domain.
    """
    values, offsets, is_plain = floats(arrays, 0), integers(arrays, 2), True
    domain = floats(arrays, 5)
    channels, points, count = extent(arrays, 0, 0), extent(arrays, 0, 1), extent(arrays, 2, 0) - 1
    for sequence in range(count):
        start, size = offsets[sequence], offsets[sequence + 1] - offsets[sequence]
        has_fraction, plane = False, count * channels
        for channel in range(channels):
            run = advance(values, channel * points + start)
            out = advance(floats(arrays, 3), sequence * channels + channel)
            out[0], out[plane], out[2 * plane] = low, high, _ = _extremes(run, size)
            is_plain &= _is_plain(low, high, domain)
            has_fraction |= domain[2] > 0 and _has_fraction(run, size)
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
