"""The three totals against slow references, from the smallest shapes to the end of int64."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings

from binseg_gpu.complexity import best_case, equal_splits, worst_case
from tests.complexity import reference

LARGEST = 2**63 - 1
BOUNDS = [best_case, worst_case, equal_splits, partial(equal_splits, order="breadth")]


@pytest.mark.parametrize("method", ["formula", "dp"])
def test_bounds_are_the_extremes_of_all_trees(method):
    shapes = reference.all_shapes(12, [1]) + reference.all_shapes(22, [2, 3, 4, 7])
    totals = [reference.totals_of_all_trees(*shape) for shape in shapes]
    assert best_case(*np.transpose(shapes), method=method).tolist() == list(map(min, totals))
    assert worst_case(*np.transpose(shapes)).tolist() == list(map(max, totals))


def test_formula_equals_recurrence_on_every_small_shape():
    shapes = np.transpose(reference.all_shapes(260, range(1, 26)))
    np.testing.assert_array_equal(best_case(*shapes), best_case(*shapes, method="dp"))


@given(reference.shapes(max_segments=40, max_length=10**15, max_spare=300))
def test_formula_equals_recurrence_for_any_minimum_length(shape):
    assert best_case(*shape) == best_case(*shape, method="dp")


@given(reference.shapes(max_segments=12, max_length=10**16, max_spare=10**17))
def test_formula_obeys_the_recurrence_where_no_table_fits(shape):
    """Spare points fill whole leaves on one side, so a few first splits hold the best."""
    n, n_segments, min_length = shape
    if n_segments == 1:
        assert best_case(*shape) == reference.candidates(n, min_length)
        return
    on_left = np.arange(1, n_segments)[:, None]
    spare = n - n_segments * min_length
    left = on_left * min_length + np.minimum(np.arange(n_segments) * (min_length - 1), spare)
    sides = best_case(left, on_left, min_length) + best_case(
        n - left, n_segments - on_left, min_length
    )
    assert best_case(*shape) == reference.candidates(n, min_length) + int(sides.min())


@pytest.mark.parametrize("order", ["depth", "breadth"])
def test_equal_splits_counts_what_halving_makes(order):
    shapes = reference.all_shapes(90, [1, 2, 3, 5, 8, 100])
    expected = [reference.halving_total(*shape, order) for shape in shapes]
    assert equal_splits(*np.transpose(shapes), order=order).tolist() == expected


@settings(max_examples=150)
@given(reference.shapes(max_segments=300, max_length=2**54, max_spare=2**61))
def test_large_totals_are_exact_or_refused(shape):
    n, n_segments, min_length = shape
    expected = {
        worst_case: sum(
            reference.candidates(n - i * min_length, min_length) for i in range(n_segments)
        ),
        equal_splits: reference.halving_total(*shape, "depth"),
        BOUNDS[3]: reference.halving_total(*shape, "breadth"),
    }
    for bound, total in expected.items():
        if total <= LARGEST:
            assert bound(*shape) == total
        else:
            with pytest.raises(OverflowError, match=f"is {total}, which does not fit"):
                bound(*shape)


def test_halving_can_run_out_and_fall_below_the_best_case():
    assert equal_splits(30, 6, 5) == equal_splits(30, 4, 5) < best_case(30, 6, 5)


def test_a_trillion_points_in_a_billion_segments():
    n, n_segments = 10**12, 10**9
    # One leaf takes every spare point at the first split, and the rest are halved to the end.
    rest = n_segments - 1
    assert best_case(n, n_segments) == (n - 1) + (n - rest - 1) + equal_splits(rest, rest)
    with pytest.raises(OverflowError, match="n=1000000000000, n_segments=1000000000"):
        worst_case(n, n_segments)


@pytest.mark.parametrize("bound", [BOUNDS[0], *BOUNDS[2:]])
@pytest.mark.parametrize("power", [1, 20, 40, 54, 55, 56, 57])
def test_full_path_of_a_power_of_two(bound, power):
    n = 2**power
    assert bound(n, n) == n * (power - 1) + 1


@pytest.mark.parametrize("bound", BOUNDS)
def test_the_last_total_that_fits_and_the_first_that_does_not(bound):
    assert bound(2**62 + 1, 2) == LARGEST
    assert bound(LARGEST, 1) == LARGEST - 1
    assert bound(LARGEST, 1, LARGEST) == bound(5, 1, LARGEST) == 0
    assert bound(LARGEST, 2, LARGEST // 2) == 2
    for shape in [(2**62 + 2, 2), (LARGEST, LARGEST), (2**58, 2**58)]:
        with pytest.raises(OverflowError, match="does not fit a 64-bit integer"):
            bound(*shape)


@pytest.mark.parametrize("bound", BOUNDS)
def test_small_and_huge_shapes_share_a_call(bound):
    n = [10, 2**60, 1000, 2**57 + 1]
    assert bound(n, 4, 2).tolist() == [bound(one, 4, 2) for one in n]
    with pytest.raises(ValueError, match="at index 2 is"):
        bound([10, 2**60, LARGEST], 4)
