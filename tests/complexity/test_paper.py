"""The numbers that the paper publishes. docs/complexity.md lists those that we correct."""

from math import log2

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu import complexity


def read_table(file):
    return np.genfromtxt(file, delimiter=",", names=True, dtype=np.int64, filling_values=-1)


@pytest.fixture
def published(shared_data):
    table = read_table(shared_data / "published_bounds.csv")
    assert (len(table), (table["best"] >= 0).sum()) == (1309, 181)
    return table


def test_published_bounds_by_formula(published):
    shape = published["n"], published["n_segments"]
    np.testing.assert_array_equal(complexity.worst_case(*shape), published["worst"])
    np.testing.assert_array_equal(complexity.equal_splits(*shape), published["equal_splits"])
    known = published["best"] >= 0
    np.testing.assert_array_equal(complexity.best_case(*shape)[known], published["best"][known])


def test_published_best_cases_by_recurrence(published, array_backend):
    rows = published[published["best"] >= 0]
    totals = complexity.best_case(rows["n"], rows["n_segments"], method="dp", backend=array_backend)
    np.testing.assert_array_equal(totals, rows["best"])


def test_both_methods_agree_where_the_paper_gave_no_best_case(published):
    shape = published["n"], published["n_segments"]
    by_recurrence = complexity.best_case(*shape, method="dp")
    np.testing.assert_array_equal(by_recurrence, complexity.best_case(*shape))


def test_table_of_candidates():
    iterations = np.arange(1, 65)
    equal = complexity.equal_splits(64, iterations, order="breadth")
    unequal = complexity.worst_case(64, iterations)
    shown = np.array([1, 2, 3, 4, 8, 64]) - 1
    assert np.diff(equal, prepend=0)[shown].tolist() == [63, 62, 30, 30, 14, 0]
    assert equal[shown].tolist() == [63, 125, 155, 185, 241, 321]
    assert np.diff(unequal, prepend=0)[shown].tolist() == [63, 62, 61, 60, 56, 0]
    assert unequal[shown].tolist() == [63, 125, 186, 246, 476, 2016]
    for depth in range(7):
        assert equal[2**depth - 1] == 64 * (1 + depth) - 2 * 2**depth + 1
    assert complexity.best_case(64, [4, 64]).tolist() == [126, 321]


def test_table_of_storage_for_equal_splits():
    use = complexity.container_use(complexity.equal_splits_tree(64, 64, order="breadth"))
    before = [sizes.tolist() for sizes in use.sizes_before_inserts]
    assert before == [[0]] + [[size, size + 1] for size in range(31)] + [[]] * 32
    assert use.sizes_after.tolist() == [*range(1, 33), *range(31, -1, -1)]
    assert use.peak == 32
    assert use.insert_cost == pytest.approx(sum(2 * log2(p) for p in range(1, 32)) - log2(31))


def test_table_of_storage_for_unequal_splits():
    use = complexity.container_use(complexity.worst_tree(64, 64))
    assert [sizes.tolist() for sizes in use.sizes_before_inserts] == [[0]] * 63 + [[]]
    assert use.sizes_after.tolist() == [1] * 63 + [0]
    assert (use.peak, use.insert_cost) == (1, 0)


@pytest.mark.parametrize(
    ("n", "total", "first_cuts_off_a_leaf"),
    [(60, 119, False), (71, 152, False), (72, 154, True), (80, 170, True)],
)
def test_optimal_trees_of_the_figure(n, total, first_cuts_off_a_leaf):
    tree = complexity.optimal_tree(n, 10, 5)
    assert complexity.best_case(n, 10, 5) == complexity.best_case(n, 10, 5, method="dp") == total
    assert (tree.total, tree.n_segments) == (total, 10)
    assert (tree.children[1:3] < 0).any() == first_cuts_off_a_leaf


def test_sizes_at_which_the_heuristic_is_exact():
    n = np.arange(11, 101)
    is_exact = complexity.equal_splits(n, 10) == complexity.best_case(n, 10)
    assert n[is_exact].tolist() == [11, 12, 13, 18, 19]
    np.testing.assert_array_equal(complexity.equal_splits(n, n), complexity.best_case(n, n))


def test_neuroblastoma_profiles_that_beat_the_heuristic(shared_data):
    table = read_table(shared_data / "neuroblastoma_counts.csv")
    n, used = table["n"], table["candidates_10"]
    assert (used < complexity.equal_splits(n, 10)).sum() == 45
    assert (complexity.best_case(n, 10) <= used).all()
    assert (used <= complexity.worst_case(n, 10)).all()


def test_tie_within_a_segment():
    path = bs.binseg(*complexity.tie_examples()["within_segment"])
    assert (path.ends[1], path.losses[1], path.candidates[1:].sum()) == (4, 8, 10)
    assert path.candidates.sum() == complexity.best_case(8, 8)


def test_tie_between_segments():
    path = bs.binseg(*complexity.tie_examples()["between_segments"], max_segments=6)
    assert path.ends.tolist() == [8, 4, 6, 5, 7, 1]
    np.testing.assert_allclose(path.gains[3:], 4 / 3)
    assert path.candidates.cumsum()[4:].tolist() == [15, 17]
    assert complexity.best_case(8, 5) == 15


def test_alternating_data_is_the_worst_case():
    path = bs.binseg(*complexity.tie_examples()["alternating"], max_segments=6)
    assert path.candidates.cumsum()[4:].tolist() == [25, 27]
    assert complexity.worst_case(8, [5, 6]).tolist() == [25, 27]
