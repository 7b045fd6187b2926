"""The splits found so far, and the order in which the greedy algorithm would make them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from binseg_gpu._offsets import offsets_of
from binseg_gpu._search.splits import KEY_BITS, count_candidates, gain_keys
from binseg_gpu._typing import Bools, Floats, Ints

#: A sequence's number and a gain's key share one integer, which bounds a chunk's sequences.
MAX_SEQUENCES = 1 << (63 - KEY_BITS)
KEY_MASK = (1 << KEY_BITS) - 1
_LEADERS_PER_ENTRANT = 256


class Nodes(NamedTuple):
    """Split segments, shallowest first."""

    sequences: Ints
    slots: Ints  # 2 × the parent's index, + 1 for a right child; -2 for a root
    starts: Ints
    sizes: Ints
    left_sizes: Ints
    gains: Floats
    parameters: Floats


class Tree(NamedTuple):
    """The nodes of all sequences. Those of depth ``d + 1`` begin at ``levels[d]``."""

    nodes: Nodes
    levels: Ints


def join_levels(levels: Sequence[Nodes]) -> Tree:
    nodes = Nodes(*(np.concatenate(column) for column in zip(*levels, strict=True)))
    return Tree(nodes, offsets_of(np.array([len(level.starts) for level in levels])))


def sort_keys(sequences: Ints, keys: Ints) -> Ints:
    """Integers that sort by sequence, then from the greatest gain down."""
    return (sequences << KEY_BITS) | (KEY_MASK - keys)


def greedy_turns(tree: Tree, min_segment_length: int) -> Ints:
    """Number each sequence's splits from 0 in the order of the greedy algorithm.

    A split waits for its nearest ancestor of lower priority, and then precedes all else that
    was waiting. So the order is the preorder of the forest of those links, with siblings by
    falling priority.
    """
    count = len(tree.nodes.starts)
    ranks = _priority_ranks(tree.nodes, min_segment_length)
    links = _weaker_ancestors(tree.nodes.slots >> 1, ranks)
    levels = [slice(*bounds) for bounds in pairwise(tree.levels.tolist())]

    # Both arrays end in a spare element, which the link -1 of a root reaches.
    descendants = np.ones(count + 1, dtype=np.int64)
    for level in reversed(levels[1:]):
        np.add.at(descendants, links[level], descendants[level].copy())
    turns = np.zeros(count + 1, dtype=np.int64)
    siblings = np.argsort(links * count + ranks)
    passed = np.cumsum(descendants[siblings]) - descendants[siblings]
    families = np.where(links < 0, -1 - tree.nodes.sequences, links)[siblings]
    is_eldest = np.concatenate([[True], families[1:] != families[:-1]])
    turns[siblings] = passed - np.maximum.accumulate(passed * is_eldest)
    turns[-1] = -1
    for level in levels[1:]:
        turns[level] += turns[links[level]] + 1
    return turns[:-1]


def _priority_ranks(nodes: Nodes, min_segment_length: int) -> Ints:
    """Rank the nodes by sequence, then by gain and the tie rules, the best first."""
    keys = sort_keys(nodes.sequences, gain_keys(nodes.gains))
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
    open_nodes = np.flatnonzero(ranks[links] < ranks[:-1])
    while len(open_nodes):
        links[open_nodes] = further = links[links[open_nodes]]
        open_nodes = open_nodes[ranks[further] < ranks[open_nodes]]
    return links


class Ceiling:
    """Prunes a growing tree under ``max_segments``, never a split that the path will hold.

    A split's *reach* is the least gain on its way from the root. The greedy order goes from
    high reach to low, so a split is out once enough others have a higher one.
    """

    def __init__(self, max_splits: int, sequences: int, min_segment_length: int) -> None:
        self._max_splits = max_splits
        self._min_segment_length = min_segment_length
        self._leaders = np.empty(0, dtype=np.int64)
        self._cutoffs = (np.arange(sequences) << KEY_BITS) | KEY_MASK
        self._entrants: list[Ints] = []
        self._waiting = 0

    def admit(self, sequences: Ints, reaches: Ints) -> Bools:
        """Enter a level's splits, and tell which of them are not out."""
        entrants = sort_keys(sequences, reaches)
        self._entrants.append(entrants)
        self._waiting += len(entrants)
        # On a deep tree, ranking at every level would be quadratic. An old cutoff is only lenient.
        if self._waiting * _LEADERS_PER_ENTRANT >= len(self._leaders):
            self._rank()
        return entrants <= self._cutoffs[sequences]

    def _rank(self) -> None:
        leaders = np.sort(np.concatenate([self._leaders, *self._entrants]))
        owners = leaders >> KEY_BITS
        counts = np.bincount(owners, minlength=len(self._cutoffs))
        is_full = counts >= self._max_splits
        self._cutoffs[is_full] = leaders[offsets_of(counts)[:-1][is_full] + (self._max_splits - 1)]
        self._leaders = leaders[leaders <= self._cutoffs[owners]]
        self._entrants, self._waiting = [], 0

    def worth_expanding(self, levels: list[Nodes]) -> Bools:
        """Tell which splits of the last level may have a child on the path."""
        newest = levels[-1].sequences
        if len(levels) >= self._max_splits:
            return np.zeros(len(newest), dtype=np.bool_)
        if len(newest) <= self._max_splits or np.bincount(newest).max() <= self._max_splits:
            return np.ones(len(newest), dtype=np.bool_)
        # Equal reaches prune nothing, as on constant data. The exact order does, at more cost.
        turns = greedy_turns(join_levels(levels), self._min_segment_length)
        return turns[-len(newest) :] < self._max_splits - 1
