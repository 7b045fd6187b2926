"""The gains of the square and Poisson losses over a piece of a segment."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._backends.numba.compiler import inlined, kernel
from binseg_gpu._backends.numba.logarithm import deviance
from binseg_gpu._backends.numba.primitives import Pointer, advance
from binseg_gpu._backends.numba.sums import sum_backward, sum_forward, total_about, total_weight

#: The rows of scratch that `sum_piece` fills.
PIECE_ROWS = 4


class Part(NamedTuple):
    """Some points of a segment: their sum about its anchor, and their weight."""

    total: float
    weight: float


@inlined
def anchor_of(values: Pointer, weights: Pointer | None, count: int, takes_counts: bool) -> float:
    """One of the values, or for counts the integer nearest their mean."""
    if not takes_counts:
        return float(values[0])
    return float(np.rint(total_about(values, weights, count, 0.0) / total_weight(weights, count)))


@inlined
def square_gain(contrast: float, left: float, right: float, per_weight: float) -> float:
    return contrast * (left * (right * per_weight)) * contrast


@inlined
def count_gain(contrast: float, left: float, right: float, per_count: float, rate: float) -> float:
    relative = contrast * per_count
    return rate * (left * deviance(relative * right) + right * deviance(-relative * left))


@kernel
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
def _cut(
    weights: Pointer | None, rows: Pointer, stride: int, j: int, before: float, whole: Part
) -> tuple[float, float, float]:
    """The left mean less the right mean after point ``j`` of a piece, and the two weights."""
    if weights is None:
        left = before + (np.int32(j) + 1.0)
        right = whole.weight - left
        # Over a common denominator, so that the subtraction is exact for integers.
        return (rows[j] * whole.weight - whole.total * left) / (left * right), left, right
    left, right = rows[stride + j], rows[3 * stride + j + 1]
    return rows[j] / left - rows[2 * stride + j + 1] / right, left, right


@kernel
def score_piece(
    weights: Pointer | None,
    count: int,
    before: float,
    whole: Part,
    rate: float,
    rows: Pointer,
    stride: int,
    gains: Pointer,
) -> None:
    """Turn the sums of `sum_piece` into gains: Poisson's if ``rate`` is positive."""
    if rate > 0:
        per_count = 1 / (rate * whole.weight)
        for j in range(count):
            contrast, left, right = _cut(weights, rows, stride, j, before, whole)
            gains[j] = count_gain(contrast, left, right, per_count, rate)
    else:
        per_weight = 1 / whole.weight
        for j in range(count):
            contrast, left, right = _cut(weights, rows, stride, j, before, whole)
            gains[j] = square_gain(contrast, left, right, per_weight)
