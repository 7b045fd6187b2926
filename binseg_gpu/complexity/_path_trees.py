"""Read the tree of a real run from its path."""

import numpy as np

from binseg_gpu._results import Path, Paths
from binseg_gpu._typing import Ints
from binseg_gpu.complexity._model_trees import parents_of_nodes
from binseg_gpu.complexity._shapes import positive_integer
from binseg_gpu.complexity._tree import Tree


def path_tree(path: Path, k: int | None = None) -> Tree:
    """The tree of the splits that a real run made, numbered in the order made.

    Parameters
    ----------
    path : Path
        The result of `binseg_gpu.binseg`, or one path of a batch.
    k : int, optional
        Stop at the model with ``k`` segments. By default, the last.

    Returns
    -------
    Tree
        Its sizes count fitted points: none that is held out or missing.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> print(path_tree(bs.binseg([0, 0, 1, 1, 9], max_segments=3)))
    size 5, candidates 4
    |-- size 4, candidates 3
    |   |-- size 2, candidates 1
    |   `-- size 2, candidates 1
    `-- size 1, candidates 0
    """
    k = check_model(path, k)
    sizes = np.delete(path.sizes[:k].ravel(), 1).astype(np.int64)
    depths = np.repeat(path.depths[:k], 2)[1:].astype(np.int64)
    parents = parents_of_nodes(_split_nodes(path.ends[:k]))
    return Tree(sizes, parents, depths, path.min_segment_length)


def as_tree(source: Tree | Path) -> Tree:
    return source if isinstance(source, Tree) else path_tree(source)


def check_model(path: Path, k: int | None) -> int:
    """Check that ``path`` is one path that has ``k`` segments; by default, its last model."""
    if not isinstance(path, Path):
        remedy = "one of its paths, as in paths[0]" if isinstance(path, Paths) else "a path"
        raise TypeError(f"Expected the result of binseg, not {type(path).__name__}. Pass {remedy}.")
    if not len(path):
        raise ValueError("The path is empty, because its sequence was skipped. Pass another.")
    k = len(path) if k is None else positive_integer("k", k)
    if k > len(path):
        raise ValueError(f"k is {k}, past the end of the path. Choose from 1 to {len(path)}.")
    return k


def _split_nodes(ends: Ints) -> Ints:
    """The node that each split divides: a child of the later of the splits on either side."""
    # The changes as a linked list in order of position, where split 0 stands for both ends.
    in_order = np.argsort(ends)
    before, after = np.empty((2, len(ends)), np.int64)
    before[in_order], after[in_order] = np.roll(in_order, 1), np.roll(in_order, -1)
    lefts, rights = before.tolist(), after.tolist()
    nodes = np.empty(len(ends) - 1, np.int64)
    # Undoing the splits, last first, leaves each between the neighbours that it had when made.
    for split in range(len(ends) - 1, 0, -1):
        left, right = lefts[split], rights[split]
        nodes[split - 1] = max(2 * left, 2 * right - 1)
        rights[left], lefts[right] = right, left
    return nodes
