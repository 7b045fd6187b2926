"""What a search may ask of any backend under any loss: the best cuts of any intervals."""

from contextlib import contextmanager

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends.loading import load_backend
from binseg_gpu._job_status import CancelledError
from binseg_gpu._losses import LOSSES
from binseg_gpu._offsets import indices_in_runs, lengths_of, offsets_of
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._search.greedy import grow
from binseg_gpu._search.splits import Limits
from tests.core.helpers import every_loss, noisy_steps

SHORTEST = 2


@contextmanager
def scanning(name, loss, sequences, weights=None):
    backend = load_backend(name, LOSSES[loss], None)
    with backend.library.scope():
        offsets = offsets_of(np.array([len(sequence) for sequence in sequences]))
        values = np.concatenate(sequences).T.copy()
        shortest = max(SHORTEST, LOSSES[loss].fewest_points(len(values)))
        if LOSSES[loss].takes_times:
            values = np.vstack([values, indices_in_runs(lengths_of(offsets))])
        values = backend.staging.to_device(values)
        own = None if weights is None else backend.staging.to_device(np.concatenate(weights))
        problem = Problem(backend.staging, offsets, values, own, LOSSES[loss], shortest)
        yield problem, backend.scanner(problem)


def draw(loss, lengths, channels):
    rng = np.random.default_rng(0)
    return [
        np.stack([noisy_steps(rng, length, loss) for _ in range(channels)], axis=1)
        for length in lengths
    ]


def assert_intervals_are_like_sequences(backend, loss, sequence, weights, starts, sizes):
    given_weights = None if weights is None else [np.ones(5), weights]
    with scanning(backend, loss, [sequence[:5], sequence], given_weights) as (_, scanner):
        cuts, fits = scanner.scan(starts + 5, sizes), scanner.describe(starts + 5, sizes)

    def pieces(array):
        return [array[start : start + size] for start, size in zip(starts, sizes, strict=True)]

    options = {"weights": None if weights is None else pieces(weights), "backend": "numpy"}
    paths = bs.binseg_batch(
        pieces(sequence), loss, max_segments=2, min_segment_length=SHORTEST, **options
    )
    assert cuts.left_sizes.tolist() == [path.ends[1] if len(path) > 1 else 0 for path in paths]
    np.testing.assert_allclose(cuts.gains, [path.gains[-1] for path in paths], rtol=1e-9)
    np.testing.assert_allclose(fits.losses, [path.losses[0] for path in paths], rtol=1e-9)
    wholes = np.stack([paths.segments(1)[name] for name in LOSSES[loss].parameter_names], axis=1)
    for found in (cuts, fits):
        named = found.parameters[:, : wholes.shape[1], : wholes.shape[2]]
        np.testing.assert_allclose(named, wholes, rtol=1e-9, atol=1e-14)


@pytest.mark.slow_after_first
@every_loss
@pytest.mark.parametrize("weighted", [False, True], ids=["plain", "weighted channels"])
def test_overlapping_intervals_in_any_order(backend, loss, weighted):
    rng, (sequence,) = np.random.default_rng(1), draw(loss, [32], 1 + weighted)
    sequence[10:20] = 1
    sizes = np.r_[
        32, 8, 8, rng.integers(2 * max(SHORTEST, LOSSES[loss].fewest_points(1 + weighted)), 32, 30)
    ]
    starts = np.r_[0, 11, 11, rng.integers(0, 32 - sizes[3:])]
    weights = rng.uniform(0.5, 2, 32) if weighted else None
    assert_intervals_are_like_sequences(backend, loss, sequence, weights, starts, sizes)


@pytest.mark.parametrize("loss", ["mean_norm", "poisson", "bernoulli"])
@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_long_intervals_that_skip_blocks(name, loss):
    (sequence,) = draw(loss, [90_000], 1)
    starts, sizes = np.array([13, 0, 45_001, 777, 70]), np.array([80_000, 90_000, 5000, 1100, 9])
    assert_intervals_are_like_sequences(name, loss, sequence, None, starts, sizes)


@every_loss
def test_the_greedy_search_on_any_scanner_is_the_backends_own(backend, loss):
    sequences = draw(loss, [32, 3, 25], 1)
    with scanning(backend, loss, sequences) as (problem, scanner):
        splits = grow(problem, scanner, Limits(max_segments=6))
    paths = bs.binseg_batch(
        sequences, loss, max_segments=6, min_segment_length=SHORTEST, backend=backend
    )
    assert splits.ends.tolist() == paths.ends.values.tolist()
    np.testing.assert_allclose(splits.losses, paths.losses.values, rtol=1e-9)


@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_a_cancelled_scan_gives_no_cuts(name):
    with scanning(name, "mean_norm", draw("mean_norm", [50], 1)) as (problem, scanner):
        problem.status.cancel()
        with pytest.raises(CancelledError):
            scanner.scan(np.array([0, 9]), np.array([20, 30]))


@pytest.mark.parametrize(("start", "size"), [(-1, 9), (45, 9), (3, 0)])
def test_compiled_code_is_not_sent_outside_the_points(start, size):
    problem = scanning("numba", "mean_norm", draw("mean_norm", [50], 1))
    with problem as (_, scanner), pytest.raises(IndexError, match="outside"):
        scanner.describe(np.array([start]), np.array([size]))
