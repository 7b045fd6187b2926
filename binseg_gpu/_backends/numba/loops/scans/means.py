"""The scans for a change in a mean, under the square loss or the Poisson loss.

`scan` first tries a *screen*: approximate gains, which decide if one cut clearly wins. Otherwise it
skips blocks in a long segment, and scans a short one in full.
"""

import math

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined, outlined
from binseg_gpu._backends.numba.layout import HAS_SUMS, MAX_SUMMED
from binseg_gpu._backends.numba.loops.logarithm import logarithm, mostly_small_deviance
from binseg_gpu._backends.numba.loops.scans import argmax, blocks, screening
from binseg_gpu._backends.numba.loops.scans.gains import (
    Part,
    Piece,
    Totals,
    anchor_of,
    count_gain,
    score_piece,
    sum_piece,
    totals_of,
)
from binseg_gpu._backends.numba.loops.scans.screening import ROUNDING, Sums, sides_at, whole_of
from binseg_gpu._backends.numba.loops.scans.summaries import prepare_blocks
from binseg_gpu._backends.numba.loops.scans.two_parts import MAX_SCREENED, screen_in_two_parts
from binseg_gpu._backends.numba.loops.sums import (
    mean_of,
    merge,
    moments_of,
    sums_about,
    total_about,
)
from binseg_gpu._backends.numba.loops.workspace import NO_CUT, Cut, Scans, Workspace, points_of, row
from binseg_gpu._losses.means import SQUARED_ROUNDING
from binseg_gpu._scanning.skipping import SAFE_SHARE

#: The longest segment for `_scan_short`, a power of two. Most scans of a long path are as short.
_MAX_SHORT = 64


@inlined
def _is_squares(work: Workspace) -> bool:
    return bool(work.channels == 1 and not work.takes_counts)


@inlined
def _is_plain_squares(work: Workspace) -> bool:
    return work.weights is None and _is_squares(work)


@inlined
def prepare(work: Workspace, start: int, stop: int) -> None:
    # If the first scans will skip blocks, put off the cumulative sums, which may never be needed.
    is_long = _is_plain_squares(work) and work.length > MAX_SCREENED
    screening.reset_notes(work, work.length / 2 if is_long else 0.0)
    prepare_blocks(work, start, stop)


