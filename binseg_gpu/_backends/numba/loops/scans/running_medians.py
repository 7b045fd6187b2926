"""The medians of all prefixes and suffixes of a sorted segment, and what they gain.

The points form a linked list sorted by value, and are removed one by one, which moves the median by
about one link each time. Going from long sides to short ones keeps the medians of the shortest,
which may be huge outliers, out of the sums of the others.
"""

from typing import NamedTuple

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, prefetch, unlikely
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.loops.scans.gains import RowPair
from binseg_gpu._backends.numba.loops.sums import sum_backward, sum_forward
from binseg_gpu._losses.medians import BALANCE_TOLERANCE

#: A sum and its rounding error, so that terms can be subtracted again without losing digits.
Compensated = tuple[float, float]
_LOOK_AHEAD = 12
#: Once only this share of the weight is left, the balance is summed anew to shed rounding error.
_RESUM_SHARE = 2.0**-40


class SortedList(NamedTuple):
    """A segment's points. Ranks run from 1; 0 and ``size + 1`` are the ends of the list."""

    values: Pointer  # by rank
    weights: Pointer  # by rank, if there are any
    ranks: Pointer  # by position in the segment
    links: Pointer  # by rank, in pairs: the next lower and the next higher
    size: int
    median: int  # the rank of the whole segment's lower median


@inlined
def _add(total: Compensated, term: float) -> Compensated:
    """Knuth's two-sum."""
    rounded = total[0] + term
    taken = rounded - total[0]
    return rounded, total[1] + ((total[0] - (rounded - taken)) + (term - taken))


@inlined
def _unlink(points: SortedList, point: int, ahead: int) -> int:
    """Remove a point, and give its rank. Its own links stay."""
    # On a long segment each removal would otherwise wait for memory.
    prefetch(points.links, 2 * int(points.ranks[ahead]))
    rank, links = int(points.ranks[point]), points.links
    lower, higher = int(links[2 * rank]), int(links[2 * rank + 1])
    links[2 * lower + 1], links[2 * higher] = higher, lower
    return rank


@inlined
def _link(points: SortedList) -> None:
    for rank in range(1, points.size + 1):
        points.links[2 * rank], points.links[2 * rank + 1] = rank - 1, rank + 1


@compiled
def _odd_medians(points: SortedList, step: int, medians: Pointer) -> None:
    """Remove unweighted points from the left (``step`` 1) or right (−1).

    ``medians[i]`` becomes the median of the side that point ``i`` ends, with or without that point,
    whichever makes the count odd. Removing two points moves it by at most one link.
    """
    values, _, _, links, size, median = points
    point = 0 if step > 0 else size - 1
    _link(points)
    if size & 1 == 0:
        median += _unlink(points, point, point) <= median
        medians[point] = values[median]
        point += step
    for remaining in range((size - 1) & -2, 0, -2):
        ahead = point + step * min(remaining, _LOOK_AHEAD)
        one, other = _unlink(points, point, ahead), _unlink(points, point + step, ahead - step)
        medians[point] = values[median]
        # In arithmetic, since no branch here could be predicted.
        rises, falls = max(one, other) <= median, min(one, other) >= median
        median += (int(links[2 * median + rises]) - median) * (rises | falls)
        medians[point + step] = values[median]
        point += 2 * step
    medians[point] = values[median]


@inlined
def _savings(values: Vector, medians: Vector) -> Vector:
    """|value| − |value − median|, without the cancellation that an outlier would cause."""
    bound, toward = simd.abs(medians), simd.if_less(medians, 0.0, 0.0 - values, values)
    return 2.0 * simd.minimum(simd.maximum(toward, 0.0), bound) - bound


