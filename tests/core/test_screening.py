"""Numba's screens against the array engine, on data that triggers each of their fallbacks."""

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends.numba import fitting
from tests.core.helpers import assert_same_path, every_compiled_loss, noisy_steps
from tests.core.test_properties import check_path
from tests.robustness.helpers import assert_same_paths

#: On either side of the vector width, of a block, and of the sizes at which the method changes.
LENGTHS = [2, 3, 7, 8, 9, 17, 64, 200, 511, 513, 1030, 4096, 4100]


def late(values):
    return np.arange(len(values)) >= len(values) // 3


KINDS = {
    "noise": lambda values: values,
    "integers": lambda values: np.round(values / 2),
    "offset": lambda values: values + 1e9,
    "far-levels": lambda values: values + 1e9 * late(values),
    "too-far-levels": lambda values: values * np.where(late(values), 2.0**45, 1),
    "spike": lambda values: values + 1e12 * (np.arange(len(values)) == 1),
    "mirrored": lambda values: np.where(
        np.arange(len(values)) * 2 < len(values), values, values[::-1]
    ),
    "sparse": lambda values: values * (np.arange(len(values)) % 37 == 5),
}
WEIGHTS = {
    "none": None,
    "even": lambda rng, length: rng.uniform(0.5, 2, length),
    "uneven": lambda rng, length: 2.0 ** rng.integers(-14, 14, length),
}


def batch_of(kind, loss, channels, rng):
    def channel(length):
        values = KINDS[kind](noisy_steps(rng, length, loss, segments=6))
        return np.floor(values) if loss == "poisson" else values

    return [np.stack([channel(n) for _ in range(channels)], axis=1) for n in LENGTHS]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("weighing", WEIGHTS)
