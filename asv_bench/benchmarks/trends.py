"""Known changes among slopes, drift and cycles.

wave1, wave2 and mix are from Baranowski, Chen and Fryzlewicz, *Narrowest-over-threshold detection
of multiple change points and change-point-like features* (2019).
"""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import binseg_gpu as bs

from .known_changes import Noise, Signal, correlated, heavy_tailed, normal

#: The percentage of draws that must come out right in each of the `CASES`.
MIN_RIGHT = 90
#: The percentage of all draws of plain steps that may get the warning of a trend or a cycle.
MAX_WARNED = 2


class Shape(NamedTuple):
    means: np.ndarray
    changes: list[int]

    def plus(self, background: np.ndarray) -> "Shape":
        return Shape(self.means + background, self.changes)


def lines(
    length: int,
    changes: Sequence[int] = (),
    jumps: ArrayLike = 0.0,
    bends: ArrayLike = 0.0,
    slope: float = 0.0,
) -> Shape:
    """At each change the level moves by a jump, and the slope by a bend at the point before."""
    level_moves, slope_moves = np.zeros((2, length))
    level_moves[list(changes)], slope_moves[list(changes)] = jumps, bends
    means = slope * np.arange(length) + np.cumsum(level_moves + np.cumsum(slope_moves))
    return Shape(means, list(changes))


def cycle(times: np.ndarray, period: float) -> np.ndarray:
    """Three harmonics, about 7 from trough to peak."""
    angles = 2 * np.pi * times / period
    return 3 * np.sin(angles) + 1.2 * np.sin(2 * angles + 1) + 0.6 * np.sin(3 * angles + 2)


def drifting(
    rng: np.random.Generator, levels: np.ndarray, step: float, noise: Noise = normal
) -> np.ndarray:
    """Noise on a random walk, whose steps have this deviation."""
    return noise(rng, levels + rng.normal(0, step, levels.shape).cumsum(axis=1))


#: Takes what was found in a draw and the true changes, and says whether that is right.
Rule = Callable[[bs.Detection, list[int]], bool]


def right_count(found: bs.Detection, changes: list[int]) -> bool:
    return found.n_segments == len(changes) + 1


def right_places(found: bs.Detection, changes: list[int], within: int = 0) -> bool:
    return right_count(found, changes) and all(abs(found.changepoints() - changes) <= within)


def right_kinks(found: bs.Detection, changes: list[int], within: int) -> bool:
    """At a kink, the new line also passes through the fit at the point before."""
    bends = np.diff(found.fitted(), 2)
    return right_places(found, changes, within) and np.allclose(bends[found.changepoints() - 1], 0)


def no_period(found: bs.Detection, changes: list[int]) -> bool:
    return not found.periods


def right_period(found: bs.Detection, changes: list[int], period: float) -> bool:
    return any(abs(own / period - 1) <= 0.01 for own in found.periods)


class Case(NamedTuple):
    shape: Shape
    call: dict[str, Any]  # the keywords of `detect`
    floor: int | None  # the percentage of draws that must be right
    noise: Noise = normal
    rule: Rule = right_count
    dates: np.ndarray | None = None

    def draw(self, rng: np.random.Generator, draws: int) -> tuple[np.ndarray, np.ndarray | None]:
        """The data and their positions."""
        return self.noise(rng, np.tile(self.shape.means, (draws, 1))), self.dates

    def percent_right(self, rng: np.random.Generator, draws: int, **options: Any) -> float:
        data, dates = self.draw(rng, draws)
        found = detect_quietly(data, positions=dates, **self.call, **options)
        return _percent([self.rule(own, self.shape.changes) for own in found])

    def percent_right_or_warned(
        self, rng: np.random.Generator, draws: int, **options: Any
    ) -> float:
        """With none of the keywords of its call."""
        data, dates = self.draw(rng, draws)
        found = detect_quietly(data, positions=dates, **options)
        return _percent([own.has_trend or self.rule(own, self.shape.changes) for own in found])


class Scenes(Case):
    """Each draw has its own random days of ten years, and a yearly cycle on them."""

    def draw(self, rng: np.random.Generator, draws: int) -> tuple[np.ndarray, np.ndarray]:
        data, _ = super().draw(rng, draws)
        days = np.sort([rng.choice(3652, data.shape[1], replace=False) for _ in data])
        return data + cycle(days, 365.25), np.datetime64("2015-01-01") + days


