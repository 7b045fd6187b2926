"""The scans for a change in a median, under the L1 loss or, with a scale, the Laplace loss.

The points form a linked list sorted by value, and are removed one by one, which moves the median by
about one link each time. Going from long sides to short ones keeps the medians of the shortest,
which may be huge outliers, out of the sums of the others.
"""

import math
from typing import NamedTuple

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import (
    Pointer,
    advance,
    as_uint32,
    prefetch,
    unless_none,
    unlikely,
    weight_at,
)
from binseg_gpu._backends.numba.compiler.simd import Vector
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.loops.scans import sorting
from binseg_gpu._backends.numba.loops.scans.argmax import choose_cut
from binseg_gpu._backends.numba.loops.scans.gains import add_spread_gains
from binseg_gpu._backends.numba.loops.scans.sorting import SortedPoints, sorted_segment
from binseg_gpu._backends.numba.loops.sums import side_weights, sum_backward, sum_forward
from binseg_gpu._backends.numba.loops.workspace import (
    NO_CUT,
    Cut,
    Scans,
    Workspace,
    is_cancelled,
    row,
)
from binseg_gpu._losses.l1 import LAPLACE_DIFFERENCE
from binseg_gpu._losses.medians import BALANCE_TOLERANCE
from binseg_gpu._losses.spreads import SPREAD_NOISE

#: A sum and its rounding error, so that terms can be subtracted again without losing digits.
Compensated = tuple[float, float]
_LOOK_AHEAD = 12
#: Once only this share of the weight is left, the balance is summed anew to shed rounding error.
_RESUM_SHARE = 2.0**-40


class SortedList(NamedTuple):
    """A segment's points. Ranks run from 1; 0 and ``size + 1`` are the ends of the list."""

    values: Pointer  # by rank
    weights: Pointer | None  # by rank
    ranks: Pointer  # by position in the segment
    links: Pointer  # by rank, in pairs: the next lower and the next higher
    size: int
    median: int  # the rank of the whole segment's


@inlined
def _add(total: Compensated, term: float) -> Compensated:
    """Knuth's two-sum."""
    rounded = total[0] + term
    taken = rounded - total[0]
    return rounded, total[1] + ((total[0] - (rounded - taken)) + (term - taken))


@inlined
def _add_weight(weights: Pointer | None, total: Compensated, term: float) -> Compensated:
    """Without weights these are counts, which never round."""
    return (total[0] + term, -0.0) if weights is None else _add(total, term)


@compiled
def _balance_of(
    points: SortedList, median: int, removed: int, step: int, remaining: int
) -> Compensated:
    """The weight below the median less that above, of the points after the one just removed."""
    balance = (0.0, 0.0)
    for number in range(1, remaining + 1):
        rank = int(points.ranks[removed + step * number])
        sign = int(rank < median) - int(rank > median)
        balance = _add(balance, weight_at(points.weights, rank) * sign)
    return balance


@compiled
def remove_in_turn(
    points: SortedList,
    step: int,
    min_length: int,
    sizes: Pointer,
    additions: Pointer,
    gains: Pointer,
) -> float:
    """Remove points from the left (``step`` 1) or right (−1), and return the rounding error.

    ``additions[i]`` becomes what point ``i`` adds to the deviation of the side that it ends. Each
    cut's gain grows by what its side saves by using its own median in place of the segment's.
    ``sizes`` are the weights of the sides.
    """
    values, weights, ranks, links, size, median = points
    centre = values[median]
    # The balance is the weight below the median less that above it. `between` is the deviation from
    # the centre of the points that lie between the centre and the median.
    balance = between = (0.0, 0.0)
    for rank in range(1, size + 1):
        links[2 * rank], links[2 * rank + 1] = rank - 1, rank + 1
        sign = int(rank < median) - int(rank > median)
        balance = _add_weight(weights, balance, weight_at(weights, rank) * sign)
    point, largest = 0 if step > 0 else size - 1, 0.0
    summed_weight = sizes[point]
    for remaining in range(size - 1, 0, -1):
        # On a long segment each removal would otherwise wait for memory.
        ahead = int(ranks[point + step * min(remaining, _LOOK_AHEAD)])
        prefetch(links, 2 * ahead)
        prefetch(values, ahead)
        rank = int(ranks[point])
        lower, higher = links[2 * rank], links[2 * rank + 1]
        links[2 * lower + 1], links[2 * higher] = higher, lower
        weight, offset = weight_at(weights, rank), values[rank] - centre
        addition = weight * abs(values[rank] - values[median])
        side = int(rank > median) - int(rank < median)
        balance = _add_weight(weights, balance, weight * side)
        if weights is not None and unlikely(sizes[point + step] < _RESUM_SHARE * summed_weight):
            balance = _balance_of(points, median, point, step, remaining)
            summed_weight = sizes[point + step]
        between = _add(between, -weight * max(-side * offset, 0.0))
        mid_weight = weight_at(weights, median) * abs(side)
        # Move the median until its own weight covers the imbalance. It has none once removed.
        while True:
            imbalance = balance[0] + balance[1]
            if mid_weight > 0 and abs(imbalance) <= mid_weight:
                break
            direction = -1 if imbalance > 0 else 1
            target = int(links[2 * median + (direction > 0)])
            if target == 0 or target > size:
                if mid_weight > 0:
                    break
                # Rounding pointed past the end, from a point that is gone.
                direction = -direction
                target = int(links[2 * median + (direction > 0)])
            arriving = weight_at(weights, target)
            addition += abs(values[target] - values[median]) * max(abs(imbalance) - mid_weight, 0.0)
            between = _add(between, mid_weight * max(direction * (values[median] - centre), 0.0))
            between = _add(between, -arriving * max(direction * (centre - values[target]), 0.0))
            balance = _add_weight(weights, balance, direction * mid_weight)
            balance = _add_weight(weights, balance, direction * arriving)
            median, mid_weight = target, arriving
            if direction * (balance[0] + balance[1]) >= 0:
                break
        additions[point] = addition
        point += step
        if remaining >= min_length:
            offset, imbalance = values[median] - centre, balance[0] + balance[1]
            surplus = mid_weight - imbalance if offset > 0 else mid_weight + imbalance
            surplus = surplus if surplus > BALANCE_TOLERANCE * sizes[point] else 0.0
            gains[point - (step > 0)] += 2 * (between[0] + between[1]) + abs(offset) * surplus
            largest = max(largest, between[0])
    additions[point] = 0.0
    return 2.0**-90 * size * largest


