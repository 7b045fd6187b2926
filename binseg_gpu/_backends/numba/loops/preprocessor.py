"""`_detection.preprocessor` without weights, one channel of one sequence at a time.

Arrays 0 and 1 are the values and the offsets, and each function lists those that follow. Most are
``(channels, sequences)``, and ``entry`` is the flat index into those.
"""

import math

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import (
    Pointer,
    advance,
    bits_of,
    extent,
    floats,
    from_bits,
    integers,
)
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import COUNT_DIFFERENCES, DROP_SPIKES, MEASURE_DIFFERENCES
from binseg_gpu._backends.numba.loops.sums import total_about
from binseg_gpu._detection.rules import ROUGHNESS_FACTOR

#: After this many guesses at a median, every second one bisects, which bounds their number.
_FREE_GUESSES = 6


@compiled
def _lower_median(gaps: Pointer, count: int, mean: float) -> float:
    """Select by interpolation search. ``gaps`` are not negative, and are padded with infinities.

    Each pass counts the gaps up to a guess, and moves one end of the bracket to the nearest gap.
    """
    rank, low, high, below, within = (count - 1) >> 1, 0.0, math.inf, 0.0, float(count)
    guess, guesses = 0.8 * mean, 0  # the median of normal gaps is 0.85 of their mean
    while low < high:
        above, under, over = broadcast(0.0), broadcast(0.0), broadcast(math.inf)
        for i in range(0, count, WIDTH):
            gap = load(gaps, i)
            above = above + simd.if_less(guess, gap, 1.0, 0.0)
            under = simd.maximum(simd.if_less(guess, gap, 0.0, gap), under)
            over = simd.minimum(simd.if_less(guess, gap, gap, math.inf), over)
        reached, guesses = ((count + WIDTH - 1) & -WIDTH) - simd.reduce_sum(above), guesses + 1
        if reached == rank + 1:
            return float(simd.reduce_max(under))
        if reached == rank:
            return float(simd.reduce_min(over))
        if reached > rank:
            high, within = simd.reduce_max(under), reached
        else:
            low, below = simd.reduce_min(over), reached
        guess = low + (high - low) * ((rank + 0.5 - below) / (within - below))
        if high == math.inf:
            guess = low * (1.0 + 1.3 * (rank + 0.5 - below) / (below + 1))
        if not guess < high or (guesses > _FREE_GUESSES and guesses & 1):
            guess = from_bits(bits_of(low) + ((bits_of(high) - bits_of(low)) >> 1))
    return low


@inlined
def _measure_differences(
    values: Pointer, length: int, arrays: int, entry: int, sequence: int
) -> None:
    """In: 2 ratios (by sequence), 3 minimum caps, 4 a row of scratch. Out: 5 medians, 6 sums."""
    gaps, count, total = floats(arrays, 4), length - 1, broadcast(0.0)
    for i in range(0, count, WIDTH):
        following = simd.masked_load(values, i + 1, length, 0.0)
        gap = simd.abs(following - simd.masked_load(values, i, count, 0.0))
        store(gaps, i, simd.if_less(simd.lane_indices(), float(count - i), gap, math.inf))
        total = total + gap
    median = _lower_median(gaps, count, simd.reduce_sum(total) / count) ** 2 if count else 0.0
    cap, total = max(median * floats(arrays, 2)[sequence], floats(arrays, 3)[entry]), broadcast(0.0)
    for i in range(0, count, WIDTH):
        gap = load(gaps, i)
        total = total + simd.if_less(gap, math.inf, simd.minimum(gap * gap, cap), 0.0)
    floats(arrays, 5)[entry], floats(arrays, 6)[entry] = median, simd.reduce_sum(total)


@inlined
def _count_ties(values: Pointer, length: int, arrays: int, entry: int) -> None:
    """In: 2 bounds. Out: 3 to 5, the `TieCounts`."""
    bound = floats(arrays, 2)[entry]
    ties = near_ties = untied = broadcast(0.0)
    for i in range(1, length, WIDTH):
        # What lies past the end differs from all by more than any bound.
        value = simd.masked_load(values, i, length, math.inf)
        gap = simd.abs(value - simd.masked_load(values, i - 1, length, -math.inf))
        following = simd.abs(value - simd.masked_load(values, i + 1, length, -math.inf))
        ties = ties + simd.if_less(0.0, gap, 0.0, 1.0)
        near_ties = near_ties + simd.if_less(0.0, gap, simd.if_less(gap, bound, 1.0, 0.0), 0.0)
        inside = simd.if_less(value, math.inf, 1.0, 0.0)
        untied = untied + simd.if_less(0.0, simd.minimum(gap, following), inside, 0.0)
    floats(arrays, 3)[entry], floats(arrays, 4)[entry] = (
        simd.reduce_sum(ties),
        simd.reduce_sum(near_ties),
    )
    floats(arrays, 5)[entry] = simd.reduce_sum(untied) + (length < 2 or values[0] != values[1])


@inlined
def _median_of_three(a: Vector, b: Vector, c: Vector) -> Vector:
    return simd.maximum(simd.minimum(a, b), simd.minimum(simd.maximum(a, b), c))


