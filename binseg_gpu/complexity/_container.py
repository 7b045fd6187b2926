"""The size and cost of the paper's container: the priority queue of segments to split."""

from dataclasses import dataclass

import numpy as np

from binseg_gpu._results import Path, Ragged
from binseg_gpu._typing import Ints
from binseg_gpu.complexity._tree import Tree, as_tree


@dataclass(frozen=True, eq=False)
class ContainerUse:
    """The paper's storage table for one run. Entry ``k - 1`` is for iteration ``k``.

    Attributes
    ----------
    sizes_before_inserts : Ragged
        For each iteration, the container's size before each of its 0, 1 or 2 inserts.
    sizes_after : ndarray of int64
        The size after each iteration.
    peak : int
        The greatest size.
    insert_cost : float
        The sum of log2(size) over all inserts, where an empty container costs nothing.

    Examples
    --------
    >>> from binseg_gpu.complexity import worst_tree
    >>> use = container_use(worst_tree(64, 64))
    >>> use.peak, use.insert_cost
    (1, 0.0)
    """

    sizes_before_inserts: Ragged
    sizes_after: Ints
    peak: int
    insert_cost: float


def container_use(source: Tree | Path) -> ContainerUse:
    """Follow the size of the paper's container through a run.

    Each iteration but the first takes out one segment and splits it. Then each new segment that
    has a candidate split is inserted.

    Parameters
    ----------
    source : Tree or Path
        A real run, or a model of one: `equal_splits_tree` with ``order="breadth"`` and
        `worst_tree` are the paper's equal and unequal splits.

    Returns
    -------
    ContainerUse

    Examples
    --------
    >>> from binseg_gpu.complexity import equal_splits_tree
    >>> use = container_use(equal_splits_tree(8, 8, order="breadth"))
    >>> use.sizes_after
    array([1, 2, 3, 4, 3, 2, 1, 0])
    >>> use.sizes_before_inserts[3]
    array([2, 3])
    """
    tree = as_tree(source)
    inserted = np.flatnonzero(tree.candidates)
    # Every insert so far has added one, and every split so far has taken one out.
    splits_so_far = (inserted + 1) // 2
    before = np.arange(len(inserted)) - splits_so_far
    offsets = np.searchsorted(splits_so_far, np.arange(tree.n_segments + 1))
    after = offsets[1:] - np.arange(tree.n_segments)
    cost = float(np.log2(np.maximum(before, 1)).sum())
    after.flags.writeable = False
    return ContainerUse(Ragged(before, offsets), after, int(after.max()), cost)
