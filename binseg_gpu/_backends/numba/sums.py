"""Weighted sums over a run of points."""

from binseg_gpu._backends.numba.compiler import kernel, reduction
from binseg_gpu._backends.numba.primitives import Pointer, weight_at


@reduction
def total_weight(weights: Pointer | None, count: int) -> float:
    if weights is None:
        return float(count)
    total = 0.0
    for i in range(count):
        total += weights[i]
    return total


@kernel
def _residual(value: float, anchor: float, shift: float) -> float:
    # Compiled apart from the sums, so that these subtractions stay in their order.
    return (value - anchor) - shift


@reduction
def total_about(values: Pointer, weights: Pointer | None, count: int, anchor: float) -> float:
    total = 0.0
    for i in range(count):
        total += weight_at(weights, i) * _residual(values[i], anchor, 0.0)
    return total


@reduction
def squares_about(
    values: Pointer, weights: Pointer | None, count: int, anchor: float, shift: float
) -> float:
    total = 0.0
    for i in range(count):
        residual = _residual(values[i], anchor, shift)
        total += weight_at(weights, i) * residual * residual
    return total


@kernel
def sum_forward(
    values: Pointer, weights: Pointer | None, count: int, anchor: float, base: float, sums: Pointer
) -> None:
    """Set ``sums[j]`` to ``base`` and the points up to ``j``. It may be ``values`` itself."""
    # Four terms at a time, so that only every fourth addition waits for the one before.
    for quad in range(count >> 2):
        i = 4 * quad
        one = weight_at(weights, i) * (values[i] - anchor)
        two = one + weight_at(weights, i + 1) * (values[i + 1] - anchor)
        three = two + weight_at(weights, i + 2) * (values[i + 2] - anchor)
        four = three + weight_at(weights, i + 3) * (values[i + 3] - anchor)
        sums[i] = base + one
        sums[i + 1] = base + two
        sums[i + 2] = base + three
        base += four
        sums[i + 3] = base
    for i in range(count & -4, count):
        base += weight_at(weights, i) * (values[i] - anchor)
        sums[i] = base


@kernel
def sum_backward(
    values: Pointer, weights: Pointer | None, count: int, anchor: float, base: float, sums: Pointer
) -> None:
    """Set ``sums[j]`` to ``base`` and the points from ``j`` on, for ``j`` up to ``count``."""
    sums[count] = base
    for pair in range(count >> 1):
        i = count - 1 - 2 * pair
        one = weight_at(weights, i) * (values[i] - anchor)
        two = one + weight_at(weights, i - 1) * (values[i - 1] - anchor)
        sums[i] = base + one
        base += two
        sums[i - 1] = base
    if count & 1:
        sums[0] = base + weight_at(weights, 0) * (values[0] - anchor)


@kernel
def side_weights(weights: Pointer | None, count: int, left: Pointer, right: Pointer) -> None:
    """Set ``left[j]`` to the weight up to point ``j``, and ``right[j]`` to that from it on."""
    if weights is None:
        for i in range(count):
            left[i] = i + 1.0
            right[i] = float(count - i)
    else:
        sum_forward(weights, None, count, 0.0, 0.0, left)
        sum_backward(weights, None, count, 0.0, 0.0, right)
