"""Changes in a mean, judged by squares or, for counts, by their deviance."""

import math

from binseg_gpu._backends.numba.layout import MOST_SUMMED
from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.lanes import (
    WIDTH,
    Lanes,
    first_of,
    if_less,
    lane_numbers,
    larger,
    load,
    load_before,
    multiply_add,
    running_sums,
    smaller,
    spread,
    spread_last,
    store,
)
from binseg_gpu._backends.numba.loops.logarithm import logarithm
from binseg_gpu._backends.numba.loops.primitives import Pointer, advance, is_none
from binseg_gpu._backends.numba.loops.scans.blocks import (
    MOST_BOUNDED,
    SKIP_FROM,
    best_of_pieces,
    choose_pieces,
    score_pieces,
    skips_blocks,
)
from binseg_gpu._backends.numba.loops.scans.gains import (
    Part,
    anchor_of,
    count_gain,
    pair_deviance,
    score_piece,
    sum_piece,
)
from binseg_gpu._backends.numba.loops.scans.screening import (
    ROUNDING,
    Sums,
    add_logarithms,
    may_screen,
    ratio_rows,
    screen_with,
    settle,
    side_moments,
    sides_at,
    start_notes,
    whole_of,
)
from binseg_gpu._backends.numba.loops.scans.summaries import prepare_blocks
from binseg_gpu._backends.numba.loops.scans.ties import choose_cut, enter, finish, start_race
from binseg_gpu._backends.numba.loops.scans.two_parts import MOST_SCREENED, screen_in_two_parts
from binseg_gpu._backends.numba.loops.sums import (
    mean_of,
    merge,
    moments_of,
    sums_about,
)
from binseg_gpu._backends.numba.loops.workspace import (
    HAS_SUMS,
    Cut,
    Scans,
    Workspace,
    points_of,
    row,
)
from binseg_gpu._losses.means import SQUARED_ROUNDING
from binseg_gpu._scanning.skipping import SAFE_SHARE

#: Most scans of a long path have no more points. It is a power of two.
_MOST_SHORT = 64


@inlined
def _is_plain(work: Workspace) -> bool:
    return bool(is_none(work.weights) and work.channels == 1 and not work.takes_counts)


@inlined
def prepare(work: Workspace, start: int, stop: int) -> None:
    # A sequence whose first scans skip blocks is summed only if it goes on to many short ones.
    start_notes(work, work.length / 2 * (_is_plain(work) and work.length > MOST_SCREENED))
    prepare_blocks(work, start, stop)


