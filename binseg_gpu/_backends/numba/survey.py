"""The survey of the input in one pass."""

from typing import Any

import numpy as np

from binseg_gpu._backends.numba.compiler import entry_point, inlined, kernel
from binseg_gpu._backends.numba.primitives import Pointer, advance, bits_of, from_bits, pointer
from binseg_gpu._backends.numba.room import as_input
from binseg_gpu._backends.numba.sums import total_weight
from binseg_gpu._input.points import Points
from binseg_gpu._input.survey import Survey

_MAGNITUDE = 2**63 - 1
_INFINITY = 0x7FF << 52


def survey_points(points: Points, of_counts: bool) -> Survey:
    count = len(points)
    by_channel, by_sequence = np.empty((3, count, len(points.values))), np.empty((2, count))
    has_fractions = np.zeros(count, dtype=np.bool_)
    inputs = (as_input(array) for array in (points.values, points.weights, points.offsets))
    _survey(*inputs, of_counts, by_channel, has_fractions, by_sequence)
    lows, highs, least_steps = by_channel
    return Survey(lows, highs, least_steps, has_fractions, *by_sequence)


@entry_point
def _survey(*arguments: Any) -> None:
    values, weights, offsets, of_counts, by_channel, has_fractions, by_sequence = arguments
    count, channels = len(offsets) - 1, len(values)
    for sequence in range(count):
        start = pointer(offsets)[sequence]
        size = pointer(offsets)[sequence + 1] - start
        for channel in range(channels):
            own = advance(pointer(values), channel * values.shape[1] + start)
            out, plane = (
                advance(pointer(by_channel), sequence * channels + channel),
                count * channels,
            )
            out[0], out[plane], out[2 * plane] = _extremes(own, size)
            if of_counts and _has_fraction(own, size):
                has_fractions[sequence] = True
        own_weights, out = advance(pointer(weights), start), advance(pointer(by_sequence), sequence)
        out[0], out[count] = _least_weight(own_weights, size), total_weight(own_weights, size)


@inlined
def _ordered(bits: int) -> int:
    """Map a float's bits to an integer in the floats' order, NaN outermost, and back again."""
    return bits ^ ((bits >> 63) & _MAGNITUDE)


@kernel
def _extremes(values: Pointer, size: int) -> tuple[float, float, float]:
    """The least value, the greatest, and the least step that is not zero."""
    low = high = _ordered(bits_of(values[0]))
    # Taking 1 off makes a step of zero wrap round to the greatest.
    step = _INFINITY - 1
    for i in range(size - 1):
        key = _ordered(bits_of(values[i + 1]))
        low, high = min(low, key), max(high, key)
        step = min(step, (bits_of(abs(values[i + 1] - values[i])) - 1) & _MAGNITUDE)
    return from_bits(_ordered(low)), from_bits(_ordered(high)), from_bits(step + 1)


@kernel
def _has_fraction(values: Pointer, size: int) -> bool:
    found = False
    for i in range(size):
        found |= values[i] != np.floor(values[i])
    return found


@kernel
def _least_weight(weights: Pointer | None, size: int) -> float:
    if weights is None:
        return 1.0
    return _extremes(weights, size)[0]
