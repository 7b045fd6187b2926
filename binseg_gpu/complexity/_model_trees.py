"""The trees behind the best case, the heuristic and the worst case."""

from typing import Literal, NamedTuple

import numpy as np

from binseg_gpu._docstrings import inherits_parameters
from binseg_gpu._errors import TooLargeError, keyword
from binseg_gpu._typing import Ints
from binseg_gpu.complexity._arguments import check_one_shape
from binseg_gpu.complexity._bounds import equal_splits
from binseg_gpu.complexity._formulas import best_depth
from binseg_gpu.complexity._halving import halving_formula, max_halvings
from binseg_gpu.complexity._tree import Tree, parents_of_nodes

MAX_TREE_SEGMENTS = 10**7


class Level(NamedTuple):
    """One level of an optimal tree. Its leaves are to the left of the nodes that are split."""

    n_leaves: int
    n_split: int


def optimal_tree(n: int, n_segments: int, min_segment_length: int = 1) -> Tree:
    """A tree whose candidates add up to the best case.

    Parameters
    ----------
    n : int
        The number of points, below 2**63.
    n_segments : int
        The number of leaves, up to 10**7.
    min_segment_length : int
        The fewest points that a segment may have.

    Returns
    -------
    Tree
        Its splits are numbered level by level.

    Examples
    --------
    >>> print(optimal_tree(20, 3, min_segment_length=2))
    size 20, candidates 17
    |-- size 16, candidates 13
    `-- size 4, candidates 1
        |-- size 2, candidates 0
        `-- size 2, candidates 0
    """
    n, n_segments, min_length = _check_tree_shape(n, n_segments, min_segment_length)
    levels = optimal_levels(n, n_segments, min_length)
    widths = [level.n_leaves + level.n_split for level in levels]
    is_split = np.repeat(np.tile([False, True], len(levels)), np.ravel(levels))
    sizes = np.zeros(len(is_split), np.int64)
    sizes[~is_split] = optimal_leaf_sizes(n, min_length, levels)
    ends = np.cumsum(widths)
    for level, end in zip(levels[::-1], ends[::-1], strict=True):
        below = sizes[end : end + 2 * level.n_split]
        sizes[end - level.n_split : end] = below[::2] + below[1::2]
    depths = np.repeat(np.arange(len(levels)), widths)
    return Tree(sizes, parents_of_nodes(np.flatnonzero(is_split)), depths, min_length)


def optimal_levels(n: int, n_segments: int, min_length: int) -> list[Level]:
    """Split every node, except one leaf at `best_depth`, until there are ``n_segments`` leaves."""
    shallowest = best_depth(n, n_segments, min_length)
    levels: list[Level] = []
    width, splits = 1, n_segments - 1
    while width:
        n_split = min(width - (len(levels) == shallowest), splits)
        levels.append(Level(width - n_split, n_split))
        width, splits = 2 * n_split, splits - n_split
    return levels


def optimal_leaf_sizes(n: int, min_length: int, levels: list[Level]) -> Ints:
    """Leaves from the top down. Each has ``min_length``, and the shallowest share the rest."""
    counts = [level.n_leaves for level in levels if level.n_leaves]
    sizes = np.full(sum(counts), min_length, np.int64)
    share, remainder = divmod(n - len(sizes) * min_length, counts[0])
    sizes[: counts[0]] += share
    sizes[:remainder] += 1
    return sizes


@inherits_parameters(optimal_tree)
def worst_tree(n: int, n_segments: int, min_segment_length: int = 1) -> Tree:
    """The tree of the worst case: unequal splits, each cutting off the minimum length.

    Returns
    -------
    Tree

    Examples
    --------
    >>> worst_tree(8, 4).sizes
    array([8, 1, 7, 1, 6, 1, 5])
    """
    n, n_segments, min_length = _check_tree_shape(n, n_segments, min_segment_length)
    nodes = np.arange(2 * n_segments - 1)
    depths = (nodes + 1) // 2
    sizes = np.where(nodes % 2, min_length, n - depths * min_length)
    return Tree(sizes, parents_of_nodes(nodes[:-1:2]), depths, min_length)


@inherits_parameters(optimal_tree, equal_splits)
def equal_splits_tree(
    n: int,
    n_segments: int,
    min_segment_length: int = 1,
    *,
    order: Literal["depth", "breadth"] = "depth",
) -> Tree:
    """The tree that `equal_splits` counts. It has fewer segments if halving runs out.

    Returns
    -------
    Tree

    Examples
    --------
    >>> equal_splits_tree(9, 4).sizes
    array([9, 4, 5, 2, 2, 1, 1])
    >>> equal_splits_tree(9, 4, order="breadth").sizes
    array([9, 4, 5, 2, 2, 2, 3])
    """
    halving_formula(order)  # refuses an unknown order
    n, n_segments, min_length = _check_tree_shape(n, n_segments, min_segment_length)
    n_splits = min(n_segments - 1, int(max_halvings(np.array([n]), min_length)[0]))
    sizes, depths = np.full(2 * n_splits + 1, n), np.zeros(2 * n_splits + 1, np.int64)
    split_nodes = np.empty(n_splits, np.int64)
    # One level at a time. A node's turn is the number of splits that are made before it is split.
    nodes, turns, made = np.array([0]), np.array([0]), 0
    while len(nodes):
        is_split = sizes[nodes] // 2 >= min_length
        nodes, turns = nodes[is_split], turns[is_split]
        if order == "breadth":
            turns = made + np.arange(len(nodes))
        nodes, turns = nodes[turns < n_splits], turns[turns < n_splits]
        made += len(nodes)
        split_nodes[turns] = nodes
        left, halves = sizes[nodes] // 2, np.column_stack([2 * turns + 1, 2 * turns + 2])
        sizes[halves] = np.column_stack([left, sizes[nodes] - left])
        depths[halves] = depths[nodes, None] + 1
        nodes = halves.ravel()
        turns = np.column_stack([turns + 1, turns + 1 + max_halvings(left, min_length)]).ravel()
    return Tree(sizes, parents_of_nodes(split_nodes), depths, min_length)


def _check_tree_shape(n: int, n_segments: int, min_segment_length: int) -> tuple[int, int, int]:
    shape = check_one_shape(n, n_segments, min_segment_length)
    if shape[1] > MAX_TREE_SEGMENTS:
        raise TooLargeError(
            f"{keyword('n_segments')} is {shape[1]}, and a tree holds at most {MAX_TREE_SEGMENTS} "
            "segments. best_case, equal_splits and worst_case give the totals at any size."
        )
    return shape
