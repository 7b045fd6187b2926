"""The rank tests, against all the ways to choose which points lie before the cut."""

from itertools import combinations
from math import comb

import numpy as np
import pytest

from binseg_gpu._detection import rank_tests, rules
from binseg_gpu._detection.rank_tests import Window

POINTS = {"distinct": np.arange(12.0), "tied": np.array([0.0] * 7 + [1, 2, 2, 5, 9])}
every_split = pytest.mark.parametrize("left", [1, 3, 6, 10])
with_and_without_ties = pytest.mark.parametrize("kind", POINTS)


def all_orders(kind, left):
    points = POINTS[kind]
    rows = [
        [*points[list(chosen)], *np.delete(points, chosen), np.inf, np.inf]
        for chosen in combinations(range(len(points)), left)
    ]
    return Window(np.array(rows), np.full(len(rows), left), np.full(len(rows), len(points)))


def p_values(levels):
    return np.exp((rank_tests.chi2_of(0.0) - levels) / 2)


@with_and_without_ties
@every_split
def test_the_threshold_test_is_fishers(kind, left):
    window = all_orders(kind, left)
    levels, thresholds = rank_tests.threshold_test(window, rank_tests.rank(window))
    for row, p_value, threshold in zip(window.values, p_values(levels), thresholds[0], strict=True):
        low, low_left = np.sum(row <= threshold), np.sum(row[:left] <= threshold)
        ways = [comb(low, k) * comb(12 - low, left - k) for k in range(left + 1)]
        exact = 2 * min(sum(ways[: low_left + 1]), sum(ways[low_left:])) / comb(12, left)
        assert exact * (1 - 1e-9) <= p_value <= (1.1 * exact if exact < 0.1 else np.inf)


@with_and_without_ties
@every_split
def test_the_scores_have_a_variance_of_one_or_with_ties_less(kind, left):
    window = all_orders(kind, left)
    means = rank_tests.score_tests(window, rank_tests.rank(window)).mean(axis=1)
    assert (
        means == pytest.approx([1, 1])
        if kind == "distinct"
        else np.all((means > 0.3) & (means < 1))
    )


@with_and_without_ties
@every_split
def test_the_range_test_overstates_nothing(kind, left):
    found = p_values(rank_tests.range_test(all_orders(kind, left)))
    assert all(np.mean(found <= bound) <= bound * (1 + 1e-9) for bound in found)
    if kind == "distinct":
        # The shorter side can be a run of ranks that starts at any of these.
        assert found.min() == pytest.approx((13 - min(left, 12 - left)) / comb(12, left))


@pytest.mark.parametrize("power", [0, -0.5], ids=["wrong weights", "right weights"])
def test_the_weighted_signs_overstate_nothing_even_where_the_weights_step(power):
    rng, counts = np.random.default_rng(0), np.full(4000, 100)
    weights = rng.lognormal(size=(4000, 101)) * np.repeat([1, 9, 0], [40, 60, 1])
    values = rng.standard_cauchy((4000, 100)) * weights[:, :-1] ** power
    window = Window(np.pad(values, [(0, 0), (0, 1)], constant_values=np.inf), counts - 60, counts)
    chi2 = rank_tests.sign_profile(window, weights)[:, 39]
    # The median follows the heavier side, which makes the test cautious.
    assert 0.7 < chi2.mean() < 1.1
    assert np.mean(chi2 > 6.63) < 0.015


def test_a_cut_moves_to_where_the_threshold_parts_the_points():
    window = Window(
        np.array([[0, 1, 0, 1, 0, 5, 6, 5, 7, np.inf]] * 3), np.array([2, 5, 2]), np.full(3, 9)
    )
    profiles = rank_tests.threshold_profile(window, np.ones(3))
    sides, limits = np.array([[2, 5, 2], [7, 4, 7]]), np.array([[9, 9, 9], [9, 9, 1]])
    moves, gains = rank_tests.best_moves(profiles, sides, limits)
    assert moves.tolist() == [3, 0, 1]
    assert gains == pytest.approx(2 * np.log([comb(7, 3), 1, comb(7, 3) / comb(6, 2)]))


@pytest.mark.parametrize("dof", [1, 2.5, 100])
def test_a_level_comes_back_from_its_threshold(dof):
    levels = np.array([0, 3, 40.0])
    assert rules.to_one_dof(rules.chi2_threshold(levels, dof), dof) == pytest.approx(levels)
