"""A fast scan that bounds the gain of every cut, and computes only the best cut exactly.

Cumulative sums, taken once for the sequence, give a cheap upper bound on each gain. The cut with
the highest bound is then *confirmed*: its gain is computed from the points. It wins if no other
bound comes near that gain. Otherwise the screen gives up, and the family's full scan runs.

That wastes time on ties, or on a quiet stretch beside huge values. So each sequence has a *credit*,
counted in points: a success adds to it, a failure takes from it, and while it is negative the
screen is skipped.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._backends.numba import layout
from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance, unless_none, unlikely
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined, outlined
from binseg_gpu._backends.numba.loops.logarithm import ROUGH_ERROR, rough_logarithm
from binseg_gpu._backends.numba.loops.scans import argmax
from binseg_gpu._backends.numba.loops.sums import (
    Moments,
    extend_cumsum,
    moments_of,
    range_of,
    sum_forward,
)
from binseg_gpu._backends.numba.loops.workspace import (
    NO_CUT,
    Cut,
    Workspace,
    channel_notes,
    points_of,
    row,
)
from binseg_gpu._scanning.contract import TIE_SHARE
from binseg_gpu._scanning.skipping import SAFE_SHARE

#: The error in a difference of two cumulative sums, relative to the sum of all absolute terms.
ROUNDING = 2.0**-49
#: If a point has less than this share of the total weight, a short side's weight is too inexact.
_MIN_WEIGHT_SHARE = 2.0**-25
#: With a smaller range, squares could underflow.
_MIN_REACH = 2.0**-460
#: If more cuts than this could be the best, the full scan is quicker than confirming each.
_MAX_CANDIDATES = 6
#: Counts with a smaller relative range are nearly Gaussian, and are summed about their midrange.
_NARROW = 2.0**-10
_WEIGHTS_ROW = 2
#: The credit regained for each point that is scanned without the screen.
_CREDIT_PER_POINT = 1 / 8


class Sums(NamedTuple):
    """The cumulative sums of one channel of a segment. Item ``j`` is the sum before point ``j``."""

    weights: Pointer | None
    totals: Pointer
    squares: Pointer  # under a loss with a spread
    size: int
    reach: float  # no value is farther from the anchor
    min_value: float  # or 0 for counts that are summed about 0
    summed_weight: float  # of all the points in the sums, which may be the whole sequence
    min_weight: float


@inlined
def sides_at(sums: Pointer | None, size: int, cut: int) -> tuple[Vector, Vector]:
    """The sums left and right of eight cuts, from cumulative sums. None counts the points."""
    if sums is None:
        left = simd.lane_indices() + float(cut)
        return left, float(size) - left
    return load(sums, cut) - sums[0], sums[size] - load(sums, cut)


@inlined
def whole_of(sums: Pointer | None, size: int) -> float:
    if sums is None:
        return float(size)
    return float(sums[size] - sums[0])


@inlined
def ratio_rows(work: Workspace) -> tuple[Pointer, Pointer]:
    """Scratch for the arguments of the logarithms, left and right of each cut."""
    return row(work, 1), row(work, 3)


@inlined
def add_logarithm(bounds: Pointer, j: int, factors: Vector, ratios: Pointer) -> None:
    """Add an upper bound on ``factors × log(ratios)`` to eight bounds.

    Callers give each side a loop of its own: a longer body would stop iterations from overlapping.
    """
    terms = factors * rough_logarithm(load(ratios, j))
    store(bounds, j, simd.fma(simd.abs(terms), ROUGH_ERROR, terms + load(bounds, j)))


@inlined
def _side_counts(sums: Sums, of_zeros: bool, cut: int) -> tuple[Vector, Vector]:
    counts, weights = sides_at(sums.totals, sums.size, cut), sides_at(sums.weights, sums.size, cut)
    return (weights[0] - counts[0], weights[1] - counts[1]) if of_zeros else counts


@inlined
def add_count_bounds(
    work: Workspace, sums: Sums, of_zeros: bool, inv_rate: float, first: int, count: int
) -> None:
    """Add a bound on the Poisson gain: count × log(its rate / the segment's rate) for each side.

    With ``of_zeros`` the values are zeros and ones, and it is the zeros that are counted.
    """
    bounds, (left_ratios, right_ratios) = work.scratch, ratio_rows(work)
    for j in range(0, count, WIDTH):
        left, right = sides_at(sums.weights, sums.size, first + j)
        before, after = _side_counts(sums, of_zeros, first + j)
        # In this order, no product of extreme weights and counts is subnormal.
        inv_both = 1.0 / (left * right)
        store(left_ratios, j, simd.maximum(before * (right * inv_both) * inv_rate, 2.0**-60))
        store(right_ratios, j, simd.maximum(after * (left * inv_both) * inv_rate, 2.0**-60))
    for j in range(0, count, WIDTH):
        add_logarithm(bounds, j, _side_counts(sums, of_zeros, first + j)[0], left_ratios)
    for j in range(0, count, WIDTH):
        add_logarithm(bounds, j, _side_counts(sums, of_zeros, first + j)[1], right_ratios)


@inlined
def side_moments(
    work: Workspace, channel: int, start: int, size: int, left: int
) -> tuple[Moments, Moments]:
    values, weights = points_of(work, channel, start), advance(work.weights, start)
    right = moments_of(advance(values, left), advance(weights, left), size - left)
    return moments_of(values, weights, left), right


@compiled
def _sum_weights(work: Workspace, weights: Pointer | None, size: int) -> bool:
    """Take the cumulative sums of the weights, and tell whether they are exact enough."""
    lightest, total = 1.0, float(size)
    if weights is not None:
        sums = row(work, _WEIGHTS_ROW)
        sum_forward(weights, None, size, 0.0, 0.0, advance(sums, 1))
        sums[0], lightest, total = 0.0, range_of(weights, size)[0], sums[size]
    work.notes[layout.MIN_WEIGHT], work.notes[layout.TOTAL_WEIGHT] = lightest, total
    return lightest >= _MIN_WEIGHT_SHARE * total or weights is None


@compiled
def _sum_channel(work: Workspace, channel: int, start: int, size: int, totals: Pointer) -> None:
    """Take a channel's cumulative sums, and note its `Sums.reach` and `Sums.min_value`."""
    values, weights = points_of(work, channel, start), advance(work.weights, start)
    low, high = range_of(values, size)
    is_about_zero = work.takes_counts and high - low > _NARROW * low
    anchor = 0.0 if is_about_zero else low + (high - low) / 2
    notes = channel_notes(work, channel)
    notes[0], notes[1] = max(high - anchor, anchor - low), 0.0 if is_about_zero else low
    squares = advance(totals, work.row_stride)
    totals[0] = squares[0] = 0.0
    total_carry = square_carry = broadcast(0.0), broadcast(0.0)
    for i in range(0, size, WIDTH):
        residuals = simd.masked_load(values, i, size, anchor) - anchor
        terms = residuals * simd.masked_load(weights, i, size, 1.0)
        total_carry, cumulative = extend_cumsum(total_carry, terms)
        store(totals, i + 1, cumulative)
        if work.has_spread:
            square_carry, cumulative = extend_cumsum(square_carry, terms * residuals)
            store(squares, i + 1, cumulative)


def make_screen(bound: Callable[..., float], confirm: Callable[..., Cut]) -> Callable[..., Cut]:
    """Make a scan of the cuts with ``first`` to ``last`` points on their left.

    ``bound(work, sums, first, count)`` adds a channel's bounds to scratch row 0, and returns their
    rounding error. ``confirm(work, start, size, left_size, parameters)`` computes one cut exactly.
    """

    @outlined
    def screen(
        work: Workspace, start: int, size: int, first: int, last: int, parameters: Pointer
    ) -> Cut:
        # Only the segment is summed if the sequence is too long or a full scan overwrote its sums.
        has_sums = work.notes[layout.HAS_SUMS] > 0
        keeps = has_sums or (size == work.length and size * work.channels <= layout.MAX_SUMMED)
        if not has_sums and not _sum_weights(work, advance(work.weights, start), size):
            return NO_CUT
        bounds, count, slack = work.scratch, last - first + 1, 0.0
        offset, work.notes[layout.HAS_SUMS] = start * has_sums, keeps
        for j in range(0, count, WIDTH):
            store(bounds, j, 0.0)
        for channel in range(work.channels):
            totals = advance(row(work, layout.FIRST_SUMS + 2 * channel * keeps), WIDTH - 1 + offset)
            if not has_sums:
                _sum_channel(work, channel, start, size, totals)
            reach = channel_notes(work, channel)[0]
            sums = Sums(
                unless_none(work.weights, advance(row(work, _WEIGHTS_ROW), offset)),
                totals,
                advance(totals, work.row_stride),
                size,
                reach,
                channel_notes(work, channel)[1],
                work.notes[layout.TOTAL_WEIGHT],
                work.notes[layout.MIN_WEIGHT],
            )
            if reach * min(math.sqrt(sums.min_weight), 1.0) > _MIN_REACH:
                slack += bound(work, sums, first, count)
            elif reach > 0:
                return NO_CUT

        store(bounds, count, -1.0)
        # The mask must hold any index.
        mask, top2 = 0xFFF, argmax.init_top2()
        while mask < count:
            mask = 2 * mask + 1
        for j in range(0, count, WIDTH):
            top2 = argmax.update_top2(top2, load(bounds, j), mask)
        index, _, runner_up = argmax.reduce_top2(top2, mask)
        cut = confirm(work, start, size, first + index, parameters)
        threshold = cut.gain * SAFE_SHARE - slack
        if runner_up < threshold:
            return cut

        candidates = 0
        for j in range(count):
            candidates += bounds[j] >= threshold
        if candidates > _MAX_CANDIDATES or not threshold > 0:
            return NO_CUT
        best = cut.gain
        for j in range(count):
            if bounds[j] >= threshold:
                bounds[j] = confirm(work, start, size, first + j, parameters).gain
                best = max(best, bounds[j])
        rank = argmax.best_tie(bounds, count, first, size, best * TIE_SHARE)
        return Cut(argmax.left_size_of(rank, size), best, cut.loss)

    @inlined
    def screen_if_allowed(
        work: Workspace, start: int, size: int, first: int, last: int, parameters: Pointer
    ) -> Cut:
        if not may_screen(work, size):
            return NO_CUT
        cut = screen(work, start, size, first, last, parameters)
        record_screen(work, size, cut.left_size > 0)
        return cut

    return screen_if_allowed


@inlined
def reset_notes(work: Workspace, wait: float) -> None:
    """Start a sequence, whose first ``wait`` points are scanned without the screen.

    With no wait there is credit for one failure, since the first cut often parts distant levels.
    """
    work.notes[layout.CREDIT] = -wait * _CREDIT_PER_POINT if wait else 2.0 * work.length
    work.notes[layout.HAS_SUMS] = work.notes[layout.HAS_BLOCKS] = work.notes[layout.HAS_TREE] = 0


@inlined
def may_screen(work: Workspace, size: int) -> bool:
    if work.notes[layout.CREDIT] >= 0:
        return True
    work.notes[layout.CREDIT] += _CREDIT_PER_POINT * size
    return False


@inlined
def record_screen(work: Workspace, size: int, has_succeeded: bool) -> None:
    work.notes[layout.CREDIT] += size
    if unlikely(not has_succeeded):
        work.notes[layout.CREDIT] -= 3 * size
