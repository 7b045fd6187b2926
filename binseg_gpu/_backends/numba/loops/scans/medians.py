"""The scans for a change in a median, under the L1 loss or, with a scale, the Laplace loss."""

import math
from typing import NamedTuple

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance, as_uint32
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.loops.scans import sorting
from binseg_gpu._backends.numba.loops.scans.argmax import choose_cut
from binseg_gpu._backends.numba.loops.scans.gains import add_spread_gains
from binseg_gpu._backends.numba.loops.scans.median_screen import bound_gains
from binseg_gpu._backends.numba.loops.scans.quickselect import middle_values
from binseg_gpu._backends.numba.loops.scans.running_medians import (
    SortedList,
    unweighted_sides,
    weighted_sides,
)
from binseg_gpu._backends.numba.loops.scans.sorting import SortedPoints, sorted_segment
from binseg_gpu._backends.numba.loops.sums import side_weights, sum_backward, sum_forward
from binseg_gpu._backends.numba.loops.workspace import (
    NO_CUT,
    Cut,
    Scans,
    Workspace,
    is_cancelled,
    points_of,
    row,
)
from binseg_gpu._losses.l1 import LAPLACE_DIFFERENCE
from binseg_gpu._losses.medians import BALANCE_TOLERANCE
from binseg_gpu._losses.spreads import SPREAD_NOISE

#: The rows of scratch. Sorting and fitting use the first two before the ranks and the links do.
_RANKS, _LINKS, _WEIGHTS, _GAINS, _LEFT, _RIGHT, _LEFT_SPREADS, _RIGHT_SPREADS, _SAVED = range(9)


class _Fit(NamedTuple):
    """One channel of a segment."""

    rank: int  # of the lower median, from 0
    median: float
    deviation: float
    weight: float


