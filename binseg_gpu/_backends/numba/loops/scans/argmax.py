"""Picks the best cut from a segment's gains. ``gains[j]`` has ``j + 1`` points on its left."""

import math
import sys

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance, bits_of
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast
from binseg_gpu._backends.numba.compiler.translation import inlined
from binseg_gpu._scanning.contract import TIE_SHARE

#: The state of a search for the two largest gains: each lane's best and second best, and the
#: indices of the next eight gains.
Top2 = tuple[Vector, Vector, Vector]
_LOWEST = -sys.float_info.max


@inlined
def max_gain(gains: Pointer, count: int) -> float:
    """The greatest gain, or 0 if none is positive."""
    best = broadcast(0.0)
    for k in range(simd.vector_count(count)):
        best = simd.maximum(simd.masked_load(gains, WIDTH * k, count, 0.0), best)
    return float(simd.reduce_max(best))


@inlined
def init_top2() -> Top2:
    return broadcast(0.0), broadcast(0.0), simd.first_tags()


@inlined
def update_top2(top2: Top2, gains: Vector, mask: int) -> Top2:
    """Take in the next eight gains. Their indices replace the low bits, those of ``mask``."""
    best, second, tags = top2
    gains = simd.with_tags(gains, tags, mask)
    second = simd.maximum(simd.minimum(gains, best), second)
    return simd.maximum(gains, best), second, simd.next_tags(tags)


@inlined
def reduce_top2(top2: Top2, mask: int) -> tuple[int, float, float]:
    """The index of the best gain, that gain, and the best of all others."""
    best = simd.reduce_max(top2[0])
    others = simd.if_less(top2[0], best, top2[0], top2[1])
    return bits_of(best) & mask, best, simd.reduce_max(others)


@inlined
def best_tie(gains: Pointer, count: int, first_left: int, size: int, threshold: float) -> int:
    """The highest of `tie_ranks` (the most central) among cuts that reach the threshold, or 0."""
    best, from_left = broadcast(0.0), simd.lane_indices() * 2.0 + (2.0 * first_left + 1)
    for k in range(simd.vector_count(count)):
        from_right = (2.0 * size + 1) - from_left
        ranks = simd.if_less(from_left, from_right, from_left, from_right)
        candidates = simd.masked_load(gains, WIDTH * k, count, -math.inf)
        best = simd.maximum(simd.if_less(candidates, threshold, 0.0, ranks), best)
        from_left = from_left + 2.0 * WIDTH
    return int(simd.reduce_max(best))


@inlined
def left_size_of(rank: int, size: int) -> int:
    """The inverse of `tie_ranks`."""
    return rank >> 1 if rank & 1 or not rank else size - (rank >> 1)


@inlined
def choose_cut(gains: Pointer, size: int, min_length: int, error: float) -> tuple[int, float]:
    """Return the best left size and gain. A gain up to ``error`` is 0, and −∞ forbids a cut."""
    allowed, count = advance(gains, min_length - 1), size - 2 * min_length + 1
    if count == 1:
        return min_length * (allowed[0] >= _LOWEST), allowed[0] if allowed[0] > error else 0.0
    best = max_gain(allowed, count)
    threshold = best * TIE_SHARE if best > error else _LOWEST
    rank = best_tie(allowed, count, min_length, size, threshold)
    return left_size_of(rank, size), best if best > error else 0.0
