"""The intervals of ``confidence``, and the floors of ``asv_bench.accuracy --parts intervals``."""

import numpy as np
import pytest

import binseg_gpu as bs
from asv_bench.accuracy import __main__ as command
from asv_bench.benchmarks import intervals
from asv_bench.benchmarks.known_changes import correlated
from tests.detect.helpers import allows_trends, assert_same_detections, steps

pytestmark = allows_trends
PLACES = ["earliest", "latest", "earliest_position", "latest_position"]
LOSSES = ["mean_norm", "l1", "meanvar_norm", "laplace", "linear"]


def table(data, loss="mean_norm", confidence=0.95, **options):
    return bs.detect(data, loss, confidence=confidence, backend="numba", **options).changes()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", intervals.CASES)
def test_a_case_is_covered(name):
    case = intervals.CASES[name]
    found = case.coverage(
        np.random.default_rng(5), 1000 // len(case.shape.changes), backend="numba"
    )
    assert case.passes(found), found


def test_the_command_prints_its_table_and_fails_below_a_floor(monkeypatch, capsys):
    case = intervals.CASES["a step of 2, in normal noise"]
    monkeypatch.setattr(intervals, "HARD", {})
    arguments = ["--draws", "100", "--seed", "1", "--parts", "intervals"]
    for own, status in (case, 0), (case._replace(floor=100), 1), (case._replace(width=2), 1):
        monkeypatch.setattr(intervals, "CASES", {"a step": own})
        assert command.main(arguments) == status
    assert "| 4 | 92 | 6 |" in capsys.readouterr().out


@pytest.mark.parametrize("seed", range(5))
def test_in_long_white_noise_they_are_the_textbook_ones(seed):
    data = steps([0, 0.5], 20_000, seed)
    changes, cuts = table(data, outliers="keep"), np.arange(1, 40_000)
    gains = np.cumsum(data - data.mean())[:-1] ** 2 * (1 / cuts + 1 / cuts[::-1])
    inner, outer = (cuts[gains > gains.max() - drop][[0, -1]] for drop in (7.0, 7.7))
    assert outer[0] <= changes["earliest"] <= inner[0]
    assert inner[1] <= changes["latest"] <= outer[1]
    # Batch means may add to it, but never take from it.
    assert 0.98 < (changes["difference_high"] - changes["difference"]) / 0.0196 < 1.5


@pytest.mark.parametrize("loss", LOSSES)
def test_they_leave_the_rest_alone_and_grow_with_the_level(loss):
    data = steps([0, 1.5], 200)
    plain, low, high = (table(data, loss, own) for own in (None, 0.5, 0.999))
    assert repr(bs.Columns({name: high[name] for name in plain})) == repr(plain)
    assert list(high)[len(plain) :][:6] == [*PLACES, "difference_low", "difference_high"]
    assert high["earliest"] <= low["earliest"] <= low["index"] <= low["latest"] <= high["latest"]
    assert high["latest"] - high["earliest"] > low["latest"] - low["earliest"]
    assert high["difference_low"] < low["difference_low"] < low["difference"]
    assert high["difference_high"] > low["difference_high"] > low["difference"]


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("unit", [2.0**-450, 2.0**400])
def test_units_do_not_matter(loss, unit):
    data, weights = steps([0, 1.5], 200), 1.0 + np.arange(400) % 2
    plain, scaled = (
        table(data, loss, weights=weights),
        table(data * unit, loss, weights=weights * 1024),
    )
    assert [scaled[name] for name in PLACES] == [plain[name] for name in PLACES]
    np.testing.assert_allclose(scaled["difference_low"] / unit, plain["difference_low"], 1e-6)


@pytest.mark.parametrize("loss", LOSSES)
def test_without_noise_there_is_no_doubt(loss):
    changes = table(np.repeat([0.1, 0.7], 40), loss)
    assert (changes["earliest"].tolist(), changes["latest"].tolist()) == ([40], [40])
    np.testing.assert_allclose([changes["difference_low"], changes["difference_high"]], 0.6)


def test_with_nothing_to_tell_the_noise_there_is_no_bound():
    changes = table([1, 5], n_segments=2)
    assert (changes["difference_low"], changes["difference_high"]) == (-np.inf, np.inf)


def test_a_forced_change_in_noise_could_be_almost_anywhere():
    noise = np.random.default_rng(0).normal(size=(100, 500))
    changes = bs.detect_batch(noise, n_segments=2, confidence=0.95, backend="numba").changes()
    assert np.median(changes["latest"] - changes["earliest"]) > 450


def test_a_change_could_be_at_any_missing_point_beside_it():
    data, dates = steps([0, 30], 50), np.datetime64("2024-01-01") + np.arange(100)
    data[[3, 4, *range(45, 53)]] = np.nan
    changes = table(data, nan="omit", positions=dates)
    assert [changes[name].item() for name in PLACES] == [45, 53, *dates[[45, 53]].tolist()]


