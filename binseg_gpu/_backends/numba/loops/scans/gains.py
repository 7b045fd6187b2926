"""The gains of the losses over a run of cuts, from the sums on either side."""

import math
from typing import NamedTuple

import numpy as np

from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.lanes import (
    WIDTH,
    Lanes,
    all_less,
    if_less,
    lane_numbers,
    larger,
    load,
    spread,
    steps_for,
    store,
)
from binseg_gpu._backends.numba.loops.logarithm import deviance, divergence
from binseg_gpu._backends.numba.loops.primitives import Pointer, advance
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
    """What to sum about: the heaviest value, or for counts their `count_anchor`.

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
def square_gain(contrast: Lanes, left: Lanes, right: Lanes, per_weight: float) -> Lanes:
    return contrast * (left * (right * per_weight)) * contrast


@kernel
def count_gain(contrast: Lanes, left: Lanes, right: Lanes, per_count: float, rate: float) -> Lanes:
    relative = contrast * per_count
    return rate * (left * deviance(relative * right) + right * deviance(0.0 - relative * left))


@inlined
def gain_of_zeros(
    contrast: Lanes, left: Lanes, right: Lanes, per_weight: float, zeros: float | None
) -> Lanes:
    """What events add to the gain of their ones, from the rate of zeros; None for counts."""
    if zeros is None:
        # Unlike 0, this is what the compiler drops from a sum.
        return spread(-0.0)
    return count_gain(0.0 - contrast, left, right, per_weight / zeros, zeros)


@inlined
def pair_deviance(one: Lanes, other: Lanes, left: Lanes, right: Lanes) -> Lanes:
    """What a cut gains between two counts of these weights."""
    count = left * one + right * other
    gains = count_gain(one - other, left, right, 1.0 / count, count / (left + right))
    return if_less(0.0, count, gains, 0.0)


@inlined
def count_gain_ceiling(
    reach: Lanes, deficit: Lanes, left: Lanes, right: Lanes, per_count: float
) -> Lanes:
    """At least `count_gain`, for a contrast up to ``reach`` in size, with no logarithm.

    ``deficit`` is the most by which a side's rate falls short of the whole's, as a share of that.
    """
    return square_gain(reach, left, right, per_count) * (0.5 + 0.5 * deficit)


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
    """Sum a piece from its ends, and give the segment's part up to the end of the piece."""
    sum_forward(values, weights, count, anchor, before.total, rows)
    if weights is None:
        return Part(rows[count - 1], before.weight + count)
    # With weights, the total less the left side would lose light points after heavy ones.
    sum_forward(weights, None, count, 0.0, before.weight, advance(rows, stride))
    sum_backward(values, weights, count, anchor, after.total, advance(rows, 2 * stride))
    sum_backward(weights, None, count, 0.0, after.weight, advance(rows, 3 * stride))
    return Part(rows[count - 1], rows[stride + count - 1])


@inlined
def _cuts(
    weights: Pointer | None, rows: Pointer, stride: int, j: int, counts: Lanes, whole: Part
) -> tuple[Lanes, Lanes, Lanes]:
    """The left mean less the right mean from cut ``j`` of a piece on, and the two weights."""
    if weights is None:
        right = whole.weight - counts
        # Over a common denominator, so that the subtraction is exact for integers.
        excess = load(rows, j) * whole.weight - whole.total * counts
        return excess / (counts * right), counts, right
    left, right = load(rows, stride + j), load(rows, 3 * stride + j + 1)
    return load(rows, j) / left - load(rows, 2 * stride + j + 1) / right, left, right


@kernel
def score_piece(
    weights: Pointer | None,
    count: int,
    before: float,
    whole: Part,
    rate: float,
    zeros: float | None,
    rows: Pointer,
    stride: int,
    gains: Pointer,
    adds: bool,
    bar: float,
) -> None:
    """Turn the sums of `sum_piece` into gains: Poisson's if ``rate`` is positive.

    A gain below ``bar`` may be given too high, but still below that.
    """
    counts, per_weight = lane_numbers() + (before + 1), 1 / whole.weight
    for step in range(steps_for(count)):
        contrast, left, right = _cuts(weights, rows, stride, WIDTH * step, counts, whole)
        if rate > 0:
            per_count = per_weight / rate
            deficit = larger(contrast * left, 0.0 - contrast * right) * per_count
            own = count_gain_ceiling(contrast, deficit, left, right, per_count)
            if zeros is not None or not all_less(own, bar):
                own = count_gain(contrast, left, right, per_count, rate)
                own = own + gain_of_zeros(contrast, left, right, per_weight, zeros)
        else:
            own = square_gain(contrast, left, right, per_weight)
        store(gains, WIDTH * step, load(gains, WIDTH * step) + own if adds else own)
        counts = counts + float(WIDTH)


@kernel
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
    """Add one channel's fall of weight × log(spread). What is on the right starts one later."""
    scale = 1 / spread
    for j in range(0, count, WIDTH):
        left, right = load(left_spreads, j), load(right_spreads, j + 1)
        gain = load(explained, j) * scale + (
            load(left_weights, j) * divergence(left * scale)
            + load(right_weights, j + 1) * divergence(right * scale)
        )
        gain = if_less(0.0, left, if_less(0.0, right, gain, -math.inf), -math.inf)
        store(gains, j, load(gains, j) + gain)