@inlined
def unweighted_sides(
    points: SortedList, values: Pointer, additions: RowPair, savings: RowPair, gains: Pointer
) -> float:
    """Restates `_losses.medians._unweighted_sides`, with the results of `weighted_sides`.

    ``values`` are by position. ``savings`` is scratch, and may overlap the ranks and the links.
    """
    size, centre, error = points.size, points.values[points.median], simd.broadcast(0.0)
    _odd_medians(points, -1, additions[0])
    _odd_medians(points, 1, additions[1])
    for i in range(0, size, WIDTH):
        value = simd.masked_load(values, i, size, centre)
        from_left = simd.masked_load(additions[0], i, size, centre)
        from_right = simd.masked_load(additions[1], i, size, centre)
        store(additions[0], i, simd.abs(value - from_left))
        store(additions[1], i, simd.abs(value - from_right))
        left = _savings(value - centre, from_left - centre)
        right = _savings(value - centre, from_right - centre)
        store(savings[0], i, left)
        store(savings[1], i, right)
        error = error + simd.abs(simd.if_less(simd.lane_indices(), size / 2 - i, right, left))
    sum_backward(savings[0], None, size, 0.0, 0.0, savings[0])
    sum_forward(savings[1], None, size, 0.0, 0.0, savings[1])
    for j in range(0, size - 1, WIDTH):
        after = simd.masked_load(savings[0], j + 1, size, 0.0)
        store(gains, j, load(gains, j) - (after + load(savings[1], j)))
    return float(2.0**-50 * simd.reduce_sum(error))


@compiled
def _balance_of(
    points: SortedList, median: int, removed: int, step: int, remaining: int
) -> Compensated:
    """The weight below the median less that above, of the points after the one just removed."""
    balance = (0.0, 0.0)
    for number in range(1, remaining + 1):
        rank = int(points.ranks[removed + step * number])
        sign = int(rank < median) - int(rank > median)
        balance = _add(balance, points.weights[rank] * sign)
    return balance


@compiled
def _remove_in_turn(
    points: SortedList,
    step: int,
    min_length: int,
    sizes: Pointer,
    additions: Pointer,
    gains: Pointer,
) -> float:
    """One side of `weighted_sides`: remove points from the left (``step`` 1) or right (−1)."""
    values, weights, ranks, links, size, median = points
    centre = values[median]
    # The balance is the weight below the median less that above it. `between` is the deviation from
    # the centre of the points that lie between the centre and the median.
    balance = between = (0.0, 0.0)
    _link(points)
    for rank in range(1, size + 1):
        sign = int(rank < median) - int(rank > median)
        balance = _add(balance, weights[rank] * sign)
    point, largest = 0 if step > 0 else size - 1, 0.0
    summed_weight = sizes[point]
    for remaining in range(size - 1, 0, -1):
        ahead = point + step * min(remaining, _LOOK_AHEAD)
        prefetch(values, int(ranks[ahead]))
        rank = _unlink(points, point, ahead)
        weight, offset = weights[rank], values[rank] - centre
        addition = weight * abs(values[rank] - values[median])
        side = int(rank > median) - int(rank < median)
        balance = _add(balance, weight * side)
        if unlikely(sizes[point + step] < _RESUM_SHARE * summed_weight):
            balance = _balance_of(points, median, point, step, remaining)
            summed_weight = sizes[point + step]
        between = _add(between, -weight * max(-side * offset, 0.0))
        mid_weight = weights[median] * abs(side)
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
            arriving = weights[target]
            addition += abs(values[target] - values[median]) * max(abs(imbalance) - mid_weight, 0.0)
            between = _add(between, mid_weight * max(direction * (values[median] - centre), 0.0))
            between = _add(between, -arriving * max(direction * (centre - values[target]), 0.0))
            balance = _add(balance, direction * mid_weight)
            balance = _add(balance, direction * arriving)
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


@inlined
def weighted_sides(
    points: SortedList, min_length: int, sizes: RowPair, additions: RowPair, gains: Pointer
) -> float:
    """Score the left and the right side of every cut, and return a gain's rounding error.

    ``additions`` become what each point adds to the deviation of the side that it ends. Each cut's
    gain grows by what its sides save by using their own medians in place of the segment's.
    ``sizes`` are the weights of the sides.
    """
    error = _remove_in_turn(points, -1, min_length, sizes[0], additions[0], gains)
    return error + _remove_in_turn(points, 1, min_length, sizes[1], additions[1], gains)
