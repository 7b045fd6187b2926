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

#: The rows of scratch that `sum_piece` fills.
PIECE_ROWS = 4
_LONG_RUN = 512


class Part(NamedTuple):
    """Some points of a segment: their sum about its anchor, and their weight."""

    total: float
    weight: float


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
def count_gain_bound(
    reach: Vector, deficit: Vector, left: Vector, right: Vector, inv_count: float
) -> Vector:
    """An upper bound on `count_gain` with no logarithm, for contrasts up to ``reach`` in size.

    ``deficit`` is the largest relative amount by which a side's rate is below the segment's.
    """
    return square_gain(reach, left, right, inv_count) * (0.5 + 0.5 * deficit)


@inlined
def sum_piece(
    values: Pointer,
    weights: Pointer | None,
    count: int,
    anchor: float,
    before: Part,
    after: Part,
    rows: Pointer,
    stride: int,
) -> Part:
    """Fill ``rows`` with cumulative sums over a piece of a segment, or over all of it.

    The rows are the left sums and, with weights, the left weights, right sums and right weights.
    ``before`` and ``after`` are the rest of the segment. Return ``before`` plus the piece.
    """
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
    weights: Pointer | None, rows: Pointer, stride: int, j: int, counts: Vector, whole: Part
) -> tuple[Vector, Vector, Vector]:
    """The contrasts of eight cuts from ``j`` on, and their left and right weights."""
    if weights is None:
        right = whole.weight - counts
        # Over a common denominator, so that the subtraction is exact for integers.
        excess = load(rows, j) * whole.weight - whole.total * counts
        return excess / (counts * right), counts, right
    left, right = load(rows, stride + j), load(rows, 3 * stride + j + 1)
    return load(rows, j) / left - load(rows, 2 * stride + j + 1) / right, left, right


@compiled
def score_piece(
    weights: Pointer | None,
    count: int,
    before: float,
    whole: Part,
    rate: float,
    zero_rate: float | None,
    rows: Pointer,
    stride: int,
    gains: Pointer,
    accumulate: bool,
    threshold: float,
) -> None:
    """Turn the sums of `sum_piece` into gains, which are stored or added to ``gains``.

    The loss is squares if ``rate`` is 0, else Poisson if ``zero_rate`` is None, else Bernoulli. A
    gain below ``threshold`` may be replaced by an upper bound that is also below it.
    """
    counts, inv_weight = simd.lane_indices() + (before + 1), 1 / whole.weight
    for k in range(simd.vector_count(count)):
        contrast, left, right = _contrasts(weights, rows, stride, WIDTH * k, counts, whole)
        if not rate > 0:
            gain = square_gain(contrast, left, right, inv_weight)
        elif zero_rate is None:
            inv_count = inv_weight / rate
            deficit = simd.maximum(contrast * left, 0.0 - contrast * right) * inv_count
            gain = count_gain_bound(contrast, deficit, left, right, inv_count)
            if not simd.all_less(gain, threshold):
                gain = count_gain(contrast, left, right, inv_count, rate)
        else:
            gain = count_gain(contrast, left, right, inv_weight / rate, rate)
            gain = gain + gain_of_zeros(contrast, left, right, inv_weight / zero_rate, zero_rate)
        store(gains, WIDTH * k, load(gains, WIDTH * k) + gain if accumulate else gain)
        counts = counts + float(WIDTH)


@compiled
def add_spread_gains(
    count: int,
    left_weights: Pointer,
    right_weights: Pointer,
    left_spreads: Pointer,
    right_spreads: Pointer,
    explained: Pointer,
    spread: float,
    gains: Pointer,
) -> None:
    """Add one channel's decrease in weight × log(spread). Right sides are read at ``j + 1``."""
    scale = 1 / spread
    for j in range(0, count, WIDTH):
        left, right = load(left_spreads, j), load(right_spreads, j + 1)
        gain = load(explained, j) * scale + (
            load(left_weights, j) * divergence(left * scale)
            + load(right_weights, j + 1) * divergence(right * scale)
        )
        gain = simd.if_less(0.0, left, simd.if_less(0.0, right, gain, -math.inf), -math.inf)
        store(gains, j, load(gains, j) + gain)
