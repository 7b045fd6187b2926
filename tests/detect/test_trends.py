"""Lines, one slope, drift and cycles: what they fit, on every backend and for any kind of input."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import binseg_gpu as bs
from binseg_gpu._run import auto
from tests.detect.helpers import assert_same_detections

T = np.arange(160.0)
STEP, BEND = 5.0 * (T >= 90), 0.4 * np.maximum(T - 40, 0)
WEEK = np.resize([3.0, 4, 4, 3, 1, -6, -9], len(T))
#: Each call, a mean that it can fit exactly, and that mean's changes.
MODELS = {
    "lines": ({"loss": "linear"}, STEP + BEND, [41, 90]),
    "slope": ({"trend": "slope"}, STEP + 0.3 * T, [90]),
    "drift": ({"trend": "drift"}, STEP + 0.3 * T, [90]),
    "period": ({"period": 7}, STEP + WEEK, [90]),
    "auto": ({"period": "auto"}, STEP + WEEK, [90]),
    "lines, period": ({"loss": "linear", "period": 7}, STEP + BEND + WEEK, [41, 90]),
    "slope, period": ({"trend": "slope", "period": 7}, STEP + 0.3 * T + WEEK, [90]),
    "drift, period": ({"trend": "drift", "period": 7}, STEP + 0.3 * T + WEEK, [90]),
}
every_model = pytest.mark.parametrize(("options", "mean", "truth"), MODELS.values(), ids=MODELS)


def noisy(mean, deviation=0.2, seed=0):
    return np.random.default_rng(seed).normal(mean, deviation)


def detect(data, **options):
    return bs.detect(data, backend="numba", **options)


@every_model
@pytest.mark.parametrize("offset", [0, 1e9])
def test_without_noise_the_fit_is_exact(options, mean, truth, offset):
    found = detect(mean + offset, **options)
    assert found.changepoints().tolist() == truth
    assert_allclose(found.fitted() - offset, mean, atol=1e-4)
    assert found.periods == (7,) * ("period" in options)
    assert_allclose(found.cycle(), WEEK * ("period" in options), atol=1e-4)


@every_model
def test_a_huge_spike_makes_no_change(options, mean, truth):
    data = noisy(mean)
    data[120] = 1e9
    assert_allclose(detect(data, **options).changepoints(), truth, atol=1)


@every_model
def test_missing_points_and_uneven_positions(options, mean, truth):
    data, is_kept = noisy(mean), np.random.default_rng(1).random(len(T)) > 0.3
    is_kept[[0, -1]], is_kept[36:46], is_kept[88:92] = False, True, True
    omitted = detect(np.where(is_kept, data, np.nan), nan="omit", **options)
    uneven = detect(data[is_kept], positions=T[is_kept] + 1000, **options)
    assert_allclose(omitted.changepoints(), truth, atol=1)
    assert_array_equal(T[is_kept][uneven.changepoints()], omitted.changepoints())
    assert_allclose(omitted.fitted()[is_kept], uneven.fitted(), atol=0.02)
    # Beyond the fitted points, a level that drifts stays where it was.
    inside = (
        slice(*np.flatnonzero(is_kept)[[0, -1]]) if "drift" in options.values() else slice(None)
    )
    assert_allclose(omitted.fitted()[inside], mean[inside], atol=0.4)


@every_model
def test_weights_tell_which_points_to_trust(options, mean, truth):
    weights = np.where(np.random.default_rng(2).random(len(T)) < 0.3, 1e-4, 1.0)
    weights[86:94] = 1
    found = detect(noisy(mean, 0.2 / np.sqrt(weights)), weights=weights * 1e6, **options)
    assert_allclose(found.changepoints(), truth, atol=1)
    assert_allclose(found.fitted(), mean, atol=0.5)


@every_model
def test_each_channel_has_its_own_slope_and_cycle(options, mean, truth):
    means = np.c_[mean, -1000 * (mean - STEP)]
    found = detect(noisy(means, [0.2, 200]), **options)
    assert_allclose(found.changepoints(), truth, atol=1)
    assert_allclose(found.fitted() / [1, 1000], means / [1, 1000], atol=0.3)


@every_model
def test_no_sequence_depends_on_its_neighbours(options, mean, truth):
    batch = [noisy(mean), 1e12 * noisy(mean[::-1], 3), [2.0], [np.nan], noisy(mean[:30], seed=1)]
    options = {"errors": "skip", "backend": "numba", "min_share": 1e-9, **options}
    with pytest.warns(bs.BinsegWarning) if options.get("period") == 7 else np.errstate():
        together = pickle.loads(pickle.dumps(bs.detect_batch(batch, **options)))
    assert [len(fitted) for fitted in together.fitted()] == [160, 160, 1, 0, 30]
    for number in (0, 1, 4):
        alone = bs.detect_batch([batch[number]], **options)
        assert_same_detections(alone, together[number : number + 1])
        assert_allclose(alone.fitted()[0], together.fitted()[number], rtol=1e-12)
    assert not len(bs.detect_batch([], **options).cycle())


@pytest.mark.parametrize("model", ["lines", "drift, period", "slope, period"])
def test_every_backend_gives_the_same(backend, model, monkeypatch):
    """Python runs the loops here, and Numba for the expected result."""
    options, mean, _ = MODELS[model]
    data = noisy(np.array([mean, mean[::-1]]))[:, 30:130]
    data[0, 7] = np.nan
    expected = bs.detect_batch(data, nan="omit", backend="numba", **options)
    monkeypatch.setattr(auto.HISTORY, "numba_failed", True)
    found = bs.detect_batch(data, nan="omit", backend=backend, **options)
    assert_same_detections(found, expected, 1e-9)
    assert_allclose(found.fitted().values, expected.fitted().values, rtol=1e-9)


def test_lines_are_those_of_least_squares_that_meet_at_the_kinks():
    rng = np.random.default_rng(3)
    times, weights = np.sort(rng.uniform(0, 160, 300)), rng.uniform(0.5, 2, 300)
    corners = [0, *times[np.searchsorted(times, [40, 120])], 160]
    data = noisy(np.interp(times, corners, [0, 20, 0, 30]) + 9 * (times > 80))
    found = detect(data, loss="linear", positions=times, weights=weights)
    first, jump, last = found.changepoints()

    def fit(*columns):
        design = np.column_stack([times**0, times, *columns])
        return design @ np.linalg.lstsq(design * weights[:, None] ** 0.5, data * weights**0.5)[0]

    hinges = [np.maximum(times - times[knot - 1], 0) for knot in (first, last)]
    after = np.arange(300) >= jump
    assert_allclose(found.fitted(), whole := fit(*hinges, after, after * times), atol=1e-9)
    assert_allclose(found.segments()["slope"], [0.5, -0.25, -0.25, 0.75], atol=0.03)
    rise = weights @ ((data - fit(hinges[1], after, after * times)) ** 2 - (data - whole) ** 2)
    kept = detect(data, loss="linear", positions=times, weights=weights, outliers="keep")
    assert_allclose(kept.strengths()[0] * kept.penalty, rise)


@pytest.mark.parametrize(("rise", "is_kink"), [(0, True), (30, False)])
def test_a_corner_between_two_points_is_a_kink(rise, is_kink):
    found = detect(noisy(9 * np.abs(T - 70.4) + rise * (T > 70)), loss="linear")
    assert (found.changepoints().tolist(), found._table.is_kink[1]) == ([71], is_kink)


def test_a_jump_under_drift_gains_what_the_smoother_says():
    """With the walk's variance recovered from the fit, dense algebra gives the fit and the gain."""
    rng = np.random.default_rng(4)
    times, weights = np.sort(rng.uniform(0, 99, 120)), rng.uniform(0.5, 2, 120)
    data = rng.normal(3 * np.sin(times / 8) + 9 * (np.arange(120) >= 70), 0.3 / np.sqrt(weights))
    found = detect(data, trend="drift", positions=times, weights=weights, outliers="keep")
    assert found.changepoints().tolist() == [70]
    # The smoother's optimality: a step's slope is the walk's variance times the residuals so far.
    pulls = -np.cumsum(weights * (data - found.fitted()))[:69]
    variance, slope = np.polyfit(pulls, (np.diff(found.fitted()) / np.diff(times))[:69], 1)

    def smooth(links):
        steps, rest = np.diff(np.eye(120), axis=0), data - slope * times
        precision = np.diag(weights) + steps.T @ (
            steps * (links / variance / np.diff(times))[:, None]
        )
        level = np.linalg.solve(precision, weights * rest)
        return level + slope * times, weights @ (rest * (rest - level))

    (level, with_jump), (_, without) = smooth(np.arange(1, 120) != 70), smooth(np.ones(119))
    assert_allclose(found.fitted(), level, atol=1e-7)
    assert_allclose(found.strengths() * found.penalty, without - with_jump, rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{"loss": "linear"}, {"trend": "drift"}, {"trend": "slope"}], ids=str
)
@pytest.mark.parametrize("length", [1, 2, 3, 5, 23])
def test_counts_and_minimum_lengths_hold(options, length):
    data = noisy(T[:length] % 5)
    for count, least in [(1, 2), (3, 2), (7, 3), (99, 4)]:
        ends = detect(data, n_segments=count, min_segment_length=least, **options).segments()["end"]
        assert len(ends) == max(min(count, length // least), 1)
        assert np.diff(ends, prepend=0).min() >= min(least, length)


@pytest.mark.parametrize("model", ["lines", "slope", "drift", "period"])
def test_a_penalty_is_what_a_change_must_gain(model):
    options, mean, truth = MODELS[model]
    found = detect(noisy(mean), penalty=3, **options)
    assert (found.penalty, found.n_segments) == (3, len(truth) + 1)
    assert detect(noisy(mean), penalty=1e9, **options).n_segments == 1


def test_a_slope_is_for_each_day():
    hours = np.datetime64("2024-01-01T00") + np.arange(160)
    segments = detect(STEP + 0.5 * T, positions=hours, trend="slope").segments()
    assert_allclose(segments["slope"], [12, 12])
    assert_allclose(segments["mean"], [22.25, 67.25])


@pytest.mark.parametrize(
    "period",
    [
        7,
        "7h",
        "420min",
        datetime.timedelta(hours=7),
        pd.Timedelta("7h"),
        np.timedelta64(7, "h"),
        ["7h"],
        "auto",
    ],
    ids=repr,
)
def test_the_spellings_of_a_period(period):
    series = pd.Series(STEP + WEEK, pd.date_range("2024-01-01", periods=160, freq="h"))
    found = detect(series, period=period)
    assert found.periods == (np.timedelta64(7, "h"),)
    assert_allclose(detect(series, period=found.periods).cycle(), WEEK, atol=1e-9)


@pytest.mark.parametrize("period", [12, "1Y", "auto"])
def test_months_are_steps_of_a_year_whatever_their_lengths(period):
    months = np.resize([0.0, 0, 9, 0, 1, 2, 3, 40, 0, 0, 0, 5], 160) - 5
    found = detect(
        STEP + months, positions=np.datetime64("1990-01") + np.arange(160), period=period
    )
    assert found.changepoints().tolist() == [90]
    assert_allclose(found.cycle(), months, atol=1e-6)


@pytest.mark.parametrize("shift", [0, 24, 48, 100])
def test_a_large_step_does_not_leak_into_a_few_cycles(shift):
    hours = np.arange(672)
    data = noisy(np.tile(10.0 * (hours >= 240) - 5 * ((hours + shift) % 168 >= 120), (40, 1)), 1)
    found = bs.detect_batch(data, period=168, backend="numba").changepoints()
    assert np.mean([own.tolist() == [240] for own in found]) >= 0.9


@pytest.mark.parametrize("rate", [5, 10_000])
@pytest.mark.parametrize(
    "day",
    [np.exp(np.sin(np.arange(12) * np.pi / 6)), [0] * 4 + [1] * 5 + [0.2] * 3],
    ids=["wave", "idle"],
)
def test_a_cycle_multiplies_a_rate(rate, day):
    rng, factors = np.random.default_rng(5), np.resize(day / np.mean(day), 1200)
    exposure, rates = rng.uniform(1, 2, 1200), rate * np.repeat([1, 2], 600)
    found = detect(
        rng.poisson(rates * factors * exposure), loss="poisson", exposure=exposure, period=12
    )
    assert_allclose(found.changepoints(), [600], atol=5)
    assert_allclose(found.segments()["mean"], [rate, 2 * rate], rtol=0.05)
    assert_allclose(found.cycle(), factors, atol=0.3 / rate**0.5)
    assert_allclose(found.fitted(), found.segments()["mean"][found.labels()] * found.cycle())


def test_auto_finds_two_periods_that_are_not_whole():
    days = np.arange(1500)
    data = noisy(np.sin(days * 2 * np.pi / 7.3) + 2 * np.sin(days * 2 * np.pi / 200.5))
    found = detect(data + (days >= 800), period="auto")
    assert_allclose(sorted(found.periods), [7.3, 200.5], rtol=3e-3)
    assert found.changepoints().tolist() == [800]


@pytest.mark.parametrize("period", [1, 100])
def test_a_period_that_cannot_be_fitted_is_left_out_with_a_warning(period):
    with pytest.warns(bs.BinsegWarning, match="fitted without a period that was given"):
        found = detect(STEP + WEEK, period=[7, period])
    assert (found.periods, found.changepoints().tolist()) == ((7,), [90])


@pytest.mark.parametrize(
    ("options", "mean", "advice"),
    [
        ({}, 0.05 * T + STEP, 'Pass trend="slope"'),
        ({}, BEND / 4, 'Pass trend="drift" .* loss="linear"'),
        ({}, WEEK, "pass period=7,"),
        ({"positions": T / 2}, WEEK, "pass period=3.5,"),
        ({"positions": np.datetime64("2024-01-01") + np.arange(160)}, WEEK, 'pass period="7D"'),
        ({"trend": "slope"}, WEEK + T, "pass period=7,"),
        ({"period": 7}, WEEK + 0.05 * T, 'Pass trend="slope"'),
        ({"loss": "linear"}, 9 * np.sin(T * np.pi / 6), "than by lines .* pass period=12,"),
    ],
)
def test_one_warning_names_the_keyword(options, mean, advice):
    with pytest.warns(bs.BinsegWarning, match=advice) as caught:
        assert detect(noisy(mean, 0.5), **options).has_trend
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:.*better explained by a trend")
@pytest.mark.parametrize("positions", [(T - 80) * 1.4e306, T * 1e-320, 0 * T])
def test_steps_still_take_any_positions(positions):
    data = noisy(WEEK + 9 * STEP)
    assert_array_equal(
        detect(data, positions=positions).changepoints(), detect(data).changepoints()
    )


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"trend": "linear"}, ValueError, 'unknown. Choose one of "slope", "drift"'),
        (
            {"trend": "slope", "loss": "linear"},
            ValueError,
            'trend="slope" has no meaning with loss="linear"',
        ),
        ({"trend": "slope", "loss": "poisson"}, ValueError, 'no meaning with loss="poisson"'),
        ({"trend": "drift", "loss": "l1"}, ValueError, 'or use loss="mean_norm"'),
        ({"period": 7, "loss": "bernoulli"}, ValueError, "period= has no meaning"),
        ({"period": "7D"}, ValueError, "the points have no dates"),
        *(
            ({"period": bad}, ValueError, "Pass a number above 0")
            for bad in (0, -7, np.nan, "7", "week", "1MS", ["auto", 7])
        ),
        *(({"period": bad}, TypeError, "Pass a number above 0") for bad in (True, {7}, [[7]])),
        ({"period": T + 1}, ValueError, "has 160 items"),
    ],
    ids=str,
)
def test_what_has_no_meaning_is_refused_by_name(options, error, message):
    with pytest.raises(error, match=message):
        bs.detect(T % 2, **options)


