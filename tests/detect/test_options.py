"""The keywords of `detect`, and what must not matter to it."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest

import binseg_gpu as bs
from tests.core.helpers import every_loss, noisy_steps
from tests.detect.helpers import allows_trends, changes, steps

DATA = steps([0, 8, 2], [30, 12, 40])
TIME = np.linspace(0, 1, 1000)


@pytest.fixture(params=["numpy", "numba"])
def cpu(request):
    return request.param


def random_steps(loss, count=20, length=120):
    rng = np.random.default_rng(7)
    return np.array([noisy_steps(rng, length, loss) for _ in range(count)])


@allows_trends
@pytest.mark.parametrize("loss", ["mean_norm", "l1", "meanvar_norm", "laplace"])
@pytest.mark.parametrize(("scale", "offset"), [(1e-100, 0), (-3e90, 0), (1, 1e9), (0.37, -12)])
def test_the_units_of_the_data_do_not_matter(cpu, loss, scale, offset):
    # On a grid, so that the offset loses no digit.
    data = np.round(random_steps(loss) * 2**20) / 2**20
    assert changes(scale * data + offset, loss, backend=cpu) == changes(data, loss)


@pytest.mark.slow_after_first
@allows_trends
@every_loss
def test_nor_do_those_of_the_weights(loss):
    data, weights = random_steps(loss), np.random.default_rng(0).uniform(1, 2, (20, 120))
    found, scaled = (bs.detect_batch(data, loss, weights=w) for w in (weights, 1e7 * weights))
    np.testing.assert_array_equal(scaled.changepoints().values, found.changepoints().values)
    np.testing.assert_allclose(scaled.penalty, 1e7 * found.penalty, 1e-8)


def test_a_light_point_counts_for_less(cpu):
    data, weights = steps([0, 5, 0], [40, 4, 40]), np.repeat([1, 0.02, 1], [40, 4, 40])
    assert changes([data], backend=cpu) == [[40, 44]]
    assert changes([data], weights=[weights], backend=cpu) == [[]]


@every_loss
@pytest.mark.parametrize(("count", "shortest"), [(1, 2), (2, 2), (17, 2), (55, 2), (500, 7)])
def test_n_segments_is_met_or_as_many_as_fit(cpu, loss, count, shortest):
    options = {"n_segments": count, "min_segment_length": shortest, "backend": cpu}
    table = bs.detect_batch(random_steps(loss, 3), loss, **options).segments()
    assert np.bincount(table["sequence"]).tolist() == [min(count, 120 // shortest)] * 3
    assert np.all(table["end"] - table["start"] >= shortest)


def test_n_segments_gives_the_best_such_model_of_small_data(cpu):
    def least_loss(values):
        return min(
            sum(np.var(values[a:b]) * (b - a) for a, b in pairwise([0, *cuts, len(values)]))
            for cuts in combinations(range(1, len(values)), 2)
        )

    data = random_steps("mean_norm", 40, 16)
    found = bs.detect_batch(data, n_segments=3, outliers="keep", backend=cpu)
    losses = np.sum((data - found.fitted().values.reshape(data.shape)) ** 2, axis=1)
    assert np.mean(np.isclose(losses, list(map(least_loss, data)))) >= 0.9


@allows_trends
@pytest.mark.parametrize("shortest", [3, 13, 50, 1000])
def test_no_segment_is_below_the_minimum_length(cpu, shortest):
    found = bs.detect_batch(random_steps("mean_norm"), min_segment_length=shortest, backend=cpu)
    table = found.segments()
    assert np.all(table["end"] - table["start"] >= min(shortest, 120))
    assert (found.n_segments.max() > 1) == (shortest <= 60)


def test_a_change_must_gain_the_penalty(cpu):
    data = [0, 0, 0, 0, 3, 3, 3, 3]
    assert changes([data], penalty=17.9, backend=cpu) == [[4]]
    assert changes([data], penalty=18.1, backend=cpu) == [[]]
    assert changes([data], penalty=0, backend=cpu) == [[4]]


def test_min_share_is_of_the_loss_of_one_segment_or_of_its_deviance(cpu):
    found = bs.detect(DATA, min_share=0.3, outliers="keep", backend=cpu)
    assert found.penalty == pytest.approx(0.3 * np.var(DATA) * len(DATA))
    counts = np.repeat([10, 30], 50)
    found = bs.detect(counts, "poisson", min_share=0.3, backend=cpu)
    assert found.strengths() == pytest.approx([1 / 0.3])


def test_outliers_are_passed_over_but_stay_in_the_parameters(cpu):
    data = steps([0, 6], 100)
    data[40] = 9999
    assert changes([data], outliers="keep", backend=cpu) == [[40, 41, 100]]
    means = bs.detect(data, backend=cpu).segments()["mean"]
    assert means == pytest.approx([data[:100].mean(), data[100:].mean()])


def test_missing_points_keep_their_places(cpu):
    data = DATA.copy()
    data[[0, 10, 11, 35, 81]] = np.nan
    with pytest.raises(bs.DataError, match=r'index 0.*nan="omit"'):
        bs.detect(data, backend=cpu)
    found = bs.detect(data, nan="omit", backend=cpu)
    assert (found.changepoints().tolist(), found.n_fitted) == ([30, 42], 77)
    assert found.labels().tolist() == np.repeat([0, 1, 2], [30, 12, 40]).tolist()


def test_a_bad_sequence_is_skipped(cpu):
    found = bs.detect_batch([DATA, [1, np.inf], [], DATA[:40]], errors="skip", backend=cpu)
    assert [own.tolist() for own in found.changepoints()] == [[30, 42], [], [], [30]]
    assert (list(found.skipped), found.n_segments.tolist()) == ([1, 2], [3, 0, 0, 2])
    assert np.isnan(found.penalty).tolist() == [False, True, True, False]
    assert [len(own) for own in found.strengths()] == [2, 0, 0, 1]
    with pytest.raises(ValueError, match=r"skipped.*is inf"):
        found[1].changepoints()


def test_the_dates_of_a_series_are_its_positions():
    days = pd.date_range("2024-01-01", periods=len(DATA))
    found = bs.detect(pd.Series(DATA, days))
    assert list(found.segments()["start_position"]) == list(days[[0, 30, 42]])
    assert found.change_positions()[0] == np.datetime64("2024-01-30T12")
    numbered = bs.detect(pd.Series(DATA, days), positions=2 * np.arange(len(DATA)))
    assert numbered.change_positions().tolist() == [59, 83]
    assert bs.detect(pd.Series(DATA, days.day)).change_positions().tolist() == [29.5, 41.5]
    with pytest.raises(bs.DataError, match="sort_index"):
        bs.detect(pd.Series(DATA, days[::-1]))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"penalty": "auto"}, TypeError, "no named penalties"),
        ({"penalty": -1}, ValueError, "penalty is -1"),
        ({"n_segments": 0}, ValueError, "n_segments is 0"),
        ({"n_segments": 2, "penalty": 1}, ValueError, "Leave it out, or penalty="),
        ({"n_segments": 2, "min_share": 0.1}, ValueError, "Leave it out, or min_share="),
        ({"min_share": 15}, ValueError, "from 0 to 1"),
        ({"outliers": "drop"}, ValueError, '"ignore".*"keep"'),
        ({"loss": "poisson"}, bs.DataError, "index"),
        ({"memory_limit": 100}, bs.TooLargeError, "Raise memory_limit, (?!.*max_segments)"),
    ],
)
def test_a_mistake_is_named(options, error, message):
    with pytest.raises(error, match=message):
        bs.detect(DATA, **options)


@pytest.mark.parametrize(
    "trend",
    [20 * TIME, (10 * TIME - 5) ** 2, np.exp(4 * TIME), np.exp(9 * TIME), 10 * np.sin(20 * TIME)],
    ids=["line", "parabola", "growth", "fast growth", "seasons"],
)
def test_a_call_warns_once_of_trends_and_says_what_to_do(cpu, trend):
    sloped = steps(trend, 1)
    with pytest.warns(bs.BinsegWarning, match=r"2 of 3 .*sequence 1.*min_share=0.15") as caught:
        found = bs.detect_batch([DATA, sloped, -sloped], backend=cpu, memory_limit="400 kB")
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert found.has_trend.tolist() == [False, True, True]
    assert bs.detect(sloped, min_share=0.15, backend=cpu).n_segments <= 3
    assert not bs.detect(sloped - trend, backend=cpu).has_trend


@pytest.mark.parametrize("levels", [[0, 3, 6], 8 * np.arange(12), 4 * 2.0 ** np.arange(9)])
def test_steps_are_not_taken_for_a_trend(levels):
    data = [steps(levels, 80, seed) for seed in range(100)]
    assert not bs.detect_batch(data, backend="numba").has_trend.any()
