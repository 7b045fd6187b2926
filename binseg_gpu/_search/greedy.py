"""Binary segmentation, with one scan for each level of all trees and no priority queue.

A segment's best cut does not depend on when the segment is split. So the trees are grown breadth
first, and their splits are then sorted into the order that the greedy algorithm would take.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from binseg_gpu._job_status import CHECK_DEPTH, QUADRATIC, SPLITS, is_heading_quadratic
from binseg_gpu._offsets import lengths_of, offsets_of, run_numbers, sum_backwards, take_rows
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._search.greedy_order import Nodes, Pruner, greedy_positions, join_nodes
from binseg_gpu._search.splits import KEY_BITS, Limits, Splits, gain_keys
from binseg_gpu._typing import Ints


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
    parameters = np.empty((0, len(problem.loss.parameter_names), problem.channels))
    return OrderedSplits(Nodes(none, none, none, none, none, np.empty(0), parameters), none, none)
