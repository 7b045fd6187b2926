"""The time and the accuracy of `detect`."""

import warnings

import numpy as np

import binseg_gpu as bs

from .known_changes import SIGNALS, changes_detected
from .scaling import best_seconds
from .signals import BACKENDS, LOSSES, noisy_steps, ragged_lengths, require
from .wild_noise import CASES, metrics, right_when_shuffled


def _seconds(sequences: list[np.ndarray], **options: object) -> float:
    with warnings.catch_warnings(action="ignore", category=bs.BinsegWarning):
        return best_seconds(lambda: bs.detect_batch(sequences, **options))


class DetectTime:
    params = ([20, 13_721], LOSSES, BACKENDS)
    param_names = ("sequences", "loss", "backend")
    timeout = 600

    def setup(self, sequences: int, loss: str, backend: str) -> None:
        require(backend)
        self.batch = noisy_steps(ragged_lengths(sequences), loss=loss)

    def track_seconds(self, sequences: int, loss: str, backend: str) -> float:
        return _seconds(self.batch, loss=loss, backend=backend)

    def track_against_ten_segments(self, sequences: int, loss: str, backend: str) -> float:
        options = {"loss": loss, "backend": backend}
        plain = best_seconds(lambda: bs.binseg_batch(self.batch, max_segments=10, **options))
        return _seconds(self.batch, **options) / plain

    track_seconds.unit, track_against_ten_segments.unit = "seconds", "ratio"


class DetectTenTimesLonger:
    """Periodic data makes plain binary segmentation quadratic."""

    params = ([1_000, 100_000], ["few changes", "periodic", "trend"], ["numpy", "numba"])
    param_names = ("points", "data", "backend")
    timeout = 600

    def track_time(self, points: int, data: str, backend: str) -> float:
        def seconds(length: int) -> float:
            places, noise = np.arange(length), np.random.default_rng(0).normal(size=length)
            sequence = {
                "few changes": noisy_steps([length])[0],
                "periodic": places // 20 % 2 * 5 + noise,
                "trend": places / 10 + noise,
            }[data]
            return _seconds([sequence], backend=backend)

        return seconds(10 * points) / seconds(points)

    track_time.unit = "ratio"


class DetectAccuracy:
    """Of 500 seeded draws, those with the right number of changes."""

    params = (list(SIGNALS),)
    param_names = ("signal",)

    def track_right(self, name: str) -> float:
        signal = SIGNALS[name]
        found = changes_detected(signal.draw(np.random.default_rng(0), 500), signal.loss)
        return 100 * float(np.mean(found == len(signal.changes)))

    track_right.unit = "percent"


class DetectWildNoise:
    """Of 500 seeded draws, those with exactly the right changes. And what the rank check costs."""

    params = (list(CASES),)
    param_names = ("case",)

    def track_right(self, name: str) -> float:
        return 100 * CASES[name].share_right(np.random.default_rng(0), 500)

    def track_against_normal_noise(self, name: str) -> float:
        rng, case = np.random.default_rng(0), CASES[name]
        data, options = case.draw(rng, 500), {"loss": case.loss, "backend": "numba"}
        return _seconds(data, **options) / _seconds(rng.normal(size=data.shape), **options)

    track_right.unit, track_against_normal_noise.unit = "percent", "ratio"


class DetectShuffledMetrics:
    """Real series in 100 random orders each, and the draws in which exactly the step is found."""

    params = (["no change", "one step"],)
    param_names = ("signal",)
    timeout = 600

    def setup(self, signal: str) -> None:
        self.series = metrics()
        if not self.series:
            raise NotImplementedError("no real data; set BINSEG_TEST_DATA")

    def track_right(self, signal: str) -> float:
        rng, has_step = np.random.default_rng(0), signal == "one step"
        shares = [right_when_shuffled(x, has_step, rng, 100) for x in self.series.values()]
        return 100 * float(np.mean(shares))

    track_right.unit = "percent"