@pytest.mark.parametrize("loss", ["mean_norm", "poisson", "meanvar_norm"])
def test_the_paths_are_those_of_the_array_engine(loss, weighing, kind):
    rng, weigh = np.random.default_rng(0), WEIGHTS[weighing]
    for channels, shortest in ((1, None), (1, 5), (2, None)):
        data = batch_of(kind, loss, channels, rng)
        options = {"loss": loss, "min_segment_length": shortest, "max_segments": 40}
        options["weights"] = weigh and [weigh(rng, length) for length in LENGTHS]
        actual, wanted = (bs.binseg_batch(data, backend=b, **options) for b in ("numba", "numpy"))
        for path, expected in zip(actual, wanted, strict=True):
            np.testing.assert_array_equal(path.ends, expected.ends)
            np.testing.assert_allclose(path.gains, expected.gains, rtol=1e-9)
            # A log-likelihood sums terms of both signs.
            slack = 1e-12 * np.abs(expected.losses).max() * (loss != "mean_norm")
            np.testing.assert_allclose(path.losses, expected.losses, rtol=1e-10, atol=slack)
            for k in {1, (len(path) + 1) // 2, len(path)}:
                for name, column in expected.segments(k).items():
                    np.testing.assert_allclose(path.segments(k)[name], column, 1e-9, 1e-13)


@pytest.mark.parametrize("kind", ["noise", "far-levels", "mirrored"])
@pytest.mark.parametrize("loss", ["mean_norm", "poisson", "meanvar_norm"])
def test_against_exact_arithmetic_past_one_set_of_lanes(loss, kind):
    values = KINDS[kind](noisy_steps(np.random.default_rng(1), 45, loss))
    for weights in (None, [1, 0.5, 3] * 15):
        options = {"min_segment_length": 2, "max_segments": 8, "weights": weights}
        check_path(values[:, None], loss, options, "numba")


@pytest.mark.parametrize("loss", ["mean_norm", "poisson", "meanvar_norm"])
@pytest.mark.parametrize("share", [2.0**-32, 2.0**-26, 2.0**-20])
def test_a_lead_too_small_for_a_screen_still_wins(loss, share):
    half = noisy_steps(np.random.default_rng(2), 150, loss) + 1
    data, weights = np.append(half, half[::-1]), np.ones(300)
    tied = bs.binseg(data, loss, max_segments=2, backend="numba").ends[1]
    assert tied < 150
    cuts = set()
    for heavier in (slice(tied), slice(300 - tied, 300)):
        weights[:] = 1
        weights[heavier] += share
        actual, wanted = (
            bs.binseg(data, loss, weights=weights, max_segments=2, backend=name).ends[1]
            for name in ("numba", "numpy")
        )
        assert actual == wanted
        cuts.add(actual)
    assert cuts == {tied, 300 - tied}


@pytest.mark.parametrize("scale", [2.0**-470, 2.0**490])
@pytest.mark.parametrize("loss", ["mean_norm", "meanvar_norm"])
@pytest.mark.parametrize("weight", [None, 2.0**-20, 2.0**10])
def test_scales_at_the_edges_of_float64(loss, scale, weight):
    data = noisy_steps(np.random.default_rng(3), 300)
    options = {"weights": weight and np.full(300, weight), "max_segments": 12, "backend": "numba"}
    scaled, plain = (bs.binseg(data * factor, loss, **options) for factor in (scale, 1))
    np.testing.assert_array_equal(scaled.ends, plain.ends)


@pytest.mark.parametrize("weight", [1e-149, 9e146])
def test_huge_counts_under_extreme_weights(weight):
    data = np.random.default_rng(163).poisson(1e6, (100, 1000)) * 1e9
    scaled, plain = (
        bs.binseg_batch(data, "poisson", weights=weights, max_segments=3, backend="numba")
        for weights in (np.full(1000, weight), None)
    )
    np.testing.assert_array_equal(scaled.ends.values, plain.ends.values)


@pytest.mark.parametrize("options", [{"penalty": "auto"}, {"penalty": 0.5}, {"min_gain": 0.1}])
@every_compiled_loss
def test_running_out_of_room_changes_nothing(loss, options, monkeypatch):
    rng = np.random.default_rng(4)
    data = [noisy_steps(rng, length, loss, segments=30) for length in (900, 1, 40, 3000, 5)]
    expected = bs.binseg_batch(data, loss, backend="numba", **options)
    monkeypatch.setattr(fitting, "_MODELS_PER_PATH", 0)
    monkeypatch.setattr(fitting, "_SPARE_MODELS", 1)
    assert_same_paths(bs.binseg_batch(data, loss, backend="numba", **options), expected)


@pytest.mark.pairwise
@pytest.mark.slow_after_first
@pytest.mark.parametrize("penalty", ["auto", "bic", "mbic", "aic", 3.0])
@pytest.mark.parametrize("weighted", [False, True])
@every_compiled_loss
def test_a_penalty_in_one_fit_chooses_as_the_rising_ceilings_do(loss, penalty, weighted):
    rng = np.random.default_rng(5)
    lengths, changes = rng.integers(2, 1500, 24), rng.integers(1, 90, 24)
    data = [noisy_steps(rng, n, loss, k) for n, k in zip(lengths, changes, strict=True)]
    weights = [rng.uniform(0.5, 2, length) for length in lengths] if weighted else None
    options = {"loss": loss, "penalty": penalty, "weights": weights}
    actual, wanted = (bs.binseg_batch(data, backend=b, **options) for b in ("numba", "numpy"))
    np.testing.assert_array_equal(actual.lengths, wanted.lengths)
    for path, expected in zip(actual, wanted, strict=True):
        assert_same_path(path, expected, rtol=1e-8)


@pytest.mark.slow_after_first
@every_compiled_loss
def test_no_loop_writes_outside_its_arrays_or_reads_what_it_has_not_written(loss, monkeypatch):
    rng = np.random.default_rng(6)
    cases = [
        (noisy_steps(rng, length * channels, loss).reshape(length, channels), weights, options)
        for length in [*range(3, 42), 512, 520, 1025, 4097]
        for channels in (1, 3)
        for weights in (None, rng.uniform(0.5, 2, length))
        for options in ({}, {"penalty": "aic"})
    ]

    def run():
        return [bs.binseg(x, loss, weights=w, backend="numba", **more) for x, w, more in cases]

    expected, empty, buffers = run(), np.empty, []

    def fenced(shape, dtype=np.float64):
        array = empty(shape, dtype)
        buffers.append(np.full(array.nbytes + 1024, 0xFF, np.uint8))
        return buffers[-1][512:-512].view(dtype).reshape(array.shape)

    with monkeypatch.context() as patch:
        patch.setattr(np, "empty", fenced)
        actual = run()
    assert buffers
    assert all((buffer[:512] == 0xFF).all() and (buffer[-512:] == 0xFF).all() for buffer in buffers)
    for path, other in zip(actual, expected, strict=True):
        assert_same_path(path, other)
