"""The exact gains of a run of cuts, from the sums on either side of each.

The *contrast* of a cut is its left mean less its right mean, and ``left`` and ``right`` are the
weights of its sides. ``inv_weight`` and ``inv_count`` are 1 over the segment's total of each.
"""

import math
from typing import NamedTuple

import numpy as np

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.loops.logarithm import deviance, divergence
from binseg_gpu._backends.numba.loops.sums import (
    heaviest_value,
    sum_backward,
    sum_forward,
    sums_about,
)
from binseg_gpu._backends.numba.loops.workspace import Workspace

#: The rows of scratch that `sum_piece` fills.
PIECE_ROWS = 4
_LONG_RUN = 512
#: Two rows: of something up to each point, and of the same from each point on.
RowPair = tuple[Pointer, Pointer]


class Part(NamedTuple):
    """Some points of a segment: their sum about its anchor, and their weight."""

    total: float
    weight: float


class Piece(NamedTuple):
    """One channel's points in a stretch of a segment, or in all of it."""

    values: Pointer
    weights: Pointer | None
    size: int
    before: Part  # the rest of the segment
    after: Part
    rows: Pointer  # `PIECE_ROWS` of scratch
    stride: int


class Totals(NamedTuple):
    """One channel of a whole segment. The two rates are 0 where its loss has no such term."""

    anchor: float
    total: float
    weight: float
    rate: float  # of the counts, or of the ones
    zero_rate: float  # of the zeros, under the Bernoulli loss


@inlined
def totals_of(work: Workspace, anchor: float, whole: Part) -> Totals:
    shift = whole.total / whole.weight
    zero_rate = (1 - anchor) - shift if work.takes_events else 0.0
    # Events that are all ones gain nothing, which the square gain says too.
    has_rate = work.takes_counts and (zero_rate > 0 or not work.takes_events)
    return Totals(anchor, whole.total, whole.weight, anchor + shift if has_rate else 0.0, zero_rate)


@inlined
def count_anchor(mean: float, first: float, weights: Pointer | None) -> float:
    """Restates `binseg_gpu._losses.means.count_anchors`."""
    if weights is None:
        return float(np.rint(mean))
    return first if first != np.rint(first) and first < 2 * mean else float(np.rint(mean))


@inlined
def anchor_of(values: Pointer, weights: Pointer | None, count: int, takes_counts: bool) -> float:
    """The value to sum about: the heaviest one, or for counts their `count_anchor`.

    In a long run it is the mean, since sums that drift would round by enough to break a tie.
    """
    if takes_counts:
        weight, total, _ = sums_about(values, weights, count, 0.0)
        return count_anchor(total / weight, values[0], weights)
    anchor = float(values[0]) if weights is None else heaviest_value(values, weights, count)
    if count < _LONG_RUN:
        return anchor
    weight, total, _ = sums_about(values, weights, count, anchor)
    return anchor + total / weight


@inlined
def square_gain(contrast: Vector, left: Vector, right: Vector, inv_weight: float) -> Vector:
    return contrast * (left * (right * inv_weight)) * contrast


@compiled
def count_gain(
    contrast: Vector, left: Vector, right: Vector, inv_count: float, rate: float
) -> Vector:
    """The Poisson gain in a segment whose mean is ``rate``."""
    relative = contrast * inv_count
    return rate * (left * deviance(relative * right) + right * deviance(0.0 - relative * left))


@inlined
def gain_of_zeros(
    contrast: Vector, left: Vector, right: Vector, inv_count: float, rate: float
) -> Vector:
    """A Bernoulli gain is the `count_gain` of the ones plus this, at the zeros' count and rate."""
    return count_gain(0.0 - contrast, left, right, inv_count, rate)


@inlined
def exact_gain(contrast: Vector, left: Vector, right: Vector, whole: Totals) -> Vector:
    """The gain under the square, the Poisson or the Bernoulli loss, as the rates say."""
    inv_weight, rate, zero_rate = 1 / whole.weight, whole.rate, whole.zero_rate
    if not rate > 0:
        return square_gain(contrast, left, right, inv_weight)
    gain = count_gain(contrast, left, right, inv_weight / rate, rate)
    if zero_rate > 0:
        return gain + gain_of_zeros(contrast, left, right, inv_weight / zero_rate, zero_rate)
    return gain


