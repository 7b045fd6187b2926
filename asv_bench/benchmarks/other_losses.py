"""Changes that no loss of a level finds: in a correlation, in waiting times and in a slope."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import binseg_gpu as bs

#: The example of the manual.
EXPONENTIAL = bs.SumLoss(
    "exponential",
    statistics=lambda xp, x: x,
    cost=lambda xp, sums, weight: weight * xp.log(sums[..., 0] / weight),
    n_parameters=1,
    min_segment_length=2,
)
LENGTH, MIDDLE = 600, 300
#: A change is found if it is the only one, and is at most this far from the middle.
TOLERANCE = 30
MIN_FOUND, MAX_FALSE_ALARMS = 0.9, 0.05


@dataclass(frozen=True)
class Case:
    loss: str | bs.SumLoss
    #: From a generator, a number of draws, and 0 or 1 for each point: whether it has changed.
    draw: Callable[[np.random.Generator, int, np.ndarray], np.ndarray]

    def share_found(self, rng: np.random.Generator, draws: int) -> float:
        found = self._detect(rng, draws, np.arange(LENGTH) >= MIDDLE)
        return float(np.mean([len(c) == 1 and abs(c[0] - MIDDLE) <= TOLERANCE for c in found]))

    def false_alarms(self, rng: np.random.Generator, draws: int) -> float:
        found = self._detect(rng, draws, np.zeros(LENGTH, bool))
        return float(np.mean([len(changes) > 0 for changes in found]))

    def _detect(self, rng: np.random.Generator, draws: int, has_changed: np.ndarray) -> bs.Ragged:
        data = self.draw(rng, draws, has_changed)
        return bs.detect_batch(data, self.loss, backend="numpy").changepoints()


def _correlation(channels: int) -> Case:
    def draw(rng: np.random.Generator, draws: int, has_changed: np.ndarray) -> np.ndarray:
        data, rho = rng.normal(size=(draws, LENGTH, channels)), 0.8 * has_changed
        data[..., 1] = rho * data[..., 0] + np.sqrt(1 - rho**2) * data[..., 1]
        return data

    return Case("covariance", draw)


def _waits(rng: np.random.Generator, draws: int, has_changed: np.ndarray) -> np.ndarray:
    return rng.exponential(1 + has_changed, (draws, LENGTH))


def _kink(rng: np.random.Generator, draws: int, has_changed: np.ndarray) -> np.ndarray:
    return np.cumsum(10 + 0.05 * has_changed) + rng.normal(size=(draws, LENGTH))


CASES = {
    **{
        f"Two of {channels} channels go from a correlation of 0 to 0.8": _correlation(channels)
        for channels in (2, 3, 5, 10)
    },
    "Waiting times double": Case(EXPONENTIAL, _waits),
    "A slope goes from 10 to 10.05": Case("linear", _kink),
}
