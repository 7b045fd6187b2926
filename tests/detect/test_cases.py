"""Kinds of input that other libraries get wrong, each at several sizes."""

import numpy as np
import pytest

import binseg_gpu as bs
from asv_bench.benchmarks.known_changes import correlated
from tests.core.helpers import every_loss
from tests.detect.helpers import allows_trends, changes

DRAWS = 200
of_any_number = pytest.mark.parametrize("loss", ["mean_norm", "l1", "meanvar_norm", "laplace"])


def draws(levels, lengths, deviation=1.0):
    means = np.repeat(levels, lengths, axis=0)
    return np.random.default_rng(1).normal(means, deviation, (DRAWS, *means.shape))


def share_right(found, expected, within=0):
    return np.mean(
        [
            len(own) == len(expected) and np.all(np.abs(np.subtract(own, expected)) <= within)
            for own in found
        ]
    )


@pytest.mark.parametrize(
    ("length", "start", "stop", "height", "deviation"),
    [
        (1000, 500, 520, 10, 1),
        (10_000, 6000, 6006, -2.4, 0.3),
        (333, 17, 20, 9, 1),
        (4096, 2046, 2050, 800, 100),
        (5000, 4990, 4995, -8, 1),
    ],
)
def test_a_short_bump(length, start, stop, height, deviation):
    data = draws([0, height, 0], [start, stop - start, length - stop], deviation)
    assert share_right(changes(data), [start, stop]) >= 0.9


@pytest.mark.parametrize("loss", ["mean_norm", "l1"])
@pytest.mark.parametrize(
    ("spikes", "size"),
    [
        ([40], 9999),
        ([40, 41], 9999),
        ([0, 70, 150, 199], -1e12),
        ([130], 15),
        ([40, 42, 44], 9999),
        ([40, 41, 43], -500),
    ],
)
def test_spikes_beside_a_step(loss, spikes, size):
    data = draws([0, 6], 100)
    data[:, spikes] = size
    assert share_right(changes(data, loss), [100]) >= 0.9


@pytest.mark.parametrize(("run", "size"), [(3, 100), (3, -9999), (10, 1e6)])
def test_a_burst_that_is_too_short_for_a_segment_hides_no_step(run, size):
    data = draws([0, 6], 100)
    data[:, 40 : 40 + run] = size
    assert share_right(changes(data, "l1", min_segment_length=2 * run + 1), [100]) >= 0.9


@pytest.mark.parametrize("length", [7, 8, 21])
def test_one_that_is_long_enough_is_a_segment(length):
    data = draws([0, 9, 0, -9], [40, length, 50, length])
    found = changes(data, "l1", min_segment_length=length)
    assert share_right(found, [40, 40 + length, 90 + length]) >= 0.9


