"""The best cut among a segment's gains. ``gains[j]`` has ``j + 1`` points on its left."""

import math
import sys

from binseg_gpu._backends.numba.loops.compiler import inlined
from binseg_gpu._backends.numba.loops.lanes import (
    WIDTH,
    Lanes,
    first_tags,
    if_less,
    lane_numbers,
    larger,
    largest_of,
    load_before,
    next_tags,
    smaller,
    spread,
    steps_for,
    tagged,
)
from binseg_gpu._backends.numba.loops.primitives import Pointer, advance, bits_of
from binseg_gpu._scanning.contract import TIE_SHARE

#: Each lane's best gain and its second best, and the tags of the next.
Race = tuple[Lanes, Lanes, Lanes]
_LOWEST = -sys.float_info.max


@inlined
def greatest(gains: Pointer, count: int) -> float:
    """The greatest gain, or 0 if none is positive."""
    best = spread(0.0)
    for step in range(steps_for(count)):
        best = larger(load_before(gains, WIDTH * step, count, 0.0), best)
    return float(largest_of(best))


@inlined
def start_race() -> Race:
    return spread(0.0), spread(0.0), first_tags()


@inlined
def enter(race: Race, gains: Lanes, mask: int) -> Race:
    """Take the next eight gains. They lose the bits of ``mask``, which must hold their indices."""
    best, second, tags = race
    gains = tagged(gains, tags, mask)
    return larger(gains, best), larger(smaller(gains, best), second), next_tags(tags)


@inlined
def finish(race: Race, mask: int) -> tuple[int, float, float]:
    """The index of the best gain, that gain, and the best of all others."""
    best = largest_of(race[0])
    return bits_of(best) & mask, best, largest_of(if_less(race[0], best, race[0], race[1]))


@inlined
def best_tie(gains: Pointer, count: int, first_left: int, size: int, threshold: float) -> int:
    """The highest of `tie_ranks` among the cuts that reach the threshold, or 0."""
    best, from_left = spread(0.0), lane_numbers() * 2.0 + (2.0 * first_left + 1)
    for step in range(steps_for(count)):
        from_right = (2.0 * size + 1) - from_left
        ranks = if_less(from_left, from_right, from_left, from_right)
        own = load_before(gains, WIDTH * step, count, -math.inf)
        best, from_left = larger(if_less(own, threshold, 0.0, ranks), best), from_left + 2.0 * WIDTH
    return int(largest_of(best))


@inlined
def left_size_of(rank: int, size: int) -> int:
    return rank >> 1 if rank & 1 or not rank else size - (rank >> 1)


@inlined
def choose_cut(gains: Pointer, size: int, min_length: int, noise: float) -> tuple[int, float]:
    """Give the left size and gain of the best cut. A barred cut has a gain of −∞."""
    allowed, count = advance(gains, min_length - 1), size - 2 * min_length + 1
    if count == 1:
        return min_length * (allowed[0] >= _LOWEST), allowed[0] if allowed[0] > noise else 0.0
    best = greatest(allowed, count)
    threshold = best * TIE_SHARE if best > noise else _LOWEST
    rank = best_tie(allowed, count, min_length, size, threshold)
    return left_size_of(rank, size), best if best > noise else 0.0
