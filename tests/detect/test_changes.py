"""The table of `changes`."""

import pickle

import numpy as np
import pytest

import binseg_gpu as bs
from tests.detect.helpers import allows_trends, steps

pytestmark = allows_trends
PLAIN = ["index", "position", "before", "after", "difference", "percent", "strength"]


def table(data, loss="mean_norm", direction=None, **options):
    return bs.detect(data, loss, backend="numba", **options).changes(direction)


def with_spike(height=1000.0):
    data = np.repeat([100.0, 110.0], 50)
    data[20] = height
    return data


def test_without_spikes_the_levels_are_the_segments_means():
    found = bs.detect(steps([-4, 2, 9], [80, 50, 70]), backend="numba")
    changes, means = found.changes(), found.segments()["mean"]
    assert list(changes) == PLAIN
    assert changes["index"].tolist() == changes["position"].tolist() == [80, 130]
    np.testing.assert_array_equal([changes["before"], changes["after"]], [means[:-1], means[1:]])
    np.testing.assert_array_equal(changes["difference"], np.diff(means))
    np.testing.assert_allclose(changes["percent"], 100 * np.diff(means) / abs(means[:-1]))
    np.testing.assert_array_equal(changes["strength"], found.strengths())


@pytest.mark.parametrize("height", [1000, -1e30])
@pytest.mark.parametrize(
    "options",
    [{"loss": loss} for loss in ("mean_norm", "l1", "meanvar_norm", "laplace", "linear")]
    + [{"trend": "slope"}, {"trend": "drift"}, {"period": 7}, {"weights": 1 + np.arange(100) % 3}],
    ids=str,
)
def test_a_spike_does_not_turn_a_rise_into_a_fall(options, height):
    changes = table(with_spike(height) + steps([0], 100, deviation=0.01), **options)
    assert changes["index"].tolist() == [50]
    assert changes["percent"] == pytest.approx([10], abs=0.02)


def test_the_segments_keep_the_spike():
    found = bs.detect(with_spike())
    assert found.segments()["mean"].tolist() == [118, 110]
    assert [found.changes()[name].item() for name in PLAIN[2:6]] == [100, 110, 10, 10]


def test_a_spike_that_is_kept_counts():
    changes = table(with_spike(), outliers="keep", min_segment_length=40, n_segments=2)
    assert changes["difference"] < 0


def test_each_channel_has_its_own_units():
    data = np.column_stack([with_spike(), np.repeat([3e-9, 2e-9], 50)])
    changes = table(data)
    np.testing.assert_allclose(changes["percent"], [[10, -100 / 3]])
    assert {"before_0", "percent_1"} < set(changes.to_pandas())


def test_a_change_from_zero_is_infinite():
    changes = table(np.repeat([[0, 0], [-5, 0]], 20, axis=0))
    assert changes["percent"].tolist() == [[-np.inf, 0]]


def test_a_jump_and_a_kink_between_lines_by_the_day():
    hours = np.arange(300.0)
    data = 5 + 0.1 * hours + 7 * (hours >= 100) - 0.3 * np.maximum(hours - 199, 0)
    dates = np.datetime64("2024-01-01T00") + np.arange(300)
    changes = table(data, "linear", positions=dates)
    assert list(changes) == [*PLAIN, "kind", "slope_before", "slope_after"]
    assert changes["kind"].tolist() == ["jump", "kink"]
    np.testing.assert_array_equal(changes["position"], dates[[100, 200]])
    np.testing.assert_allclose(changes["before"], data[[99, 199]])
    assert changes["difference"].tolist() == [pytest.approx(7), 0]
    np.testing.assert_allclose(changes["slope_before"], [2.4, 2.4])
    np.testing.assert_allclose(changes["slope_after"], [2.4, -4.8])
    assert table(data, "linear", "down")["index"].tolist() == [200]


