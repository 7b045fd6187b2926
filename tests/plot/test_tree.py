"""Trees of splits."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib import pyplot

import binseg_gpu as bs
from binseg_gpu import complexity


def test_each_node_shows_its_size_and_candidates_under_its_parent():
    ax = bs.plot.tree(bs.binseg([0, 0, 1, 1, 9], max_segments=3))
    assert [text.get_text() for text in ax.texts] == ["5\n4", "4\n3", "1\n0", "2\n1", "2\n1"]
    places = [text.get_position() for text in ax.texts]
    assert places == [(0, 0), (-0.5, 1), (0.5, 1), (-1, 2), (0, 2)]
    ends = [line.get_xydata()[[0, -1]] for line in ax.lines]
    edges = {(places.index(tuple(top)), places.index(tuple(bottom))) for top, bottom in ends}
    assert edges == {(0, 1), (0, 2), (1, 3), (1, 4)}


@pytest.mark.parametrize("inches", [None, (6.4, 4.8)])
@pytest.mark.parametrize(
    "make",
    [
        lambda: complexity.optimal_tree(1, 1),
        lambda: complexity.optimal_tree(10**12, 20, 10**9),
        lambda: complexity.worst_tree(100, 20),
        lambda: bs.binseg(np.random.default_rng(0).normal(size=300)),
    ],
    ids=["root", "wide", "deep", "real"],
)
def test_nodes_never_overlap(make, inches):
    ax = bs.plot.tree(make(), ax=inches and pyplot.subplots(figsize=inches, dpi=300)[1])
    ax.figure.canvas.draw()
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(ax.figure.bbox.count_contains(box.corners()) == 4 for box in boxes)


def test_a_tree_that_cannot_fit_is_refused():
    with pytest.raises(ValueError, match="Lower max_segments"):
        bs.plot.tree(complexity.worst_tree(2000, 2000), max_segments=2000)
    with pytest.raises(ValueError, match="pass larger axes"):
        bs.plot.tree(complexity.worst_tree(30, 30), ax=pyplot.subplots(figsize=(1, 1))[1])


def test_a_large_tree_is_cut_short_and_says_so():
    ax = bs.plot.tree(complexity.worst_tree(10**6, 10**5), max_segments=3)
    assert [text.get_bbox_patch().get_linestyle() for text in ax.texts] == [*"----", "--"]
    assert "first 2 splits" in ax.get_xlabel()
    assert ax.get_title().startswith("100,000 segments")
