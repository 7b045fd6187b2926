"""Every backend gives what the array code gives on NumPy, whatever else is in the batch."""

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._backends.numba.fitting import CompiledPreprocessor
from binseg_gpu._detection.cleaning import spike_limits
from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.points import Points
from binseg_gpu._losses import LOSSES
from binseg_gpu._offsets import offsets_of
from tests.core.helpers import every_loss, noisy_steps
from tests.detect.helpers import allows_trends, assert_same_detections, steps

pytestmark = allows_trends


def ragged(loss, lengths, channels=1, seed=0):
    rng = np.random.default_rng(seed)
    return [
        np.stack([noisy_steps(rng, length, loss, 5) for _ in range(channels)], axis=1)
        for length in lengths
    ]


def assert_as_on_numpy(sequences, backend, **options):
    found = bs.detect_batch(sequences, backend=backend, **options)
    has_no_kernel = backend == "numba" and not LOSSES[found.loss].tuning.numba
    assert found.backend == ("numpy" if has_no_kernel else backend)
    assert_same_detections(found, bs.detect_batch(sequences, backend="numpy", **options), 1e-7)
    return found


def assert_every_option_as_on_numpy(backend, loss, weighted, lengths):
    sequences, rng = ragged(loss, lengths, channels=1 + weighted), np.random.default_rng(1)
    weights = [rng.uniform(1, 2, length) for length in lengths] if weighted else None
    for options in ({}, {"penalty": 2.5, "min_segment_length": 3}, {"n_segments": 4}):
        found = assert_as_on_numpy(sequences, backend, loss=loss, weights=weights, **options)
        assert found.n_segments.max() > 1


@pytest.mark.slow_after_first
@pytest.mark.parametrize("weighted", [False, True], ids=["plain", "weighted channels"])
@every_loss
def test_numba(loss, weighted):
    assert_every_option_as_on_numpy("numba", loss, weighted, [*range(1, 40), 64, 65, 257, 3000])


@pytest.mark.slow_after_first
@every_loss
def test_the_kernel(device, loss):
    # Each variant compiles, so the losses take turns at weights and channels.
    assert_every_option_as_on_numpy("cupy", loss, len(loss) % 2 == 0, [1, 2, 5, 9, 30, 33, 150])


@pytest.mark.optimised_on_jax
def test_each_backend(backend):
    sequences = [steps([0, 9, 3], [5, 4, 7], seed, 0.3) for seed in range(3)]
    sequences[0][12], sequences[1][2] = 500, np.nan
    found = assert_as_on_numpy([*sequences, [4.0]], backend, nan="omit")
    assert [own.tolist() for own in found.changepoints()] == [[5, 9]] * 3 + [[]]


@pytest.mark.slow_if_compiled
@pytest.mark.parametrize("loss", ["mean_norm", "poisson", "laplace", "linear"])
def test_intervals_and_thresholds(backend, loss):
    levels = [[20, 5], [21, 5], [60, 9]]
    sequences = [steps(levels, [10, 8, 12], seed, 0.6).round() for seed in range(2)]
    sequences[0][4, 0], sequences[1][24] = 500 if loss != "poisson" else 20, np.nan
    options = {
        "nan": "omit",
        "confidence": 0.9,
        "min_change": "30%",
        "weights": 1 + np.arange(30) % 2,
    }
    found = assert_as_on_numpy(sequences, backend, loss=loss, **options)
    assert found.changes()["index"].tolist() == [18, 18]


def test_a_change_of_spread_in_correlated_noise_beside_a_constant_channel(fast_backend):
    noise = np.convolve(steps([0], 201), [1, 0.7], "valid") * np.repeat([1, 20], 100)
    sequences = [np.column_stack([noise, np.ones(200)]), np.ones((1, 2))]
    found = assert_as_on_numpy(sequences, fast_backend, loss="meanvar_norm")
    assert found.n_segments.tolist() == [2, 1]


