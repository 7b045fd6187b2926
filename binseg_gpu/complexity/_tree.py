"""The tree of splits of a run of binary segmentation, and how it is read from a path."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from binseg_gpu._errors import TooLargeError, keyword
from binseg_gpu._results import Path
from binseg_gpu._results.containers import read_only
from binseg_gpu._typing import Ints
from binseg_gpu.complexity._arguments import check_model, positive_integer
from binseg_gpu.complexity._formulas import candidates_in

MAX_TEXT_CHARACTERS = 2**27


@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """A binary tree of segments, as read-only arrays with one entry per node.

    Nodes are numbered as they are made: 0 is the whole sequence, and split ``k`` makes nodes
    ``2k - 1`` on the left and ``2k`` on the right. Get one from `optimal_tree`,
    `equal_splits_tree`, `worst_tree` or `path_tree`.

    Attributes
    ----------
    sizes : ndarray of int64
        Points in each node.
    parents : ndarray of int64
        The node that was split to make this one; -1 for the root.
    depths : ndarray of int64
        Splits between the root and each node.
    min_segment_length : int
        The fewest points that a segment may have.

    Examples
    --------
    >>> from binseg_gpu.complexity import optimal_tree
    >>> tree = optimal_tree(9, 3, min_segment_length=2)
    >>> tree.sizes, tree.candidates, tree.total
    (array([9, 5, 4, 2, 2]), array([6, 2, 1, 0, 0]), 9)
    """

    sizes: Ints
    parents: Ints
    depths: Ints
    min_segment_length: int

    def __post_init__(self) -> None:
        for array in (self.sizes, self.parents, self.depths):
            array.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.sizes, self.parents, self.depths, self.min_segment_length)

    @property
    def n_segments(self) -> int:
        """The number of leaves."""
        return (len(self.sizes) + 1) // 2

    @cached_property
    def candidates(self) -> Ints:
        """The candidate splits of each node."""
        return read_only(candidates_in(self.sizes, self.min_segment_length))

    @cached_property
    def children(self) -> Ints:
        """Each node's left and right child, shaped ``(nodes, 2)``; -1 for a leaf."""
        children = np.full((len(self.sizes), 2), -1, np.int64)
        children[self.parents[1::2]] = np.arange(1, len(self.sizes)).reshape(-1, 2)
        return read_only(children)

    @property
    def total(self) -> int:
        """The candidates of all nodes."""
        # The high and low 32 bits are summed apart, so that int64 cannot overflow.
        high, low = np.divmod(self.candidates, 2**32)
        return int(high.sum()) * 2**32 + int(low.sum())

    def text(self, max_depth: int | None = None) -> str:
        """Draw the tree with one line per node, as ``print(tree)`` does.

        Parameters
        ----------
        max_depth : int, optional
            Leave out deeper nodes. A node whose children are left out ends in ``...``.

        Examples
        --------
        >>> from binseg_gpu.complexity import optimal_tree
        >>> print(optimal_tree(9, 3, min_segment_length=2).text(max_depth=1))
        size 9, candidates 6
        |-- size 5, candidates 2
        `-- size 4, candidates 1 ...
        """
        last_depth = self._last_depth_of_text(max_depth)
        lines = []
        # A stack and not recursion, since real trees can be thousands of levels deep.
        waiting = [(0, "", "")]
        while waiting:
            node, branch, indent = waiting.pop()
            line = f"{branch}size {self.sizes[node]}, candidates {self.candidates[node]}"
            left, right = self.children[node].tolist()
            if left >= 0 and self.depths[node] == last_depth:
                line += " ..."
            elif left >= 0:
                waiting.append((right, indent + "`-- ", indent + "    "))
                waiting.append((left, indent + "|-- ", indent + "|   "))
            lines.append(line)
        return "\n".join(lines)

    def _last_depth_of_text(self, max_depth: int | None) -> int:
        last = self.n_segments if max_depth is None else positive_integer("max_depth", max_depth)
        characters = int(np.sum(4 * self.depths[self.depths <= last] + 24))
        if characters > MAX_TEXT_CHARACTERS:
            raise TooLargeError(
                f"The text of this tree would have about {characters:.2g} characters. "
                f"Print it with a small {keyword('max_depth')} to see the top."
            )
        return last

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return (
            f"Tree(n={self.sizes[0]}, n_segments={self.n_segments}, "
            f"min_segment_length={self.min_segment_length}, total={self.total})"
        )


def parents_of_nodes(split_nodes: Ints) -> Ints:
    """Each node's parent, from the node that each split divides."""
    return np.concatenate([[-1], np.repeat(split_nodes, 2)])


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
