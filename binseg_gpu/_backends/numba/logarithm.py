"""Logarithms in plain arithmetic, which vectorise where the C library's do not."""

import math

from binseg_gpu._backends.numba.compiler import inlined
from binseg_gpu._backends.numba.lanes import (
    Lanes,
    fraction_over,
    if_less,
    larger,
    multiply_add,
    power_of_two_over,
)
from binseg_gpu._losses.poisson import EMPTY_BELOW, SERIES
from binseg_gpu._losses.spreads import LEAST_RATIO

#: A value is split into a power of two and a fraction from √½ to √2.
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_LOG_TWO = math.log(2)


@inlined
def _tail(ratio: Lanes) -> Lanes:
    """artanh(ratio) / ratio − 1, for a ratio up to 0.172."""
    square = ratio * ratio
    fourth = square * square
    # Two chains of half the length, which the processor runs side by side.
    even = multiply_add(multiply_add(SERIES[8], fourth, SERIES[6]), fourth, SERIES[4])
    even = multiply_add(multiply_add(even, fourth, SERIES[2]), fourth, SERIES[0])
    odd = multiply_add(multiply_add(SERIES[9], fourth, SERIES[7]), fourth, SERIES[5])
    odd = multiply_add(multiply_add(odd, fourth, SERIES[3]), fourth, SERIES[1])
    return square * multiply_add(odd, square, even)


@inlined
def divergence(spread_ratio: Lanes) -> Lanes:
    """r − 1 − log r."""
    positive = larger(spread_ratio, LEAST_RATIO)
    exponent = power_of_two_over(positive, _ROOT_HALF_BITS)
    fraction = fraction_over(positive, _ROOT_HALF_BITS)
    ratio = (fraction - 1.0) / (fraction + 1.0)
    return (spread_ratio - 1.0) - (exponent * _LOG_TWO + 2.0 * ratio * (1.0 + _tail(ratio)))


@inlined
def deviance(excess: Lanes) -> Lanes:
    """(1 + u) log(1 + u) − u, to a few ulps however small u is."""
    share = 1.0 + larger(excess, EMPTY_BELOW)
    exponent = power_of_two_over(share, _ROOT_HALF_BITS)
    distance = exponent * exponent
    above_one = if_less(distance, 1.0, excess, fraction_over(share, _ROOT_HALF_BITS) - 1.0)
    ratio = above_one / (2.0 + above_one)
    tail = _tail(ratio)
    near = ratio * (excess + 2.0 * share * tail)
    far = share * (exponent * _LOG_TWO + 2.0 * ratio * (1.0 + tail)) - excess
    return if_less(distance, 1.0, near, if_less(excess, EMPTY_BELOW, 1.0, far))