@compiled
def scan(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    gains, sizes = row(work, _GAINS), (row(work, _LEFT), row(work, _RIGHT))
    spreads = row(work, _LEFT_SPREADS), row(work, _RIGHT_SPREADS)
    saved = row(work, _SAVED) if work.has_spread else gains
    if work.has_spread or work.weights is not None:
        side_weights(advance(work.weights, start), size, sizes[0], sizes[1])
    for j in range(0, size, WIDTH):
        store(gains, j, 0.0)
        store(saved, j, 0.0)

    rounding, loss, any_varies = 0.0, 0.0, not work.has_spread
    for channel in range(work.channels):
        ordered = sorted_segment(work, channel, start)
        sorting.sort(work, ordered, size, sorting.spare_rows(work, 0))
        if is_cancelled(work):
            # The points may not be sorted.
            return NO_CUT
        fit = _fit_sorted(work, work.weights, ordered, size)
        loss += _record(work, fit, advance(parameters, channel))
        if fit.deviation == 0:
            continue
        error = _score_sides(work, work.weights, channel, start, size, fit.rank, saved)
        if not work.has_spread:
            rounding += error
            continue
        sum_forward(spreads[0], None, size, 0.0, 0.0, spreads[0])
        sum_backward(spreads[1], None, size, 0.0, 0.0, spreads[1])
        for j in range(0, size, WIDTH):
            store(spreads[0], j, load(spreads[0], j) / load(sizes[0], j))
            store(spreads[1], j, load(spreads[1], j) / load(sizes[1], j))
        scale = fit.deviation / fit.weight
        add_spread_gains(size - 1, sizes, spreads, saved, scale, gains)
        for j in range(0, size, WIDTH):
            store(saved, j, 0.0)
        rounding, any_varies = rounding + error / scale + SPREAD_NOISE * fit.weight, True
    if not any_varies:
        return Cut(0, 0.0, -math.inf)
    left_size, gain = choose_cut(gains, size, work.min_length, rounding)
    for channel in range(work.channels):
        ordered = sorted_segment(work, channel, start)
        sorting.stable_partition(ordered, size, start + left_size, sorting.spare_rows(work, 0))
    # The loss is returned so that `describe` is not called, which would undo the partition.
    return Cut(left_size, gain, loss)


@inlined
def _score_sides(
    work: Workspace,
    weights: Pointer | None,
    channel: int,
    start: int,
    size: int,
    median: int,
    saved: Pointer,
) -> float:
    """`weighted_sides` or `unweighted_sides`, of a channel that `_fit_sorted` has just fitted."""
    ordered = sorted_segment(work, channel, start)
    ranks, links = as_uint32(row(work, _RANKS)), as_uint32(row(work, _LINKS))
    for rank in range(size):
        ranks[ordered.indices[rank] - start] = rank + 1
    values, by_rank = advance(ordered.values, -1), advance(row(work, _WEIGHTS), -1)
    points = SortedList(values, by_rank, ranks, links, size, median + 1)
    additions = row(work, _LEFT_SPREADS), row(work, _RIGHT_SPREADS)
    if weights is None:
        spare = row(work, _RANKS), row(work, _LINKS)
        return unweighted_sides(points, points_of(work, channel, start), additions, spare, saved)
    sizes = row(work, _LEFT), row(work, _RIGHT)
    return weighted_sides(points, work.min_length, sizes, additions, saved)


@compiled
def describe(work: Workspace, start: int, size: int, parameters: Pointer) -> float:
    loss, any_varies = 0.0, not work.has_spread
    for channel in range(work.channels):
        fit = _fit_unsorted(work, work.weights, sorted_segment(work, channel, start), size)
        loss += _record(work, fit, advance(parameters, channel))
        any_varies |= fit.deviation > 0
    return loss if any_varies else -math.inf


@inlined
def _record(work: Workspace, fit: _Fit, parameters: Pointer) -> float:
    """Write a channel's parameters, and give its loss. That of a constant one is 0."""
    parameters[0] = fit.median
    if not work.has_spread:
        return fit.deviation
    parameters[work.channels] = fit.deviation / fit.weight
    return fit.weight * (math.log(2 * fit.deviation / fit.weight) + 1) if fit.deviation else 0.0


@inlined
def _fit_unsorted(
    work: Workspace, weights: Pointer | None, points: SortedPoints, size: int
) -> _Fit:
    if weights is None:
        return _unweighted_fit(points.values, size, middle_values(work, points.values, size))
    sorting.sort(work, points, size, sorting.spare_rows(work, 0))
    return _fit_sorted(work, weights, points, size)


@inlined
def _fit_sorted(work: Workspace, weights: Pointer | None, points: SortedPoints, size: int) -> _Fit:
    """Fit sorted points, and leave any weights by rank in their row."""
    values = points.values
    if weights is None:
        return _unweighted_fit(values, size, (values[(size - 1) >> 1], values[size >> 1]))
    below, above, by_rank = row(work, _RANKS), row(work, _LINKS), row(work, _WEIGHTS)
    for rank in range(size):
        by_rank[rank] = weights[points.indices[rank]]
    side_weights(by_rank, size, below, above)
    lower = upper = 0
    for rank in range(size - 1):
        lower += below[rank] < above[rank + 1] * (1 - BALANCE_TOLERANCE)
        upper += below[rank] <= above[rank + 1] * (1 + BALANCE_TOLERANCE)
    deviation = _deviation(values, by_rank, size, values[lower])
    return _Fit(lower, (values[lower] + values[upper]) / 2, deviation, below[size - 1])


@inlined
def _unweighted_fit(values: Pointer, size: int, middle: tuple[float, float]) -> _Fit:
    deviation = _deviation(values, None, size, middle[0])
    return _Fit((size - 1) >> 1, (middle[0] + middle[1]) / 2, deviation, float(size))


@inlined
def _deviation(values: Pointer, weights: Pointer | None, size: int, median: float) -> float:
    total = broadcast(0.0)
    for i in range(0, size, WIDTH):
        distances = simd.abs(simd.masked_load(values, i, size, median) - median)
        total = total + distances * simd.masked_load(weights, i, size, 0.0)
    return float(simd.reduce_sum(total))


@inlined
def pair_losses(work: Workspace, one: Vector, other: Vector, left: Vector, right: Vector) -> Vector:
    return simd.abs(other - one) * (left * (right / (left + right)) * (2 / LAPLACE_DIFFERENCE))


@inlined
def variance(work: Workspace, parameters: Pointer) -> float:
    return float(parameters[work.channels] ** 2 if work.has_spread else 1.0)


SCANS = Scans(
    sorting.sort_range,
    scan,
    describe,
    pair_losses,
    None,
    variance,
    reset=sorting.copy_range,
    bound_gains=bound_gains,
)