@compiled
def scan(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    # `_fit` uses the first two rows before the ranks and the links do.
    ranks, links = as_uint32(row(work, 0)), as_uint32(row(work, 1))
    by_rank, gains = unless_none(work.weights, row(work, 2)), row(work, 3)
    left, right = row(work, 4), row(work, 5)
    left_spreads, right_spreads = row(work, 6), row(work, 7)
    explained, min_length = row(work, 8) if work.has_spread else gains, work.min_length
    side_weights(advance(work.weights, start), size, left, right)
    for j in range(size):
        gains[j] = explained[j] = 0.0

    rounding, loss, any_varies = 0.0, 0.0, not work.has_spread
    for channel in range(work.channels):
        ordered = sorted_segment(work, channel, start)
        median, deviation, weight = _fit(work, ordered, size, channel, parameters)
        if is_cancelled(work):
            # The points may not be sorted.
            return NO_CUT
        if deviation == 0:
            continue
        loss += _loss(work, deviation, weight)
        for rank in range(size):
            ranks[ordered.indices[rank] - start] = rank + 1
        points = SortedList(advance(ordered.values, -1), by_rank, ranks, links, size, median + 1)
        error = remove_in_turn(points, -1, min_length, left, left_spreads, explained)
        error += remove_in_turn(points, 1, min_length, right, right_spreads, explained)
        if not work.has_spread:
            rounding += error
            continue
        sum_forward(left_spreads, None, size, 0.0, 0.0, left_spreads)
        sum_backward(right_spreads, None, size, 0.0, 0.0, right_spreads)
        for j in range(size):
            left_spreads[j] /= left[j]
            right_spreads[j] /= right[j]
        scale, spreads = deviation / weight, (left_spreads, right_spreads)
        add_spread_gains(size - 1, (left, right), spreads, explained, scale, gains)
        for j in range(size):
            explained[j] = 0.0
        rounding, any_varies = rounding + error / scale + SPREAD_NOISE * weight, True
    if not any_varies:
        return Cut(0, 0.0, -math.inf)
    left_size, gain = choose_cut(gains, size, min_length, rounding)
    for channel in range(work.channels):
        ordered = sorted_segment(work, channel, start)
        sorting.stable_partition(ordered, size, start + left_size, sorting.spare_rows(work, 0))
    # The loss is returned so that `describe` is not called, which would undo the partition.
    return Cut(left_size, gain, loss)


@compiled
def describe(work: Workspace, start: int, size: int, parameters: Pointer) -> float:
    loss, any_varies = 0.0, not work.has_spread
    for channel in range(work.channels):
        ordered = sorted_segment(work, channel, start)
        _, deviation, weight = _fit(work, ordered, size, channel, parameters)
        if deviation > 0:
            loss, any_varies = loss + _loss(work, deviation, weight), True
    return loss if any_varies else -math.inf


@inlined
def _loss(work: Workspace, deviation: float, weight: float) -> float:
    return weight * (math.log(2 * deviation / weight) + 1) if work.has_spread else deviation


@compiled
def _fit(
    work: Workspace, ordered: SortedPoints, size: int, channel: int, parameters: Pointer
) -> tuple[int, float, float]:
    """Sort a channel, write its parameters, and give its median's rank, deviation and weight."""
    sorting.sort(work, ordered, size, sorting.spare_rows(work, 0))
    below, above = row(work, 0), row(work, 1)
    # The weights by rank stay here for the `SortedList`, whose ranks count from 1.
    weights = unless_none(work.weights, advance(row(work, 2), 1))
    _gather(work.weights, ordered.indices, size, weights)
    side_weights(weights, size, below, above)
    lower = upper = 0
    for rank in range(size - 1):
        lower += below[rank] < above[rank + 1] * (1 - BALANCE_TOLERANCE)
        upper += below[rank] <= above[rank + 1] * (1 + BALANCE_TOLERANCE)
    deviation = 0.0
    for rank in range(size):
        deviation += weight_at(weights, rank) * abs(ordered.values[rank] - ordered.values[lower])
    parameters[channel] = (ordered.values[lower] + ordered.values[upper]) / 2
    if work.has_spread:
        parameters[work.channels + channel] = deviation / below[size - 1]
    return lower, deviation, below[size - 1]


@compiled
def _gather(weights: Pointer | None, indices: Pointer, size: int, gathered: Pointer) -> None:
    if weights is not None:
        for rank in range(size):
            gathered[rank] = weights[indices[rank]]


@inlined
def pair_losses(work: Workspace, one: Vector, other: Vector, left: Vector, right: Vector) -> Vector:
    return simd.abs(other - one) * (left * (right / (left + right)) * (2 / LAPLACE_DIFFERENCE))


@inlined
def variance(work: Workspace, parameters: Pointer) -> float:
    return float(parameters[work.channels] ** 2 if work.has_spread else 1.0)


SCANS = Scans(sorting.sort_range, scan, describe, pair_losses, None, variance, consumes_state=True)