@inlined
def count_gain_bound(
    reach: Vector, deficit: Vector, left: Vector, right: Vector, inv_count: float
) -> Vector:
    """An upper bound on `count_gain` with no logarithm, for contrasts up to ``reach`` in size.

    ``deficit`` is the largest relative amount by which a side's rate is below the segment's.
    """
    return square_gain(reach, left, right, inv_count) * (0.5 + 0.5 * deficit)


@inlined
def sum_piece(piece: Piece, anchor: float) -> Part:
    """Fill the piece's rows with cumulative sums, and return the segment up to the piece's end.

    The rows are the left sums and, with weights, the left weights, right sums and right weights.
    """
    values, weights, count, before, after, rows, stride = piece
    sum_forward(values, weights, count, anchor, before.total, rows)
    if weights is None:
        return Part(rows[count - 1], before.weight + count)
    # With weights, the total less the left side would lose light points after heavy ones.
    sum_forward(weights, None, count, 0.0, before.weight, advance(rows, stride))
    sum_backward(values, weights, count, anchor, after.total, advance(rows, 2 * stride))
    sum_backward(weights, None, count, 0.0, after.weight, advance(rows, 3 * stride))
    return Part(rows[count - 1], rows[stride + count - 1])


@inlined
def _contrasts(
    piece: Piece, j: int, counts: Vector, whole: Totals
) -> tuple[Vector, Vector, Vector]:
    """The contrasts of eight cuts from ``j`` on, and their left and right weights."""
    rows, stride = piece.rows, piece.stride
    if piece.weights is None:
        right = whole.weight - counts
        # Over a common denominator, so that the subtraction is exact for integers.
        excess = load(rows, j) * whole.weight - whole.total * counts
        return excess / (counts * right), counts, right
    left, right = load(rows, stride + j), load(rows, 3 * stride + j + 1)
    return load(rows, j) / left - load(rows, 2 * stride + j + 1) / right, left, right


@compiled
def score_piece(
    piece: Piece, whole: Totals, gains: Pointer, accumulate: bool, threshold: float
) -> None:
    """Turn the sums of `sum_piece` into gains, which are stored or added to ``gains``.

    A gain below ``threshold`` may be replaced by an upper bound that is also below it.
    """
    counts = simd.lane_indices() + (piece.before.weight + 1)
    # The segment's last point has no cut after it.
    for k in range(simd.vector_count(piece.size - (piece.after.weight == 0))):
        contrast, left, right = _contrasts(piece, WIDTH * k, counts, whole)
        if whole.rate > 0 and not whole.zero_rate > 0:
            inv_count = 1 / whole.weight / whole.rate
            deficit = simd.maximum(contrast * left, 0.0 - contrast * right) * inv_count
            gain = count_gain_bound(contrast, deficit, left, right, inv_count)
            if not simd.all_less(gain, threshold):
                gain = count_gain(contrast, left, right, inv_count, whole.rate)
        else:
            gain = exact_gain(contrast, left, right, whole)
        store(gains, WIDTH * k, load(gains, WIDTH * k) + gain if accumulate else gain)
        counts = counts + float(WIDTH)


@compiled
def add_spread_gains(
    count: int,
    weights: RowPair,
    spreads: RowPair,
    explained: Pointer,
    spread: float,
    gains: Pointer,
) -> None:
    """Add one channel's decrease in weight × log(spread). Right sides are read at ``j + 1``."""
    scale = 1 / spread
    for j in range(0, count, WIDTH):
        left, right = load(spreads[0], j), load(spreads[1], j + 1)
        of_left = load(weights[0], j) * divergence(left * scale)
        of_right = load(weights[1], j + 1) * divergence(right * scale)
        gain = load(explained, j) * scale + (of_left + of_right)
        gain = simd.if_less(0.0, left, simd.if_less(0.0, right, gain, -math.inf), -math.inf)
        store(gains, j, load(gains, j) + gain)
