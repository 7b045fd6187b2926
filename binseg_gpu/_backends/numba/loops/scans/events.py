"""The scans for the Bernoulli loss, from the weights of the ones and the zeros on each side."""

import math
from typing import NamedTuple

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import HAS_SUMS
from binseg_gpu._backends.numba.loops.logarithm import logarithm
from binseg_gpu._backends.numba.loops.scans import blocks, screening
from binseg_gpu._backends.numba.loops.scans.argmax import choose_cut
from binseg_gpu._backends.numba.loops.scans.gains import count_gain, gain_of_zeros
from binseg_gpu._backends.numba.loops.scans.screening import ROUNDING, Sums, whole_of
from binseg_gpu._backends.numba.loops.scans.summaries import prepare_blocks
from binseg_gpu._backends.numba.loops.sums import range_of, sum_backward, sum_forward, total_about
from binseg_gpu._backends.numba.loops.workspace import Cut, Scans, Workspace, points_of, row
from binseg_gpu._losses.means import SQUARED_ROUNDING


class Tally(NamedTuple):
    """The weights of the ones and the zeros. Each is summed, so that the rarer keeps its digits."""

    ones: float
    zeros: float


@inlined
def prepare(work: Workspace, start: int, stop: int) -> None:
    screening.reset_notes(work, 0.0)
    prepare_blocks(work, start, stop)


@inlined
def scan(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    if _is_constant(work, start, size, parameters):
        # Most segments are constant, once a path has isolated its rare events.
        return Cut(size // 2, 0.0, 0.0)
    if blocks.skips_blocks(work, size, blocks.MAX_BOUNDED + 1):
        return _scan_long(work, start, size, parameters)
    cut = _screen(work, start, size, work.min_length, size - work.min_length, parameters)
    return cut if cut.left_size else _scan_fully(work, start, size, parameters)


@inlined
def _is_constant(work: Workspace, start: int, size: int, parameters: Pointer) -> bool:
    for channel in range(work.channels):
        values = points_of(work, channel, start)
        parameters[channel] = values[0]
        # A stretch at a time, so that a long segment is not read to its end.
        for first in range(0, size, blocks.MAX_BOUNDED):
            low, high = range_of(advance(values, first), min(size - first, blocks.MAX_BOUNDED))
            if low != values[0] or high != values[0]:
                return False
    return True


@inlined
def _tally(work: Workspace, channel: int, start: int, size: int) -> Tally:
    values, weights = points_of(work, channel, start), advance(work.weights, start)
    ones = total_about(values, weights, size, 0.0)
    zeros = size - ones if weights is None else -total_about(values, weights, size, 1.0)
    return Tally(ones, zeros)


@inlined
def _fit(whole: Tally, mean: Pointer) -> float:
    """Write one channel's mean, and give its loss."""
    ones, zeros = whole
    mean[0] = ones / (ones + zeros)
    if min(ones, zeros) > 0:
        return ones * math.log1p(zeros / ones) + zeros * math.log1p(ones / zeros)
    return 0.0


@inlined
def _gains(
    ones: Vector, zeros: Vector, later_ones: Vector, later_zeros: Vector, whole: Tally
) -> Vector:
    left, right, weight = ones + zeros, later_ones + later_zeros, whole.ones + whole.zeros
    # Over a common denominator, so that the subtraction is exact without weights.
    contrast = (ones * later_zeros - zeros * later_ones) / (left * right)
    of_ones = count_gain(contrast, left, right, 1 / whole.ones, whole.ones / weight)
    return of_ones + gain_of_zeros(contrast, left, right, 1 / whole.zeros, whole.zeros / weight)


@inlined
def _bound(work: Workspace, sums: Sums, first: int, count: int) -> float:
    weight, ones = whole_of(sums.weights, sums.size), whole_of(sums.totals, sums.size)
    error = 2 * ROUNDING * sums.summed_weight
    for of_zeros, total in ((False, ones), (True, weight - ones)):
        if total > 2 * error:
            screening.add_count_bounds(work, sums, of_zeros, weight / total, first, count)
    # Four counts and their sides' weights are off by up to the error, times a logarithm below 60.
    return 512 * error


@compiled
def _confirm(work: Workspace, start: int, size: int, left_size: int, parameters: Pointer) -> Cut:
    gain, loss = 0.0, 0.0
    for channel in range(work.channels):
        left = _tally(work, channel, start, left_size)
        right = _tally(work, channel, start + left_size, size - left_size)
        whole = Tally(left.ones + right.ones, left.zeros + right.zeros)
        loss += _fit(whole, advance(parameters, channel))
        if min(whole.ones, whole.zeros) > 0:
            ones, zeros = broadcast(left.ones), broadcast(left.zeros)
            gains = _gains(ones, zeros, broadcast(right.ones), broadcast(right.zeros), whole)
            gain += simd.first_lane(gains)
    return Cut(left_size, gain, loss)


_screen = screening.make_screen(_bound, _confirm)


@inlined
def _rounding_error(work: Workspace, size: int, whole: Tally) -> float:
    """As for `means`: the largest gain that rounding alone could produce."""
    return SQUARED_ROUNDING * size * min(whole.ones, whole.zeros) * (work.min_length > 1)


@compiled
def _scan_long(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    chosen, error, loss = blocks.choose_pieces(work, start, size), 0.0, 0.0
    for channel in range(work.channels):
        anchor, total, weight, _, _ = blocks.score_pieces(work, channel, start, chosen)
        whole = Tally(anchor * weight + total, (1 - anchor) * weight - total)
        loss += _fit(whole, advance(parameters, channel))
        error += _rounding_error(work, size, whole)
    left_size, gain = blocks.best_of_pieces(work, chosen.pieces, error)
    return Cut(left_size, gain, loss)


@compiled
def _scan_fully(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    """Compute every gain from fresh sums of the ones and the zeros. This never gives up."""
    weights, gains, work.notes[HAS_SUMS] = advance(work.weights, start), work.scratch, 0
    for j in range(0, size, WIDTH):
        store(gains, j, 0.0)
    error, loss = 0.0, 0.0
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
            later_ones = load(row(work, 3), j + 1)
            later_zeros = 0.0 - load(row(work, 4), j + 1)
            store(gains, j, load(gains, j) + _gains(ones, zeros, later_ones, later_zeros, whole))
        error += _rounding_error(work, size, whole)
    left_size, gain = choose_cut(gains, size, work.min_length, error)
    return Cut(left_size, gain, loss)


@compiled
def describe(work: Workspace, start: int, size: int, parameters: Pointer) -> float:
    loss = 0.0
    for channel in range(work.channels):
        loss += _fit(_tally(work, channel, start, size), advance(parameters, channel))
    return loss


@inlined
def pair_losses(work: Workspace, one: Vector, other: Vector, left: Vector, right: Vector) -> Vector:
    entropy = left * logarithm(1.0 + right / left) + right * logarithm(1.0 + left / right)
    return simd.abs(other - one) * entropy


@inlined
def variance(work: Workspace, parameters: Pointer) -> float:
    return float(parameters[0] * (1 - parameters[0]))


SCANS = Scans(prepare, scan, describe, pair_losses, saturated_losses=None, variance=variance)
