"""The scans for a change in a line. They restate `binseg_gpu._losses.linear`.

The last channel holds the times. The others take turns in the rows of scratch.
"""

import math
from typing import NamedTuple

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance, bits_of, from_bits
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.loops.scans.argmax import choose_cut
from binseg_gpu._backends.numba.loops.sums import heaviest_value, sums_about
from binseg_gpu._backends.numba.loops.workspace import (
    NO_CUT,
    Cut,
    Scans,
    Workspace,
    is_cancelled,
    points_of,
    row,
)
from binseg_gpu._losses.linear import LINE_ROUNDING, ROUGH_SLOPE_MASK

#: The rows of scratch. The times are there less the anchor's, and again less their mean.
_GAINS, _RESIDUALS, _ANCHORED_TIMES, _CENTRED_TIMES = range(4)


class _Times(NamedTuple):
    """What the channels of a segment share."""

    weight: float
    squares: float  # about their mean; 0 if all times are equal


@inlined
def prepare(work: Workspace, start: int, stop: int) -> None:
    """Nothing is kept from one scan to the next."""


@compiled
def scan(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    times, gains = _centre_times(work, start, size, parameters), row(work, _GAINS)
    # The left sides' gains go one place further on.
    for i in range(0, size + WIDTH, WIDTH):
        store(gains, i, 0.0)
    total_loss = total_error = 0.0
    for channel in range(work.channels - 1):
        loss, error = _fit_line(work, channel, start, size, times, parameters)
        if loss > 0:
            _add_explained(work, start, size, False)
            _add_explained(work, start, size, True)
        if is_cancelled(work):
            return NO_CUT
        total_loss, total_error = total_loss + loss, total_error + error
    left_size, gain = choose_cut(advance(gains, 1), size, work.min_length, total_error)
    return Cut(left_size, gain, total_loss)


@compiled
def describe(work: Workspace, start: int, size: int, parameters: Pointer) -> float:
    times, loss = _centre_times(work, start, size, parameters), 0.0
    for channel in range(work.channels - 1):
        if is_cancelled(work):
            break
        loss += _fit_line(work, channel, start, size, times, parameters)[0]
    return loss


@compiled
def _centre_times(work: Workspace, start: int, size: int, parameters: Pointer) -> _Times:
    """Fill the two rows of times, and write the parameters of their channel."""
    last, weights = work.channels - 1, advance(work.weights, start)
    times = points_of(work, last, start)
    anchored, centred = row(work, _ANCHORED_TIMES), row(work, _CENTRED_TIMES)
    anchor = heaviest_value(times, weights, size)
    weight, total, _ = sums_about(times, weights, size, anchor)
    for i in range(0, size, WIDTH):
        store(anchored, i, simd.masked_load(times, i, size, anchor) - anchor)
        store(centred, i, load(anchored, i) - total / weight)
    parameters[last], parameters[work.channels + last] = anchor + total / weight, 1.0
    return _Times(weight, _products(centred, 0.0, centred, weights, size))


@inlined
def _products(
    values: Pointer, centre: float, others: Pointer, weights: Pointer | None, size: int
) -> float:
    """The weighted sum of (value − centre) × other. ``others`` is a row of scratch."""
    total = broadcast(0.0)
    for i in range(0, size, WIDTH):
        deviations = simd.masked_load(values, i, size, centre) - centre
        weighted = load(others, i) * simd.masked_load(weights, i, size, 0.0)
        total = simd.fma(deviations, weighted, total)
    return float(simd.reduce_sum(total))


@compiled
def _fit_line(
    work: Workspace, channel: int, start: int, size: int, times: _Times, parameters: Pointer
) -> tuple[float, float]:
    """Write a channel's parameters and residuals, and give its loss and that loss's rounding."""
    values, weights = points_of(work, channel, start), advance(work.weights, start)
    residuals = row(work, _RESIDUALS)
    anchored, centred = row(work, _ANCHORED_TIMES), row(work, _CENTRED_TIMES)
    anchor = heaviest_value(values, weights, size)
    squares = times.squares if times.squares > 0 else math.inf
    parameters[channel] = anchor + sums_about(values, weights, size, anchor)[1] / times.weight

    rough = _products(values, anchor, centred, weights, size) / squares
    rough, totals = from_bits(bits_of(rough) & ROUGH_SLOPE_MASK), broadcast(0.0)
    for i in range(0, size, WIDTH):
        rises = simd.masked_load(values, i, size, anchor) - anchor
        store(residuals, i, _less_product(rises, rough, load(anchored, i)))
        totals = simd.fma(load(residuals, i), simd.masked_load(weights, i, size, 0.0), totals)
    mean = simd.reduce_sum(totals) / times.weight
    correction = _products(residuals, mean, centred, weights, size) / squares
    for i in range(0, size, WIDTH):
        store(residuals, i, (load(residuals, i) - mean) - correction * load(centred, i))
    parameters[work.channels + channel] = rough + correction

    loss = _products(residuals, 0.0, residuals, weights, size)
    error = (loss + correction * times.squares * correction) * (LINE_ROUNDING * size)
    return (loss, error) if loss > error else (0.0, 0.0)


@inlined
def _less_product(rises: Vector, rough: float, times: Vector) -> Vector:
    """``rises − rough × times``. Each half of a time's digits has an exact product."""
    high = simd.with_tags(times, 0.0, ~ROUGH_SLOPE_MASK)
    return (rises - rough * high) - rough * (times - high)


@inlined
def _add_explained(work: Workspace, start: int, size: int, is_right: bool) -> None:
    """Add to ``gains[k]`` what the line on one side of the cut before point k explains.

    The sums run from that side's outer end, by Welford's update on eight points at a time.
    """
    times, weights = points_of(work, work.channels - 1, start), advance(work.weights, start)
    gains, vectors = advance(row(work, _GAINS), int(not is_right)), simd.vector_count(size)
    # Counted from the side's end, equal times are exactly 0, and so have no slope.
    end = times[size - 1 if is_right else 0]
    weight = time_sum = mean_time = total = mean = squares = products = broadcast(0.0)
    for k in range(vectors):
        if is_cancelled(work):
            break
        i = WIDTH * (vectors - 1 - k if is_right else k)
        added = simd.reverse_if(simd.masked_load(weights, i, size, 0.0), is_right)
        time = simd.reverse_if(simd.masked_load(times, i, size, end), is_right) - end
        residual = simd.reverse_if(load(row(work, _RESIDUALS), i), is_right)
        earlier_weight, earlier_time, earlier_mean = weight, mean_time, mean
        weight, time_sum = _extend(weight, added), _extend(time_sum, added * time)
        total, inv_weight = _extend(total, added * residual), _ratio(broadcast(1.0), weight)
        mean_time, mean = time_sum * inv_weight, total * inv_weight
        lag = time - simd.shift_in(earlier_time, mean_time)
        weighted = lag * (added * (simd.shift_in(earlier_weight, weight) * inv_weight))
        squares = _extend(squares, weighted * lag)
        products = _extend(products, weighted * (residual - simd.shift_in(earlier_mean, mean)))
        explained = mean * total + _ratio(products, squares) * products
        store(gains, i, load(gains, i) + simd.reverse_if(explained, is_right))


@inlined
def _extend(sums: Vector, terms: Vector) -> Vector:
    return simd.broadcast_last(sums) + simd.prefix_sum(terms)


@inlined
def _ratio(numerators: Vector, denominators: Vector) -> Vector:
    """0 where the denominator is."""
    return simd.if_less(0.0, denominators, numerators / denominators, 0.0)


SCANS = Scans(prepare, scan, describe, pair_losses=None, saturated_losses=None, variance=None)
