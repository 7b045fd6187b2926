"""Changes in a mean and a variance."""

import math

from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.lanes import (
    WIDTH,
    first_of,
    larger,
    load,
    load_before,
    predecessors,
    reverse_if,
    running_sums,
    spread,
    spread_last,
    steps_for,
    store,
)
from binseg_gpu._backends.numba.loops.logarithm import divergence
from binseg_gpu._backends.numba.loops.primitives import Pointer, advance, is_none, weight_at
from binseg_gpu._backends.numba.loops.scans.gains import add_spread_gains, square_gain
from binseg_gpu._backends.numba.loops.scans.screening import (
    ROUNDING,
    Sums,
    add_logarithms,
    ratio_rows,
    screen_with,
    side_moments,
    sides_at,
    start_notes,
    whole_of,
)
from binseg_gpu._backends.numba.loops.scans.ties import choose_cut
from binseg_gpu._backends.numba.loops.sums import (
    Moments,
    heaviest_value,
    mean_of,
    merge,
    moments_of,
    total_weight,
)
from binseg_gpu._backends.numba.loops.workspace import (
    HAS_SUMS,
    Cut,
    Scans,
    Workspace,
    points_of,
    row,
)
from binseg_gpu._losses.meanvar_norm import LIGHT_SHARE, LOG_TAU
from binseg_gpu._losses.spreads import LEAST_RATIO, SPREAD_NOISE

#: Stands in for the weight of the lanes past the end.
_NEXT_TO_NOTHING = 1e-200


@inlined
def prepare(work: Workspace, start: int, stop: int) -> None:
    start_notes(work, 0.0)


