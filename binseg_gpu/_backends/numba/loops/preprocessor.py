"""`_detection.preprocessor`, one channel of one sequence at a time.

``arrays`` is the address of a tuple. Its items 0 and 1 are the values and the offsets, the last is
any weights, and each function lists the others by index. Most are ``(channels, sequences)``, with
flat index ``entry``.
"""

import math
from collections.abc import Callable

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance, bits_of, from_bits
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import (
    CENTRED_SUMS,
    COUNT_TIES,
    MEASURE_DIFFERENCES,
    WINSORISE,
)
from binseg_gpu._backends.numba.loops.arguments import extent, floats, integers
from binseg_gpu._backends.numba.loops.sums import total_about
from binseg_gpu._detection.rules import ROUGHNESS_FACTOR, TREND_DEGREE, WILD_DISTANCE

#: After this many guesses at a median, every second one bisects, which bounds their number.
_GUESSES_BEFORE_BISECTING = 6

assert TREND_DEGREE == 3, "`_centred_sums` writes four powers"


@compiled
def _lower_median(gaps: Pointer, count: int, mean: float) -> float:
    """Select by interpolation search. ``gaps`` are not negative, and are padded with infinities.

    Each pass counts the gaps up to a guess, and moves ``low`` or ``high`` to the nearest gap.
    """
    rank, low, high = (count - 1) >> 1, 0.0, math.inf
    n_below_low, n_up_to_high = 0.0, float(count)
    guess, guesses = 0.8 * mean, 0  # the median of normal gaps is 0.85 of their mean
    while low < high:
        n_above, nearest_below, nearest_above = broadcast(0.0), broadcast(0.0), broadcast(math.inf)
        for i in range(0, count, WIDTH):
            gap = load(gaps, i)
            n_above = n_above + simd.if_less(guess, gap, 1.0, 0.0)
            nearest_below = simd.maximum(simd.if_less(guess, gap, 0.0, gap), nearest_below)
            nearest_above = simd.minimum(simd.if_less(guess, gap, gap, math.inf), nearest_above)
        padded_count = (count + WIDTH - 1) & -WIDTH
        n_up_to_guess, guesses = padded_count - simd.reduce_sum(n_above), guesses + 1
        if n_up_to_guess == rank + 1:
            return float(simd.reduce_max(nearest_below))
        if n_up_to_guess == rank:
            return float(simd.reduce_min(nearest_above))
        if n_up_to_guess > rank:
            high, n_up_to_high = simd.reduce_max(nearest_below), n_up_to_guess
        else:
            low, n_below_low = simd.reduce_min(nearest_above), n_up_to_guess
        guess = low + (high - low) * ((rank + 0.5 - n_below_low) / (n_up_to_high - n_below_low))
        if high == math.inf:  # extrapolate from 0, and overshoot so as to find an upper bound
            guess = low * (1.0 + 1.3 * (rank + 0.5 - n_below_low) / (n_below_low + 1))
        if not guess < high or (guesses > _GUESSES_BEFORE_BISECTING and guesses & 1):
            # Floats that are not negative have the order of their bits, so 64 halvings suffice.
            guess = from_bits(bits_of(low) + ((bits_of(high) - bits_of(low)) >> 1))
    return low


@inlined
def _pair_weights(weights: Pointer | None, i: int, length: int) -> Vector:
    """The harmonic mean of each weight from point ``i`` on and the next one."""
    if weights is None:
        return broadcast(1.0)
    before = simd.masked_load(weights, i, length, 1.0)
    after = simd.masked_load(weights, i + 1, length, 1.0)
    return 2.0 * after * (before / (after + before))


@inlined
def _measure_differences(
    values: Pointer, weights: Pointer | None, length: int, arrays: int, entry: int, sequence: int
) -> None:
    """In: 2 ratios (by sequence), 3 minimum caps, 4 a row of scratch. Out: 5 medians, 6 sums."""
    gaps, count, total = floats(arrays, 4), length - 1, broadcast(0.0)
    for i in range(0, count, WIDTH):
        following = simd.masked_load(values, i + 1, length, 0.0)
        gap = simd.abs(following - simd.masked_load(values, i, count, 0.0))
        gap = gap * simd.sqrt(_pair_weights(weights, i, length))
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
        next_gap = simd.abs(value - simd.masked_load(values, i + 1, length, -math.inf))
        ties = ties + simd.if_less(0.0, gap, 0.0, 1.0)
        near_ties = near_ties + simd.if_less(0.0, gap, simd.if_less(gap, bound, 1.0, 0.0), 0.0)
        inside = simd.if_less(value, math.inf, 1.0, 0.0)
        untied = untied + simd.if_less(0.0, simd.minimum(gap, next_gap), inside, 0.0)
    floats(arrays, 3)[entry] = simd.reduce_sum(ties)
    floats(arrays, 4)[entry] = simd.reduce_sum(near_ties)
    is_first_untied = length < 2 or values[0] != values[1]
    floats(arrays, 5)[entry] = simd.reduce_sum(untied) + is_first_untied


