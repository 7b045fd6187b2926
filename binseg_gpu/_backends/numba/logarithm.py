"""Logarithms in plain arithmetic, which vectorise where the C library's do not."""

import math

from binseg_gpu._backends.numba.compiler import inlined
from binseg_gpu._backends.numba.primitives import bits_of, from_bits, multiply_add
from binseg_gpu._losses.poisson import EMPTY_BELOW, SERIES
from binseg_gpu._losses.spreads import LEAST_RATIO

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_LOG_TWO = math.log(2)


@inlined
def _split(value: float) -> tuple[int, float]:
    """Write a normal float as 2^exponent × fraction, with a fraction from √½ to √2."""
    exponent = (bits_of(value) - _ROOT_HALF_BITS) >> 52
    return exponent, from_bits(bits_of(value) - (exponent << 52))


@inlined
def _tail(ratio: float) -> float:
    """artanh(ratio) / ratio − 1, for a ratio up to 0.172."""
    square = ratio * ratio
    fourth = square * square
    # Two chains of half the length, which the processor runs side by side.
    even = multiply_add(multiply_add(SERIES[8], fourth, SERIES[6]), fourth, SERIES[4])
    even = multiply_add(multiply_add(even, fourth, SERIES[2]), fourth, SERIES[0])
    odd = multiply_add(multiply_add(SERIES[9], fourth, SERIES[7]), fourth, SERIES[5])
    odd = multiply_add(multiply_add(odd, fourth, SERIES[3]), fourth, SERIES[1])
    return float(square * multiply_add(odd, square, even))


@inlined
def divergence(spread_ratio: float) -> float:
    """r − 1 − log r."""
    exponent, fraction = _split(max(spread_ratio, LEAST_RATIO))
    ratio = (fraction - 1) / (fraction + 1)
    return (spread_ratio - 1) - (exponent * _LOG_TWO + 2 * ratio * (1 + _tail(ratio)))


@inlined
def deviance(excess: float) -> float:
    """(1 + u) log(1 + u) − u, to a few ulps however small u is."""
    exponent, fraction = _split(1 + max(excess, EMPTY_BELOW))
    above_one = excess if exponent == 0 else fraction - 1
    ratio = above_one / (2 + above_one)
    tail = _tail(ratio)
    near = ratio * (excess + 2 * (1 + excess) * tail)
    far = (1 + excess) * (exponent * _LOG_TWO + 2 * ratio * (1 + tail)) - excess
    return near if exponent == 0 else 1.0 if excess < EMPTY_BELOW else far
