"""Plot a tree of splits, with each node's size and candidates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from binseg_gpu._results import Path
from binseg_gpu._typing import Floats
from binseg_gpu.complexity._arguments import positive_integer
from binseg_gpu.complexity._tree import Tree, as_tree
from binseg_gpu.plot._canvas import BLUE, DARK, GREY, check_axes, count_of, get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FONT_SIZE, MIN_FONT_SIZE = 9.0, 1.5
#: In inches at that size: the room for one level, and for one digit.
LEVEL_HEIGHT, DIGIT_WIDTH = 0.62, 0.08
#: A new figure grows to this many inches a side. Past that the text shrinks.
MAX_SIDE = 40.0


def tree(source: Tree | Path, *, max_segments: int = 32, ax: Axes | None = None) -> Axes:
    """Draw a tree of splits. Each node shows its size, and under that its candidates.

    Parameters
    ----------
    source : Tree or Path
        A real run, or a tree such as `binseg_gpu.complexity.optimal_tree` gives.
    max_segments : int
        Of a larger tree, draw only the first splits. A node that is split later is dashed.
    ax : matplotlib.axes.Axes, optional
        Where to draw; the text shrinks to fit. By default, in a new figure of a fitting size.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from binseg_gpu.complexity import optimal_tree
    >>> tree(optimal_tree(72, 10, min_segment_length=5)).get_title()
    '10 segments, 154 candidates'
    """
    full_tree = as_tree(source)
    n_segments = min(full_tree.n_segments, positive_integer("max_segments", max_segments))
    x = _place_nodes(full_tree, 2 * n_segments - 1)
    depths = full_tree.depths[: len(x)]
    columns, levels = float(np.ptp(x)) + 1, int(depths.max()) + 1
    width = columns * (DIGIT_WIDTH * len(f"{full_tree.sizes[0]:,}") + 0.26)
    height = levels * LEVEL_HEIGHT
    figure_size = (min(max(width + 0.3, 3.4), MAX_SIDE), min(height + 0.8, MAX_SIDE))
    font_size = _font_size(ax, width, height)
    ax = get_axes(ax, *figure_size)

    # Edges turn between the levels, since a straight one could pass through a neighbour.
    above, nodes = full_tree.parents[1 : len(x)], np.arange(1, len(x))
    heights = np.add.outer([-1, -0.5, -0.5, 0], depths[nodes])
    ax.plot(x[np.stack([above, above, nodes, nodes])], heights, color=GREY, lw=0.9, zorder=1)
    _draw_nodes(ax, full_tree, x, font_size)
    ax.set(xlim=(x.min() - 0.5, x.max() + 0.5), ylim=(levels - 0.5, -0.5), xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    title = f"{count_of(full_tree.n_segments, 'segment')}, {count_of(full_tree.total, 'candidate')}"
    ax.set_title(title, fontsize="medium")
    key = "size above, candidates below\nwhite nodes are the final segments"
    if n_segments < full_tree.n_segments:
        key += f"\nfirst {count_of(n_segments - 1, 'split')}; dashed nodes are split later"
    ax.set_xlabel(key, fontsize="small", color=DARK)
    return ax


def _place_nodes(full_tree: Tree, n_nodes: int) -> Floats:
    """Each node's x. Siblings are as close as keeps all nodes of a level at least 1 apart."""
    offsets = np.zeros(n_nodes)
    # For each finished subtree, its least and greatest x on each level, relative to its root.
    contours: dict[int, Floats] = {}
    leaf = np.zeros((1, 2))
    for right_node in range(n_nodes - 1, 0, -2):
        left, right = contours.pop(right_node - 1, leaf), contours.pop(right_node, leaf)
        shared = min(len(left), len(right))
        half_gap = (np.max(left[:shared, 1] - right[:shared, 0]) + 1) / 2
        offsets[right_node - 1 : right_node + 1] = -half_gap, half_gap
        left, right = left - half_gap, right + half_gap
        beside = np.column_stack([left[:shared, 0], right[:shared, 1]])
        contour = np.concatenate([leaf, beside, left[shared:], right[shared:]])
        contours[int(full_tree.parents[right_node])] = contour
    for node in range(1, n_nodes):
        offsets[node] += offsets[full_tree.parents[node]]
    return offsets


def _font_size(ax: Axes | None, width: float, height: float) -> float:
    """Shrink the font so that a tree of this natural size, in inches, fits the axes."""
    room = np.full(2, MAX_SIDE)
    if ax is not None:
        room = np.array(check_axes(ax).get_window_extent().size) / ax.figure.dpi
    # The gaps between nodes can shrink a little before the text has to.
    size = FONT_SIZE * min(1.0, 1.1 * float(np.min(room / np.array([width, height]))))
    if size < MIN_FONT_SIZE:
        raise ValueError(
            f"This tree needs {width:.0f} by {height:.0f} inches, and its text cannot shrink to "
            f"fit {room[0]:.1f} by {room[1]:.1f}. Lower max_segments, or pass larger axes."
        )
    return size


def _draw_nodes(ax: Axes, full_tree: Tree, x: Floats, font_size: float) -> None:
    for node, place in enumerate(x):
        child = full_tree.children[node, 0]
        box = {
            "boxstyle": "round,pad=0.3",
            "facecolor": "white" if child < 0 else "#DCEBF5",
            "edgecolor": GREY if child < 0 else BLUE,
            "linestyle": "--" if child >= len(x) else "-",
            "linewidth": 0.8,
        }
        label = f"{full_tree.sizes[node]:,}\n{full_tree.candidates[node]:,}"
        depth = full_tree.depths[node]
        ax.text(place, depth, label, ha="center", va="center", size=font_size, color="k", bbox=box)
