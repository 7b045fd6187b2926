"""Trees are well formed, attain their bounds, and print."""

import pickle

import numpy as np
import pytest
from hypothesis import given

from binseg_gpu import complexity
from tests.complexity import reference

SHAPES = reference.all_shapes(36, [1, 2, 3, 5, 50])


def assert_well_formed(tree, n, min_length):
    splits = tree.parents[1::2]
    assert (tree.sizes[0], tree.parents[0], tree.depths[0]) == (n, -1, 0)
    assert tree.parents[2::2].tolist() == splits.tolist()
    assert len(set(splits.tolist())) == len(splits)
    assert (tree.parents < np.arange(len(tree.parents))).all()
    assert (tree.sizes[splits] == tree.sizes[1::2] + tree.sizes[2::2]).all()
    assert (tree.depths[1:] == tree.depths[tree.parents[1:]] + 1).all()
    assert (tree.sizes[1:] >= min_length).all()
    expected = [reference.candidates(size, min_length) for size in tree.sizes.tolist()]
    assert tree.candidates.tolist() == expected


@pytest.mark.parametrize(
    ("build", "bound"),
    [
        (complexity.optimal_tree, complexity.best_case),
        (complexity.worst_tree, complexity.worst_case),
    ],
)
def test_trees_attain_their_bounds(build, bound):
    for shape, total in zip(SHAPES, bound(*np.transpose(SHAPES)), strict=True):
        tree = build(*shape)
        assert_well_formed(tree, shape[0], shape[2])
        assert (tree.n_segments, tree.total) == (shape[1], total)


@given(reference.shapes(max_segments=2000, max_length=10**6, max_spare=10**9))
def test_large_optimal_trees_attain_the_best_case(shape):
    tree = complexity.optimal_tree(*shape)
    assert_well_formed(tree, shape[0], shape[2])
    assert (tree.n_segments, tree.total) == (shape[1], complexity.best_case(*shape))


@pytest.mark.parametrize("order", ["depth", "breadth"])
def test_equal_splits_tree_is_made_in_order(order):
    for shape in [*SHAPES, (10**15, 700, 3), (2**63 - 1, 70, 1), (9, 1, 2**63 - 1)]:
        tree = complexity.equal_splits_tree(*shape, order=order)
        assert_well_formed(tree, shape[0], shape[2])
        assert tree.sizes.tolist() == reference.halving_sizes(*shape, order)


def test_total_does_not_wrap():
    n = 2**63 - 1
    assert complexity.worst_tree(n, 3).total == (n - 1) + (n - 2) + (n - 3)


def test_children_invert_parents():
    children = complexity.equal_splits_tree(9, 4).children.tolist()
    assert children == [[1, 2], [3, 4], [-1, -1], [5, 6], [-1, -1], [-1, -1], [-1, -1]]


def test_text():
    tree = complexity.equal_splits_tree(9, 4)
    assert str(tree).splitlines() == [
        "size 9, candidates 8",
        "|-- size 4, candidates 3",
        "|   |-- size 2, candidates 1",
        "|   |   |-- size 1, candidates 0",
        "|   |   `-- size 1, candidates 0",
        "|   `-- size 2, candidates 1",
        "`-- size 5, candidates 4",
    ]
    assert tree.text(max_depth=1).splitlines()[1:] == [
        "|-- size 4, candidates 3 ...",
        "`-- size 5, candidates 4",
    ]
    assert repr(tree) == "Tree(n=9, n_segments=4, min_segment_length=1, total=17)"


def test_text_of_deep_trees():
    assert len(complexity.worst_tree(1500, 1500).text().splitlines()) == 2999
    deep = complexity.worst_tree(10**5, 10**5)
    with pytest.raises(ValueError, match="max_depth"):
        deep.text()
    assert len(deep.text(max_depth=3).splitlines()) == 7


def test_trees_stay_read_only_through_pickling():
    tree = pickle.loads(pickle.dumps(complexity.optimal_tree(30, 5, 2)))
    assert str(tree) == str(complexity.optimal_tree(30, 5, 2))
    for name in ("sizes", "parents", "depths", "candidates", "children"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(tree, name)[0] = 1


@pytest.mark.parametrize(
    "build", [complexity.optimal_tree, complexity.worst_tree, complexity.equal_splits_tree]
)
def test_a_tree_too_large_to_hold_is_refused(build):
    with pytest.raises(ValueError, match="at most 10000000 segments"):
        build(10**12, 10**9)
