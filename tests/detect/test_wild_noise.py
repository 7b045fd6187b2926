"""Changes must hold whatever the distribution of the noise, and stay where it is well behaved."""

from functools import partial

import numpy as np
import pytest

import binseg_gpu as bs
from asv_bench.benchmarks import wild_noise
from asv_bench.benchmarks.known_changes import STANDARD
from asv_bench.benchmarks.wild_noise import CASES, Case, growing, rain, two_modes
from binseg_gpu._detection import rank_check, rank_evidence
from tests.detect.helpers import allows_trends, assert_same_detections, changes, steps

of_any_number = pytest.mark.parametrize("loss", ["mean_norm", "l1", "meanvar_norm", "laplace"])
TWO_MODES, STEP, BUMP = list(CASES.values())[:3]


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def assert_right(case, rng, draws=100, **options):
    assert case.share_right(rng, draws, backend="numba", **options) >= wild_noise.MIN_RIGHT


def spiky(rng, levels):
    return rng.normal(levels) + (rng.random(levels.shape) < 0.02) * rng.normal(0, 30, levels.shape)


@pytest.mark.parametrize("name", CASES)
def test_each_kind_of_wild_noise(name, rng):
    assert_right(CASES[name], rng)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("loss", ["l1", "meanvar_norm", "laplace"])
def test_the_same_under_the_other_losses(loss, rng):
    for case in list(CASES.values())[:6]:
        assert_right(case._replace(loss=loss), rng, 60)


@pytest.mark.parametrize(
    "case",
    [
        Case([0], [60], two_modes),
        Case([0], [60], two_modes, "meanvar_norm"),
        Case([0], [300], partial(two_modes, slow=0.5), "l1"),
        Case([0], [2000], partial(two_modes, slow=0.05)),
        Case([0], [500], spiky, "meanvar_norm"),
        Case([0], [100], lambda rng, levels: rng.negative_binomial(0.3, 0.5, levels.shape)),
        Case([0], [1000], lambda rng, levels: rng.lognormal(levels)),
        Case([0], [1000], lambda rng, levels: rng.normal(levels, np.repeat([1, 3], [700, 300]))),
        Case([1, 2], [380, 120], growing),
        Case([1, 50], [470, 30], growing),
        Case([0, 200], [398, 2], two_modes),
        Case([0, 200, 0], [3, 3, 300], two_modes),
        Case([0, 200, 400, 200, 0], [100, 4, 4, 4, 100], two_modes),
    ],
)
def test_other_sizes_and_shapes(case, rng):
    assert_right(case, rng)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("loss", ["mean_norm", "meanvar_norm"])
@pytest.mark.parametrize("kind", ["random", "in blocks"])
def test_with_weights(kind, loss, rng):
    weights = rng.lognormal(size=400) if kind == "random" else np.repeat([1, 4, 1, 4], 100)
    assert_right(STEP._replace(loss=loss), rng, weights=[weights] * 100)


@allows_trends
def test_a_change_that_only_the_precise_points_show(rng):
    weights = np.where(np.arange(600) % 10 == 0, 400.0, 1.0)
    data = spiky(rng, np.zeros((100, 600))) / weights**0.5 + 0.2 * (np.arange(600) >= 300)
    found = changes(data, weights=[weights] * 100)
    assert np.mean([len(own) == 1 and abs(own[0] - 300) <= 30 for own in found]) >= 0.9


@pytest.mark.parametrize("channels", [2, 6])
def test_with_channels(channels, rng):
    data = rng.normal(0, 1000, (60, 400, channels))
    data[..., 0], data[..., 1] = two_modes(rng, np.zeros((60, 400))), STEP.draw(rng, 60)
    assert np.mean([own == [250] for own in changes(data)]) >= 0.9


def test_a_small_step_in_many_spiky_channels(rng):
    data = spiky(rng, np.zeros((30, 200, 30))) + 0.4 * (np.arange(200) >= 100)[:, None]
    assert np.mean([len(own) == 1 and abs(own[0] - 100) <= 5 for own in changes(data)]) >= 0.9


