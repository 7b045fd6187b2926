"""``min_change``, and a duration as ``min_segment_length``."""

import datetime

import numpy as np
import pytest

import binseg_gpu as bs
from tests.detect.helpers import allows_trends, assert_same_detections, steps

pytestmark = allows_trends
START = np.datetime64("2024-01-01T00:00")


def detect(data, **options):
    return bs.detect(data, backend="numba", **options)


@pytest.mark.parametrize("least", ["5%", 5])
@pytest.mark.parametrize(
    "options",
    [{"loss": loss} for loss in ("mean_norm", "l1", "meanvar_norm", "linear", "covariance")]
    + [{"trend": "slope"}, {"trend": "drift"}, {"period": 7}, {"penalty": 5}],
    ids=str,
)
def test_small_changes_go_and_large_ones_keep_their_places(options, least):
    data = steps([100, 102, 120, 118, 90], 100, deviation=0.1)
    assert detect(data, **options).changepoints().tolist() == [100, 200, 300, 400]
    found = detect(data, min_change=least, **options)
    assert found.changepoints().tolist() == [200, 400]
    assert (abs(found.changes()["percent"]) > 5).all()
    assert (found.strengths() > 1).all()
    np.testing.assert_allclose(found.segments()["end"], [200, 400, 500])
    np.testing.assert_allclose(found.fitted()[:200].mean(), 101, atol=0.3)


def test_the_merged_segments_are_fitted_again():
    data = steps([100, 102, 120], 100, deviation=0.1)
    found = detect(data, min_change=5)
    means = [data[:200].mean(), data[200:].mean()]
    np.testing.assert_allclose(found.segments()["mean"], means)
    np.testing.assert_allclose(found.changes()["difference"], np.diff(means))
    gain = 200 * 100 / 300 * np.diff(means) ** 2
    np.testing.assert_allclose(found.strengths() * found.penalty, gain, rtol=1e-3)


def test_the_weakest_goes_first_so_that_small_steps_can_add_up():
    changes = detect(np.repeat([100.0, 102, 106.5], 50), min_change=5).changes()
    assert (changes["index"].tolist(), changes["difference"].tolist()) == ([100], [5.5])


def test_a_change_of_exactly_that_size_stays():
    data = np.repeat([100.0, 105], 30)
    assert [detect(data, min_change=own).n_segments for own in ("5%", 5, "5.01%")] == [2, 2, 1]
    assert detect(np.repeat([0.2, 0.3], 50), min_change=0.1).n_segments == 2


@pytest.mark.parametrize("loss", ["mean_norm", "poisson"])
def test_no_change_in_a_batch_is_smaller_and_none_moves(loss):
    rng = np.random.default_rng(0)
    data = rng.poisson(np.repeat(1e4 * np.exp(rng.normal(0, 0.05, (200, 12))), 25, axis=1))
    plain, found = (
        bs.detect_batch(data, loss, min_change=own, backend="numba") for own in (None, "5%")
    )
    assert 500 < len(found.changepoints().values) < len(plain.changepoints().values) - 500
    assert abs(found.changes()["percent"]).min() >= 5
    assert all(
        set(a) <= set(b) for a, b in zip(found.changepoints(), plain.changepoints(), strict=True)
    )
    assert_same_detections(
        bs.detect_batch(data[7:9], loss, min_change="5%", backend="numba"), found[7:9]
    )


def test_thousands_of_steps_that_grow():
    data = np.repeat(np.arange(3000.0) ** 1.1, 5)
    changes = detect(data, penalty=0.01, min_change=20).changes()
    assert len(changes["index"]) > 100
    assert changes["difference"].min() >= 20


def test_one_channel_is_enough():
    data = steps([[10, 10], [10, 20], [11, 21]], 50, deviation=0.05)
    assert detect(data, min_change=3).changepoints().tolist() == [50]


def test_a_kink_counts_by_how_far_it_moves_the_level():
    times = np.arange(300.0)
    data = (
        0.02 * np.maximum(times - 99, 0) + 0.5 * np.maximum(times - 199, 0) + 1.0 * (times >= 200)
    )
    assert detect(data, loss="linear").changes()["kind"].tolist() == ["kink", "jump"]
    changes = detect(data, loss="linear", min_change=5).changes()
    assert (changes["index"].tolist(), changes["kind"].tolist()) == ([200], ["kink"])


@pytest.mark.parametrize("value", [-1, np.nan, "5", "-5%", "five%", [1, 2], True], ids=repr)
def test_a_bad_min_change(value):
    with pytest.raises((TypeError, ValueError), match=r'min_change is .* such as "5%"'):
        detect([1, 2], min_change=value)


def test_a_number_of_segments_leaves_no_choice():
    with pytest.raises(ValueError, match=r"n_segments= decides .* or min_change="):
        detect([1, 2], min_change=1, n_segments=2)


