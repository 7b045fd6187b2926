"""The scans for a change in the mean and the variance of Gaussian data."""

import math

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance, weight_at
from binseg_gpu._backends.numba.compiler.simd import WIDTH, broadcast, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import HAS_SUMS
from binseg_gpu._backends.numba.loops.logarithm import divergence
from binseg_gpu._backends.numba.loops.scans import screening
from binseg_gpu._backends.numba.loops.scans.argmax import choose_cut
from binseg_gpu._backends.numba.loops.scans.gains import add_spread_gains, square_gain
from binseg_gpu._backends.numba.loops.scans.screening import ROUNDING, Sums, sides_at, whole_of
from binseg_gpu._backends.numba.loops.sums import (
    Moments,
    heaviest_value,
    mean_of,
    merge,
    moments_of,
    total_weight,
)
from binseg_gpu._backends.numba.loops.workspace import NO_CUT, Cut, Scans, Workspace, points_of, row
from binseg_gpu._losses.meanvar_norm import LIGHT_SHARE, LOG_TAU
from binseg_gpu._losses.spreads import MIN_RATIO, SPREAD_NOISE

#: Replaces the zero weight of lanes past the end, to avoid a division by zero.
_TINY_WEIGHT = 1e-200
#: The weight, the mean and the variance from one end of a segment to each point.
Rows = tuple[Pointer, Pointer, Pointer]


@inlined
def prepare(work: Workspace, start: int, stop: int) -> None:
    screening.reset_notes(work, 0.0)


