"""Screen and confirm, for any weights and channels, under the losses that are built on means.

Cumulative sums, taken once for the sequence, give a cheap upper bound on every cut's gain. The
cut of the greatest bound then gets its gain from the points themselves. It is the best if no other
bound comes near that.

A screen that cannot settle a segment is work lost, as on ties or on a quiet stretch beside huge
values. So it runs on *credit*, which it earns by succeeding and which time restores.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._backends.numba.layout import (
    FIRST_SUMS,
    MOST_SUMMED,
)
from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.lanes import (
    WIDTH,
    Lanes,
    lane_numbers,
    load,
    load_before,
    magnitude,
    multiply_add,
    spread,
    store,
)
from binseg_gpu._backends.numba.loops.logarithm import ROUGH_ERROR, rough_logarithm
from binseg_gpu._backends.numba.loops.primitives import (
    Pointer,
    advance,
    unless_none,
    unlikely,
)
from binseg_gpu._backends.numba.loops.scans.ties import (
    best_tie,
    enter,
    finish,
    left_size_of,
    start_race,
)
from binseg_gpu._backends.numba.loops.sums import (
    Moments,
    carry_on,
    moments_of,
    range_of,
    sum_forward,
)
from binseg_gpu._backends.numba.loops.workspace import (
    CREDIT,
    HAS_BLOCKS,
    HAS_SUMS,
    HAS_TREE,
    LEAST_WEIGHT,
    TOTAL_WEIGHT,
    Cut,
    Workspace,
    channel_notes,
    points_of,
    row,
)
from binseg_gpu._scanning.contract import TIE_SHARE
from binseg_gpu._scanning.skipping import SAFE_SHARE

#: A difference of two cumulative sums is off by at most this share of all terms' sizes.
ROUNDING = 2.0**-49
#: A lighter point, as a share of all, leaves the weight of a short side too few digits.
_LEAST_SHARE = 2.0**-25
#: With a smaller range, squares could underflow.
_LEAST_REACH = 2.0**-460
#: With more cuts in doubt, the careful scan is quicker.
_MOST_CONTENDERS = 6
#: Counts that differ by less than this share are as good as normal, and summed like such values.
_NARROW = 2.0**-10
_WEIGHTS_ROW = 2
#: Of each point that is scanned without the screen.
_INTEREST = 1 / 8


class Sums(NamedTuple):
    """One channel of a segment. Entry ``j`` of a row is the sum before point ``j``."""

    weights: Pointer | None
    totals: Pointer
    squares: Pointer  # under a loss with a spread
    size: int
    reach: float  # no value is farther from the anchor
    least: float  # of the values; 0 for counts that are summed about 0
    summed_weight: float  # of all points that were summed together
    least_weight: float


@inlined
def sides_at(weights: Pointer | None, size: int, cut: int) -> tuple[Lanes, Lanes]:
    """The differences of a row on either side of eight cuts; without a row, the counts."""
    if weights is None:
        left = lane_numbers() + float(cut)
        return left, float(size) - left
    return load(weights, cut) - weights[0], weights[size] - load(weights, cut)


@inlined
def whole_of(weights: Pointer | None, size: int) -> float:
    if weights is None:
        return float(size)
    return float(weights[size] - weights[0])


@inlined
def ratio_rows(work: Workspace) -> tuple[Pointer, Pointer]:
    """Where a bound leaves a ratio for each cut's left side, and one for its right."""
    return row(work, 1), row(work, 3)


@inlined
def add_logarithms(
    work: Workspace, factors: Pointer | None, scale: float, size: int, first: int, count: int
) -> None:
    """Add to the bounds at least ``scale`` × each side's part of ``factors`` × log(its ratio).

    A loop that did all at once would be too long for the processor to overlap its turns.
    """
    bounds, (left_ratios, right_ratios) = work.scratch, ratio_rows(work)
    for j in range(0, count, WIDTH):
        add_logarithm(bounds, j, sides_at(factors, size, first + j)[0] * scale, left_ratios)
    for j in range(0, count, WIDTH):
        add_logarithm(bounds, j, sides_at(factors, size, first + j)[1] * scale, right_ratios)


@inlined
def add_logarithm(bounds: Pointer, j: int, factors: Lanes, ratios: Pointer) -> None:
    terms = factors * rough_logarithm(load(ratios, j))
    store(bounds, j, multiply_add(magnitude(terms), ROUGH_ERROR, terms + load(bounds, j)))


@inlined
def side_moments(
    work: Workspace, channel: int, start: int, size: int, left: int
) -> tuple[Moments, Moments]:
    values, weights = points_of(work, channel, start), advance(work.weights, start)
    right = moments_of(advance(values, left), advance(weights, left), size - left)
    return moments_of(values, weights, left), right


@kernel
def _sum_weights(work: Workspace, weights: Pointer | None, size: int) -> bool:
    """Tell whether the sums have the digits to screen with."""
    least, total = 1.0, float(size)
    if weights is not None:
        sums = row(work, _WEIGHTS_ROW)
        sum_forward(weights, None, size, 0.0, 0.0, advance(sums, 1))
        sums[0], least, total = 0.0, range_of(weights, size)[0], sums[size]
    work.notes[LEAST_WEIGHT], work.notes[TOTAL_WEIGHT] = least, total
    return least >= _LEAST_SHARE * total or weights is None


