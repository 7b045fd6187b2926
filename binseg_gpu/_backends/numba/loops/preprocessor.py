"""`_detection.preprocessor` without weights, one channel of one sequence at a time.

The arrays are the values, the offsets, and then a step's own, each ``(channels, sequences)``
unless it says otherwise.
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
from binseg_gpu._detection.rules import ROUGHNESS

#: After this many guesses at a median, every other one halves what is left, which bounds them.
_FREE_GUESSES = 6


@compiled
def _lower_median(gaps: Pointer, count: int, mean: float) -> float:
    """Of numbers that are not negative, and are followed by infinities.

    Each pass counts those up to a guess, which narrows a range whose ends are among them.
    """
    rank, low, high, below, within = (count - 1) >> 1, 0.0, math.inf, 0.0, float(count)
    guess, turn = 0.8 * mean, 0
    while low < high:
        above, under, over = broadcast(0.0), broadcast(0.0), broadcast(math.inf)
        for i in range(0, count, WIDTH):
            own = load(gaps, i)
            above = above + simd.if_less(guess, own, 1.0, 0.0)
            under = simd.maximum(simd.if_less(guess, own, 0.0, own), under)
            over = simd.minimum(simd.if_less(guess, own, own, math.inf), over)
        reached, turn = ((count + WIDTH - 1) & -WIDTH) - simd.reduce_sum(above), turn + 1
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
        if not guess < high or (turn > _FREE_GUESSES and turn & 1):
            guess = from_bits(bits_of(low) + ((bits_of(high) - bits_of(low)) >> 1))
    return low


@inlined
def _measure_steps(values: Pointer, length: int, arrays: int, place: int, sequence: int) -> None:
    """It takes a ratio for each sequence, floors and a row, and gives medians and sums."""
    gaps, count, total = floats(arrays, 4), length - 1, broadcast(0.0)
    for i in range(0, count, WIDTH):
        own = simd.abs(
            simd.masked_load(values, i + 1, length, 0.0) - simd.masked_load(values, i, count, 0.0)
        )
        store(gaps, i, simd.if_less(simd.lane_indices(), float(count - i), own, math.inf))
        total = total + own
    median = _lower_median(gaps, count, simd.reduce_sum(total) / count) ** 2 if count else 0.0
    cap, total = max(median * floats(arrays, 2)[sequence], floats(arrays, 3)[place]), broadcast(0.0)
    for i in range(0, count, WIDTH):
        own = load(gaps, i)
        total = total + simd.if_less(own, math.inf, simd.minimum(own * own, cap), 0.0)
    floats(arrays, 5)[place], floats(arrays, 6)[place] = median, simd.reduce_sum(total)


@inlined
def _count_steps(values: Pointer, length: int, arrays: int, place: int) -> None:
    """It takes bounds, and gives `StepCounts`."""
    bound, ties, least, lone = (
        floats(arrays, 2)[place],
        broadcast(0.0),
        broadcast(0.0),
        broadcast(0.0),
    )
    for i in range(1, length, WIDTH):
        # What lies past the end differs from all by more than any bound.
        own = simd.masked_load(values, i, length, math.inf)
        gap = simd.abs(own - simd.masked_load(values, i - 1, length, -math.inf))
        following = simd.abs(own - simd.masked_load(values, i + 1, length, -math.inf))
        ties = ties + simd.if_less(0.0, gap, 0.0, 1.0)
        least = least + simd.if_less(0.0, gap, simd.if_less(gap, bound, 1.0, 0.0), 0.0)
        lone = lone + simd.if_less(
            0.0, simd.minimum(gap, following), simd.if_less(own, math.inf, 1.0, 0.0), 0.0
        )
    floats(arrays, 3)[place], floats(arrays, 4)[place] = (
        simd.reduce_sum(ties),
        simd.reduce_sum(least),
    )
    floats(arrays, 5)[place] = simd.reduce_sum(lone) + (
        values[0] != values[min(1, length - 1)] or length < 2
    )


@inlined
def _middle(one: Vector, other: Vector, third: Vector) -> Vector:
    return simd.maximum(simd.minimum(one, other), simd.minimum(simd.maximum(one, other), third))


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
    return _middle(low, high, simd.masked_load(values, i, length - 2, 0.0)), simd.abs(high - low)


@inlined
def _pulled(own: Vector, centres: Vector, limit: Vector) -> tuple[Vector, Vector]:
    excess = own - centres
    if simd.all_less(simd.abs(excess), limit):
        return own, broadcast(0.0)
    distances = simd.abs(excess) / limit
    kept = simd.minimum(simd.maximum(2.0 - distances, 0.0), 1.0)
    return simd.if_less(1.0, distances, centres + excess * (kept / distances), own), kept * (
        1.0 - kept
    )


@inlined
def _drop_spikes(values: Pointer, length: int, limit: float, cleaned: Pointer) -> float:
    inner, count = broadcast(0.0), 0.0
    for i in range(2, length - 2, WIDTH):
        own = simd.masked_load(values, i, length - 2, 0.0)
        centres, gaps = _medians_of_five(values, i, length)
        pulled, counts = _pulled(own, centres, simd.maximum(gaps * ROUGHNESS, limit))
        store(cleaned, i, pulled)
        inner = inner + counts
    for side in range(2 * (length > 3)):
        outer, inward = side * (length - 1), 1 - 2 * side
        third = values[outer + 2 * inward]
        if length > 4:
            third = simd.first_lane(_medians_of_five(values, outer + 2 * inward, length)[0])
        centres = _middle(
            broadcast(values[outer]), broadcast(values[outer + inward]), broadcast(third)
        )
        for i in (outer, outer + inward):
            pulled, counts = _pulled(broadcast(values[i]), centres, broadcast(limit))
            cleaned[i], count = simd.first_lane(pulled), count + simd.first_lane(counts)
    for i in range(length * (length <= 3)):
        cleaned[i] = values[i]
    return float(4 * (count + simd.reduce_sum(inner)))


@inlined
def _sum_about(values: Pointer, length: int, arrays: int, place: int, sequence: int) -> None:
    """It takes centres, the offsets of the segments and their sizes, and gives `Sums`."""
    centre, places = floats(arrays, 2)[place], simd.lane_indices() - (length - 1) / 2
    zeroth = first = second = third = squares = steps = broadcast(0.0)
    for i in range(0, length, WIDTH):
        own, scaled = simd.masked_load(values, i, length, centre), places * (1 / length)
        step, centred = simd.masked_load(values, i + 1, length, own) - own, own - centre
        squares, steps = simd.fma(centred, centred, squares), simd.fma(step, step, steps)
        zeroth, centred, places = zeroth + centred, centred * scaled, places + float(WIDTH)
        first, centred = first + centred, centred * scaled
        second, third = second + centred, simd.fma(centred, scaled, third)
    stride, start, jumps = extent(arrays, 2, 0) * extent(arrays, 2, 1), 0, 0.0
    for power, lanes in enumerate((zeroth, first, second, third)):
        floats(arrays, 6)[power * stride + place] = simd.reduce_sum(lanes)
    by_segment = advance(floats(arrays, 5), place // extent(arrays, 2, 1) * extent(arrays, 5, 1))
    for segment in range(integers(arrays, 3)[sequence], integers(arrays, 3)[sequence + 1]):
        size = integers(arrays, 4)[segment]
        by_segment[segment] = total_about(advance(values, start), None, size, centre)
        jumps += (values[start] - values[max(start - 1, 0)]) ** 2
        start += size
    floats(arrays, 7)[place], floats(arrays, 8)[place] = (
        simd.reduce_sum(squares),
        simd.reduce_sum(steps),
    )
    floats(arrays, 9)[place] = max(simd.reduce_sum(steps) - jumps, 0.0)


def preprocessor_main(step: int, arrays: int, unused: int, spare: int, other: int) -> int:
    offsets, sequences = integers(arrays, 1), extent(arrays, 1, 0) - 1
    for channel in range(extent(arrays, 0, 0)):
        for sequence in range(sequences):
            start, place = (
                channel * extent(arrays, 0, 1) + offsets[sequence],
                channel * sequences + sequence,
            )
            values, length = (
                advance(floats(arrays, 0), start),
                offsets[sequence + 1] - offsets[sequence],
            )
            if step == MEASURE_DIFFERENCES:
                _measure_steps(values, length, arrays, place, sequence)
            elif step == COUNT_DIFFERENCES:
                _count_steps(values, length, arrays, place)
            elif step == DROP_SPIKES:
                # It takes limits, and gives values, with room for lanes that overshoot, and counts.
                cleaned = advance(floats(arrays, 3), start)
                floats(arrays, 4)[place] = _drop_spikes(
                    values, length, floats(arrays, 2)[place], cleaned
                )
            else:
                _sum_about(values, length, arrays, place, sequence)
    return 0
