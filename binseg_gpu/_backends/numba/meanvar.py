"""``meanvar_norm``."""

import math

from binseg_gpu._backends.numba.compiler import kernel
from binseg_gpu._backends.numba.mean_gains import square_gain
from binseg_gpu._backends.numba.primitives import Pointer, advance, weight_at
from binseg_gpu._backends.numba.spreads import add_spread_gains
from binseg_gpu._backends.numba.sums import (
    side_weights,
    squares_about,
    sum_backward,
    sum_forward,
    total_about,
    total_weight,
)
from binseg_gpu._backends.numba.ties import choose_cut
from binseg_gpu._backends.numba.work import Kernels, Work
from binseg_gpu._losses.meanvar_norm import LOG_TAU
from binseg_gpu._losses.spreads import SPREAD_NOISE


@kernel
def prepare(work: Work, start: int, stop: int) -> None:
    """This loss keeps no state."""


@kernel
def scan(work: Work, start: int, size: int, parameters: Pointer) -> tuple[int, float]:
    weights, stride, gains = advance(work.weights, start), work.row_stride, work.scratch
    left, right = advance(gains, stride), advance(gains, 2 * stride)
    per_left, per_right = advance(gains, 3 * stride), advance(gains, 4 * stride)
    left_means, right_means = advance(gains, 5 * stride), advance(gains, 6 * stride)
    left_vars, right_vars = advance(gains, 7 * stride), advance(gains, 8 * stride)
    side_weights(weights, size, left, right)
    for j in range(size):
        gains[j], per_left[j], per_right[j] = 0.0, 1 / left[j], 1 / right[j]

    any_varies, last = False, size - 1
    for channel in range(work.channels):
        values = advance(work.values, channel * work.channel_stride + start)
        # Each scan is anchored at its own end, so a constant side has exactly no spread.
        sum_forward(values, weights, size, values[0], 0.0, left_means)
        sum_backward(values, weights, size, values[last], 0.0, right_means)
        _scale(left_means, per_left, size)
        _scale(right_means, per_right, size)
        left_vars[0] = right_vars[last] = 0.0
        _join(values, weights, last, 1, values[0], left_means, left, per_left, left_vars)
        _join(values, weights, last, 0, values[last], right_means, right, per_right, right_vars)
        sum_forward(left_vars, None, size, 0.0, 0.0, left_vars)
        sum_backward(right_vars, None, size, 0.0, 0.0, right_vars)
        _scale(left_vars, per_left, size)
        _scale(right_vars, per_right, size)
        parameters[channel] = values[0] + left_means[last]
        parameters[work.channels + channel] = variance = left_vars[last]
        if variance > 0:
            any_varies, gap, per_weight = True, values[0] - values[last], per_left[last]
            for j in range(last):
                contrast = gap + (left_means[j] - right_means[j + 1])
                left_means[j] = square_gain(contrast, left[j], right[j + 1], per_weight)
            add_spread_gains(last, left, right, left_vars, right_vars, left_means, variance, gains)
    if not any_varies:
        return 0, 0.0
    left_size, gain = choose_cut(gains, size, work.min_length, 2 * SPREAD_NOISE * left[last])
    return left_size, gain / 2


@kernel
def _scale(sums: Pointer, factors: Pointer, count: int) -> None:
    for j in range(count):
        sums[j] *= factors[j]


@kernel
def _join(
    values: Pointer,
    weights: Pointer | None,
    count: int,
    first: int,
    anchor: float,
    means: Pointer,
    sizes: Pointer,
    per_size: Pointer,
    squares: Pointer,
) -> None:
    """What each point adds to the squares of those before it (``first`` 1) or after it (0)."""
    for j in range(count):
        own, joined = j + first, j + 1 - first
        residual = (values[own] - anchor) - means[joined]
        share = weight_at(weights, own) * (sizes[joined] * per_size[own])
        squares[own] = residual * share * residual


@kernel
def describe(work: Work, start: int, size: int, parameters: Pointer) -> float:
    weights = advance(work.weights, start)
    weight, loss, any_varies = total_weight(weights, size), 0.0, False
    for channel in range(work.channels):
        values = advance(work.values, channel * work.channel_stride + start)
        shift = total_about(values, weights, size, values[0]) / weight
        variance = squares_about(values, weights, size, values[0], shift) / weight
        parameters[channel], parameters[work.channels + channel] = values[0] + shift, variance
        if variance > 0:
            any_varies = True
            loss += weight / 2 * (math.log(variance) + (LOG_TAU + 1))
    return loss if any_varies else -math.inf


KERNELS = Kernels("meanvar", prepare, scan, describe, 0, 9)