@kernel
def _sum_channel(work: Workspace, channel: int, start: int, size: int, totals: Pointer) -> None:
    values, weights = points_of(work, channel, start), advance(work.weights, start)
    low, high = range_of(values, size)
    is_about_zero = work.takes_counts and high - low > _NARROW * low
    anchor = 0.0 if is_about_zero else low + (high - low) / 2
    notes = channel_notes(work, channel)
    notes[0], notes[1] = max(high - anchor, anchor - low), 0.0 if is_about_zero else low
    squares = advance(totals, work.row_stride)
    totals[0] = squares[0] = 0.0
    first = second = spread(0.0), spread(0.0)
    for i in range(0, size, WIDTH):
        residuals = load_before(values, i, size, anchor) - anchor
        terms = residuals * load_before(weights, i, size, 1.0)
        first, own = carry_on(first, terms)
        store(totals, i + 1, own)
        if work.has_spread:
            second, own = carry_on(second, terms * residuals)
            store(squares, i + 1, own)


def screen_with(bound: Callable[..., float], confirm: Callable[..., Cut]) -> Callable[..., Cut]:
    """Make a scan of the cuts with ``first`` to ``last`` points on their left.

    ``bound(work, sums, first, count)`` adds a channel's bounds to the first row, and gives what
    must be added to each for rounding. ``confirm(work, start, size, left_size, parameters)`` gives
    one cut exactly. The scan gives no cut where it cannot tell which is the best, or has
    no credit.
    """

    @kernel
    def screen(
        work: Workspace, start: int, size: int, first: int, last: int, found: Pointer
    ) -> Cut:
        # A sequence that is too long, or whose sums a careful scan has spent, is summed by segment.
        is_kept = work.notes[HAS_SUMS] > 0
        keeps = is_kept or (size == work.length and size * work.channels <= MOST_SUMMED)
        if not is_kept and not _sum_weights(work, advance(work.weights, start), size):
            return Cut(0, 0.0, math.nan)
        bounds, count, slack = work.scratch, last - first + 1, 0.0
        offset, work.notes[HAS_SUMS] = start * is_kept, keeps
        for j in range(0, count, WIDTH):
            store(bounds, j, 0.0)
        for channel in range(work.channels):
            totals = advance(row(work, FIRST_SUMS + 2 * channel * keeps), WIDTH - 1 + offset)
            if not is_kept:
                _sum_channel(work, channel, start, size, totals)
            reach = channel_notes(work, channel)[0]
            sums = Sums(
                unless_none(work.weights, advance(row(work, _WEIGHTS_ROW), offset)),
                totals,
                advance(totals, work.row_stride),
                size,
                reach,
                channel_notes(work, channel)[1],
                work.notes[TOTAL_WEIGHT],
                work.notes[LEAST_WEIGHT],
            )
            if reach * min(math.sqrt(sums.least_weight), 1.0) > _LEAST_REACH:
                slack += bound(work, sums, first, count)
            elif reach > 0:
                return Cut(0, 0.0, math.nan)

        store(bounds, count, -1.0)
        mask, race = 0xFFF, start_race()
        while mask < count:
            mask = 2 * mask + 1
        for j in range(0, count, WIDTH):
            race = enter(race, load(bounds, j), mask)
        place, _, runner_up = finish(race, mask)
        cut = confirm(work, start, size, first + place, found)
        bar = cut.gain * SAFE_SHARE - slack
        if runner_up < bar:
            return cut

        contenders = 0
        for j in range(count):
            contenders += bounds[j] >= bar
        if contenders > _MOST_CONTENDERS or not bar > 0:
            return Cut(0, 0.0, math.nan)
        best = cut.gain
        for j in range(count):
            if bounds[j] >= bar:
                bounds[j] = confirm(work, start, size, first + j, found).gain
                best = max(best, bounds[j])
        rank = best_tie(bounds, count, first, size, best * TIE_SHARE)
        return Cut(left_size_of(rank, size), best, cut.loss)

    @inlined
    def on_credit(
        work: Workspace, start: int, size: int, first: int, last: int, found: Pointer
    ) -> Cut:
        if not may_screen(work, size):
            return Cut(0, 0.0, math.nan)
        cut = screen(work, start, size, first, last, found)
        settle(work, size, cut.left_size > 0)
        return cut

    return on_credit


@inlined
def start_notes(work: Workspace, wait: float) -> None:
    """The first screen comes after ``wait`` points have been scanned without one.

    Otherwise it may fail for free: a sequence's first cut often parts levels that lie far apart.
    """
    work.notes[CREDIT] = -wait * _INTEREST if wait else 2.0 * work.length
    work.notes[HAS_SUMS] = work.notes[HAS_BLOCKS] = work.notes[HAS_TREE] = 0


@inlined
def may_screen(work: Workspace, size: int) -> bool:
    if work.notes[CREDIT] >= 0:
        return True
    work.notes[CREDIT] += _INTEREST * size
    return False


@inlined
def settle(work: Workspace, size: int, has_succeeded: bool) -> None:
    work.notes[CREDIT] += size
    if unlikely(not has_succeeded):
        work.notes[CREDIT] -= 3 * size
