"""Changes in the rate of events, from the weights of the ones and of the zeros on either side."""

import math
from typing import NamedTuple

from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.lanes import (
    WIDTH,
    Lanes,
    first_of,
    larger,
    load,
    magnitude,
    spread,
    store,
)
from binseg_gpu._backends.numba.loops.logarithm import logarithm
from binseg_gpu._backends.numba.loops.primitives import Pointer, advance, is_none
from binseg_gpu._backends.numba.loops.scans.blocks import (
    MOST_BOUNDED,
    best_of_pieces,
    choose_pieces,
    score_pieces,
    skips_blocks,
)
from binseg_gpu._backends.numba.loops.scans.gains import count_gain
from binseg_gpu._backends.numba.loops.scans.screening import (
    ROUNDING,
    Sums,
    add_logarithm,
    ratio_rows,
    screen_with,
    sides_at,
    start_notes,
    whole_of,
)
from binseg_gpu._backends.numba.loops.scans.summaries import prepare_blocks
from binseg_gpu._backends.numba.loops.scans.ties import choose_cut
from binseg_gpu._backends.numba.loops.sums import range_of, sum_backward, sum_forward, total_about
from binseg_gpu._backends.numba.loops.workspace import (
    HAS_SUMS,
    Cut,
    Scans,
    Workspace,
    points_of,
    row,
)
from binseg_gpu._losses.means import SQUARED_ROUNDING


class Tally(NamedTuple):
    """The weights of some points, each summed on its own: the rarer one keeps its digits."""

    ones: float
    zeros: float


@inlined
def prepare(work: Workspace, start: int, stop: int) -> None:
    start_notes(work, 0.0)
    prepare_blocks(work, start, stop)