@inlined
def _median_of_three(a: Vector, b: Vector, c: Vector) -> Vector:
    return simd.maximum(simd.minimum(a, b), simd.minimum(simd.maximum(a, b), c))


@inlined
def _medians_of_five(values: Pointer, i: int, length: int) -> tuple[Vector, Vector]:
    """Give the running medians from point ``i`` on, and the gaps between the middle neighbours."""
    a = simd.masked_load(values, i - 2, length - 4, 0.0)
    b = simd.masked_load(values, i - 1, length - 3, 0.0)
    c = simd.masked_load(values, i, length - 2, 0.0)
    d = simd.masked_load(values, i + 1, length - 1, 0.0)
    e = simd.masked_load(values, i + 2, length, 0.0)
    # The middle two of the four neighbours, in either order.
    middle_1 = simd.maximum(simd.minimum(a, b), simd.minimum(d, e))
    middle_2 = simd.minimum(simd.maximum(a, b), simd.maximum(d, e))
    return _median_of_three(middle_1, middle_2, c), simd.abs(middle_2 - middle_1)


@inlined
def _pull_in(value: Vector, centres: Vector, limit: Vector, least: Vector) -> tuple[Vector, ...]:
    """Give the values of `Preprocessor.winsorise`, and the terms of its three counts.

    ``least`` is the limit before the roughness raises it.
    """
    excess = value - centres
    if simd.all_less(simd.abs(excess), limit):
        return value, broadcast(0.0), broadcast(0.0), broadcast(0.0)
    distances = simd.abs(excess) / limit
    kept = simd.minimum(simd.maximum(2.0 - distances, 0.0), 1.0)
    pulled = simd.if_less(1.0, distances, centres + excess * (kept / distances), value)
    wild = simd.if_less(WILD_DISTANCE, distances, 1.0, 0.0)
    removed = simd.if_less(simd.abs(value - pulled), 2.0 * least, 0.0, 1.0)
    return pulled, kept * (1.0 - kept) * 4.0, wild, removed


@inlined
def _median_at_end(values: Pointer, outer: int, inward: int, length: int) -> Vector:
    """The two points at an end share the median of themselves and the third point's median."""
    third = values[outer + 2 * inward]
    if length > 4:
        third = simd.first_lane(_medians_of_five(values, outer + 2 * inward, length)[0])
    first, second = broadcast(values[outer]), broadcast(values[outer + inward])
    return _median_of_three(first, second, broadcast(third))


@inlined
def _winsorise(
    values: Pointer, weights: Pointer | None, length: int, limit: float, cleaned: Pointer
) -> tuple[float, ...]:
    """Fill ``cleaned``, and give the three counts. Under four points are only copied."""
    moderates = wilds = removals = broadcast(0.0)
    for i in range(2, length - 2, WIDTH):
        value, least = simd.masked_load(values, i, length - 2, 0.0), broadcast(limit)
        if weights is not None:
            weight = simd.masked_load(weights, i, length - 2, 0.0)
            least = least / simd.sqrt(simd.minimum(weight, _medians_of_five(weights, i, length)[0]))
        centres, roughness = _medians_of_five(values, i, length)
        limits = simd.maximum(roughness * ROUGHNESS_FACTOR, least)
        pulled, moderate, wild, removed = _pull_in(value, centres, limits, least)
        store(cleaned, i, pulled)
        moderates, wilds = moderates + moderate, wilds + wild
        removals = removals + removed
    n_moderate, n_wild = simd.reduce_sum(moderates), simd.reduce_sum(wilds)
    n_removed = simd.reduce_sum(removals)
    for side in range(2 * (length > 3)):
        outer, inward = side * (length - 1), 1 - 2 * side
        centres = _median_at_end(values, outer, inward, length)
        for i in (outer, outer + inward):
            least = broadcast(limit)
            if weights is not None:
                local_weight = _median_at_end(weights, outer, inward, length)
                least = least / simd.sqrt(simd.minimum(local_weight, weights[i]))
            pulled, moderate, wild, removed = _pull_in(broadcast(values[i]), centres, least, least)
            cleaned[i] = simd.first_lane(pulled)
            n_moderate += simd.first_lane(moderate)
            n_wild += simd.first_lane(wild)
            n_removed += simd.first_lane(removed)
    for i in range(length * (length <= 3)):
        cleaned[i] = values[i]
    return n_moderate, n_wild, n_removed