@pytest.mark.parametrize(
    "options", [{}, {"loss": "l1"}, {"loss": "linear"}, {"n_segments": 4}], ids=str
)
@pytest.mark.parametrize(
    "duration", ["3h", "176min", np.timedelta64(3, "h"), datetime.timedelta(hours=3)], ids=repr
)
def test_at_even_steps_a_duration_is_a_number_of_points(duration, options):
    data, dates = steps([0, 6, 0, 6, 0], [100, 20, 100, 36, 90]), START + 5 * np.arange(346)
    found, expected = (
        bs.detect_batch([data], positions=dates, min_segment_length=own, backend="numba", **options)
        for own in (duration, 36)
    )
    assert_same_detections(found, expected)
    assert found.min_segment_length == 36


def test_each_sequence_has_its_own_step():
    data = steps([0, 9, 0], [40, 6, 40])
    dates = [START + minutes * np.arange(86) for minutes in (60, 1, 30, 60)]
    found = bs.detect_batch([data] * 4, positions=dates, min_segment_length="3h")
    assert [own.tolist() for own in found.changepoints()] == [[40, 46], [], [40, 46], [40, 46]]


def test_at_uneven_steps_it_is_the_time_that_counts():
    minutes = np.cumsum(np.repeat([60, 1, 60], [60, 300, 30]))
    data = steps([0, 9, 0, 9, 0], [20, 5, 135, 50, 180])
    found = detect(data, positions=START + minutes, min_segment_length="3h")
    assert found.changepoints().tolist()[:2] == [20, 25]
    segments = found.segments()
    assert min(segments["end_position"] - segments["start_position"]) >= np.timedelta64(179, "m")


@pytest.mark.parametrize("options", [{}, {"loss": "linear"}, {"n_segments": 2}], ids=str)
def test_a_gap_elsewhere_does_not_cost_a_change_near_the_end(options):
    hours = np.arange(300) + 240 * (np.arange(300) > 150)
    found = detect(
        steps([0, 17], [280, 20]),
        positions=START + 60 * hours,
        min_segment_length="1D",
        **options,
    )
    assert found.changepoints().tolist() == [276]


@pytest.mark.parametrize("options", [{}, {"loss": "poisson"}, {"trend": "slope"}], ids=str)
def test_the_segments_of_a_change_that_moved_are_fitted_again(options):
    data, hours = np.repeat([3.0, 20], [280, 20]), np.arange(300) + 240 * (np.arange(300) > 150)
    found = detect(data, positions=START + 60 * hours, min_segment_length="1D", **options)
    assert found.changepoints().tolist() == [276]
    np.testing.assert_allclose(found.segments()["mean"], [3, data[276:].mean()])


def test_a_number_of_segments_at_uneven_steps():
    dates = START + np.cumsum(np.repeat([60, 1], [200, 100]))
    options = {"positions": dates, "min_segment_length": "1h"}
    found = detect(steps([0, 9, 0], [20, 20, 260]), n_segments=3, **options)
    assert found.changepoints().tolist() == [20, 40]
    segments = detect(
        steps([0, 9, 0, 9, 0], [240, 9, 9, 9, 33]), n_segments=5, **options
    ).segments()
    assert len(segments["end"]) == 5
    assert segments["end"][-1] - segments["start"][-1] >= 60


def test_a_gap_after_a_segment_does_not_lengthen_it():
    hours = np.append(np.arange(53), 100 + np.arange(50))
    data = steps([0, 9, 0], [50, 3, 50])
    found = detect(data, positions=START + 60 * hours, min_segment_length="10h")
    assert found.changepoints().tolist() in ([43, 53], [50, 54])


def test_months_of_the_calendar_count_however_short():
    months = np.datetime64("2020-01") + np.arange(60)
    data = steps([0, 30, 0], [13, 3, 44])
    assert detect(data, positions=months, min_segment_length="3M").changepoints().tolist() == [
        13,
        16,
    ]


def test_a_cost_that_fails_names_its_own_sequence():
    waits = bs.SumLoss(
        "own", lambda xp, x: x, lambda xp, sums, weight: weight * xp.log(sums[..., 0] / weight)
    )
    dates = [START + minutes * np.arange(30) for minutes in (60, 30)]
    data = [np.ones(30), -np.ones(30)]
    found = bs.detect_batch(data, waits, positions=dates, min_segment_length="3h", errors="skip")
    assert list(found.skipped) == [1]


@pytest.mark.parametrize("positions", [None, [0, 1]])
def test_a_duration_needs_dates(positions):
    with pytest.raises(ValueError, match=r"min_segment_length is a duration, but .* no dates"):
        detect([1, 2], min_segment_length="3h", positions=positions)


@pytest.mark.parametrize(
    "value", ["3", "soon", "0h", datetime.timedelta(-1), np.timedelta64("NaT")], ids=repr
)
def test_a_bad_duration(value):
    with pytest.raises(ValueError, match=r'min_segment_length is .* such as "30min"'):
        detect([1, 2], min_segment_length=value)
