"""The best cut among a segment's gains. ``gains[j]`` has ``j + 1`` points on its left."""

import sys

from binseg_gpu._backends.numba.compiler import inlined, kernel
from binseg_gpu._backends.numba.primitives import Pointer, advance, bits_of, from_bits
from binseg_gpu._engine.ties import TIE_SHARE

_LOWEST = -sys.float_info.max


@kernel
def greatest(gains: Pointer, count: int) -> float:
    """The greatest gain, or 0 if none is positive."""
    best = 0
    for j in range(count):
        best = max(best, bits_of(gains[j]))
    return float(from_bits(best))


@kernel
def best_tie(gains: Pointer, count: int, first_left: int, size: int, threshold: float) -> int:
    """Rank the best cut that reaches the threshold: far from the ends first, then left; or 0."""
    rank = 0
    for j in range(count):
        left = first_left + j
        rank = max(rank, min(2 * left + 1, 2 * (size - left)) if gains[j] >= threshold else 0)
    return rank


@inlined
def left_size_of(rank: int, size: int) -> int:
    return rank >> 1 if rank & 1 or not rank else size - (rank >> 1)


@kernel
def choose_cut(gains: Pointer, size: int, min_length: int, noise: float) -> tuple[int, float]:
    """Give the left size and gain of the best cut. A barred cut has a gain of −∞."""
    allowed, count = advance(gains, min_length - 1), size - 2 * min_length + 1
    best = greatest(allowed, count)
    threshold = best * TIE_SHARE if best > noise else _LOWEST
    rank = best_tie(allowed, count, min_length, size, threshold)
    return left_size_of(rank, size), best if best > noise else 0.0