def percent_warned(signal: Signal, rng: np.random.Generator, draws: int, **options: Any) -> float:
    return _percent(detect_quietly(signal.draw(rng, draws), loss=signal.loss, **options).has_trend)


def detect_quietly(data: Any, **options: Any) -> bs.Detections:
    with warnings.catch_warnings(action="ignore", category=bs.BinsegWarning):
        return bs.detect_batch(data, **options)


def _percent(flags: Sequence[bool] | np.ndarray) -> float:
    return 100 * int(np.count_nonzero(flags)) / len(flags)


def _deviation(deviation: float) -> Noise:
    return partial(normal, deviation=deviation)


def _within(points: int) -> Rule:
    return partial(right_places, within=points)


def _step_under(background: np.ndarray, jump: float = 1.0) -> Shape:
    return lines(len(background), [int(0.57 * len(background))], jump).plus(background)


def _even_cycle(length: int, period: float) -> np.ndarray:
    return cycle(np.arange(length), period)


LINEAR, SLOPE, DRIFT = {"loss": "linear"}, {"trend": "slope"}, {"trend": "drift"}
AUTO = {"period": "auto"}

_AR = partial(correlated, correlation=0.5)
_NOISES = {"normal noise": normal, "AR(1) noise": _AR, "t₃ noise": heavy_tailed}
_WALKS = {
    "a walk of 0.03": partial(drifting, step=0.03),
    "a walk of 0.1": partial(drifting, step=0.1),
    "a walk of 0.1 in AR(1) noise": partial(drifting, step=0.1, noise=_AR),
    "a walk of 0.1 in t₃ noise": partial(drifting, step=0.1, noise=heavy_tailed),
}

_PLACES, _SIGNS = [150, 400, 550, 800], np.array([1, -1, 1, 1])
_FLAT, _STEPS, _LINE = lines(1000), lines(1000, _PLACES, 4 * _SIGNS), lines(1000, slope=0.01)
_WAVE1 = lines(
    1408,
    [256, 512, 768, 1024, 1152, 1280, 1344],
    bends=np.array([-1, 2, -3, 4, -5, 6, -7]) / 64,
    slope=1 / 256,
)
_WAVE2 = lines(1500, range(150, 1500, 150), bends=np.resize([-1, 1], 9) / 32, slope=1 / 64)
# The authors start each segment at the last value before it, plus the jump.
_MIX_SLOPES = np.array([1, 0, -1, 0, 0, 1, -1]) / 64
_MIX = lines(
    2048,
    range(256, 2048, 256),
    jumps=[0, -1, 0, 0, 2, -1, 0] - _MIX_SLOPES,
    bends=np.diff(_MIX_SLOPES, prepend=0),
)
#: With a floor for each of the `_NOISES`.
_SLOPES = {
    "wave1": (_WAVE1, LINEAR, [93, 90, 90]),
    "wave2": (_WAVE2, LINEAR, [91, 72, 85]),
    "mix": (_MIX, LINEAR, [90, 79, 81]),
    "one line": (_LINE, LINEAR, [95, 93, 92]),
    "one slope": (_LINE, SLOPE, [95, 93, 92]),
    "steps on a slope": (lines(1000, _PLACES, 1.5 * _SIGNS, slope=0.01), SLOPE, [86, 58, 84]),
}

_HOURS = np.arange(8 * 168)
_IS_WEEKEND = _HOURS % 168 >= 120
_OFFICE = np.where(_IS_WEEKEND, cycle(_HOURS, 24) / 2 - 2, cycle(_HOURS, 24))
_WEEK = np.array([2, 3, 3, 2.5, 1.5, -5, -7])
_YEARS = _even_cycle(1826, 365.25) + np.resize(_WEEK / 2, 1826)
#: Each has one step, and comes with its period and its floor.
_CYCLES = {
    "days of the week": (_step_under(np.resize(_WEEK, 364), 1.5), 7, 92),
    "hours, with quiet weekends": (_step_under(_OFFICE), [24, 168], 92),
    "five minutes of the day": (_step_under(_even_cycle(4032, 288)), 288, 92),
    "days of the week and the year": (_step_under(_YEARS), [7, 365.25], 92),
    "hours of the day": (_step_under(_even_cycle(720, 24)), 24, 85),
    "weeks of the year": (_step_under(_even_cycle(520, 52.18)), 52.18, 85),
    "months of the year": (_step_under(_even_cycle(144, 12), 1.5), 12, 78),
}

