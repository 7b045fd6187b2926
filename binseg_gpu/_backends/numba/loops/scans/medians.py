"""Changes in a median, with or without a scale."""

import math

from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.lanes import Lanes, magnitude
from binseg_gpu._backends.numba.loops.primitives import (
    Pointer,
    advance,
    as_indices,
    unless_none,
    weight_at,
)
from binseg_gpu._backends.numba.loops.scans.gains import add_spread_gains
from binseg_gpu._backends.numba.loops.scans.peeling import Chain, peel
from binseg_gpu._backends.numba.loops.scans.ranking import (
    Ranked,
    ranked_segment,
    separate,
    sort,
    sort_range,
    spare_rows,
)
from binseg_gpu._backends.numba.loops.scans.ties import choose_cut
from binseg_gpu._backends.numba.loops.sums import side_weights, sum_backward, sum_forward
from binseg_gpu._backends.numba.loops.workspace import Cut, Scans, Workspace
from binseg_gpu._losses.l1 import LAPLACE_DIFFERENCE
from binseg_gpu._losses.medians import BALANCE_TOLERANCE
from binseg_gpu._losses.spreads import SPREAD_NOISE


@kernel
def scan(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    # The first two rows are `_fit`'s, and then the chain's.
    stride, shortest = work.row_stride, work.min_length
    ranks, links = as_indices(work.scratch), as_indices(advance(work.scratch, stride))
    by_rank = unless_none(work.weights, advance(work.scratch, 2 * stride))
    gains = advance(work.scratch, 3 * stride)
    left, right = advance(gains, stride), advance(gains, 2 * stride)
    left_spreads, right_spreads = advance(gains, 3 * stride), advance(gains, 4 * stride)
    explained = advance(gains, 5 * stride) if work.has_spread else gains
    side_weights(advance(work.weights, start), size, left, right)
    for j in range(size):
        gains[j] = explained[j] = 0.0

    noise, loss, any_varies = 0.0, 0.0, not work.has_spread
    for channel in range(work.channels):
        ranked = ranked_segment(work, channel, start)
        median, deviation, weight = _fit(work, ranked, size, channel, parameters)
        if deviation == 0:
            continue
        loss += _loss(work, deviation, weight)
        for rank in range(size):
            ranks[ranked.indices[rank] - start] = rank + 1
        chain = Chain(advance(ranked.values, -1), by_rank, ranks, links, size, median + 1)
        error = peel(chain, -1, shortest, left, left_spreads, explained)
        error += peel(chain, 1, shortest, right, right_spreads, explained)
        if not work.has_spread:
            noise += error
            continue
        sum_forward(left_spreads, None, size, 0.0, 0.0, left_spreads)
        sum_backward(right_spreads, None, size, 0.0, 0.0, right_spreads)
        for j in range(size):
            left_spreads[j], right_spreads[j] = (
                left_spreads[j] / left[j],
                right_spreads[j] / right[j],
            )
        scale = deviation / weight
        add_spread_gains(
            size - 1, left, right, left_spreads, right_spreads, explained, scale, gains
        )
        for j in range(size):
            explained[j] = 0.0
        noise, any_varies = noise + error / scale + SPREAD_NOISE * weight, True
    if not any_varies:
        return Cut(0, 0.0, -math.inf)
    left_size, gain = choose_cut(gains, size, shortest, noise)
    for channel in range(work.channels):
        separate(ranked_segment(work, channel, start), size, start + left_size, spare_rows(work, 0))
    # With its loss known, the segment is not described, which would undo the separation.
    return Cut(left_size, gain, loss)


@kernel
def describe(work: Workspace, start: int, size: int, parameters: Pointer) -> float:
    loss, any_varies = 0.0, not work.has_spread
    for channel in range(work.channels):
        ranked = ranked_segment(work, channel, start)
        _, deviation, weight = _fit(work, ranked, size, channel, parameters)
        if deviation > 0:
            loss, any_varies = loss + _loss(work, deviation, weight), True
    return loss if any_varies else -math.inf


@inlined
def _loss(work: Workspace, deviation: float, weight: float) -> float:
    return weight * (math.log(2 * deviation / weight) + 1) if work.has_spread else deviation


@kernel
def _fit(
    work: Workspace, ranked: Ranked, size: int, channel: int, parameters: Pointer
) -> tuple[int, float, float]:
    """Sort a channel, write its parameters, and give its median's rank, deviation and weight."""
    sort(ranked, size, spare_rows(work, 0))
    below, above = work.scratch, advance(work.scratch, work.row_stride)
    # Left for the chain, whose ranks count from 1.
    weights = unless_none(work.weights, advance(work.scratch, 2 * work.row_stride + 1))
    _gather(work.weights, ranked.indices, size, weights)
    side_weights(weights, size, below, above)
    lower = upper = 0
    for rank in range(size - 1):
        lower += below[rank] < above[rank + 1] * (1 - BALANCE_TOLERANCE)
        upper += below[rank] <= above[rank + 1] * (1 + BALANCE_TOLERANCE)
    deviation = 0.0
    for rank in range(size):
        deviation += weight_at(weights, rank) * abs(ranked.values[rank] - ranked.values[lower])
    parameters[channel] = (ranked.values[lower] + ranked.values[upper]) / 2
    if work.has_spread:
        parameters[work.channels + channel] = deviation / below[size - 1]
    return lower, deviation, below[size - 1]


@kernel
def _gather(weights: Pointer | None, indices: Pointer, size: int, gathered: Pointer) -> None:
    if weights is not None:
        for rank in range(size):
            gathered[rank] = weights[indices[rank]]


@inlined
def pair_losses(work: Workspace, one: Lanes, other: Lanes, left: Lanes, right: Lanes) -> Lanes:
    return magnitude(other - one) * (left * (right / (left + right)) * (2 / LAPLACE_DIFFERENCE))


@inlined
def variance(work: Workspace, parameters: Pointer) -> float:
    return float(parameters[work.channels] ** 2 if work.has_spread else 1.0)


SCANS = Scans(sort_range, scan, describe, pair_losses, None, variance, spends_state=True)