def test_a_corner_between_two_points_is_a_kink_at_its_own_level():
    changes = table(3 + abs(np.arange(100) - 40.5), "linear")
    assert (changes["kind"].item(), changes["difference"].item()) == ("kink", 0)
    assert changes["before"] == pytest.approx([3])


def test_and_so_it_is_if_the_noise_puts_its_index_one_off():
    noise = np.random.default_rng(0).normal(0, 0.05, (200, 200))
    found = bs.detect_batch(abs(np.arange(200) - 80.5) / 10 + noise, "linear", backend="numba")
    assert {80, 81, 82} <= set(found.changes()["index"])
    assert len(set(found.changes("up")["sequence"])) >= 198


def test_on_a_slope_and_under_a_cycle_the_levels_are_those_at_the_change():
    times = np.arange(480)
    data = 10 + 0.05 * times + 4 * (times >= 300) + 6 * np.sin(times * np.pi / 12)
    changes = table(data + steps([0], 480, deviation=0.01), trend="slope", period=24)
    assert changes["before"] == pytest.approx([10 + 0.05 * 299], abs=0.01)
    assert changes["difference"] == pytest.approx([4], abs=0.01)


def test_counts_give_rates():
    changes = table(np.repeat([20, 120], 30), "poisson", exposure=np.repeat([2, 4], 30))
    assert [changes[name].item() for name in ("before", "after", "percent")] == [10, 30, 200]


@pytest.mark.parametrize(
    ("loss", "name"), [("meanvar_norm", "var"), ("laplace", "scale"), ("covariance", "var")]
)
def test_a_loss_with_a_spread_gives_it_on_both_sides(loss, name):
    found = bs.detect(steps([0, 0], 200, deviation=np.repeat([1, 5], 200)), loss)
    spreads = [found.changes()[f"{name}_{side}"].item() for side in ("before", "after")]
    assert spreads == found.segments()[name].tolist()


def test_a_loss_of_ones_own_gives_means():
    squares = bs.SumLoss(
        "own", lambda xp, x: x, lambda xp, sums, weight: -(sums[..., 0] ** 2) / weight / 2
    )
    changes = bs.detect(steps([0, 1, 9], 90), squares, min_change=4).changes()
    assert list(changes) == PLAIN
    assert changes["index"].tolist() == [180]
    assert changes["difference"] == pytest.approx([8.5], abs=0.3)


def test_a_direction_keeps_rows_and_leaves_the_model_alone():
    found = bs.detect_batch([steps([0, 9, 3, 20], 30), [np.nan], steps([5, 0], 30)], errors="skip")
    up, down = found.changes("up"), found.changes(direction="down")
    assert (up["sequence"].tolist(), up["index"].tolist()) == ([0, 0], [30, 90])
    assert (down["sequence"].tolist(), down["index"].tolist()) == ([0, 2], [60, 30])
    np.testing.assert_array_equal(up["before"], found.changes()["before"][[0, 2]])
    with pytest.raises(ValueError, match='Choose one of "up", "down"'):
        found.changes("slower")


def test_the_channels_that_moved_give_the_direction():
    data = steps([[0, 0], [9, 0], [0, 9]], 50) * [1, 1e6]
    assert table(data, direction="up")["index"].tolist() == [50, 100]
    assert table(data, direction="down")["index"].tolist() == [100]


@pytest.mark.parametrize("sequences", [[], [[1.0, 1.0, 1.0]]])
def test_no_change_gives_the_same_columns(sequences):
    options = {"loss": "linear", "confidence": 0.9, "min_change": 1}
    empty = bs.detect_batch(sequences, **options).changes()
    full = bs.detect_batch([with_spike()], **options).changes()
    assert {name: own.dtype for name, own in empty.items()} == {
        name: own.dtype for name, own in full.items()
    }
    assert not any(map(len, empty.values()))


def test_a_pickle_keeps_the_table():
    found = bs.detect(steps([0, 2], 50), confidence=0.9)
    assert repr(pickle.loads(pickle.dumps(found)).changes()) == repr(found.changes())