@allows_trends
@pytest.mark.parametrize(
    ("noise", "levels", "loss"),
    [
        (spiky, [0, 0.6], "mean_norm"),
        (rain, [1, 5], "meanvar_norm"),
        (lambda rng, levels: levels * rng.standard_t(3, levels.shape), [1, 2], "meanvar_norm"),
    ],
)
def test_a_change_that_takes_hundreds_of_points_to_show(noise, levels, loss, rng):
    found = changes(Case(levels, [500, 500], noise).draw(rng, 60), loss)
    assert np.mean([len(own) == 1 and abs(own[0] - 500) <= 80 for own in found]) >= 0.9


def test_a_stuck_sensor(rng):
    data = spiky(rng, np.zeros((60, 600)))
    data[:, 300:315] = rng.normal(0, 0.001, (60, 15))
    found = changes(data, "meanvar_norm")
    assert np.mean([len(own) == 2 and np.allclose(own, [300, 315], atol=2) for own in found]) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("has_step", [False, True])
def test_real_metrics_in_a_random_order(has_step, shared_data, monkeypatch, rng):
    monkeypatch.setenv("BINSEG_TEST_DATA", str(shared_data))
    shares = [
        wild_noise.right_when_shuffled(series, has_step, rng, 60, backend="numba")
        for series in wild_noise.metrics().values()
    ]
    assert len(shares) == 6
    assert np.mean(shares) >= wild_noise.MIN_RIGHT_SHUFFLED


@allows_trends
@pytest.mark.parametrize("quantum", [1e-9, 1, 4], ids=["exact", "rounded", "coarsely"])
def test_normal_noise_keeps_its_answers(quantum, rng, monkeypatch):
    data = [row for signal in STANDARD.values() for row in signal.draw(rng, 40)]
    data = [np.round(row / (quantum * np.std(np.diff(row)) / 2)) for row in data]
    found = changes(data)
    monkeypatch.setattr(
        "binseg_gpu._run.detect.find_wild", lambda own, *_: np.zeros(len(own), bool)
    )
    assert np.mean([a == b for a, b in zip(found, changes(data, threads=1), strict=True)]) >= 0.98


@pytest.mark.parametrize("options", [{"outliers": "keep"}, {"penalty": 8}, {"n_segments": 9}])
def test_a_call_that_sets_its_own_terms_is_not_checked(options, rng):
    data = TWO_MODES.draw(rng, 20)
    assert np.median(list(map(len, changes(data, "meanvar_norm", **options)))) >= 2


def test_strengths_are_measured_against_what_the_noise_gains(rng):
    data = STEP.draw(rng, 100)
    found = bs.detect_batch(data, backend="numba")
    assert found.strengths().values.min() >= 1
    # The noise has a variance of 10, so the step has a χ² of about 900 against a level of 16.
    assert 10 < np.median(found.strengths().values) < 100
    assert (
        np.mean(
            [
                bs.detect(x, penalty=2 * own.penalty).n_segments == 2
                for x, own in zip(data[:20], found, strict=False)
            ]
        )
        >= 0.8
    )


@of_any_number
def test_min_share_and_min_segment_length_hold(loss, rng):
    data = Case([0, 3, 100], [150, 150, 100], two_modes).draw(rng, 20)
    assert max(map(len, changes(data, loss, min_share=0.4))) == 1
    found = bs.detect_batch(BUMP.draw(rng, 20), loss, min_segment_length=40, backend="numba")
    assert np.min(found.segments()["end"] - found.segments()["start"]) >= 40


@of_any_number
def test_units_and_sign_do_not_matter(loss, rng):
    data = np.round(Case([0, 4], [100, 60], two_modes).draw(rng, 20))
    for other in (1.8 * data + 32, -data, 1e-120 * data, 1e120 * data):
        assert changes(other, loss) == changes(data, loss)


def test_each_backend(backend, rng):
    data = [STEP.draw(rng, 1)[0, 200:300], steps([0, 5], 20), TWO_MODES.draw(rng, 1)[0, :100]]
    found = bs.detect_batch(data, backend=backend)
    assert [own.tolist() for own in found.changepoints()] == [[50], [20], []]
    assert_same_detections(found, bs.detect_batch(data, backend="numpy"), 1e-7)


