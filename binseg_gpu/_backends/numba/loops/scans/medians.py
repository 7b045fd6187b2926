"""The scans for a change in a median, under the L1 loss or, with a scale, the Laplace loss."""

import math

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import (
    Pointer,
    advance,
    as_uint32,
    unless_none,
    weight_at,
)
from binseg_gpu._backends.numba.compiler.simd import Vector
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.loops.scans import sorting
from binseg_gpu._backends.numba.loops.scans.argmax import choose_cut
from binseg_gpu._backends.numba.loops.scans.gains import add_spread_gains
from binseg_gpu._backends.numba.loops.scans.running_medians import SortedList, remove_in_turn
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
        scale = deviation / weight
        add_spread_gains(
            size - 1, left, right, left_spreads, right_spreads, explained, scale, gains
        )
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
