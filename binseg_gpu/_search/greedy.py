"""Binary segmentation, with one scan for each level of all trees and no priority queue.

A segment's best cut does not depend on when the segment is split. So the trees are grown breadth
first, and their splits are then sorted into the order that the greedy algorithm would take.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from binseg_gpu._job_status import CHECK_DEPTH, QUADRATIC, SPLITS, is_heading_quadratic
from binseg_gpu._offsets import (
    join_rows,
    lengths_of,
    offsets_of,
    run_numbers,
    sum_backwards,
    take_rows,
)
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._search.splits import KEY_BITS, Limits, Splits, count_candidates, gain_keys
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


class OrderedSplits(NamedTuple):
    """The splits of some sequences, each with its position on the path."""

    nodes: Nodes
    positions: Ints  # from 0 in each sequence; negative for a split that is not on the path
    depths: Ints


def grow(problem: Problem, scanner: Scanner, limits: Limits) -> Splits:
    """Find the path of every sequence of ``problem``."""
    splits = split_by_levels(problem, scanner, limits, np.arange(len(problem)))
    return assemble(problem, scanner, [splits])


def split_by_levels(
    problem: Problem, scanner: Scanner, limits: Limits, sequences: Ints
) -> OrderedSplits:
    """Find the splits of some sequences, given in order."""
    min_length, lengths = problem.min_segment_length, problem.lengths
    possible_splits = max(int(lengths.max()) // min_length, 1) - 1
    max_splits = min((limits.max_segments or possible_splits + 1) - 1, possible_splits)
    pruner = Pruner(max_splits, len(lengths), min_length) if max_splits < possible_splits else None
    floor_key, status = limits.floor_key, problem.status

    sequences = sequences[lengths[sequences] >= 2 * min_length]
    starts, sizes = problem.offsets[sequences], lengths[sequences]
    slots, bottlenecks = np.full(len(sequences), -2), np.full(len(sequences), 1 << KEY_BITS)
    levels: list[Nodes] = []
    node_count = 0
    while max_splits and len(starts):
        status.poll()
        cuts = scanner.scan(starts, sizes)
        bottlenecks = np.minimum(bottlenecks, gain_keys(cuts.gains))
        made = np.flatnonzero((cuts.left_sizes > 0) & (bottlenecks > floor_key))
        if pruner:
            made = made[pruner.admit(sequences[made], bottlenecks[made])]
        if not len(made):
            break
        level = take_rows(Nodes(sequences, slots, starts, sizes, *cuts), made)
        levels.append(level)
        status.counters[SPLITS] += len(made)
        if len(levels) % CHECK_DEPTH == 0:
            progress = (lengths[level.sequences], level.sizes, len(levels), max_splits)
            status.counters[QUADRATIC] |= is_heading_quadratic(*progress).any()

        # The next level has both sides of each split, where they are long enough to split.
        sizes = np.column_stack([level.left_sizes, level.sizes - level.left_sizes])
        is_splittable = sizes >= 2 * min_length
        if pruner:
            is_splittable &= pruner.worth_expanding(levels)[:, None]
        children = np.flatnonzero(is_splittable)
        starts = np.column_stack([level.starts, level.starts + level.left_sizes]).take(children)
        sizes, slots = sizes.take(children), children + 2 * node_count
        sequences, bottlenecks = level.sequences[children >> 1], bottlenecks[made][children >> 1]
        node_count += len(made)

    if not levels:
        return _no_splits(problem)
    nodes, level_offsets = join_nodes(levels)
    positions = greedy_positions(nodes, level_offsets, min_length)
    positions[positions >= max_splits] = -1
    return OrderedSplits(nodes, positions, run_numbers(lengths_of(level_offsets)) + 1)


def assemble(problem: Problem, scanner: Scanner, parts: Sequence[OrderedSplits]) -> Splits:
    """Lay the splits of each sequence out in order, and fit the segments that remain."""
    (nodes, positions, node_depths), lengths = _join(parts), problem.lengths
    kept = np.flatnonzero(positions >= 0)
    models = np.bincount(nodes.sequences[kept], minlength=len(lengths)) + 1
    offsets = offsets_of(models)
    firsts, count = offsets[:-1], int(offsets[-1])
    entries = firsts[nodes.sequences] + positions + 1

    sources = np.zeros(count, dtype=np.int64)
    sources[entries[kept]] = kept

    def by_entry(column: Ints, first: Ints | int) -> Ints:
        laid_out = column[sources] if len(kept) else np.empty(count, dtype=column.dtype)
        laid_out[firsts] = first
        return laid_out

    left_sizes = by_entry(nodes.left_sizes, lengths)
    sizes = np.column_stack([left_sizes, by_entry(nodes.sizes, lengths) - left_sizes])
    starts = by_entry(nodes.starts, problem.starts)
    depths = by_entry(node_depths, 0)
    gains = np.zeros(count)
    gains[entries[kept]] = nodes.gains[kept]

    # A segment that was split got its parameters from its scan; the others are fitted now.
    slots = nodes.slots[kept]
    parent_entries = np.where(slots < 0, firsts[nodes.sequences[kept]], entries[slots >> 1])
    slots = 2 * parent_entries + (slots & 1)
    parameters = np.zeros((2 * count, *nodes.parameters.shape[1:]))
    parameters[slots] = nodes.parameters[kept]
    is_leaf = sizes.reshape(-1) > 0
    is_leaf[slots] = False
    leaves = np.flatnonzero(is_leaf)
    leaf_starts = np.column_stack([starts, starts + left_sizes]).take(leaves)
    leaf_losses, parameters[leaves] = scanner.describe(leaf_starts, sizes.take(leaves))

    # A loss is the last model's plus the later gains. Subtracting from the first would cancel.
    owners = run_numbers(models)
    terms = np.append(gains[1:], 0.0)
    terms[offsets[1:] - 1] = np.bincount(owners[leaves >> 1], leaf_losses, len(lengths))
    ends = starts + left_sizes - problem.offsets[owners]
    parameters = parameters.reshape(count, 2, *parameters.shape[1:])
    return Splits(offsets, ends, sizes, depths, gains, sum_backwards(terms, offsets), parameters)


def _join(parts: Sequence[OrderedSplits]) -> OrderedSplits:
    parts = [part for part in parts if len(part.positions)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    nodes, positions, depths = zip(*parts, strict=True)
    joined, offsets = join_nodes(nodes)
    joined.slots[:] += np.repeat(2 * offsets[:-1], lengths_of(offsets)) * (joined.slots >= 0)
    return OrderedSplits(joined, np.concatenate(positions), np.concatenate(depths))


def _no_splits(problem: Problem) -> OrderedSplits:
    none = np.empty(0, dtype=np.int64)
    parameters = np.empty((0, *problem.parameter_shape))
    return OrderedSplits(Nodes(none, none, none, none, none, np.empty(0), parameters), none, none)