@inlined
def scan(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    first, last = _open_cuts(work, start, size)
    if first > last:
        return Cut(0, 0.0, math.nan)
    cut = _screen(work, start, size, first, last, parameters)
    return cut if cut.left_size else _scan_carefully(work, start, size, parameters)


@inlined
def _open_cuts(work: Workspace, start: int, size: int) -> tuple[int, int]:
    """The least left size and the greatest that leave no channel constant, unless it always is."""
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
    # The whole at its widest and the sides at their narrowest.
    scale = weight / (whole_of(sums.squares, size) - total * (total / weight) + error)
    for j in range(0, count, WIDTH):
        left, right = sides_at(sums.weights, size, first + j)
        totals, squares = (
            sides_at(sums.totals, size, first + j),
            sides_at(sums.squares, size, first + j),
        )
        per_both = 1.0 / (left * right)
        per_left, per_right = right * per_both, left * per_both
        before = (squares[0] - error) - totals[0] * (totals[0] * per_left)
        after = (squares[1] - error) - totals[1] * (totals[1] * per_right)
        store(ratio_rows(work)[0], j, larger(before * (per_left * scale), LEAST_RATIO))
        store(ratio_rows(work)[1], j, larger(after * (per_right * scale), LEAST_RATIO))
    add_logarithms(work, sums.weights, -0.5, size, first, count)
    # Each side's weight is off too, times a logarithm that is below 1,000.
    return 2.0**12 * ROUNDING * sums.summed_weight


@kernel
def _confirm(work: Workspace, start: int, size: int, left_size: int, parameters: Pointer) -> Cut:
    gain, loss = 0.0, 0.0
    for channel in range(work.channels):
        left, right = side_moments(work, channel, start, size, left_size)
        whole, _, explained = merge(left, right)
        loss += _fit(whole, advance(parameters, channel), work.channels)
        if whole.squares > 0:
            if not (left.squares > 0 and right.squares > 0):
                return Cut(left_size, 0.0, math.nan)
            scale = whole.weight / whole.squares
            before = first_of(divergence(spread(left.squares / left.weight * scale)))
            after = first_of(divergence(spread(right.squares / right.weight * scale)))
            gain += explained * scale + (left.weight * before + right.weight * after)
    return Cut(left_size, gain / 2, loss)


_screen = screen_with(_bound, _confirm)


@kernel
def _scan_carefully(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    """Sum the segment from its own ends, which settles any data."""
    weights, gains, work.notes[HAS_SUMS] = advance(work.weights, start), work.scratch, 0
    left, left_means, left_vars = row(work, 1), row(work, 2), row(work, 3)
    right, right_means, right_vars = row(work, 4), row(work, 5), row(work, 6)
    for j in range(0, size, WIDTH):
        store(gains, j, 0.0)

    any_varies, last = False, size - 1
    lighter_end = min(weight_at(weights, 0), weight_at(weights, last))
    is_light = not is_none(weights) and lighter_end < LIGHT_SHARE * total_weight(weights, size)
    for channel in range(work.channels):
        values = points_of(work, channel, start)
        if is_light:
            anchor, gap = heaviest_value(values, weights, size), 0.0
            _moving_moments(values, weights, size, anchor, 1, left, left_means, left_vars)
            _moving_moments(values, weights, size, anchor, -1, right, right_means, right_vars)
        else:
            anchor, gap = values[0], values[0] - values[last]
            _running_moments(values, weights, size, False, left, left_means, left_vars)
            _running_moments(values, weights, size, True, right, right_means, right_vars)
        parameters[channel] = anchor + left_means[last]
        parameters[work.channels + channel] = variance = left_vars[last]
        if variance > 0:
            any_varies, per_weight = True, 1 / left[last]
            for j in range(0, last, WIDTH):
                contrast = gap + (load(left_means, j) - load(right_means, j + 1))
                explained = square_gain(contrast, load(left, j), load(right, j + 1), per_weight)
                store(left_means, j, explained)
            add_spread_gains(last, left, right, left_vars, right_vars, left_means, variance, gains)
    if not any_varies:
        return Cut(0, 0.0, math.nan)
    left_size, gain = choose_cut(gains, size, work.min_length, 2 * SPREAD_NOISE * left[last])
    return Cut(left_size, gain / 2, math.nan)


@inlined
def _running_moments(
    values: Pointer,
    weights: Pointer | None,
    size: int,
    is_backward: bool,
    sizes: Pointer,
    means: Pointer,
    variances: Pointer,
) -> None:
    """Give the weight, mean and variance from one end to each point, by Welford's update.

    The means are about the value at that end, so a constant side has exactly no spread.
    """
    anchor, steps = values[size - 1 if is_backward else 0], steps_for(size)
    weight = total = mean = squares = spread(0.0)
    for step in range(steps):
        i = WIDTH * (steps - 1 - step if is_backward else step)
        own = reverse_if(load_before(weights, i, size, 0.0), is_backward)
        centred = reverse_if(load_before(values, i, size, anchor), is_backward) - anchor
        earlier_weight, earlier_mean = weight, mean
        weight = spread_last(weight) + running_sums(own)
        total = spread_last(total) + running_sums(own * centred)
        per_weight = 1.0 / larger(weight, _NEXT_TO_NOTHING)
        mean = total * per_weight
        residual = centred - predecessors(earlier_mean, mean)
        share = own * (predecessors(earlier_weight, weight) * per_weight)
        squares = spread_last(squares) + running_sums(residual * share * residual)
        store(sizes, i, reverse_if(weight, is_backward))
        store(means, i, reverse_if(mean, is_backward))
        store(variances, i, reverse_if(squares * per_weight, is_backward))


@kernel
def _moving_moments(
    values: Pointer,
    weights: Pointer | None,
    size: int,
    origin: float,
    step: int,
    sizes: Pointer,
    means: Pointer,
    variances: Pointer,
) -> None:
    """`_running_moments` for an end that is too light to sum about, with means about ``origin``.

    The anchor moves on to each point that outweighs all before it.
    """
    i = 0 if step > 0 else size - 1
    anchor, shift, weight, squares, heaviest = values[i], 0.0, 0.0, 0.0, 0.0
    for _ in range(size):
        own, residual = weight_at(weights, i), (values[i] - anchor) - shift
        kept, weight = weight / (weight + own), weight + own
        squares += residual * (own * kept) * residual
        if own > heaviest:
            anchor, shift, heaviest = values[i], -residual * kept, own
        else:
            shift += residual * (own / weight)
        sizes[i], means[i], variances[i] = weight, (anchor - origin) + shift, squares / weight
        i += step


@inlined
def _fit(points: Moments, parameters: Pointer, channels: int) -> float:
    """Write one channel's mean and variance, and give its loss: none if it is constant."""
    parameters[0], parameters[channels] = mean_of(points), points.squares / points.weight
    if parameters[channels] > 0:
        return points.weight / 2 * (math.log(parameters[channels]) + (LOG_TAU + 1))
    return 0.0


@kernel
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


SCANS = Scans(prepare, scan, describe, pair_losses=None, lone_losses=None, variance=variance)
