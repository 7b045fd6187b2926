"""Weighted sums over a run of points. Output arrays need room for a vector past their end.

A sum *about* an anchor is that of weight × (value − anchor). An anchor near the mean keeps digits
that a large offset would cancel. Weights of None are all 1.
"""

from typing import NamedTuple

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined

#: A compensated (Kahan) sum so far, and its rounding error, each in all lanes.
Carry = tuple[Vector, Vector]


class Moments(NamedTuple):
    """The weighted sum and sum of squares of a run of points."""

    anchor: float  # near the mean
    total: float  # about the anchor
    weight: float
    squares: float  # about the mean; exactly 0 if all values are equal


@inlined
def _terms(values: Pointer, weights: Pointer | None, i: int, count: int, anchor: float) -> Vector:
    residuals = simd.masked_load(values, i, count, anchor) - anchor
    if weights is None:
        return residuals
    return residuals * simd.masked_load(weights, i, count, 0.0)


@inlined
def total_weight(weights: Pointer | None, count: int) -> float:
    if weights is None:
        return float(count)
    return total_about(weights, None, count, 0.0)


@compiled
def total_about(values: Pointer, weights: Pointer | None, count: int, anchor: float) -> float:
    return sums_about(values, weights, count, anchor)[1]


@compiled
def range_of(values: Pointer, count: int) -> tuple[float, float]:
    tail = count & -WIDTH
    low = high = simd.masked_load(values, tail, count, values[0])
    for i in range(0, tail, WIDTH):
        low = simd.minimum(load(values, i), low)
        high = simd.maximum(load(values, i), high)
    return simd.reduce_min(low), simd.reduce_max(high)


@compiled
def heaviest_value(values: Pointer, weights: Pointer | None, count: int) -> float:
    """The first value of the greatest weight, as an anchor. A light one may be an outlier."""
    i = 0
    if weights is not None:
        max_weight = range_of(weights, count)[1]
        while weights[i] < max_weight:
            i += 1
    return float(values[i])


@inlined
def load_weights(weights: Pointer | None, i: int) -> Vector:
    if weights is None:
        return broadcast(1.0)
    return load(weights, i)


@inlined
def sums_about(
    values: Pointer, weights: Pointer | None, count: int, anchor: float
) -> tuple[float, float, float]:
    """The total weight, and the sum and the sum of squares about the anchor."""
    tail = count & -WIDTH
    weight = simd.masked_load(weights, tail, count, 0.0)
    residuals = simd.masked_load(values, tail, count, anchor) - anchor
    total = residuals if weights is None else residuals * weight
    squares = total * residuals
    for i in range(0, tail, WIDTH):
        weighting, residuals = load_weights(weights, i), load(values, i) - anchor
        weight, total = weight + weighting, total + weighting * residuals
        squares = simd.fma(weighting * residuals, residuals, squares)
    weight_sum = float(count) if weights is None else simd.reduce_sum(weight)
    return weight_sum, simd.reduce_sum(total), simd.reduce_sum(squares)


@compiled
def moments_of(values: Pointer, weights: Pointer | None, count: int) -> Moments:
    """Sum about the first value, and again about a better anchor if over 4 bits cancelled."""
    anchor = values[0]
    for attempt in range(3):
        weight, total, squares = sums_about(values, weights, count, anchor)
        shift = total / weight
        if total * shift <= squares * (15 / 16) or attempt == 2:
            break
        trusts_shift = attempt or weights is None
        anchor = anchor + shift if trusts_shift else heaviest_value(values, weights, count)
    return Moments(anchor, total, weight, max(squares - total * shift, 0.0))


@inlined
def mean_of(points: Moments) -> float:
    return points.anchor + points.total / points.weight


@inlined
def merge(left: Moments, right: Moments) -> tuple[Moments, float, float]:
    """Return the joint moments, the left mean less the right, and the between-group squares."""
    gap, weight = left.anchor - right.anchor, left.weight + right.weight
    contrast = gap + (left.total / left.weight - right.total / right.weight)
    explained = contrast * (left.weight * (right.weight / weight)) * contrast
    total, squares = left.total + right.total, left.squares + right.squares + explained
    if left.weight < right.weight:
        whole = Moments(right.anchor, total + gap * left.weight, weight, squares)
    else:
        whole = Moments(left.anchor, total - gap * right.weight, weight, squares)
    return whole, contrast, explained


@inlined
def extend_cumsum(carry: Carry, terms: Vector) -> tuple[Carry, Vector]:
    """Return the new carry and the next eight sums. The error does not grow with the length."""
    (before, error), prefix = carry, simd.prefix_sum(terms)
    added = simd.broadcast_last(prefix)
    total = before + added
    return (total, error + (added - (total - before))), before + (prefix + error)


@inlined
def sum_forward(
    values: Pointer, weights: Pointer | None, count: int, anchor: float, base: float, sums: Pointer
) -> None:
    """Set ``sums[j]`` to ``base`` plus the terms up to ``j``. ``sums`` may be ``values``."""
    carry = broadcast(base), broadcast(0.0)
    for k in range(simd.vector_count(count)):
        carry, cumulative = extend_cumsum(carry, _terms(values, weights, WIDTH * k, count, anchor))
        store(sums, WIDTH * k, cumulative)


@compiled
def sum_backward(
    values: Pointer, weights: Pointer | None, count: int, anchor: float, base: float, sums: Pointer
) -> None:
    """Set ``sums[j]`` to ``base`` plus the terms from ``j`` on, for ``j`` up to ``count``."""
    carry, sums[count] = (broadcast(base), broadcast(0.0)), base
    for k in range(simd.vector_count(count) - 1, -1, -1):
        terms = _terms(values, weights, WIDTH * k, count, anchor)
        carry, cumulative = extend_cumsum(carry, simd.reverse_if(terms, True))
        store(sums, WIDTH * k, simd.reverse_if(cumulative, True))


@compiled
def side_weights(weights: Pointer | None, count: int, left: Pointer, right: Pointer) -> None:
    """Set ``left[j]`` to the weight up to point ``j``, and ``right[j]`` to that from it on."""
    if weights is None:
        for i in range(0, count, WIDTH):
            store(left, i, simd.lane_indices() + (i + 1.0))
            store(right, i, float(count - i) - simd.lane_indices())
    else:
        sum_forward(weights, None, count, 0.0, 0.0, left)
        sum_backward(weights, None, count, 0.0, 0.0, right)
