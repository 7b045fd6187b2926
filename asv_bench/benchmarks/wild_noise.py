"""Noise as real metrics have it: spiky, skewed, mostly zero or two-moded."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import binseg_gpu as bs

from .known_changes import Noise, normal
from .signals import data_folder

#: The shares of draws that must come out right.
MIN_RIGHT, MIN_RIGHT_SHUFFLED = 0.9, 0.95


def two_modes(rng: np.random.Generator, levels: np.ndarray, slow: float = 0.3) -> np.ndarray:
    """Timings of 11, of which a share takes 18."""
    return rng.normal(levels, 0.3) + np.where(rng.random(levels.shape) < slow, 18, 11)


def growing(rng: np.random.Generator, levels: np.ndarray) -> np.ndarray:
    return levels * rng.normal(1, 0.1, levels.shape)


def rain(rng: np.random.Generator, levels: np.ndarray, wet: float = 0.4) -> np.ndarray:
    return levels * (rng.random(levels.shape) < wet) * rng.gamma(0.7, 8, levels.shape)


def weekdays(rng: np.random.Generator, levels: np.ndarray) -> np.ndarray:
    return levels + np.resize([100, 101, 99, 100, 101, 60, 61], levels.shape[1])


class Case(NamedTuple):
    levels: list[float]
    sizes: list[int]
    noise: Noise
    loss: str = "mean_norm"

    def draw(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        return self.noise(rng, np.tile(np.repeat(self.levels, self.sizes), (draws, 1)))

    def share_right(self, rng: np.random.Generator, draws: int, **options: Any) -> float:
        changes = np.cumsum(self.sizes)[:-1].tolist()
        return _share_exact(self.draw(rng, draws), [changes] * draws, self.loss, **options)


CASES = {
    "two modes": Case([0], [250], two_modes),
    "two modes, and a step": Case([0, 10], [250, 150], two_modes),
    "two modes, and five points raised by 200": Case([0, 200, 0], [170, 5, 225], two_modes),
    "eight weeks that end on a weekend": Case([0], [56], weekdays),
    "the last two of 60 raised by 10": Case([0, 10], [58, 2], normal),
    "noise that grows with the level": Case([1, 5], [380, 120], growing),
    "rain": Case([1], [3000], rain),
    "rare rain, under meanvar_norm": Case([1], [300], partial(rain, wet=0.1), "meanvar_norm"),
}


def metrics() -> dict[str, np.ndarray]:
    """The real series of server and traffic metrics, if the test data is there."""
    files = sorted((data_folder() / "metrics").glob("*.csv.gz"))
    return {
        file.name.removesuffix(".csv.gz"): np.loadtxt(file, delimiter=",", skiprows=1, usecols=1)
        for file in files
    }


def right_when_shuffled(
    series: np.ndarray, has_step: bool, rng: np.random.Generator, draws: int, **options: Any
) -> float:
    """In a random order a series has no change. The step is twice its range from 5 to 95%."""
    data, length = rng.permuted(np.tile(series, (draws, 1)), axis=1), len(series)
    if not has_step:
        return _share_exact(data, [[]] * draws, **options)
    places = rng.integers(length // 10, length - length // 10, (draws, 1))
    data += 2 * np.ptp(np.percentile(series, [5, 95])) * (np.arange(length) >= places)
    return _share_exact(data, places.tolist(), **options)


def _share_exact(
    data: np.ndarray, changes: list[list[int]], loss: str = "mean_norm", **options: Any
) -> float:
    with warnings.catch_warnings(action="ignore", category=bs.BinsegWarning):
        found = bs.detect_batch(data, loss, **options).changepoints()
    return float(
        np.mean([own.tolist() == right for own, right in zip(found, changes, strict=True)])
    )
