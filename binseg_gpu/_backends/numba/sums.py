"""Weighted sums over a run of points. What they write to needs room for 8 more."""

from binseg_gpu._backends.numba.compiler import inlined, kernel
from binseg_gpu._backends.numba.lanes import (
    WIDTH,
    Lanes,
    lane_numbers,
    load_before,
    reverse_if,
    running_sums,
    spread,
    spread_last,
    store,
    sum_of,
)
from binseg_gpu._backends.numba.primitives import Pointer


@inlined
def _terms(values: Pointer, weights: Pointer | None, i: int, count: int, anchor: float) -> Lanes:
    residuals = load_before(values, i, count, anchor) - anchor
    if weights is None:
        return residuals
    return residuals * load_before(weights, i, count, 0.0)


@inlined
def total_weight(weights: Pointer | None, count: int) -> float:
    if weights is None:
        return float(count)
    return total_about(weights, None, count, 0.0)


@kernel
def total_about(values: Pointer, weights: Pointer | None, count: int, anchor: float) -> float:
    total = spread(0.0)
    for step in range((count + WIDTH - 1) >> 3):
        total = total + _terms(values, weights, WIDTH * step, count, anchor)
    return float(sum_of(total))


@kernel
def squares_about(
    values: Pointer, weights: Pointer | None, count: int, anchor: float, shift: float
) -> float:
    total = spread(0.0)
    for step in range((count + WIDTH - 1) >> 3):
        residuals = (load_before(values, WIDTH * step, count, anchor) - anchor) - shift
        total = total + load_before(weights, WIDTH * step, count, 0.0) * residuals * residuals
    return float(sum_of(total))


@inlined
def sum_forward(
    values: Pointer, weights: Pointer | None, count: int, anchor: float, base: float, sums: Pointer
) -> None:
    """Set ``sums[j]`` to ``base`` and the points up to ``j``. It may be ``values`` itself."""
    carry = spread(base)
    for step in range((count + WIDTH - 1) >> 3):
        own = running_sums(_terms(values, weights, WIDTH * step, count, anchor))
        store(sums, WIDTH * step, carry + own)
        carry = carry + spread_last(own)


@kernel
def sum_backward(
    values: Pointer, weights: Pointer | None, count: int, anchor: float, base: float, sums: Pointer
) -> None:
    """Set ``sums[j]`` to ``base`` and the points from ``j`` on, for ``j`` up to ``count``."""
    carry, sums[count] = spread(base), base
    for step in range((count - 1) >> 3, -1, -1):
        own = running_sums(reverse_if(_terms(values, weights, WIDTH * step, count, anchor), True))
        store(sums, WIDTH * step, reverse_if(carry + own, True))
        carry = carry + spread_last(own)


@kernel
def side_weights(weights: Pointer | None, count: int, left: Pointer, right: Pointer) -> None:
    """Set ``left[j]`` to the weight up to point ``j``, and ``right[j]`` to that from it on."""
    if weights is None:
        for i in range(0, count, WIDTH):
            store(left, i, lane_numbers() + (i + 1.0))
            store(right, i, float(count - i) - lane_numbers())
    else:
        sum_forward(weights, None, count, 0.0, 0.0, left)
        sum_backward(weights, None, count, 0.0, 0.0, right)
