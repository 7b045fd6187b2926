"""Numba sorts, selects and screens for the median losses, and gives what the array code does."""

import numpy as np
import pytest

from tests.core.test_scanners import assert_intervals_are_like_sequences
from tests.detect.helpers import allows_trends, steps
from tests.detect.test_backends import assert_as_on_numpy

pytestmark = [allows_trends, pytest.mark.parametrize("loss", ["l1", "laplace"])]

LENGTH = 600
INDEX, NOISE = np.arange(LENGTH), np.random.default_rng(0).normal(size=LENGTH)
ORDERS = {
    "noise": NOISE,
    "ties": NOISE.round(),
    "two values": 1.0 * (NOISE > 0),
    "falling": -np.sqrt(INDEX),
    "sorted runs": np.sqrt(INDEX % 150),
    "sorted but for the end": np.where(INDEX < 500, np.sqrt(INDEX), NOISE),
    "outliers": np.where(INDEX % 97 == 0, 1e5, NOISE),
}


@pytest.mark.parametrize("order", ORDERS)
def test_sizes_around_those_at_which_the_method_changes(loss, order):
    sizes = np.r_[4:36, 62:68, 127:131, 255:259, 513, LENGTH]
    starts = np.random.default_rng(1).integers(0, LENGTH - sizes + 1)
    assert_intervals_are_like_sequences("numba", loss, ORDERS[order][:, None], None, starts, sizes)


def test_a_median_is_found_though_every_pivot_is_bad(loss):
    # The values at the quartiles are always the lowest that are left.
    values, left = LENGTH + NOISE, INDEX.tolist()
    for number in range(20):
        quartiles = [left[len(left) * quarter // 4] for quarter in (1, 2, 3)]
        values[quartiles] = np.minimum(values[quartiles], 3 * number + np.arange(3))
        pivot = np.median(values[quartiles])
        left = [index for index in left if values[index] > pivot]
    whole = np.array([0]), np.array([LENGTH])
    assert_intervals_are_like_sequences("numba", loss, values[:, None], None, *whole)


@pytest.mark.parametrize("min_length", [2, 3, 8, 16])
@pytest.mark.parametrize("channels", [1, 3])
def test_the_screen_keeps_seeds_near_their_threshold(loss, min_length, channels):
    # In noise under a low penalty, the seeds decide which changes are found.
    sequences = [
        steps(np.zeros((1, channels)), length, length) for length in (31, 32, 33, 256, 300, 700)
    ]
    for sequence in sequences[::2]:
        sequence[:, 1:2] = 7.0
    for penalty in (2.0, 4.0, 7.0):
        options = {"penalty": penalty, "min_segment_length": min_length}
        assert_as_on_numpy(sequences, "numba", loss=loss, **options)


@pytest.mark.parametrize("options", [{}, {"n_segments": 150}])
def test_more_intervals_than_are_remembered(loss, options):
    # The two sequences have the same changes, so they ask for the same intervals.
    sequences = [steps(np.arange(200) % 2 * 8, 12, seed) for seed in range(2)]
    assert_as_on_numpy(sequences, "numba", loss=loss, **options)
