"""The median of every prefix or suffix of a sorted segment, by taking its points away in turn.

The points form a linked list in order of value, so each removal moves the median by a step or
so. Going from the whole segment to ever shorter sides keeps the medians of the shortest, which
may be huge outliers, out of the sums of the others.
"""

from typing import NamedTuple

from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.primitives import (
    Pointer,
    is_none,
    prefetch,
    unlikely,
    weight_at,
)
from binseg_gpu._losses.medians import BALANCE_TOLERANCE

#: A sum as its rounded value and the error of that, so that terms can be taken out again.
Exact = tuple[float, float]
_LOOK_AHEAD = 12
#: Once a side has only this share of its weight left, the rounding of what is gone would tell.
_FADED = 2.0**-40


class Chain(NamedTuple):
    """A segment's points. Ranks run from 1; 0 and ``size + 1`` are the ends of the list."""

    values: Pointer  # by rank
    weights: Pointer | None  # by rank
    ranks: Pointer  # by place in the segment
    links: Pointer  # by rank, in pairs: the next lower and the next higher
    size: int
    median: int  # the rank of the whole segment's


@inlined
def _add(total: Exact, term: float) -> Exact:
    rounded = total[0] + term
    taken = rounded - total[0]
    return rounded, total[1] + ((total[0] - (rounded - taken)) + (term - taken))


@inlined
def _add_weight(weights: Pointer | None, total: Exact, term: float) -> Exact:
    """Without weights these are counts, which never round."""
    return (total[0] + term, -0.0) if weights is None else _add(total, term)


@kernel
def _tilt_of(chain: Chain, median: int, removed: int, step: int, remaining: int) -> Exact:
    """Sum the tilt anew, from the points that follow the one just removed."""
    tilt = (0.0, 0.0)
    for number in range(1, remaining + 1):
        rank = int(chain.ranks[removed + step * number])
        tilt = _add(
            tilt, weight_at(chain.weights, rank) * (int(rank < median) - int(rank > median))
        )
    return tilt


@kernel
def peel(
    chain: Chain, step: int, shortest: int, sizes: Pointer, additions: Pointer, gains: Pointer
) -> float:
    """Take points from the left (``step`` 1) or the right (−1), and give the rounding error.

    Sets ``additions[i]`` to what point ``i`` adds to the deviation of the side that it ends. Adds
    to each cut's gain what its side saves by its own median. ``sizes`` are the sides' weights.
    """
    values, weights, ranks, links, size, at = chain
    centre = values[at]
    # The weight below the median less that above it, and the deviation from the centre of the
    # points that lie between the centre and the median.
    tilt = between = (0.0, 0.0)
    for rank in range(1, size + 1):
        links[2 * rank], links[2 * rank + 1] = rank - 1, rank + 1
        tilt = _add_weight(
            weights, tilt, weight_at(weights, rank) * (int(rank < at) - int(rank > at))
        )
    point, largest = 0 if step > 0 else size - 1, 0.0
    tilted_weight = sizes[point]
    for remaining in range(size - 1, 0, -1):
        # On a long segment each removal would otherwise wait for memory.
        coming = int(ranks[point + step * min(remaining, _LOOK_AHEAD)])
        prefetch(links, 2 * coming)
        prefetch(values, coming)
        rank = int(ranks[point])
        lower, higher = links[2 * rank], links[2 * rank + 1]
        links[2 * lower + 1], links[2 * higher] = higher, lower
        weight, offset = weight_at(weights, rank), values[rank] - centre
        addition = weight * abs(values[rank] - values[at])
        side = int(rank > at) - int(rank < at)
        tilt = _add_weight(weights, tilt, weight * side)
        if not is_none(weights) and unlikely(sizes[point + step] < _FADED * tilted_weight):
            tilt, tilted_weight = _tilt_of(chain, at, point, step, remaining), sizes[point + step]
        between = _add(between, -weight * max(-side * offset, 0.0))
        own = weight_at(weights, at) * abs(side)
        while True:
            balance = tilt[0] + tilt[1]
            if own > 0 and abs(balance) <= own:
                break
            direction = -1 if balance > 0 else 1
            onto = int(links[2 * at + (direction > 0)])
            if onto == 0 or onto > size:
                if own > 0:
                    break
                # Rounding pointed past the end, from a point that is gone.
                direction = -direction
                onto = int(links[2 * at + (direction > 0)])
            arriving = weight_at(weights, onto)
            addition += abs(values[onto] - values[at]) * max(abs(balance) - own, 0.0)
            between = _add(between, own * max(direction * (values[at] - centre), 0.0))
            between = _add(between, -arriving * max(direction * (centre - values[onto]), 0.0))
            tilt = _add_weight(weights, tilt, direction * own)
            tilt = _add_weight(weights, tilt, direction * arriving)
            at, own = onto, arriving
            if direction * (tilt[0] + tilt[1]) >= 0:
                break
        additions[point] = addition
        point += step
        if remaining >= shortest:
            offset, balance = values[at] - centre, tilt[0] + tilt[1]
            surplus = own - balance if offset > 0 else own + balance
            surplus = surplus if surplus > BALANCE_TOLERANCE * sizes[point] else 0.0
            gains[point - (step > 0)] += 2 * (between[0] + between[1]) + abs(offset) * surplus
            largest = max(largest, between[0])
    additions[point] = 0.0
    return 2.0**-90 * size * largest
