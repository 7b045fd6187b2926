"""The rules that order splits. Every backend follows them."""

from typing import Any

import numpy as np

from binseg_gpu._typing import Array, Floats, Ints, Namespace

#: Within a segment, a cut ties with the best if it has this share of its gain.
TIE_SHARE = 1 - 2.0**-36
#: Between segments, gains are compared without this many of their 53 bits.
DROPPED_BITS = 17
#: The bits that a gain's key has: 11 of exponent and 35 of fraction.
KEY_BITS = 63 - DROPPED_BITS


def gain_keys(gains: Floats) -> Ints:
    """Round non-negative gains to 36 significant bits, as integers in the same order."""
    return (gains.view(np.int64) + (1 << (DROPPED_BITS - 1))) >> DROPPED_BITS


def tie_ranks(xp: Namespace, left_sizes: Array, sizes: Array) -> Array:
    """Rank the cuts of a segment: highest is the farthest from the ends, then the leftmost."""
    return xp.minimum(2 * left_sizes + 1, 2 * (sizes - left_sizes))


def left_sizes_of(xp: Namespace, ranks: Array, sizes: Array) -> Array:
    """Undo `tie_ranks`."""
    ranks = ranks.astype(xp.int64)
    return xp.where(ranks & 1 == 1, ranks >> 1, sizes - (ranks >> 1))


def count_candidates(sizes: Any, min_segment_length: int) -> Ints:
    """The paper's g: how many cuts a segment of each size has."""
    candidates: Ints = np.maximum(sizes - (2 * min_segment_length - 1), 0)
    return candidates