@inlined
def scan(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    if _is_plain(work):
        if size == 2:
            # A third of the scans of a full path.
            half_step = (work.values[start + 1] - work.values[start]) / 2
            parameters[0], squares = work.values[start] + half_step, 2 * half_step * half_step
            return Cut(1, squares, squares)
        if size <= MOST_SCREENED and work.length <= MOST_SUMMED and may_screen(work, size):
            cut = screen_in_two_parts(work, start, size, parameters)
            settle(work, size, cut.left_size > 0)
            if cut.left_size:
                return cut
        elif size <= _MOST_SHORT and work.length > MOST_SUMMED:
            cut = _scan_short(work, start, size, parameters)
            if cut.left_size:
                return cut
    elif not skips_blocks(work, size, MOST_BOUNDED + 1):
        cut = _screen(work, start, size, work.min_length, size - work.min_length, parameters)
        if cut.left_size:
            return cut
    if skips_blocks(work, size, SKIP_FROM):
        return _scan_long(work, start, size, parameters)
    return _scan_carefully(work, start, size, parameters)


@inlined
def _scan_short(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    """Plain squares in a sequence that has no sums. Give no cut unless one is clearly the best."""
    values, sums = advance(work.values, start), work.scratch
    anchor, carry, squares = values[0], spread(0.0), spread(0.0)
    for i in range(0, size, WIDTH):
        terms = load_before(values, i, size, anchor) - anchor
        own = carry + running_sums(terms)
        store(sums, i, own)
        carry, squares = spread_last(own), multiply_add(terms, terms, squares)
    total, count, race = first_of(carry), float(size), start_race()
    for i in range(0, size, WIDTH):
        left = lane_numbers() + (i + 1.0)
        excess, right = load(sums, i) * count - total * left, count - left
        gains = excess * (excess / (left * right * count))
        gains = if_less(smaller(left, right), float(work.min_length), 0.0, gains)
        race = enter(race, gains, _MOST_SHORT - 1)
    place, best, runner_up = finish(race, _MOST_SHORT - 1)
    about_anchor = first_of(spread_last(running_sums(squares)))
    if not best * SAFE_SHARE - runner_up > 2.0**-30 * about_anchor + 2.0**-900:
        return Cut(0, 0.0, math.nan)
    cut, parameters[0] = place + 1, anchor + total / count
    contrast = (sums[place] * count - total * cut) / (cut * (size - cut))
    loss = about_anchor - total * (total / count)
    gain = contrast * (cut * ((size - cut) / count)) * contrast
    return Cut(cut, gain, loss if 16 * loss >= about_anchor else math.nan)


@inlined
def _bound(work: Workspace, sums: Sums, first: int, count: int) -> float:
    size, error = sums.size, ROUNDING * sums.summed_weight * sums.reach
    weight, total = whole_of(sums.weights, size), whole_of(sums.totals, size)
    if not work.takes_counts or sums.least > 0:
        # A count's deviance is at most its square over twice the least count.
        unit = 0.5 / sums.least if work.takes_counts else 1.0
        for j in range(0, count, WIDTH):
            left, right = sides_at(sums.weights, size, first + j)
            excess = sides_at(sums.totals, size, first + j)[0] - left * (total / weight)
            scaled = excess * (unit * weight / (left * right))
            store(work.scratch, j, multiply_add(scaled, excess, load(work.scratch, j)))
        # A gain's root is off by a few errors over the root of a side's weight. That is either a
        # small share of the gain, or at most this.
        return 2.0**28 * unit * error * (error / sums.least_weight)
    if total > 2 * error:
        for j in range(0, count, WIDTH):
            left, right = sides_at(sums.weights, size, first + j)
            before, after = sides_at(sums.totals, size, first + j)
            # In this order, no product of extreme weights and counts is subnormal.
            per_both, per_rate = 1.0 / (left * right), weight / total
            store(ratio_rows(work)[0], j, larger(before * (right * per_both) * per_rate, 2.0**-60))
            store(ratio_rows(work)[1], j, larger(after * (left * per_both) * per_rate, 2.0**-60))
        add_logarithms(work, sums.totals, 1.0, size, first, count)
    # Each side's sum and weight are off by an error, times a logarithm that is below 60.
    return 256 * error


@kernel
def _confirm(work: Workspace, start: int, size: int, left_size: int, parameters: Pointer) -> Cut:
    gain, loss = 0.0, math.nan if work.takes_counts else 0.0
    for channel in range(work.channels):
        left, right = side_moments(work, channel, start, size, left_size)
        whole, contrast, explained = merge(left, right)
        parameters[channel] = rate = mean_of(whole)
        if not work.takes_counts:
            gain, loss = gain + explained, loss + whole.squares
        elif rate > 0:
            weights, per_count = (
                (spread(left.weight), spread(right.weight)),
                1 / whole.weight / rate,
            )
            gain += first_of(count_gain(spread(contrast), weights[0], weights[1], per_count, rate))
    return Cut(left_size, gain, loss)


_screen = screen_with(_bound, _confirm)


@kernel
def _scan_long(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    pieces, noise = choose_pieces(work, start, size, None), 0.0
    for channel in range(work.channels):
        anchor, whole = score_pieces(work, channel, start, size, pieces, None)
        parameters[channel] = anchor + whole.total / whole.weight
        noise += _noise(work, channel, start, size, anchor, whole)
    left_size, gain = best_of_pieces(work, size, pieces, noise)
    return Cut(left_size, gain, math.nan)


@kernel
def _scan_carefully(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    """Sum the segment about a value of its own, which settles any data."""
    weights, stride = advance(work.weights, start), work.row_stride
    gains, rows, nothing, noise = work.scratch, row(work, 1), Part(0.0, 0.0), 0.0
    if not is_none(weights):
        # The sums from the right take their rows.
        work.notes[HAS_SUMS] = 0
    for channel in range(work.channels):
        values = points_of(work, channel, start)
        anchor = anchor_of(values, weights, size, work.takes_counts)
        whole = sum_piece(values, weights, size, anchor, nothing, nothing, rows, stride)
        parameters[channel] = mean = anchor + whole.total / whole.weight
        rate = mean if work.takes_counts else 0.0
        score_piece(
            weights, size - 1, 0.0, whole, rate, None, rows, stride, gains, channel > 0, 0.0
        )
        noise += _noise(work, channel, start, size, anchor, whole)
    left_size, gain = choose_cut(gains, size, work.min_length, noise)
    return Cut(left_size, gain, math.nan)


@inlined
def _noise(
    work: Workspace, channel: int, start: int, size: int, anchor: float, whole: Part
) -> float:
    """With no minimum length, only a constant segment has no gain at all."""
    if work.min_length == 1:
        return 0.0
    values, weights = points_of(work, channel, start), advance(work.weights, start)
    squares = _squares_if_flat(values, weights, size, work.min_length, anchor, whole)
    rate = anchor + whole.total / whole.weight
    if work.takes_counts and rate > 0:
        # A huge count of little weight swells the squares, but not the sums that round.
        squares = min(squares / rate, size * whole.weight * rate)
    return SQUARED_ROUNDING * size * squares


@kernel
def _squares_if_flat(
    values: Pointer, weights: Pointer | None, size: int, edge: int, anchor: float, whole: Part
) -> float:
    """The squares about the anchor, if no cut gains: all inner points then equal the mean."""
    squares = whole.total * (whole.total / whole.weight)
    for start in (0, size - edge):
        squares += sums_about(advance(values, start), advance(weights, start), edge, anchor)[2]
    return squares


@inlined
def describe(work: Workspace, start: int, size: int, parameters: Pointer) -> float:
    weights, loss = advance(work.weights, start), 0.0
    for channel in range(work.channels):
        values = points_of(work, channel, start)
        if work.takes_counts:
            weight, total, _ = sums_about(values, weights, size, 0.0)
            parameters[channel] = rate = total / weight
            loss += total * (1 - math.log(rate)) if total > 0 else 0.0
        else:
            points = moments_of(values, weights, size)
            parameters[channel], loss = mean_of(points), loss + points.squares
    return loss


@inlined
def pair_losses(work: Workspace, one: Lanes, other: Lanes, left: Lanes, right: Lanes) -> Lanes:
    if work.takes_counts:
        return pair_deviance(one, other, left, right)
    return (other - one) * (other - one) * (left * (right / (left + right)))


@inlined
def lone_losses(work: Workspace, counts: Lanes) -> Lanes:
    return counts * (1.0 - logarithm(larger(counts, 2.0**-1022)))


@inlined
def variance(work: Workspace, parameters: Pointer) -> float:
    return float(parameters[0] if work.takes_counts else 1.0)


SCANS = Scans(prepare, scan, describe, pair_losses, lone_losses, variance, _is_plain)
