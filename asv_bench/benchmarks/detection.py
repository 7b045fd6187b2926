"""The time and the accuracy of `detect`."""

import warnings

import numpy as np

import binseg_gpu as bs

from . import trends
from .known_changes import SIGNALS, changes_detected
from .scaling import best_seconds, peak_bytes
from .signals import BACKENDS, LOSSES, noisy_steps, ragged_lengths, require
from .wild_noise import CASES, metrics, right_when_shuffled

#: The keywords of each model beyond steps, and whether a cycle is added to its data.
MODELS = {
    "linear": (trends.LINEAR, False),
    "slope": (trends.SLOPE, False),
    "drift": (trends.DRIFT, False),
    "period 24, no cycle": ({"period": 24}, False),
    "period 24, a cycle": ({"period": 24}, True),
    "period auto, no cycle": (trends.AUTO, False),
    "period auto, a cycle": (trends.AUTO, True),
}

KEYWORDS = {"confidence": 0.95, "min_change": 1.0}


def _seconds(sequences: list[np.ndarray], **options: object) -> float:
    with warnings.catch_warnings(action="ignore", category=bs.BinsegWarning):
        return best_seconds(lambda: bs.detect_batch(sequences, **options))


def _steps(lengths: list[int], has_cycle: bool) -> list[np.ndarray]:
    return [x + has_cycle * trends.cycle(np.arange(len(x)), 24) for x in noisy_steps(lengths)]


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


class KeywordTime:
    """On the ragged batch and Numba, over the time without the keyword."""

    params = ([20, 13_721], list(KEYWORDS))
    param_names = ("sequences", "keyword")
    unit = "ratio"

    def setup(self, sequences: int, keyword: str) -> None:
        require("numba")

    def track_against_default(self, sequences: int, keyword: str) -> float:
        batch, given = noisy_steps(ragged_lengths(sequences)), {keyword: KEYWORDS[keyword]}
        return _seconds(batch, backend="numba", **given) / _seconds(batch, backend="numba")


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


class ModelTime:
    """On the ragged batch and Numba. The default is timed with no cycle, which would slow it."""

    params = ([20, 13_721], list(MODELS))
    param_names = ("sequences", "model")
    unit = "ratio"
    timeout = 600

    def setup(self, sequences: int, model: str) -> None:
        require("numba")

    def track_against_default(self, sequences: int, model: str) -> float:
        (call, has_cycle), lengths = MODELS[model], ragged_lengths(sequences)
        default = _seconds(noisy_steps(lengths), backend="numba")
        return _seconds(_steps(lengths, has_cycle), backend="numba", **call) / default


class ModelTenTimesLonger:
    """The cost of ten times the points in one sequence, on Numba."""

    params = ([1_000, 100_000], list(MODELS))
    param_names = ("points", "model")
    unit = "ratio"
    timeout = 600

    def setup(self, points: int, model: str) -> None:
        require("numba")
        call, has_cycle = MODELS[model]
        self.options = {"backend": "numba", **call}
        self.short, self.long = _steps([points], has_cycle), _steps([10 * points], has_cycle)

    def track_time(self, points: int, model: str) -> float:
        return _seconds(self.long, **self.options) / _seconds(self.short, **self.options)

    def track_memory(self, points: int, model: str) -> float:
        def peak(sequences: list[np.ndarray]) -> int:
            # The first call also compiles and imports.
            trends.detect_quietly(sequences, **self.options)
            return peak_bytes(lambda: trends.detect_quietly(sequences, **self.options))

        return peak(self.long) / peak(self.short)


class DetectAccuracy:
    """Of 500 seeded draws, those with the right number of changes."""

    params = (list(SIGNALS),)
    param_names = ("signal",)

    def track_right(self, name: str) -> float:
        signal = SIGNALS[name]
        found = changes_detected(signal.draw(np.random.default_rng(0), 500), signal.loss)
        return 100 * float(np.mean(found == len(signal.changes)))

    track_right.unit = "percent"


class _SeededPercent:
    param_names = ("signal",)
    unit = "percent"
    timeout = 600
    draws = 200


class ModelAccuracy(_SeededPercent):
    """The draws that are right among slopes, drift and cycles."""

    cases = trends.SIGNALS | trends.NO_PERIOD | trends.CASES | trends.HARD
    params = (list(cases),)

    def track_right(self, name: str) -> float:
        return self.cases[name].percent_right(np.random.default_rng(0), self.draws)


class WarningOfTrends(_SeededPercent):
    """The draws in which the default is right, or warns of a trend or a cycle."""

    params = (list(trends.CASES),)

    def track_right_or_warned(self, name: str) -> float:
        return trends.CASES[name].percent_right_or_warned(np.random.default_rng(0), self.draws)


class WarningOnSteps(_SeededPercent):
    """The draws of plain steps that get that warning."""

    params = (list(SIGNALS),)

    def track_warned(self, name: str) -> float:
        return trends.percent_warned(SIGNALS[name], np.random.default_rng(0), self.draws)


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