@inlined
def scan(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    if _is_plain_squares(work):
        if size == 2:
            # A third of all the scans of a full path are of two points.
            half_jump = (work.values[start + 1] - work.values[start]) / 2
            parameters[0], squares = work.values[start] + half_jump, 2 * half_jump * half_jump
            return Cut(1, squares, squares)
        if size <= MAX_SCREENED and work.length <= MAX_SUMMED and screening.may_screen(work, size):
            cut = screen_in_two_parts(work, start, size, parameters)
            screening.record_screen(work, size, cut.left_size > 0)
            if cut.left_size:
                return cut
        elif size <= _MAX_SHORT and work.length > MAX_SUMMED:
            cut = _scan_short(work, start, size, parameters)
            if cut.left_size:
                return cut
    elif not blocks.skips_blocks(work, size, blocks.MAX_BOUNDED + 1):
        cut = _screen(work, start, size, work.min_length, size - work.min_length, parameters)
        if cut.left_size:
            return cut
    if blocks.skips_blocks(work, size, blocks.SKIP_FROM):
        return _scan_long(work, start, size, parameters)
    return _scan_fully(work, start, size, parameters)


@inlined
def _scan_short(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    """A screen for plain squares in a sequence that is too long to keep cumulative sums."""
    values, sums = advance(work.values, start), work.scratch
    anchor, carry, squares = values[0], broadcast(0.0), broadcast(0.0)
    for i in range(0, size, WIDTH):
        terms = simd.masked_load(values, i, size, anchor) - anchor
        cumulative = carry + simd.prefix_sum(terms)
        store(sums, i, cumulative)
        carry, squares = simd.broadcast_last(cumulative), simd.fma(terms, terms, squares)
    total, count, top2 = simd.first_lane(carry), float(size), argmax.init_top2()
    for i in range(0, size, WIDTH):
        left = simd.lane_indices() + (i + 1.0)
        excess, right = load(sums, i) * count - total * left, count - left
        gains = excess * (excess / (left * right * count))
        gains = simd.if_less(simd.minimum(left, right), float(work.min_length), 0.0, gains)
        top2 = argmax.update_top2(top2, gains, _MAX_SHORT - 1)
    index, best, runner_up = argmax.reduce_top2(top2, _MAX_SHORT - 1)
    about_anchor = simd.first_lane(simd.broadcast_last(simd.prefix_sum(squares)))
    # Give up unless the lead is above what rounding and underflow could make.
    if not best * SAFE_SHARE - runner_up > 2.0**-30 * about_anchor + 2.0**-900:
        return NO_CUT
    cut, parameters[0] = index + 1, anchor + total / count
    contrast = (sums[index] * count - total * cut) / (cut * (size - cut))
    loss = about_anchor - total * (total / count)
    gain = contrast * (cut * ((size - cut) / count)) * contrast
    # If the loss has cancelled by over 4 bits, it is left to `describe`.
    return Cut(cut, gain, loss if 16 * loss >= about_anchor else math.nan)


@inlined
def _bound(work: Workspace, sums: Sums, first: int, count: int) -> float:
    """The ``bound`` of `make_screen`, which returns the bounds' rounding error."""
    size, error = sums.size, ROUNDING * sums.summed_weight * sums.reach
    weight, total = whole_of(sums.weights, size), whole_of(sums.totals, size)
    if not work.takes_counts or sums.min_value > 0:
        # For counts, the deviance is at most the squares over twice the smallest count.
        scale = 0.5 / sums.min_value if work.takes_counts else 1.0
        for j in range(0, count, WIDTH):
            left, right = sides_at(sums.weights, size, first + j)
            excess = sides_at(sums.totals, size, first + j)[0] - left * (total / weight)
            scaled = excess * (scale * weight / (left * right))
            store(work.scratch, j, simd.fma(scaled, excess, load(work.scratch, j)))
        # The square root of a gain is off by a few times error / √(a side's weight). The gain is
        # then off by a share that `SAFE_SHARE` covers, or by at most this.
        return 2.0**28 * scale * error * (error / sums.min_weight)
    if total > 2 * error:
        screening.add_count_bounds(work, sums, False, weight / total, first, count)
    # Each side's sum and weight are off by up to the error, times a logarithm below 60.
    return 256 * error


@compiled
def _confirm(work: Workspace, start: int, size: int, left_size: int, parameters: Pointer) -> Cut:
    gain, loss = 0.0, math.nan if work.takes_counts else 0.0
    for channel in range(work.channels):
        left, right = screening.side_moments(work, channel, start, size, left_size)
        whole, contrast, explained = merge(left, right)
        parameters[channel] = rate = mean_of(whole)
        if not work.takes_counts:
            gain, loss = gain + explained, loss + whole.squares
        elif rate > 0:
            before, after = broadcast(left.weight), broadcast(right.weight)
            gains = count_gain(broadcast(contrast), before, after, 1 / whole.weight / rate, rate)
            gain += simd.first_lane(gains)
    return Cut(left_size, gain, loss)


_screen = screening.make_screen(_bound, _confirm)


@outlined
def _scan_long(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    chosen, error = blocks.choose_pieces(work, start, size), 0.0
    for channel in range(work.channels):
        whole = blocks.score_pieces(work, channel, start, chosen)
        parameters[channel] = whole.anchor + whole.total / whole.weight
        error += _rounding_error(work, channel, start, size, whole)
    left_size, gain = blocks.best_of_pieces(work, chosen.pieces, error)
    return Cut(left_size, gain, math.nan)


@outlined
def _scan_fully(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    """Compute every gain from fresh sums about the segment's anchor. This never gives up."""
    weights, stride = advance(work.weights, start), work.row_stride
    gains, rows, nothing, error = work.scratch, row(work, 1), Part(0.0, 0.0), 0.0
    if weights is not None:
        # The right sums of `sum_piece` overwrite the rows of the kept sums.
        work.notes[HAS_SUMS] = 0
    for channel in range(work.channels):
        values = points_of(work, channel, start)
        anchor = anchor_of(values, weights, size, work.takes_counts)
        piece = Piece(values, weights, size, nothing, nothing, rows, stride)
        whole = totals_of(work, anchor, sum_piece(piece, anchor))
        parameters[channel] = anchor + whole.total / whole.weight
        score_piece(piece, whole, gains, channel > 0, 0.0)
        error += _rounding_error(work, channel, start, size, whole)
    left_size, gain = argmax.choose_cut(gains, size, work.min_length, error)
    return Cut(left_size, gain, math.nan)


@inlined
def _rounding_error(work: Workspace, channel: int, start: int, size: int, whole: Totals) -> float:
    """The largest gain that rounding could produce where no allowed cut truly gains.

    With a minimum length of 1 that takes a constant segment, whose gains are exactly 0.
    """
    if work.min_length == 1:
        return 0.0
    values, weights = points_of(work, channel, start), advance(work.weights, start)
    squares, rate = _squares_if_flat(values, weights, size, work.min_length, whole), whole.rate
    if rate > 0:
        # A huge count of little weight swells the squares, but not the sums that round.
        squares = min(squares / rate, size * whole.weight * rate)
    return SQUARED_ROUNDING * size * squares


@compiled
def _squares_if_flat(
    values: Pointer, weights: Pointer | None, size: int, n_outer: int, whole: Totals
) -> float:
    """The squares about the anchor, if all but ``n_outer`` points at each end equal the mean."""
    squares, anchor = whole.total * (whole.total / whole.weight), whole.anchor
    for start in (0, size - n_outer):
        squares += sums_about(advance(values, start), advance(weights, start), n_outer, anchor)[2]
    return squares


@compiled
def _rate_and_deviance(values: Pointer, weights: Pointer | None, size: int) -> tuple[float, float]:
    """Restates the `fit` of `binseg_gpu._losses.poisson.deviance_form`."""
    weight, total, _ = sums_about(values, weights, size, 0.0)
    if not total > 0:
        return 0.0, 0.0
    rate = total / weight
    rate += total_about(values, weights, size, rate) / weight
    terms, inv_rate = broadcast(0.0), 1 / rate
    for i in range(0, size, WIDTH):
        excess = (simd.masked_load(values, i, size, rate) - rate) * inv_rate
        deviances = mostly_small_deviance(excess) * rate
        terms = simd.fma(deviances, simd.masked_load(weights, i, size, 0.0), terms)
    return rate, simd.reduce_sum(terms)


@inlined
def describe(work: Workspace, start: int, size: int, parameters: Pointer) -> float:
    weights, loss = advance(work.weights, start), 0.0
    for channel in range(work.channels):
        values = points_of(work, channel, start)
        if work.takes_counts and work.fits_points:
            parameters[channel], deviances = _rate_and_deviance(values, weights, size)
            loss += deviances
        elif work.takes_counts:
            weight, total, _ = sums_about(values, weights, size, 0.0)
            parameters[channel] = rate = total / weight
            loss += total * (1 - math.log(rate)) if total > 0 else 0.0
        else:
            points = moments_of(values, weights, size)
            parameters[channel], loss = mean_of(points), loss + points.squares
    return loss


@inlined
def pair_losses(work: Workspace, one: Vector, other: Vector, left: Vector, right: Vector) -> Vector:
    if work.takes_counts:
        total = left * one + right * other
        gains = count_gain(one - other, left, right, 1.0 / total, total / (left + right))
        return simd.if_less(0.0, total, gains, 0.0)
    return (other - one) * (other - one) * (left * (right / (left + right)))


@inlined
def saturated_losses(work: Workspace, counts: Vector) -> Vector:
    return counts * (1.0 - logarithm(simd.maximum(counts, 2.0**-1022)))


@inlined
def variance(work: Workspace, parameters: Pointer) -> float:
    return float(parameters[0] if work.takes_counts else 1.0)


SCANS = Scans(prepare, scan, describe, pair_losses, saturated_losses, variance, _is_squares)