@pytest.mark.parametrize("spread", [0, 6], ids=["equal units", "far units"])
@pytest.mark.parametrize(("length", "channels"), [(300, 100), (500, 7)])
def test_one_channel_of_many_steps(length, channels, spread):
    data = draws([np.zeros(channels), 2 * np.eye(channels)[3]], length // 2)
    data *= 10 ** np.random.default_rng(2).uniform(-spread, spread, (DRAWS, 1, channels))
    assert share_right(changes(data), [length // 2], within=length // 30) >= 0.9


@pytest.mark.parametrize(("loss", "spread"), [("meanvar_norm", "var"), ("laplace", "scale")])
@pytest.mark.parametrize(("flat", "level"), [(60, 0), (15, 7.5)])
def test_a_flat_stretch_is_a_segment_without_spread(loss, spread, flat, level):
    data = draws([level, 50], [flat, 60], 5)
    data[:, :flat] = level
    found = bs.detect_batch(data, loss, backend="numba")
    assert share_right(found.changepoints(), [flat]) >= 0.9
    assert np.mean([own.segments()[spread][0] == 0 for own in found]) >= 0.9


@pytest.mark.parametrize("loss", ["meanvar_norm", "laplace"])
def test_a_change_of_spread_alone(loss):
    data = draws([0, 0], [150, 250], np.repeat([1, 4], [150, 250]))
    assert share_right(changes(data, loss), [150], within=10) >= 0.9


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ([1, 1.1, 0.9, 50, 50.1], [3]),
        ([50, 50.1, 1, 1.1, 0.9], [2]),
        ([1, 1.1, 0.9, 50, 50.1, 49.9, 100, 100.1], [3, 6]),
        ([0, 1] * 10, []),
        ([3.5], []),
        ([1, 9], []),
    ],
)
def test_a_handful_of_points(data, expected):
    assert changes([data]) == changes([data], backend="numpy") == [expected]


@pytest.mark.parametrize("loss", ["mean_norm", "l1"])
@pytest.mark.parametrize("deviation", [0.2, 0.3, 0.6])
@pytest.mark.parametrize("length", [50, 1000])
def test_rounded_noise(loss, deviation, length):
    assert share_right(changes(np.round(draws([0], length, deviation)), loss), []) >= 0.9


@of_any_number
@pytest.mark.parametrize("deviation", [0.3, 1])
def test_one_value_off_the_grid_changes_nothing(loss, deviation):
    data = np.round(draws([0], 400, deviation))
    data[:, 77] = data.mean(axis=1) + 0.003
    assert share_right(changes(data, loss), []) >= 0.9
    data[:, 200:] += 4
    assert share_right(changes(data, loss), [200], within=1) >= 0.9


@of_any_number
def test_nor_do_ties_that_arithmetic_has_blurred(loss):
    assert share_right(changes(np.diff(np.round(draws([20], 400, 0.1), 1)), loss), []) >= 0.9


@of_any_number
@pytest.mark.parametrize(("idle", "busy"), [(60, 60), (500, 20), (15, 60)])
def test_an_idle_stretch_hides_no_noise(loss, idle, busy):
    data = draws([0, 50], [idle, busy], np.repeat([0, 5], [idle, busy]))
    assert share_right(changes(data, loss), [idle]) >= 0.9


@pytest.mark.parametrize("loss", ["mean_norm", "l1"])
@pytest.mark.parametrize("wet", [0.02, 0.1])
def test_nor_do_the_dry_days_of_rainfall(loss, wet):
    rng, shape = np.random.default_rng(4), (DRAWS, 1000)
    rain = (rng.random(shape) < wet) * rng.exponential(5, shape)
    assert share_right(changes(rain, loss), []) >= 0.9


@pytest.mark.parametrize("loss", ["mean_norm", "l1"])
def test_rare_spikes_are_no_noise(loss):
    data = np.repeat([0, 1, 100, 0, 3.3], 200)
    data[50::100] = 9999
    assert changes([data], loss) == [[200, 400, 600, 800]]


@allows_trends
@of_any_number
def test_rounded_data_has_the_same_changes_upside_down(loss):
    data = np.round(draws([0, 1.5], 30, 0.7))
    assert changes(data, loss) == changes(-data, loss)


@of_any_number
@pytest.mark.parametrize(
    ("blocks", "length", "height"), [(20, 10, 1), (501, 13, 1e-9), (3, 40, 7), (20, 50, 1)]
)
def test_a_square_wave_without_noise(loss, blocks, length, height):
    wave = np.repeat(np.arange(blocks) % 2 * height, length)
    assert changes([wave], loss) == [list(range(length, blocks * length, length))]


@every_loss
def test_a_constant_has_no_change(loss):
    assert changes([np.ones(n) for n in (2, 5, 300)], loss) == [[], [], []]


def test_rare_events_that_become_common():
    chances = np.repeat([0.01, 0.2, 0.01], [1000, 300, 1000])
    data = np.random.default_rng(3).random((DRAWS, len(chances))) < chances
    assert share_right(changes(data, "bernoulli"), [1000, 1300], within=60) >= 0.9


@allows_trends
def test_min_share_keeps_only_the_large_changes():
    data = draws([0, 1.5, 20, 21.5], 100)
    assert share_right(changes(data), [100, 200, 300], within=10) >= 0.9
    assert share_right(changes(data, min_share=0.15), [200]) == 1


@pytest.mark.slow_after_first
@allows_trends
@pytest.mark.parametrize("loss", ["meanvar_norm", "laplace"])
@pytest.mark.parametrize(("correlation", "factor"), [(0.5, 2), (0.5, 10), (0.9, 10)])
def test_a_change_of_spread_in_correlated_noise(loss, correlation, factor):
    noise = correlated(np.random.default_rng(1), np.zeros((DRAWS, 1400)), correlation)
    assert share_right(changes(noise, loss), []) >= 0.95
    louder = noise * np.repeat([1, factor], 700)
    assert share_right(changes(louder, loss), [700], within=70) >= 0.9
