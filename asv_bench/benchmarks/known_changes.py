"""Signals whose changes are known.

The standard five are from Fryzlewicz, *Wild binary segmentation* (2014).
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import binseg_gpu as bs

#: Takes a generator and the levels of some draws, ``(draws, n)``, and gives the draws.
Noise = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def normal(rng: np.random.Generator, levels: np.ndarray, deviation: float = 1.0) -> np.ndarray:
    return rng.normal(levels, deviation)


def heavy_tailed(rng: np.random.Generator, levels: np.ndarray) -> np.ndarray:
    """Student's t with three degrees of freedom, at a variance of 1."""
    return levels + rng.standard_t(3, levels.shape) / 3**0.5


def correlated(rng: np.random.Generator, levels: np.ndarray, correlation: float) -> np.ndarray:
    """A stationary first-order autoregression of variance 1."""
    noise = rng.normal(size=levels.shape[::-1])
    for place in range(1, len(noise)):
        noise[place] = correlation * noise[place - 1] + (1 - correlation**2) ** 0.5 * noise[place]
    return levels + noise.T


def overdispersed(rng: np.random.Generator, levels: np.ndarray) -> np.ndarray:
    """Counts whose variance is five times their mean."""
    return rng.negative_binomial(levels / 4, 1 / 5).astype(np.float64)


class Signal(NamedTuple):
    length: int
    changes: list[int]
    levels: list[float]
    noise: Noise
    floor: int | None  # the percentage of draws in which `detect` must count the changes right
    loss: str = "mean_norm"

    def draw(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        levels = np.repeat(self.levels, np.diff([0, *self.changes, self.length]))
        return self.noise(rng, np.broadcast_to(levels, (draws, self.length)))


def changes_detected(draws: np.ndarray, loss: str = "mean_norm") -> np.ndarray:
    # Stairs are close to a trend, and are scored all the same.
    with warnings.catch_warnings(action="ignore", category=bs.BinsegWarning):
        return bs.detect_batch(draws, loss).n_segments - 1


def _deviation(deviation: float) -> Noise:
    return partial(normal, deviation=deviation)


def _ar(correlation: float) -> Noise:
    return partial(correlated, correlation=correlation)


_PLACES, _STEPS = [150, 400, 550, 800], np.array([0, 1, 0, 1, 2])
STANDARD = {
    "blocks": Signal(
        2048,
        [204, 266, 307, 471, 511, 819, 901, 1331, 1556, 1597, 1658],
        [0, 14.64, -3.66, 7.32, -7.32, 10.98, -4.39, 3.29, 19.03, 7.68, 15.37, 0],
        _deviation(10),
        52,
    ),
    "fms": Signal(
        497,
        [138, 225, 242, 299, 308, 332],
        [-0.18, 0.08, 1.07, -0.53, 0.16, -0.69, -0.16],
        _deviation(0.3),
        90,
    ),
    "mix": Signal(
        560,
        [10, 20, 40, 60, 90, 120, 160, 200, 250, 300, 360, 420, 490],
        [level * sign for level in range(7, 0, -1) for sign in (1, -1)],
        _deviation(4),
        32,
    ),
    "teeth": Signal(140, [*range(10, 140, 10)], [0, 1] * 7, _deviation(0.4), 62),
    "stairs": Signal(150, [*range(10, 150, 10)], [*range(1, 16)], _deviation(0.3), 90),
}
SIGNALS = STANDARD | {
    "10 points raised by 3, in 10,000": Signal(10**4, [6000, 6010], [0, 3, 0], normal, 95),
    "30 points raised by 2, in 100,000": Signal(10**5, [60000, 60030], [0, 2, 0], normal, 95),
    "normal noise": Signal(1000, [], [0], normal, 97),
    "t₃ noise": Signal(1000, [], [0], heavy_tailed, 92),
    "AR(1) noise, 0.5": Signal(1000, [], [0], _ar(0.5), 95),
    "AR(1) noise, 0.9": Signal(1000, [], [0], _ar(0.9), 85),
    "steps in normal noise": Signal(1000, _PLACES, [*_STEPS], normal, 90),
    "steps in t₃ noise": Signal(1000, _PLACES, [*_STEPS], heavy_tailed, 90),
    "steps in AR(1) noise, 0.5": Signal(1000, _PLACES, [*2 * _STEPS], _ar(0.5), 90),
    "steps in AR(1) noise, 0.9": Signal(1000, _PLACES, [*4 * _STEPS], _ar(0.9), 90),
    "overdispersed counts": Signal(1000, [], [5], overdispersed, 92, "poisson"),
    "steps in overdispersed counts": Signal(
        1000, _PLACES, [*5 * 2.2**_STEPS], overdispersed, 85, "poisson"
    ),
    "AR(1) noise, 0.9, only 200 points": Signal(200, [], [0], _ar(0.9), None),
}