@inlined
def _medians_of_five(values: Pointer, i: int, length: int) -> tuple[Vector, Vector]:
    a, b = (
        simd.masked_load(values, i - 2, length - 4, 0.0),
        simd.masked_load(values, i - 1, length - 3, 0.0),
    )
    d, e = (
        simd.masked_load(values, i + 1, length - 1, 0.0),
        simd.masked_load(values, i + 2, length, 0.0),
    )
    low, high = (
        simd.maximum(simd.minimum(a, b), simd.minimum(d, e)),
        simd.minimum(simd.maximum(a, b), simd.maximum(d, e)),
    )
    return _median_of_three(low, high, simd.masked_load(values, i, length - 2, 0.0)), simd.abs(
        high - low
    )


@inlined
def _pulled(value: Vector, centres: Vector, limit: Vector) -> tuple[Vector, Vector]:
    excess = value - centres
    if simd.all_less(simd.abs(excess), limit):
        return value, broadcast(0.0)
    distances = simd.abs(excess) / limit
    kept = simd.minimum(simd.maximum(2.0 - distances, 0.0), 1.0)
    return simd.if_less(1.0, distances, centres + excess * (kept / distances), value), kept * (
        1.0 - kept
    )


@inlined
def _winsorise(values: Pointer, length: int, limit: float, cleaned: Pointer) -> float:
    inner, count = broadcast(0.0), 0.0
    for i in range(2, length - 2, WIDTH):
        value = simd.masked_load(values, i, length - 2, 0.0)
        centres, roughness = _medians_of_five(values, i, length)
        pulled, counts = _pulled(value, centres, simd.maximum(roughness * ROUGHNESS_FACTOR, limit))
        store(cleaned, i, pulled)
        inner = inner + counts
    for side in range(2 * (length > 3)):
        outer, inward = side * (length - 1), 1 - 2 * side
        third = values[outer + 2 * inward]
        if length > 4:
            third = simd.first_lane(_medians_of_five(values, outer + 2 * inward, length)[0])
        first, second = broadcast(values[outer]), broadcast(values[outer + inward])
        centres = _median_of_three(first, second, broadcast(third))
        for i in (outer, outer + inward):
            pulled, counts = _pulled(broadcast(values[i]), centres, broadcast(limit))
            cleaned[i], count = simd.first_lane(pulled), count + simd.first_lane(counts)
    for i in range(length * (length <= 3)):
        cleaned[i] = values[i]
    return float(4 * (count + simd.reduce_sum(inner)))


@inlined
def _centred_sums(values: Pointer, length: int, arrays: int, entry: int, sequence: int) -> None:
    """In: 2 centres, 3 the segments' offsets, 4 their sizes. Out: 5 to 9, the `CentredSums`."""
    centre, times = floats(arrays, 2)[entry], simd.lane_indices() - (length - 1) / 2
    zeroth = first = second = third = squares = gaps = broadcast(0.0)
    for i in range(0, length, WIDTH):
        value, scaled = simd.masked_load(values, i, length, centre), times * (1 / length)
        gap, centred = simd.masked_load(values, i + 1, length, value) - value, value - centre
        squares, gaps = simd.fma(centred, centred, squares), simd.fma(gap, gap, gaps)
        zeroth, centred, times = zeroth + centred, centred * scaled, times + float(WIDTH)
        first, centred = first + centred, centred * scaled
        second, third = second + centred, simd.fma(centred, scaled, third)
    stride, start, jumps = extent(arrays, 2, 0) * extent(arrays, 2, 1), 0, 0.0
    for power, lanes in enumerate((zeroth, first, second, third)):
        floats(arrays, 6)[power * stride + entry] = simd.reduce_sum(lanes)
    by_segment = advance(floats(arrays, 5), entry // extent(arrays, 2, 1) * extent(arrays, 5, 1))
    for segment in range(integers(arrays, 3)[sequence], integers(arrays, 3)[sequence + 1]):
        size = integers(arrays, 4)[segment]
        by_segment[segment] = total_about(advance(values, start), None, size, centre)
        jumps += (values[start] - values[max(start - 1, 0)]) ** 2
        start += size
    floats(arrays, 7)[entry], floats(arrays, 8)[entry] = (
        simd.reduce_sum(squares),
        simd.reduce_sum(gaps),
    )
    floats(arrays, 9)[entry] = max(simd.reduce_sum(gaps) - jumps, 0.0)


def preprocessor_main(opcode: int, arrays: int, unused: int, spare: int, other: int) -> int:
    offsets, sequences = integers(arrays, 1), extent(arrays, 1, 0) - 1
    for channel in range(extent(arrays, 0, 0)):
        for sequence in range(sequences):
            start = channel * extent(arrays, 0, 1) + offsets[sequence]
            length = offsets[sequence + 1] - offsets[sequence]
            values, entry = advance(floats(arrays, 0), start), channel * sequences + sequence
            if opcode == MEASURE_DIFFERENCES:
                _measure_differences(values, length, arrays, entry, sequence)
            elif opcode == COUNT_DIFFERENCES:
                _count_ties(values, length, arrays, entry)
            elif opcode == DROP_SPIKES:
                # In: 2 limits. Out: 3 values, with room for a last whole vector, 4 counts.
                limit, cleaned = floats(arrays, 2)[entry], advance(floats(arrays, 3), start)
                floats(arrays, 4)[entry] = _winsorise(values, length, limit, cleaned)
            else:
                _centred_sums(values, length, arrays, entry, sequence)
    return 0