@pytest.mark.slow_if_compiled
@pytest.mark.parametrize("loss", ["meanvar_norm", "l1"])
def test_ties_bursts_and_sequences_of_one_point(backend, loss):
    idle, rounded = steps([0, 50], 20, deviation=np.repeat([0, 5], 20)), steps([0, 9], 20).round()
    rounded[4:7] = 999 if loss == "l1" else 0
    sequences = [[1.0], idle, [2.0], rounded, [3.0]]
    found = assert_as_on_numpy(sequences, backend, loss=loss, min_segment_length=7)
    assert [own.tolist() for own in found.changepoints()] == [[], [20], [], [20], []]
    assert np.isfinite(found.penalty).all()


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize("spread", [0, 1, 8])
def test_numba_screens_no_weighted_seed_that_would_gain(scale, spread):
    rng = np.random.default_rng(spread)
    weights = [scale * np.exp(rng.normal(0, spread, 300)) for _ in range(30)]
    # Short bumps that only narrow seeds show, with gains on both sides of the threshold.
    bumps = np.arange(300) % 50 < 4
    sequences = [(rng.normal(size=300) + 2.5 * bumps) / np.sqrt(own / scale) for own in weights]
    found = assert_as_on_numpy(sequences, "numba", weights=weights, penalty=12 * scale)
    assert np.median(found.n_segments) > 2


@pytest.mark.parametrize("weighted", [False, True])
def test_numba_counts_ties_as_the_array_code_does(weighted):
    rng, offsets = np.random.default_rng(0), offsets_of(np.arange(1, 30))
    weights = rng.uniform(1, 2, offsets[-1]) if weighted else None
    points = Points(NUMPY, offsets, rng.integers(0, 4, (2, offsets[-1])) / 2, weights)
    found, expected = (
        preprocessor.count_ties(points, np.full((2, 29), 0.75))
        for preprocessor in (CompiledPreprocessor(), Preprocessor())
    )
    np.testing.assert_array_equal(found, expected)
    assert np.min(np.max(found, axis=2)) > 3


@pytest.mark.parametrize("weighted", [False, True])
def test_numba_makes_the_other_passes_as_the_array_code_does(weighted):
    rng, offsets = np.random.default_rng(0), offsets_of(np.arange(1, 40))
    weights = np.exp(rng.normal(0, 2, offsets[-1])) if weighted else None
    points = Points(NUMPY, offsets, rng.standard_cauchy((2, offsets[-1])), weights)
    model = Segments.unsplit(offsets).split_at(rng.integers(0, offsets[-1], 60))
    centres, levels = rng.normal(size=(2, 39)), rng.normal(size=(2, len(model.starts)))
    limits = spike_limits(np.ones((2, 39)), points.lengths)

    def passes(own):
        yield from own.measure_differences(points, np.full(39, 3.0), np.full((2, 39), 0.5))
        yield from own.winsorise(points, limits)
        yield from own.centred_sums(points, centres, model)
        yield from own.shape_sums(points, model, levels)

    with NUMPY.scope():
        pairs = list(zip(passes(CompiledPreprocessor()), passes(Preprocessor()), strict=True))
    for found, expected in pairs:
        assert np.abs(expected).max() > 1
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["poisson", "meanvar_norm", "l1"])
def test_the_array_code_with_weights_and_channels(array_backend, loss):
    sequences, weights = ragged(loss, [16, 16], channels=2), 1 + np.arange(16) % 3
    assert_as_on_numpy(sequences, array_backend, loss=loss, weights=[weights] * 2, penalty=1)


@pytest.mark.parametrize("backend", ["numba", "cupy-kernels-emulated"], indirect=True)
@pytest.mark.parametrize("options", [{}, {"n_segments": 3}, {"n_segments": 90}, {"penalty": 0.1}])
def test_dense_changes_and_far_counts(backend, options):
    assert_as_on_numpy([steps(np.arange(40) % 2 * 6, 5), steps([0], 200)], backend, **options)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("loss", ["mean_norm", "laplace"])
def test_neighbours_chunks_and_threads_change_nothing(backend, loss):
    sequences = ragged(loss, [200, 3, 90, 1, 150, 40] * 3, channels=2)
    found = bs.detect_batch(sequences, loss, backend=backend, threads=1)
    chunked = bs.detect_batch(sequences, loss, backend=backend, memory_limit="800 kB", threads=2)
    assert_same_detections(chunked, found)
    assert_same_detections(bs.detect_batch(sequences[4:5], loss, backend=backend), found[4:5])