@inlined
def _centred_sums(
    values: Pointer, weights: Pointer | None, length: int, arrays: int, entry: int, sequence: int
) -> None:
    """In: 2 centres, 3 the segments' offsets, 4 their sizes. Out: 5 to 9, the `CentredSums`."""
    centre, times = floats(arrays, 2)[entry], simd.lane_indices() - (length - 1) / 2
    # The first four sum the centred values times t⁰ to t³.
    zeroth = first = second = third = squares = gap_squares = broadcast(0.0)
    for i in range(0, length, WIDTH):
        value, scaled = simd.masked_load(values, i, length, centre), times * (1 / length)
        gap, centred = simd.masked_load(values, i + 1, length, value) - value, value - centre
        weighted = centred * simd.masked_load(weights, i, length, 1.0)
        squares = simd.fma(centred, weighted, squares)
        gap_squares = simd.fma(gap, gap * _pair_weights(weights, i, length), gap_squares)
        zeroth, centred, times = zeroth + weighted, weighted * scaled, times + float(WIDTH)
        first, centred = first + centred, centred * scaled
        second, third = second + centred, simd.fma(centred, scaled, third)
    stride, start, jump_squares = extent(arrays, 2, 0) * extent(arrays, 2, 1), 0, 0.0
    for power, lanes in enumerate((zeroth, first, second, third)):
        floats(arrays, 6)[power * stride + entry] = simd.reduce_sum(lanes)
    by_segment = advance(floats(arrays, 5), entry // extent(arrays, 2, 1) * extent(arrays, 5, 1))
    for segment in range(integers(arrays, 3)[sequence], integers(arrays, 3)[sequence + 1]):
        size = integers(arrays, 4)[segment]
        by_segment[segment] = total_about(
            advance(values, start), advance(weights, start), size, centre
        )
        before = max(start - 1, 0)
        pair_weight = simd.first_lane(_pair_weights(weights, before, length))
        jump_squares += (values[start] - values[before]) ** 2 * pair_weight
        start += size
    floats(arrays, 7)[entry] = simd.reduce_sum(squares)
    floats(arrays, 8)[entry] = simd.reduce_sum(gap_squares)
    floats(arrays, 9)[entry] = max(simd.reduce_sum(gap_squares) - jump_squares, 0.0)


@inlined
def _residuals(
    values: Pointer, weights: Pointer | None, i: int, length: int, level: float
) -> Vector:
    residuals = simd.masked_load(values, i, length, level) - level
    return residuals * simd.sqrt(simd.masked_load(weights, i, length, 1.0))


@inlined
def _shape_sums(
    values: Pointer, weights: Pointer | None, length: int, level: float, sums: Pointer, stride: int
) -> None:
    """Write the `ShapeSums` of one segment, ``stride`` apart."""
    index, mean_square = simd.lane_indices() - (length - 1) / 2, (length * length - 1) / 12
    totals = squares = lag_one = lag_two = tilts = bends = broadcast(0.0)
    for i in range(0, length, WIDTH):
        own = _residuals(values, weights, i, length, level)
        lag_one = simd.fma(own, _residuals(values, weights, i + 1, length, level), lag_one)
        lag_two = simd.fma(own, _residuals(values, weights, i + 2, length, level), lag_two)
        totals, squares, tilts = (
            totals + own,
            simd.fma(own, own, squares),
            simd.fma(own, index, tilts),
        )
        bends, index = simd.fma(own, index * index - mean_square, bends), index + float(WIDTH)
    for row, lanes in enumerate((totals, squares, lag_one, lag_two, tilts, bends)):
        sums[row * stride] = simd.reduce_sum(lanes)


def preprocessor_main(is_weighted: bool) -> Callable[..., int]:
    """The type of the weights is fixed at compile time: a pointer, or None."""
    weights_at = inlined(
        (lambda arrays, at: floats(arrays, at)) if is_weighted else lambda _, at: None
    )

    def run(opcode: int, arrays: int, last: int, unused1: int, unused2: int) -> int:
        offsets, sequences = integers(arrays, 1), extent(arrays, 1, 0) - 1
        for entry in range(extent(arrays, 0, 0) * sequences):
            channel, sequence = divmod(entry, sequences)
            start = channel * extent(arrays, 0, 1) + offsets[sequence]
            length = offsets[sequence + 1] - offsets[sequence]
            values = advance(floats(arrays, 0), start)
            weights = advance(weights_at(arrays, last), offsets[sequence])
            if opcode == MEASURE_DIFFERENCES:
                _measure_differences(values, weights, length, arrays, entry, sequence)
            elif opcode == COUNT_TIES:
                _count_ties(values, length, arrays, entry)
            elif opcode == WINSORISE:
                # In: 2 limits. Out: 3 values, with room for a last whole vector, 4 to 6 counts.
                limit, cleaned = floats(arrays, 2)[entry], advance(floats(arrays, 3), start)
                counts = _winsorise(values, weights, length, limit, cleaned)
                floats(arrays, 4)[entry], floats(arrays, 5)[entry], floats(arrays, 6)[entry] = (
                    counts
                )
            elif opcode == CENTRED_SUMS:
                _centred_sums(values, weights, length, arrays, entry, sequence)
            else:
                # Each segment comes as a sequence. In: 2 levels. Out: 3 sums.
                level, stride = floats(arrays, 2)[entry], extent(arrays, 0, 0) * sequences
                sums = advance(floats(arrays, 3), entry)
                _shape_sums(values, weights, length, level, sums, stride)
        return 0

    return run
