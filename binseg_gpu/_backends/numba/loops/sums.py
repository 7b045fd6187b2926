"""Weighted sums over a run of points. What they write to needs room for 8 more."""

from typing import NamedTuple

from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.lanes import (
    WIDTH,
    Lanes,
    lane_numbers,
    larger,
    largest_of,
    load,
    load_before,
    multiply_add,
    reverse_if,
    running_sums,
    smaller,
    smallest_of,
    spread,
    spread_last,
    steps_for,
    store,
    sum_of,
)
from binseg_gpu._backends.numba.loops.primitives import Pointer

#: A cumulative sum so far, and what rounding has taken from it.
Carry = tuple[Lanes, Lanes]


class Moments(NamedTuple):
    """Of a run of points."""

    anchor: float  # near the mean
    total: float  # about the anchor
    weight: float
    squares: float  # about the mean; exactly 0 if all values are equal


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
    return sums_about(values, weights, count, anchor)[1]


@kernel
def range_of(values: Pointer, count: int) -> tuple[float, float]:
    whole = count & -WIDTH
    low = high = load_before(values, whole, count, values[0])
    for i in range(0, whole, WIDTH):
        low, high = smaller(load(values, i), low), larger(load(values, i), high)
    return smallest_of(low), largest_of(high)


@kernel
def heaviest_value(values: Pointer, weights: Pointer | None, count: int) -> float:
    """A value to sum about. One of little weight could lie any distance from the mean."""
    place = 0
    if weights is not None:
        most = range_of(weights, count)[1]
        while weights[place] < most:
            place += 1
    return float(values[place])


@inlined
def weights_at(weights: Pointer | None, i: int) -> Lanes:
    if weights is None:
        return spread(1.0)
    return load(weights, i)


@inlined
def sums_about(
    values: Pointer, weights: Pointer | None, count: int, anchor: float
) -> tuple[float, float, float]:
    """The weight, the sum and the sum of squares."""
    whole = count & -WIDTH
    weight = load_before(weights, whole, count, 0.0)
    residuals = load_before(values, whole, count, anchor) - anchor
    total = residuals if weights is None else residuals * weight
    squares = total * residuals
    for i in range(0, whole, WIDTH):
        own, residuals = weights_at(weights, i), load(values, i) - anchor
        weight, total = weight + own, total + own * residuals
        squares = multiply_add(own * residuals, residuals, squares)
    return float(count) if weights is None else sum_of(weight), sum_of(total), sum_of(squares)


@kernel
def moments_of(values: Pointer, weights: Pointer | None, count: int) -> Moments:
    """One pass will do, unless the first value proves to be far from the mean."""
    anchor = values[0]
    for attempt in range(3):
        weight, total, squares = sums_about(values, weights, count, anchor)
        shift = total / weight
        if total * shift <= squares * (15 / 16) or attempt == 2:
            break
        is_heavy = attempt or weights is None
        anchor = anchor + shift if is_heavy else heaviest_value(values, weights, count)
    return Moments(anchor, total, weight, max(squares - total * shift, 0.0))


@inlined
def mean_of(points: Moments) -> float:
    return points.anchor + points.total / points.weight


@inlined
def merge(left: Moments, right: Moments) -> tuple[Moments, float, float]:
    """Give the moments of both, the left mean less the right, and the squares that explains."""
    gap, weight = left.anchor - right.anchor, left.weight + right.weight
    contrast = gap + (left.total / left.weight - right.total / right.weight)
    explained = contrast * (left.weight * (right.weight / weight)) * contrast
    total, squares = left.total + right.total, left.squares + right.squares + explained
    if left.weight < right.weight:
        return (
            Moments(right.anchor, total + gap * left.weight, weight, squares),
            contrast,
            explained,
        )
    return Moments(left.anchor, total - gap * right.weight, weight, squares), contrast, explained


@inlined
def carry_on(carry: Carry, terms: Lanes) -> tuple[Carry, Lanes]:
    """Go on with a cumulative sum. However long, it is off by a few ulps of the terms' sizes."""
    own = running_sums(terms)
    total, lost = carry[0] + spread_last(own), carry[1]
    return (total, lost + (spread_last(own) - (total - carry[0]))), carry[0] + (own + lost)


@inlined
def sum_forward(
    values: Pointer, weights: Pointer | None, count: int, anchor: float, base: float, sums: Pointer
) -> None:
    """Set ``sums[j]`` to ``base`` and the points up to ``j``. It may be ``values`` itself."""
    carry = spread(base), spread(0.0)
    for step in range(steps_for(count)):
        carry, own = carry_on(carry, _terms(values, weights, WIDTH * step, count, anchor))
        store(sums, WIDTH * step, own)


@kernel
def sum_backward(
    values: Pointer, weights: Pointer | None, count: int, anchor: float, base: float, sums: Pointer
) -> None:
    """Set ``sums[j]`` to ``base`` and the points from ``j`` on, for ``j`` up to ``count``."""
    carry, sums[count] = (spread(base), spread(0.0)), base
    for step in range(steps_for(count) - 1, -1, -1):
        terms = _terms(values, weights, WIDTH * step, count, anchor)
        carry, own = carry_on(carry, reverse_if(terms, True))
        store(sums, WIDTH * step, reverse_if(own, True))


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
