"""Binary segmentation: one scan per level of all trees, then the splits put in greedy order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from binseg_gpu._job_status import CHECK_DEPTH, QUADRATIC, SPLITS, JobStatus, is_heading_quadratic
from binseg_gpu._offsets import lengths_of, offsets_of, run_numbers, sum_backwards
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._search.greedy_order import Ceiling, Nodes, greedy_turns, join_levels
from binseg_gpu._search.splits import KEY_BITS, Limits, Splits, gain_keys
from binseg_gpu._typing import Ints


class Ordered(NamedTuple):
    """The splits of some sequences, each with its place on the path."""

    nodes: Nodes
    turns: Ints  # from 0 in each sequence; negative for a split that is not on the path
    depths: Ints


def grow(problem: Problem, scanner: Scanner, limits: Limits, status: JobStatus) -> Splits:
    """Find the path of every sequence of ``problem``."""
    splits = split_by_levels(problem, scanner, limits, status, np.arange(len(problem.offsets) - 1))
    return assemble(problem, scanner, [splits])


def split_by_levels(
    problem: Problem, scanner: Scanner, limits: Limits, status: JobStatus, sequences: Ints
) -> Ordered:
    """Find the splits of some sequences, given in order."""
    lengths = lengths_of(problem.offsets)
    longest = max(int(lengths.max()) // problem.min_segment_length, 1)
    max_splits = min(limits.max_segments or longest, longest) - 1
    sequences = sequences[lengths[sequences] >= 2 * problem.min_segment_length]
    levels = _explore(problem, scanner, limits, max_splits, status, sequences) if max_splits else []
    if not levels:
        none = _no_nodes(problem)
        return Ordered(none, none.starts, none.starts)
    tree = join_levels(levels)
    turns = greedy_turns(tree, problem.min_segment_length)
    turns[turns >= max_splits] = -1
    return Ordered(tree.nodes, turns, run_numbers(lengths_of(tree.levels)) + 1)


def _explore(
    problem: Problem,
    scanner: Scanner,
    limits: Limits,
    max_splits: int,
    status: JobStatus,
    sequences: Ints,
) -> list[Nodes]:
    """Split level by level. A best cut does not depend on when its segment's turn comes."""
    shortest, lengths = problem.min_segment_length, lengths_of(problem.offsets)
    is_capped = max_splits < lengths.max() // shortest - 1
    ceiling = Ceiling(max_splits, len(lengths), shortest) if is_capped else None
    floor_key = limits.floor_key

    starts, sizes = problem.offsets[sequences], lengths[sequences]
    slots, reaches = np.full(len(sequences), -2), np.full(len(sequences), 1 << KEY_BITS)
    levels: list[Nodes] = []
    known = 0
    while len(starts):
        status.poll()
        cuts = scanner.scan(starts, sizes)
        reaches = np.minimum(reaches, gain_keys(cuts.gains))
        made = np.flatnonzero((cuts.left_sizes > 0) & (reaches > floor_key))
        if ceiling:
            made = made[ceiling.admit(sequences[made], reaches[made])]
        if not len(made):
            break
        level = Nodes._make(column[made] for column in (sequences, slots, starts, sizes, *cuts))
        levels.append(level)
        status.counters[SPLITS] += len(made)
        if len(levels) % CHECK_DEPTH == 0:
            prospects = (lengths[level.sequences], level.sizes, len(levels), max_splits)
            status.counters[QUADRATIC] |= is_heading_quadratic(*prospects).any()

        sizes = _pairs(level.left_sizes, level.sizes - level.left_sizes)
        is_open = sizes >= 2 * shortest
        if ceiling:
            is_open &= ceiling.worth_expanding(levels)[:, None]
        children = np.flatnonzero(is_open)
        starts = _pairs(level.starts, level.starts + level.left_sizes).reshape(-1)[children]
        sizes, slots = sizes.reshape(-1)[children], children + 2 * known
        sequences, reaches = level.sequences[children >> 1], reaches[made][children >> 1]
        known += len(made)
    return levels


def assemble(problem: Problem, scanner: Scanner, parts: Sequence[Ordered]) -> Splits:
    """Lay the splits of each sequence out in order, and fit the segments that remain."""
    (nodes, turns, node_depths), lengths = _join(parts), lengths_of(problem.offsets)
    kept = np.flatnonzero(turns >= 0)
    models = np.bincount(nodes.sequences[kept], minlength=len(lengths)) + 1
    offsets = offsets_of(models)
    firsts, count = offsets[:-1], int(offsets[-1])
    entries = firsts[nodes.sequences] + turns + 1

    sources = np.zeros(count, dtype=np.int64)
    sources[entries[kept]] = kept

    def by_entry(column: Ints, first: Ints | int) -> Ints:
        laid_out = column[sources] if len(kept) else np.empty(count, dtype=column.dtype)
        laid_out[firsts] = first
        return laid_out

    left_sizes = by_entry(nodes.left_sizes, lengths)
    sizes = _pairs(left_sizes, by_entry(nodes.sizes, lengths) - left_sizes)
    starts = by_entry(nodes.starts, problem.offsets[:-1])
    depths = by_entry(node_depths, 0)
    gains = np.zeros(count)
    gains[entries[kept]] = nodes.gains[kept]

    # A segment that was split got its parameters from its scan; the others are fitted now.
    slots = nodes.slots[kept]
    slots = 2 * np.where(slots < 0, firsts[nodes.sequences[kept]], entries[slots >> 1]) + (
        slots & 1
    )
    parameters = np.zeros((2 * count, *nodes.parameters.shape[1:]))
    parameters[slots] = nodes.parameters[kept]
    is_leaf = sizes.reshape(-1) > 0
    is_leaf[slots] = False
    leaves = np.flatnonzero(is_leaf)
    leaf_starts = _pairs(starts, starts + left_sizes).reshape(-1)[leaves]
    leaf_losses, parameters[leaves] = scanner.describe(leaf_starts, sizes.reshape(-1)[leaves])

    # From the last model backwards: the first loss less the gains would cancel.
    owners = run_numbers(models)
    steps = np.append(gains[1:], 0.0)
    steps[offsets[1:] - 1] = np.bincount(owners[leaves >> 1], leaf_losses, len(lengths))
    ends = starts + left_sizes - problem.offsets[owners]
    parameters = parameters.reshape(count, 2, *parameters.shape[1:])
    return Splits(offsets, ends, sizes, depths, gains, sum_backwards(steps, offsets), parameters)


def _join(parts: Sequence[Ordered]) -> Ordered:
    parts = [part for part in parts if len(part.turns)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    nodes, turns, depths = zip(*parts, strict=True)
    joined, bounds = join_levels(nodes)
    joined.slots[:] += np.repeat(2 * bounds[:-1], lengths_of(bounds)) * (joined.slots >= 0)
    return Ordered(joined, np.concatenate(turns), np.concatenate(depths))


def _pairs(left: Ints, right: Ints) -> Ints:
    pairs = np.empty((len(left), 2), dtype=np.int64)
    pairs[:, 0], pairs[:, 1] = left, right
    return pairs


def _no_nodes(problem: Problem) -> Nodes:
    none = np.empty(0, dtype=np.int64)
    parameters = np.empty((0, len(problem.loss.parameter_names), problem.values.shape[0]))
    return Nodes(none, none, none, none, none, np.empty(0), parameters)
