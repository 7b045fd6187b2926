"""The order in which the greedy algorithm would make some splits, and pruning by that order."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from binseg_gpu._offsets import join_rows, offsets_of
from binseg_gpu._search.splits import KEY_BITS, count_candidates, gain_keys
from binseg_gpu._typing import Bools, Floats, Ints

#: A sequence's number and a gain's key share one integer, which bounds a chunk's sequences.
MAX_SEQUENCES = 1 << (63 - KEY_BITS)
_KEY_MASK = (1 << KEY_BITS) - 1
#: `Pruner` sorts again once it has a new split for every this many that it kept.
_KEPT_PER_NEW = 256


class Nodes(NamedTuple):
    """The segments that have been split: the inner nodes of the trees, shallowest first."""

    sequences: Ints
    slots: Ints  # 2 × the parent's index, + 1 for a right child; -2 for a root
    starts: Ints
    sizes: Ints
    left_sizes: Ints
    gains: Floats
    parameters: Floats


def join_nodes(parts: Sequence[Nodes]) -> tuple[Nodes, Ints]:
    """Concatenate some nodes, and give the offsets of the parts too."""
    return join_rows(parts), offsets_of(np.array([len(part.starts) for part in parts]))


def _sort_keys(sequences: Ints, keys: Ints) -> Ints:
    """Integers that sort by sequence, then from the greatest gain down."""
    return (sequences << KEY_BITS) | (_KEY_MASK - keys)


def greedy_positions(nodes: Nodes, level_offsets: Ints, min_segment_length: int) -> Ints:
    """Number each sequence's splits from 0 in the order of the greedy algorithm.

    Link each split to its nearest ancestor of lower priority. Once that ancestor is made, the
    split outranks everything that was in the queue before. So the greedy order is the preorder of
    the forest of those links, with siblings in decreasing priority.
    """
    count = len(nodes.starts)
    ranks = _priority_ranks(nodes, min_segment_length)
    links = _weaker_ancestors(nodes.slots >> 1, ranks)
    levels = [slice(*bounds) for bounds in pairwise(level_offsets.tolist())]

    # Both arrays end in a spare element, which the link -1 of a root reaches.
    subtree_sizes = np.ones(count + 1, dtype=np.int64)
    for level in reversed(levels[1:]):
        np.add.at(subtree_sizes, links[level], subtree_sizes[level].copy())
    positions = np.zeros(count + 1, dtype=np.int64)
    siblings = np.argsort(links * count + ranks)
    preceding = np.cumsum(subtree_sizes[siblings]) - subtree_sizes[siblings]
    families = np.where(links < 0, -1 - nodes.sequences, links)[siblings]
    is_first_sibling = np.concatenate([[True], families[1:] != families[:-1]])
    positions[siblings] = preceding - np.maximum.accumulate(preceding * is_first_sibling)
    positions[-1] = -1
    for level in levels[1:]:
        positions[level] += positions[links[level]] + 1
    return positions[:-1]


def _priority_ranks(nodes: Nodes, min_segment_length: int) -> Ints:
    """Rank the nodes by sequence, then by gain, the best first.

    Ties go to the fewest new candidates, then the cut farthest from the ends, then the leftmost.
    """
    keys = _sort_keys(nodes.sequences, gain_keys(nodes.gains))
    order = np.argsort(keys)
    keys = keys[order]
    repeats = keys[1:] == keys[:-1]
    if repeats.any():
        is_tied = np.concatenate([repeats, [False]]) | np.concatenate([[False], repeats])
        tied = order[is_tied]
        left = nodes.left_sizes[tied]
        right = nodes.sizes[tied] - left
        candidates = count_candidates(np.stack([left, right]), min_segment_length).sum(axis=0)
        rules = (nodes.starts[tied] + left, -np.minimum(left, right), candidates, keys[is_tied])
        order[is_tied] = tied[np.lexsort(rules)]
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    return ranks


def _weaker_ancestors(parents: Ints, ranks: Ints) -> Ints:
    """Find each node's nearest ancestor of lower priority, or -1, by pointer jumping."""
    links = parents.copy()
    ranks = np.append(ranks, len(ranks))
    unresolved = np.flatnonzero(ranks[links] < ranks[:-1])
    while len(unresolved):
        links[unresolved] = further = links[links[unresolved]]
        unresolved = unresolved[ranks[further] < ranks[unresolved]]
    return links


class Pruner:
    """Prunes a growing tree under ``max_segments``, but never a split that the path will hold.

    A split's *bottleneck* is the minimum gain key from the root down to it. The greedy order has
    decreasing bottlenecks, so a split is ruled out once ``max_splits`` others have a higher one.
    """

    def __init__(self, max_splits: int, sequences: int, min_segment_length: int) -> None:
        self._max_splits = max_splits
        self._min_segment_length = min_segment_length
        # These three hold `_sort_keys` of bottlenecks. Each sequence has one cutoff.
        self._cutoffs = (np.arange(sequences) << KEY_BITS) | _KEY_MASK
        self._kept = np.empty(0, dtype=np.int64)
        self._new: list[Ints] = []
        self._new_count = 0

    def admit(self, sequences: Ints, bottlenecks: Ints) -> Bools:
        """Record a level's splits, and tell which of them are not ruled out."""
        keys = _sort_keys(sequences, bottlenecks)
        self._new.append(keys)
        self._new_count += len(keys)
        # On a deep tree, sorting at every level would be quadratic. An old cutoff only prunes less.
        if self._new_count * _KEPT_PER_NEW >= len(self._kept):
            self._update_cutoffs()
        return keys <= self._cutoffs[sequences]

    def _update_cutoffs(self) -> None:
        keys = np.sort(np.concatenate([self._kept, *self._new]))
        sequences = keys >> KEY_BITS
        counts = np.bincount(sequences, minlength=len(self._cutoffs))
        is_full = counts >= self._max_splits
        self._cutoffs[is_full] = keys[offsets_of(counts)[:-1][is_full] + (self._max_splits - 1)]
        self._kept = keys[keys <= self._cutoffs[sequences]]
        self._new, self._new_count = [], 0

    def worth_expanding(self, levels: list[Nodes]) -> Bools:
        """Tell which splits of the last level may have a child on the path."""
        newest = levels[-1].sequences
        if len(levels) >= self._max_splits:
            return np.zeros(len(newest), dtype=np.bool_)
        if len(newest) <= self._max_splits or np.bincount(newest).max() <= self._max_splits:
            return np.ones(len(newest), dtype=np.bool_)
        # Equal bottlenecks prune nothing, as on constant data. The exact order does, at more cost.
        positions = greedy_positions(*join_nodes(levels), self._min_segment_length)
        return positions[-len(newest) :] < self._max_splits - 1
