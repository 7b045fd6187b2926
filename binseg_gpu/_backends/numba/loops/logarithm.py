"""Logarithms in plain arithmetic, which vectorise where the C library's do not."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from binseg_gpu._backends.numba.loops.compiler import inlined
from binseg_gpu._backends.numba.loops.lanes import (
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
#: The most by which `rough_logarithm` is off, as a share of its result.
ROUGH_ERROR = 2.0**-24
#: Of log(1 + x) / x over the fractions.
_ROUGH_TERMS = tuple(
    Chebyshev.interpolate(lambda x: np.log1p(x) / x, 8, [0.5**0.5 - 1, 2**0.5 - 1])
    .convert(kind=Polynomial)
    .coef.tolist()
)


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
def logarithm(positive: Lanes) -> Lanes:
    exponent = power_of_two_over(positive, _ROOT_HALF_BITS)
    fraction = fraction_over(positive, _ROOT_HALF_BITS)
    ratio = (fraction - 1.0) / (fraction + 1.0)
    return exponent * _LOG_TWO + 2.0 * ratio * (1.0 + _tail(ratio))


@inlined
def rough_logarithm(positive: Lanes) -> Lanes:
    """Half the work, and no division."""
    above_one = fraction_over(positive, _ROOT_HALF_BITS) - 1.0
    square, terms = above_one * above_one, _ROUGH_TERMS
    even = multiply_add(multiply_add(terms[8], square, terms[6]), square, terms[4])
    even = multiply_add(multiply_add(even, square, terms[2]), square, terms[0])
    odd = multiply_add(multiply_add(terms[7], square, terms[5]), square, terms[3])
    series = multiply_add(multiply_add(odd, square, terms[1]), above_one, even)
    return multiply_add(power_of_two_over(positive, _ROOT_HALF_BITS), _LOG_TWO, series * above_one)


@inlined
def divergence(spread_ratio: Lanes) -> Lanes:
    """r − 1 − log r."""
    return (spread_ratio - 1.0) - logarithm(larger(spread_ratio, LEAST_RATIO))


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
