"""Seeded data for the benchmarks, and a call that waits for its backend."""

import os
from pathlib import Path

import numpy as np

import binseg_gpu as bs

BACKENDS = ["numpy", "numba", "jax", "cupy"]
LOSSES = ["mean_norm", "poisson", "meanvar_norm", "l1", "laplace", "bernoulli", "linear"]


def noisy_steps(
    lengths: list[int],
    segments: int = 10,
    loss: str = "mean_norm",
    seed: int = 0,
    noise: float = 1.0,
) -> list[np.ndarray]:
    """Levels with a standard deviation of 2, changing at uniform places, under normal noise."""
    rng, signals = np.random.default_rng(seed), []
    for length in lengths:
        changes = np.sort(rng.integers(0, length, segments - 1))
        levels = np.repeat(rng.normal(0, 2, segments), np.diff([0, *changes, length]))
        if loss == "bernoulli":
            signals.append(1.0 * (levels + rng.logistic(size=len(levels)) > 0))
        elif loss == "poisson":
            signals.append(rng.poisson(5 * np.exp(levels / 2)).astype(np.float64))
        else:
            signals.append(levels + noise * rng.normal(size=length))
    return signals


def ragged_lengths(count: int, seed: int = 0) -> list[int]:
    """Lengths like those of the paper's copy-number profiles."""
    lengths = np.random.default_rng(seed).lognormal(5.10, 0.96, count)
    return np.clip(lengths, 25, 6000).astype(int).tolist()


def data_folder() -> Path:
    """The real data of the tests. It need not exist."""
    return Path(os.environ.get("BINSEG_TEST_DATA") or Path(__file__).parents[3] / "shared" / "data")


def segment(sequences: object, backend: str, **options: object) -> bs.Paths:
    paths = bs.binseg_batch(sequences, backend=backend, **options)
    if backend == "cupy":
        import cupy

        cupy.cuda.Device().synchronize()
    return paths


def require(backend: str) -> None:
    """Have asv skip the benchmark where the backend cannot run."""
    try:
        bs.binseg([0.0, 1.0], backend=backend)
    except bs.BackendUnavailableError as error:
        raise NotImplementedError(str(error)) from error
