"""Seeded signals, in standard deviations of the noise unless they are counts."""

import numpy as np

import binseg_gpu as bs
from binseg_gpu._losses import LOSSES
from tests.core.helpers import fit_for

ON_NUMPY = {"backend": "numpy", "threads": 1}


def segment(sequences, loss="mean_norm", **options):
    return bs.binseg_batch(sequences, loss, **ON_NUMPY, **options)


def segment_one(data, loss="mean_norm", **options):
    return bs.binseg(data, loss, **ON_NUMPY, **options)


def observe(rng, levels, loss):
    """Add noise of 1. The root of a count has a standard deviation of a half."""
    if loss == "bernoulli":
        return levels + rng.normal(size=levels.shape) > 1
    if LOSSES[loss].domain.is_integral:
        return fit_for(loss, rng.poisson((3 + levels / 2) ** 2))
    return fit_for(loss, levels + rng.normal(size=levels.shape))


def square_wave(block, blocks=100):
    return np.repeat(np.arange(blocks) % 2, block).astype(float)


def random_steps(rng, n, changes, size):
    cuts = rng.choice(n, changes, replace=False)
    return rng.normal(scale=size, size=changes + 1)[np.searchsorted(np.sort(cuts), np.arange(n))]


def variety(rng, loss):
    """One signal of each kind on which a shortcut might stop too early."""
    n = int(rng.integers(200, 1200))
    bump = np.zeros(n)
    bump[(start := rng.integers(n - 10)) : start + 10] = rng.uniform(1, 8)
    levels = [
        np.zeros(n),
        bump,
        random_steps(rng, n, rng.integers(1, 6), 2),
        random_steps(rng, n, rng.integers(10, 60), rng.uniform(0.5, 5)),
        square_wave(rng.integers(5, 20)) * rng.uniform(3, 8),
        square_wave(rng.integers(10, 30)) * rng.uniform(1, 3),
        square_wave(n // 20, 20) * rng.uniform(0.5, 3) + 50 * (np.arange(n // 20 * 20) > n / 3),
        np.linspace(0, rng.uniform(1, 50), n),
        rng.uniform(1, 5) * np.sin(np.arange(n) / rng.uniform(2, 20)),
        (rng.random(n) < rng.uniform(0.002, 0.15)) * 10 ** rng.uniform(0.7, 3),
    ]
    signals = [observe(rng, level, loss) for level in levels]
    others = [
        rng.standard_t(rng.uniform(1.5, 4), n),
        rng.laplace(size=n) + random_steps(rng, n, 10, 2),
        rng.uniform(-2, 2, n) + square_wave(n // 20 + 1, 20)[:n] * rng.uniform(1, 3),
        rng.normal(size=n) * (1 + rng.uniform(1, 9) * square_wave(n // 20 + 1, 20)[:n]),
        np.convolve(rng.normal(size=n), np.ones(rng.integers(2, 9)), "same"),
        np.round(rng.normal(scale=0.4, size=n) + random_steps(rng, n, 8, 1)),
        random_steps(rng, n, rng.integers(1, 30), 5),
        bump,
    ]
    return signals + [fit_for(loss, x) for x in others]