@inlined
def scan(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    first, last = _allowed_cuts(work, start, size)
    if first > last:
        return NO_CUT
    cut = _screen(work, start, size, first, last, parameters)
    return cut if cut.left_size else _scan_fully(work, start, size, parameters)


@inlined
def _allowed_cuts(work: Workspace, start: int, size: int) -> tuple[int, int]:
    """The range of left sizes at which each channel that varies does so on both sides."""
    first, last, any_varies = work.min_length, size - work.min_length, False
    for channel in range(work.channels):
        values, left, right = points_of(work, channel, start), 1, size - 2
        while left < size and values[left] == values[0]:
            left += 1
        if left < size:
            while values[right] == values[size - 1]:
                right -= 1
            first, last, any_varies = max(first, left + 1), min(last, right), True
    return first, last if any_varies else 0


@inlined
def _bound(work: Workspace, sums: Sums, first: int, count: int) -> float:
    size, weight = sums.size, whole_of(sums.weights, sums.size)
    total, error = whole_of(sums.totals, size), 8 * ROUNDING * sums.summed_weight * sums.reach**2
    # Allow for rounding with the segment's largest variance, and the sides' smallest.
    scale = weight / (whole_of(sums.squares, size) - total * (total / weight) + error)
    bounds, (left_ratios, right_ratios) = work.scratch, screening.ratio_rows(work)
    for j in range(0, count, WIDTH):
        left, right = sides_at(sums.weights, size, first + j)
        totals = sides_at(sums.totals, size, first + j)
        squares = sides_at(sums.squares, size, first + j)
        inv_both = 1.0 / (left * right)
        inv_left, inv_right = right * inv_both, left * inv_both
        before = (squares[0] - error) - totals[0] * (totals[0] * inv_left)
        after = (squares[1] - error) - totals[1] * (totals[1] * inv_right)
        store(left_ratios, j, simd.maximum(before * (inv_left * scale), MIN_RATIO))
        store(right_ratios, j, simd.maximum(after * (inv_right * scale), MIN_RATIO))
    for j in range(0, count, WIDTH):
        left = sides_at(sums.weights, size, first + j)[0]
        screening.add_logarithm(bounds, j, left * -0.5, left_ratios)
    for j in range(0, count, WIDTH):
        right = sides_at(sums.weights, size, first + j)[1]
        screening.add_logarithm(bounds, j, right * -0.5, right_ratios)
    # Each side's weight is off too, times a logarithm that is below 1,000.
    return 2.0**12 * ROUNDING * sums.summed_weight


@compiled
def _confirm(work: Workspace, start: int, size: int, left_size: int, parameters: Pointer) -> Cut:
    gain, loss = 0.0, 0.0
    for channel in range(work.channels):
        left, right = screening.side_moments(work, channel, start, size, left_size)
        whole, _, explained = merge(left, right)
        loss += _fit(whole, advance(parameters, channel), work.channels)
        if whole.squares > 0:
            if not (left.squares > 0 and right.squares > 0):
                return Cut(left_size, 0.0, math.nan)
            scale = whole.weight / whole.squares
            before = simd.first_lane(divergence(broadcast(left.squares / left.weight * scale)))
            after = simd.first_lane(divergence(broadcast(right.squares / right.weight * scale)))
            gain += explained * scale + (left.weight * before + right.weight * after)
    return Cut(left_size, gain / 2, loss)


_screen = screening.make_screen(_bound, _confirm)


@compiled
def _scan_fully(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    """Compute every gain from running moments, taken from both ends. This never gives up."""
    weights, gains, work.notes[HAS_SUMS] = advance(work.weights, start), work.scratch, 0
    left, left_means, left_vars = left_rows = row(work, 1), row(work, 2), row(work, 3)
    right, right_means, right_vars = right_rows = row(work, 4), row(work, 5), row(work, 6)
    for j in range(0, size, WIDTH):
        store(gains, j, 0.0)

    any_varies, last = False, size - 1
    lighter_end = min(weight_at(weights, 0), weight_at(weights, last))
    is_light = weights is not None and lighter_end < LIGHT_SHARE * total_weight(weights, size)
    for channel in range(work.channels):
        values = points_of(work, channel, start)
        if is_light:
            anchor, gap = heaviest_value(values, weights, size), 0.0
            _moving_moments(values, weights, size, anchor, 1, left_rows)
            _moving_moments(values, weights, size, anchor, -1, right_rows)
        else:
            anchor, gap = values[0], values[0] - values[last]
            _running_moments(values, weights, size, False, left_rows)
            _running_moments(values, weights, size, True, right_rows)
        parameters[channel] = anchor + left_means[last]
        parameters[work.channels + channel] = variance = left_vars[last]
        if variance > 0:
            any_varies, inv_weight = True, 1 / left[last]
            for j in range(0, last, WIDTH):
                contrast = gap + (load(left_means, j) - load(right_means, j + 1))
                explained = square_gain(contrast, load(left, j), load(right, j + 1), inv_weight)
                store(left_means, j, explained)
            spreads = left_vars, right_vars
            add_spread_gains(last, (left, right), spreads, left_means, variance, gains)
    if not any_varies:
        return NO_CUT
    left_size, gain = choose_cut(gains, size, work.min_length, 2 * SPREAD_NOISE * left[last])
    return Cut(left_size, gain / 2, math.nan)


@inlined
def _running_moments(
    values: Pointer, weights: Pointer | None, size: int, is_backward: bool, rows: Rows
) -> None:
    """Fill the rows from one end, by Welford's update on eight points at a time.

    The means are about the value at that end, so a constant side has exactly no spread.
    """
    sizes, means, variances = rows
    anchor, vectors = values[size - 1 if is_backward else 0], simd.vector_count(size)
    weight = total = mean = squares = broadcast(0.0)
    for k in range(vectors):
        i = WIDTH * (vectors - 1 - k if is_backward else k)
        added = simd.reverse_if(simd.masked_load(weights, i, size, 0.0), is_backward)
        centred = simd.reverse_if(simd.masked_load(values, i, size, anchor), is_backward) - anchor
        earlier_weight, earlier_mean = weight, mean
        weight = simd.broadcast_last(weight) + simd.prefix_sum(added)
        total = simd.broadcast_last(total) + simd.prefix_sum(added * centred)
        inv_weight = 1.0 / simd.maximum(weight, _TINY_WEIGHT)
        mean = total * inv_weight
        residual = centred - simd.shift_in(earlier_mean, mean)
        share = added * (simd.shift_in(earlier_weight, weight) * inv_weight)
        squares = simd.broadcast_last(squares) + simd.prefix_sum(residual * share * residual)
        store(sizes, i, simd.reverse_if(weight, is_backward))
        store(means, i, simd.reverse_if(mean, is_backward))
        store(variances, i, simd.reverse_if(squares * inv_weight, is_backward))


@compiled
def _moving_moments(
    values: Pointer, weights: Pointer | None, size: int, origin: float, direction: int, rows: Rows
) -> None:
    """`_running_moments`, one point at a time, for an end too light to serve as the anchor.

    The anchor moves to each point that outweighs all before it. The means are about ``origin``.
    """
    sizes, means, variances = rows
    i = 0 if direction > 0 else size - 1
    anchor, shift, weight, squares, heaviest = values[i], 0.0, 0.0, 0.0, 0.0
    for _ in range(size):
        added, residual = weight_at(weights, i), (values[i] - anchor) - shift
        kept, weight = weight / (weight + added), weight + added
        squares += residual * (added * kept) * residual
        if added > heaviest:
            anchor, shift, heaviest = values[i], -residual * kept, added
        else:
            shift += residual * (added / weight)
        sizes[i], means[i], variances[i] = weight, (anchor - origin) + shift, squares / weight
        i += direction


@inlined
def _fit(points: Moments, parameters: Pointer, channels: int) -> float:
    """Write one channel's mean and variance, and give its loss: none if it is constant."""
    parameters[0], parameters[channels] = mean_of(points), points.squares / points.weight
    if parameters[channels] > 0:
        return points.weight / 2 * (math.log(parameters[channels]) + (LOG_TAU + 1))
    return 0.0


@compiled
def describe(work: Workspace, start: int, size: int, parameters: Pointer) -> float:
    loss, any_varies = 0.0, False
    for channel in range(work.channels):
        points = moments_of(points_of(work, channel, start), advance(work.weights, start), size)
        loss += _fit(points, advance(parameters, channel), work.channels)
        any_varies |= parameters[work.channels + channel] > 0
    return loss if any_varies else -math.inf


@inlined
def variance(work: Workspace, parameters: Pointer) -> float:
    return float(parameters[work.channels])


SCANS = Scans(prepare, scan, describe, pair_losses=None, saturated_losses=None, variance=variance)