#: A draw is right if it has the right number of changes.
SIGNALS = {
    **{
        f"{name}, in {kind}": Case(shape, call, floor, noise)
        for name, (shape, call, floors) in _SLOPES.items()
        for (kind, noise), floor in zip(_NOISES.items(), floors, strict=True)
    },
    **{kind: Case(_FLAT, DRIFT, 87, walk) for kind, walk in _WALKS.items()},
    **{
        f"steps on {kind}": Case(_STEPS, DRIFT, floor, _WALKS[kind])
        for kind, floor in [("a walk of 0.1", 93), ("a walk of 0.1 in AR(1) noise", 80)]
    },
    **{
        f"{name}, {how}": Case(shape, call, floor)
        for name, (shape, period, floor) in _CYCLES.items()
        for how, call in [("given", {"period": period}), ("found", AUTO)]
    },
}

_SQUARES = lines(1000, range(50, 1000, 50), np.resize([2, -2], 19))
_PULSES = lines(1000, sorted([*range(40, 1000, 100), *range(60, 1000, 100)]), [3, -3] * 10)
#: A draw is right if no period is found in it.
NO_PERIOD = {
    f"no period in {name}": Case(shape, AUTO, 93, noise, no_period)
    for name, (shape, noise) in {
        **{kind: (_FLAT, noise) for kind, noise in (_NOISES | _WALKS).items()},
        "steps": (_STEPS, normal),
        "a square wave": (_SQUARES, normal),
        "square pulses": (_PULSES, normal),
    }.items()
}

_SWELL = lines(1500, [300, 390, 890, 1140], [1.2, -1.2, -0.9, 0.9])
_DELETION = lines(20_000, [7000, 7040], [-0.6, 0.6])
#: Kinds of data that users bring. A draw is right if the changes are in their places.
CASES = {
    "a jump on a line": Case(lines(200, [100], 3, slope=0.02), SLOPE, MIN_RIGHT, rule=_within(2)),
    "flat, then rising": Case(
        lines(200, [100], bends=0.1), LINEAR, MIN_RIGHT, rule=partial(right_kinks, within=10)
    ),
    "two shifts on a slow wave": Case(
        _SWELL.plus(4 * np.sin(np.arange(1500) / 120)),
        DRIFT,
        MIN_RIGHT,
        _deviation(0.04),
        right_places,
    ),
    "a deletion in copy number with waves": Case(
        _DELETION.plus(0.05 * np.sin(np.arange(20_000) / 130)),
        DRIFT,
        MIN_RIGHT,
        _deviation(0.15),
        _within(3),
    ),
    "a small drop among quarters": Case(
        lines(160, [100], -0.1).plus(np.resize([0.3, 0.6, 0.75, 0.35], 160)),
        {"period": 4},
        MIN_RIGHT,
        _deviation(0.03),
        _within(4),
    ),
    "four days high and three low": Case(
        lines(210).plus(np.resize([80] * 4 + [45] * 3, 210)),
        {"period": 7},
        MIN_RIGHT,
        _deviation(2),
        right_places,
    ),
    "a large step in four weeks of hours": Case(
        lines(672, [240], 10).plus(-5 * _IS_WEEKEND[:672]),
        {"period": "7D"},
        MIN_RIGHT,
        rule=right_places,
        dates=np.datetime64("2024-01-01T00") + _HOURS[:672],
    ),
    "a drop in scenes on random days": Scenes(
        lines(400, [240], -4), {"period": "1Y"}, MIN_RIGHT, rule=_within(3)
    ),
}

_BURSTS = np.outer(np.where(np.arange(14) == 9, 60, 20), np.exp(-np.arange(288) / 20)).ravel()
#: These have no floor, and show where the method is weak.
HARD = {
    "a cycle that grows": Case(
        lines(720).plus(_even_cycle(720, 24) * np.linspace(0.5, 1.5, 720)), {"period": 24}, None
    ),
    "a step of 10 among four cycles": Case(
        _step_under(_even_cycle(1152, 288), 10), {"period": 288}, None
    ),
    "a short line, in AR(1) noise": Case(lines(100, slope=0.05), LINEAR, None, _AR),
    "a short slope, in AR(1) noise": Case(lines(100, slope=0.05), SLOPE, None, _AR),
    "the period of daily bursts, with one odd day": Case(
        lines(len(_BURSTS)).plus(_BURSTS), AUTO, None, rule=partial(right_period, period=288)
    ),
}