HOURS = np.arange(672)


def share_with(place, data, **options):
    found = bs.detect_batch(data, backend="numba", **options).changepoints()
    return np.mean([len(own) == 1 and abs(own[0] - place) <= 2 for own in found])


@pytest.mark.parametrize("other", ["walk", "wave", "line"])
def test_each_channel_drifts_at_its_own_pace(other):
    noise = noisy(np.zeros((2, 20, 672)), 1)
    others = {"walk": noise[1].cumsum(axis=1), "wave": 40 * np.sin(HOURS / 50) + noise[1] / 10}
    second = others.get(other, 0.1 * HOURS + 0 * noise[1])
    data = np.stack([6 * (HOURS >= 240) + noise[0], second], axis=-1)
    assert share_with(240, data, trend="drift") >= 0.9


def test_readings_that_come_in_bursts():
    hours = np.repeat(HOURS, 3)
    positions = hours.astype("M8[h]").astype("M8[s]") + np.tile([0, 1, 2], 672)
    data = noisy(np.tile(4 * (hours % 24 >= 9) + 2 * (hours >= 240), (20, 1)), 0.7)
    assert share_with(720, data, positions=positions, period="1D") >= 0.9


def test_a_long_outage_hides_no_period():
    data = noisy(np.tile(4 * np.sin(HOURS * np.pi / 12) + 3 * (HOURS >= 120), (20, 1)), 1)
    data[:, 168:504] = np.nan
    assert share_with(120, data, nan="omit", period="auto") >= 0.9


@pytest.mark.parametrize("loss", ["l1", "meanvar_norm", "laplace"])
def test_nor_does_a_step_leak_under_another_loss(loss):
    data = noisy(np.tile(10.0 * (HOURS >= 240) - 5 * (HOURS % 168 >= 120), (20, 1)), 1)
    assert share_with(240, data, loss=loss, period=168) >= 0.9


@pytest.mark.parametrize("unit", ["M8[M]", "m8[M]"])
def test_a_period_of_months_is_named_in_months(unit):
    data, months = noisy(3 * np.sin(T * np.pi / 3)), np.arange(160).astype(unit)
    with pytest.warns(bs.BinsegWarning, match='period="6mo"'):
        detect(data, positions=months)
    half_a_year = np.timedelta64(6, "M").astype("m8[s]")
    for period in ("6mo", 6):
        assert detect(data, positions=months, period=period).periods == (half_a_year,)
