"""``meanvar_norm``."""

import math

from binseg_gpu._backends.numba.compiler import inlined, kernel
from binseg_gpu._backends.numba.lanes import (
    WIDTH,
    larger,
    load,
    load_before,
    predecessors,
    reverse_if,
    running_sums,
    spread,
    spread_last,
    store,
)
from binseg_gpu._backends.numba.mean_gains import square_gain
from binseg_gpu._backends.numba.primitives import Pointer, advance
from binseg_gpu._backends.numba.spreads import add_spread_gains
from binseg_gpu._backends.numba.sums import squares_about, total_about, total_weight
from binseg_gpu._backends.numba.ties import choose_cut
from binseg_gpu._backends.numba.work import Kernels, Work
from binseg_gpu._losses.meanvar_norm import LOG_TAU
from binseg_gpu._losses.spreads import SPREAD_NOISE

#: Stands in for the weight of the lanes past the end.
_NEXT_TO_NOTHING = 1e-200


@kernel
def prepare(work: Work, start: int, stop: int) -> None:
    """This loss keeps no state."""


@kernel
def scan(work: Work, start: int, size: int, parameters: Pointer) -> tuple[int, float]:
    weights, stride, gains = advance(work.weights, start), work.row_stride, work.scratch
    left, right = advance(gains, stride), advance(gains, 2 * stride)
    left_means, right_means = advance(gains, 3 * stride), advance(gains, 4 * stride)
    left_vars, right_vars = advance(gains, 5 * stride), advance(gains, 6 * stride)
    for j in range(0, size, WIDTH):
        store(gains, j, 0.0)

    any_varies, last = False, size - 1
    for channel in range(work.channels):
        values = advance(work.values, channel * work.channel_stride + start)
        _running_moments(values, weights, size, False, left, left_means, left_vars)
        _running_moments(values, weights, size, True, right, right_means, right_vars)
        parameters[channel] = values[0] + left_means[last]
        parameters[work.channels + channel] = variance = left_vars[last]
        if variance > 0:
            any_varies, gap, per_weight = True, values[0] - values[last], 1 / left[last]
            for j in range(0, last, WIDTH):
                contrast = gap + (load(left_means, j) - load(right_means, j + 1))
                explained = square_gain(contrast, load(left, j), load(right, j + 1), per_weight)
                store(left_means, j, explained)
            add_spread_gains(last, left, right, left_vars, right_vars, left_means, variance, gains)
    if not any_varies:
        return 0, 0.0
    left_size, gain = choose_cut(gains, size, work.min_length, 2 * SPREAD_NOISE * left[last])
    return left_size, gain / 2


@inlined
def _running_moments(
    values: Pointer,
    weights: Pointer | None,
    size: int,
    is_backward: bool,
    sizes: Pointer,
    means: Pointer,
    variances: Pointer,
) -> None:
    """Give the weight, mean and variance from one end to each point, by Welford's update.

    The means are about the value at that end, so a constant side has exactly no spread.
    """
    anchor, steps = values[size - 1 if is_backward else 0], (size + WIDTH - 1) >> 3
    weight = total = mean = squares = spread(0.0)
    for step in range(steps):
        i = WIDTH * (steps - 1 - step if is_backward else step)
        own = reverse_if(load_before(weights, i, size, 0.0), is_backward)
        centred = reverse_if(load_before(values, i, size, anchor), is_backward) - anchor
        earlier_weight, earlier_mean = weight, mean
        weight = spread_last(weight) + running_sums(own)
        total = spread_last(total) + running_sums(own * centred)
        per_weight = 1.0 / larger(weight, _NEXT_TO_NOTHING)
        mean = total * per_weight
        residual = centred - predecessors(earlier_mean, mean)
        share = own * (predecessors(earlier_weight, weight) * per_weight)
        squares = spread_last(squares) + running_sums(residual * share * residual)
        store(sizes, i, reverse_if(weight, is_backward))
        store(means, i, reverse_if(mean, is_backward))
        store(variances, i, reverse_if(squares * per_weight, is_backward))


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


KERNELS = Kernels("meanvar", prepare, scan, describe, 0, 7)