@pytest.mark.slow
def test_each_backend_with_a_spread_weights_and_channels(fast_backend, rng):
    data = STEP.draw(rng, 2)[:, 200:300].T
    options = {"loss": "meanvar_norm", "weights": [rng.uniform(1, 2, 100)]}
    found = bs.detect_batch([data], backend=fast_backend, **options)
    assert found.changepoints().values.tolist() == [50]
    assert_same_detections(found, bs.detect_batch([data], backend="numpy", **options), 1e-7)


@of_any_number
def test_neighbours_and_tiles_change_nothing(loss, rng, monkeypatch):
    data = [case.draw(rng, 1)[0] for case in CASES.values()]
    together = bs.detect_batch(data, loss, backend="numba")
    monkeypatch.setattr(rank_evidence, "_VALUES_AT_ONCE", 256)
    for number, own in enumerate(data):
        alone = bs.detect_batch([own], loss, backend="numba")
        assert_same_detections(alone, together[number : number + 1])


def share_found(found, expected):
    return np.mean([np.isin(expected, own).mean() for own in found])


def assert_keeps_what_the_search_finds(data, expected, loss, monkeypatch):
    found = changes(data, loss)
    with monkeypatch.context() as patch:
        patch.setattr("binseg_gpu._run.detect.find_wild", lambda own, *_: np.zeros(len(own), bool))
        searched = changes(data, loss)
    assert found != searched
    assert share_found(found, expected) >= 0.9 * share_found(searched, expected) > 0.7


@pytest.mark.parametrize(("width", "rate"), [(8, 0.02), (8, 0.05), (4, 0.02)])
def test_a_train_of_plain_steps_outlives_its_spikes(width, rate, rng, monkeypatch):
    data = rng.normal(10 * (np.arange(400) // width % 2), 0.3, (30, 400))
    data += 30 * (rng.random(data.shape) < rate)
    assert_keeps_what_the_search_finds(data, np.arange(width, 400, width), "mean_norm", monkeypatch)


def test_and_a_wild_stretch_beside_it(rng):
    is_high = np.hstack([np.tile(np.arange(370) // 5 % 2, (30, 1)), rng.random((30, 30)) < 0.5])
    assert share_found(changes(growing(rng, 1 + 4 * is_high)), np.arange(5, 370, 5)) >= 0.9


@allows_trends
@pytest.mark.parametrize("loss", ["meanvar_norm", "laplace"])
def test_short_steps_under_a_loss_with_a_spread(loss, rng, monkeypatch):
    stairs = rng.normal(np.repeat(8.0 * np.arange(20), 3), size=(30, 60))
    assert_keeps_what_the_search_finds(stairs, np.arange(3, 60, 3), loss, monkeypatch)
    teeth = 5 * (np.arange(160) // 4 % 2)[:, None] + rng.standard_t(3, (10, 160, 8))
    assert share_found(changes(teeth, loss), np.arange(4, 160, 4)) >= 0.9


@of_any_number
@pytest.mark.parametrize("shape", [(40,), (200,), (200, 2)], ids=str)
def test_two_points_at_the_end_far_beyond_skewed_noise(shape, loss, rng):
    data = rng.lognormal(size=(40, *shape))
    data[:, -2:] += 1000
    assert share_found(changes(data, loss), [shape[0] - 2]) >= 0.9


@allows_trends
def test_a_wave_of_ever_shorter_steps_takes_few_rounds(monkeypatch):
    rounds, local_minima = [], rank_check.local_minima
    monkeypatch.setattr(
        rank_check, "local_minima", lambda keys: rounds.append(1) or local_minima(keys)
    )
    times = np.arange(150_000)
    data = np.sign(np.sin(times**1.3 / 40)) * (1 + times / len(times))
    # Later on, steps of two points are spikes.
    assert share_found(changes([data]), 1 + np.flatnonzero(np.diff(data[:80_000] > 0))[1:]) > 0.99
    assert 0 < len(rounds) < 30