@inlined
def scan(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    if _is_constant(work, start, size, parameters):
        # Most segments are, once a path has cut its rare events out.
        return Cut(size // 2, 0.0, 0.0)
    if skips_blocks(work, size, MOST_BOUNDED + 1):
        return _scan_long(work, start, size, parameters)
    cut = _screen(work, start, size, work.min_length, size - work.min_length, parameters)
    return cut if cut.left_size else _scan_carefully(work, start, size, parameters)


@inlined
def _is_constant(work: Workspace, start: int, size: int, parameters: Pointer) -> bool:
    for channel in range(work.channels):
        values = points_of(work, channel, start)
        parameters[channel] = values[0]
        # In steps, so that a long segment is not read to its end.
        for first in range(0, size, MOST_BOUNDED):
            low, high = range_of(advance(values, first), min(size - first, MOST_BOUNDED))
            if low != values[0] or high != values[0]:
                return False
    return True


@inlined
def _tally(work: Workspace, channel: int, start: int, size: int) -> Tally:
    values, weights = points_of(work, channel, start), advance(work.weights, start)
    ones = total_about(values, weights, size, 0.0)
    return Tally(
        ones, size - ones if is_none(weights) else -total_about(values, weights, size, 1.0)
    )


@inlined
def _fit(whole: Tally, mean: Pointer) -> float:
    """Write one channel's mean, and give its loss."""
    ones, zeros = whole
    mean[0] = ones / (ones + zeros)
    if min(ones, zeros) > 0:
        return ones * math.log1p(zeros / ones) + zeros * math.log1p(ones / zeros)
    return 0.0


@inlined
def _gains(ones: Lanes, zeros: Lanes, later_ones: Lanes, later_zeros: Lanes, whole: Tally) -> Lanes:
    left, right, weight = ones + zeros, later_ones + later_zeros, whole.ones + whole.zeros
    # Over a common denominator, so that the subtraction is exact without weights.
    contrast = (ones * later_zeros - zeros * later_ones) / (left * right)
    of_ones = count_gain(contrast, left, right, 1 / whole.ones, whole.ones / weight)
    return of_ones + count_gain(0.0 - contrast, left, right, 1 / whole.zeros, whole.zeros / weight)


@inlined
def _cells(sums: Sums, of_ones: bool, cut: int) -> tuple[Lanes, Lanes]:
    """The weight of the ones, or else of the zeros, on either side of eight cuts."""
    ones, both = sides_at(sums.totals, sums.size, cut), sides_at(sums.weights, sums.size, cut)
    return ones if of_ones else (both[0] - ones[0], both[1] - ones[1])


@inlined
def _bound(work: Workspace, sums: Sums, first: int, count: int) -> float:
    weight, ones = whole_of(sums.weights, sums.size), whole_of(sums.totals, sums.size)
    error, ratios = 2 * ROUNDING * sums.summed_weight, ratio_rows(work)
    for of_ones, total in ((True, ones), (False, weight - ones)):
        if total <= 2 * error:
            continue
        for j in range(0, count, WIDTH):
            left, right = sides_at(sums.weights, sums.size, first + j)
            before, after = _cells(sums, of_ones, first + j)
            per_both, per_rate = 1.0 / (left * right), weight / total
            store(ratios[0], j, larger(before * (right * per_both) * per_rate, 2.0**-60))
            store(ratios[1], j, larger(after * (left * per_both) * per_rate, 2.0**-60))
        for j in range(0, count, WIDTH):
            add_logarithm(work.scratch, j, _cells(sums, of_ones, first + j)[0], ratios[0])
        for j in range(0, count, WIDTH):
            add_logarithm(work.scratch, j, _cells(sums, of_ones, first + j)[1], ratios[1])
    # Each of four cells and its side's weight are off by an error, times a logarithm below 60.
    return 512 * error


@kernel
def _confirm(work: Workspace, start: int, size: int, left_size: int, parameters: Pointer) -> Cut:
    gain, loss = 0.0, 0.0
    for channel in range(work.channels):
        left = _tally(work, channel, start, left_size)
        right = _tally(work, channel, start + left_size, size - left_size)
        whole = Tally(left.ones + right.ones, left.zeros + right.zeros)
        loss += _fit(whole, advance(parameters, channel))
        if min(whole.ones, whole.zeros) > 0:
            ones, zeros = spread(left.ones), spread(left.zeros)
            gain += first_of(_gains(ones, zeros, spread(right.ones), spread(right.zeros), whole))
    return Cut(left_size, gain, loss)


_screen = screen_with(_bound, _confirm)


@inlined
def _noise(work: Workspace, size: int, whole: Tally) -> float:
    """With no minimum length, only a constant segment has no gain at all."""
    return SQUARED_ROUNDING * size * min(whole.ones, whole.zeros) * (work.min_length > 1)


@kernel
def _scan_long(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    pieces, noise, loss = choose_pieces(work, start, size, True), 0.0, 0.0
    for channel in range(work.channels):
        anchor, (total, weight) = score_pieces(work, channel, start, size, pieces, True)
        whole = Tally(anchor * weight + total, (1 - anchor) * weight - total)
        loss += _fit(whole, advance(parameters, channel))
        noise += _noise(work, size, whole)
    left_size, gain = best_of_pieces(work, size, pieces, noise)
    return Cut(left_size, gain, loss)


@kernel
def _scan_carefully(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    """Sum the ones and the zeros from both ends, which settles any data."""
    weights, gains, work.notes[HAS_SUMS] = advance(work.weights, start), work.scratch, 0
    for j in range(0, size, WIDTH):
        store(gains, j, 0.0)
    noise, loss = 0.0, 0.0
    for channel in range(work.channels):
        values = points_of(work, channel, start)
        # About 1, the sums are those of the zeros, with a minus sign.
        for anchor in range(2):
            sum_forward(values, weights, size, float(anchor), 0.0, row(work, 1 + anchor))
            sum_backward(values, weights, size, float(anchor), 0.0, row(work, 3 + anchor))
        whole = Tally(row(work, 1)[size - 1], -row(work, 2)[size - 1])
        loss += _fit(whole, advance(parameters, channel))
        for j in range(0, size - 1 if min(whole.ones, whole.zeros) > 0 else 0, WIDTH):
            ones, zeros = load(row(work, 1), j), 0.0 - load(row(work, 2), j)
            later_ones, later_zeros = load(row(work, 3), j + 1), 0.0 - load(row(work, 4), j + 1)
            store(gains, j, load(gains, j) + _gains(ones, zeros, later_ones, later_zeros, whole))
        noise += _noise(work, size, whole)
    left_size, gain = choose_cut(gains, size, work.min_length, noise)
    return Cut(left_size, gain, loss)


@kernel
def describe(work: Workspace, start: int, size: int, parameters: Pointer) -> float:
    loss = 0.0
    for channel in range(work.channels):
        loss += _fit(_tally(work, channel, start, size), advance(parameters, channel))
    return loss


@inlined
def pair_losses(work: Workspace, one: Lanes, other: Lanes, left: Lanes, right: Lanes) -> Lanes:
    entropy = left * logarithm(1.0 + right / left) + right * logarithm(1.0 + left / right)
    return magnitude(other - one) * entropy


@inlined
def variance(work: Workspace, parameters: Pointer) -> float:
    return float(parameters[0] * (1 - parameters[0]))


SCANS = Scans(prepare, scan, describe, pair_losses, lone_losses=None, variance=variance)