@pytest.mark.parametrize("loss", ["mean_norm", "meanvar_norm", "linear"])
def test_channels_with_common_noise_are_not_taken_for_more_evidence(loss):
    rng = np.random.default_rng(0)
    common = rng.normal(np.repeat([0, 1.5], 150), size=(400, 300))
    data = common[..., None] + rng.normal(0, 0.2, (400, 300, 6))
    found = bs.detect_batch(data, loss, n_segments=2, confidence=0.95, backend="numba").changes()
    assert np.mean((found["earliest"] <= 150) & (found["latest"] >= 150)) >= 0.92
    assert np.mean((found["difference_low"] <= 1.5) & (found["difference_high"] >= 1.5)) >= 0.92


def test_weights_and_exposures_say_how_sure_a_point_is():
    rng = np.random.default_rng(0)
    weights, levels = np.exp(rng.normal(0, 1, (600, 400))) * 1e3, np.repeat([2.0, 3.0], 200)
    calls = [
        {"sequences": rng.normal(levels, (weights / 1e3) ** -0.5), "weights": weights},
        {"sequences": rng.poisson(levels * weights / 1e3), "exposure": weights, "loss": "poisson"},
    ]
    for call, jump in zip(calls, (1, 1e-3), strict=True):
        found = bs.detect_batch(**call, n_segments=2, confidence=0.95, backend="numba").changes()
        assert np.mean((found["earliest"] <= 200) & (found["latest"] >= 200)) >= 0.92
        assert (
            0.92
            <= np.mean((found["difference_low"] <= jump) & (found["difference_high"] >= jump))
            < 0.995
        )


@pytest.mark.parametrize("height", [1000, -1000])
@pytest.mark.parametrize(
    ("loss", "place"),
    [*(("mean_norm", own) for own in range(47, 53)), ("linear", 49), ("linear", 50)],
)
def test_a_spike_beside_a_step_could_hide_either_level(loss, place, height):
    data = np.random.default_rng(0).normal(np.repeat([100, 110], 50), size=(50, 100))
    data[:, place] = height
    found = bs.detect_batch(data, loss, confidence=0.95, backend="numba")
    changes = found.changes()
    covers = (changes["earliest"] <= 50) & (changes["latest"] >= 50)
    assert covers[found.n_segments[changes["sequence"]] == 2].mean() >= 0.92
    assert np.median(changes["latest"] - changes["earliest"]) <= 2


def test_a_chance_changes_by_at_most_one():
    assert table([0] * 20 + [1] * 20, "bernoulli")["difference_high"] == 1


def test_a_loud_stretch_does_not_blur_the_quiet_ones():
    changes = table(np.repeat([1000.0, 10, 20], 50) * steps([1], 150, deviation=0.02))
    assert changes["index"][-1] == 100
    assert 9.7 < changes["difference_low"][-1] < 10 < changes["difference_high"][-1] < 10.3


def test_a_sudden_step_in_correlated_noise_is_placed_sharply():
    data = correlated(np.random.default_rng(0), np.repeat([[0.0, 4]], 500, axis=1), 0.9)[0]
    changes = table(data)
    assert (changes["earliest"].tolist(), changes["latest"].tolist()) == ([500], [500])


def test_a_median_on_a_coarse_grid_may_hop():
    rng = np.random.default_rng(0)
    data = (rng.random((300, 400)) < np.repeat([0.49, 0.1], 200)) + np.repeat([0, 10], 200)
    found = bs.detect_batch(data, "l1", n_segments=2, confidence=0.95, backend="numba").changes()
    assert set(found["difference"]) >= {9, 10}
    assert np.mean((found["difference_low"] <= 10) & (found["difference_high"] >= 10)) >= 0.92


@pytest.mark.parametrize("loss", LOSSES)
def test_no_sequence_depends_on_another(loss):
    sequences = [
        steps([0, 2, 0], [n, 30, n], n) * unit for n, unit in [(9, 1e90), (40, 1), (45, 1e-90)]
    ]
    found = bs.detect_batch(sequences, loss, confidence=0.9, backend="numba")
    assert found[1].n_segments > 1
    assert_same_detections(
        bs.detect_batch(sequences[1:2], loss, confidence=0.9, backend="numba"), found[1:2]
    )


@pytest.mark.parametrize(
    "options",
    [
        {"trend": "drift"},
        {"loss": "covariance"},
        {"loss": bs.SumLoss("own", lambda xp, x: x, lambda xp, s, w: w)},
    ],
    ids=["drift", "covariance", "own"],
)
def test_a_model_with_no_honest_interval_says_so(options):
    with pytest.raises(
        ValueError, match=r"confidence is not available with .* Leave it out, or use"
    ):
        table([1, 2], **options)


@pytest.mark.parametrize("level", [0, 1, 95, -0.5, np.nan, "95%", True], ids=repr)
def test_a_bad_level(level):
    with pytest.raises((TypeError, ValueError), match=r"confidence is .* such as 0\.95"):
        table([1, 2], confidence=level)
