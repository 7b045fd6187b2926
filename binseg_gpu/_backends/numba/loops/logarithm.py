"""Logarithms in plain arithmetic, which vectorise where the C library's do not."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.simd import Vector
from binseg_gpu._backends.numba.compiler.translation import inlined
from binseg_gpu._losses.poisson import EMPTY_BELOW, SERIES
from binseg_gpu._losses.spreads import MIN_RATIO

#: The bits of √½. A value is split into a power of two and a mantissa from √½ to √2.
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_LOG_TWO = math.log(2)
#: A bound on the relative error of `rough_logarithm`.
ROUGH_ERROR = 2.0**-24
#: A polynomial for log(1 + x) / x, where 1 + x is a mantissa.
_ROUGH_COEFFICIENTS = tuple(
    Chebyshev.interpolate(lambda x: np.log1p(x) / x, 8, [0.5**0.5 - 1, 2**0.5 - 1])
    .convert(kind=Polynomial)
    .coef.tolist()
)


@inlined
def _artanh_tail(ratio: Vector) -> Vector:
    """artanh(ratio) / ratio − 1, for a ratio up to 0.172."""
    square = ratio * ratio
    fourth = square * square
    # Horner's rule in two independent chains, which the processor overlaps.
    even = simd.fma(simd.fma(SERIES[8], fourth, SERIES[6]), fourth, SERIES[4])
    even = simd.fma(simd.fma(even, fourth, SERIES[2]), fourth, SERIES[0])
    odd = simd.fma(simd.fma(SERIES[9], fourth, SERIES[7]), fourth, SERIES[5])
    odd = simd.fma(simd.fma(odd, fourth, SERIES[3]), fourth, SERIES[1])
    return square * simd.fma(odd, square, even)


@inlined
def logarithm(positive: Vector) -> Vector:
    exponent = simd.exponent_of(positive, _ROOT_HALF_BITS)
    mantissa = simd.mantissa_of(positive, _ROOT_HALF_BITS)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * _LOG_TWO + 2.0 * ratio * (1.0 + _artanh_tail(ratio))


@inlined
def rough_logarithm(positive: Vector) -> Vector:
    """About half the work of `logarithm`, with no division."""
    above_one = simd.mantissa_of(positive, _ROOT_HALF_BITS) - 1.0
    square, terms = above_one * above_one, _ROUGH_COEFFICIENTS
    even = simd.fma(simd.fma(terms[8], square, terms[6]), square, terms[4])
    even = simd.fma(simd.fma(even, square, terms[2]), square, terms[0])
    odd = simd.fma(simd.fma(terms[7], square, terms[5]), square, terms[3])
    series = simd.fma(simd.fma(odd, square, terms[1]), above_one, even)
    return simd.fma(simd.exponent_of(positive, _ROOT_HALF_BITS), _LOG_TWO, series * above_one)


@inlined
def divergence(spread_ratio: Vector) -> Vector:
    """r − 1 − log r."""
    return (spread_ratio - 1.0) - logarithm(simd.maximum(spread_ratio, MIN_RATIO))


@inlined
def deviance(excess: Vector) -> Vector:
    """(1 + u) log(1 + u) − u, to a few ulps however small u is."""
    share = 1.0 + simd.maximum(excess, EMPTY_BELOW)
    exponent = simd.exponent_of(share, _ROOT_HALF_BITS)
    distance = exponent * exponent
    above_one = simd.if_less(distance, 1.0, excess, simd.mantissa_of(share, _ROOT_HALF_BITS) - 1.0)
    ratio = above_one / (2.0 + above_one)
    tail = _artanh_tail(ratio)
    near = ratio * (excess + 2.0 * share * tail)
    far = share * (exponent * _LOG_TWO + 2.0 * ratio * (1.0 + tail)) - excess
    return simd.if_less(distance, 1.0, near, simd.if_less(excess, EMPTY_BELOW, 1.0, far))


@inlined
def mostly_small_deviance(excess: Vector) -> Vector:
    """`deviance`, by its Taylor series where eight terms give all digits. That has no division."""
    if not simd.all_less(simd.abs(excess), 2.0**-6):
        return deviance(excess)
    square = excess * excess
    even = simd.fma(simd.fma(simd.fma(1 / 56, square, 1 / 30), square, 1 / 12), square, 1 / 2)
    odd = simd.fma(simd.fma(simd.fma(1 / 72, square, 1 / 42), square, 1 / 20), square, 1 / 6)
    return square * (even - odd * excess)
