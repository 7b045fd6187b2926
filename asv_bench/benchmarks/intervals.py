"""Known changes, for how often the intervals of `detect` cover their places and sizes."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import trends
from .known_changes import Noise, correlated, heavy_tailed, normal
from .trends import Shape, lines

LEVEL = 0.95
#: The percentage of changes whose place, and each of whose sizes, must be covered.
MIN_COVERED = 92
#: A median width may be this many times that of the plain likelihood-ratio set.
MAX_WIDTH_RATIO = 1.5

_AR = partial(correlated, correlation=0.5)
NOISES = {"normal noise": normal, "t₃ noise": heavy_tailed, "AR(1) noise": _AR}


class Coverage(NamedTuple):
    """Among the draws with the right number of changes."""

    right: float  # the percentage of such draws
    place: float
    size: float  # of the difference in level
    other: float | None  # of the difference in slope, or the ratio of spreads
    width: float  # the median number of places


class Case(NamedTuple):
    shape: Shape
    noise: Noise
    call: dict[str, Any]
    #: The true sizes, by the start of the names of their columns.
    sizes: dict[str, Any]
    #: The median width of the plain likelihood-ratio set, where that was measured.
    width: int | None = None
    floor: int | None = MIN_COVERED

    def coverage(self, rng: np.random.Generator, draws: int, **options: Any) -> Coverage:
        data = self.noise(rng, np.tile(self.shape.means, (draws, 1)))
        found = trends.detect_quietly(data, confidence=LEVEL, **self.call, **options)
        is_right = found.n_segments == len(self.shape.changes) + 1
        if not is_right.any():
            return Coverage(0.0, np.nan, np.nan, None, np.nan)
        table = found.changes()
        rows = is_right[table["sequence"]]

        def covered(low: str, high: str, truth: Any) -> float:
            lows, highs = (table[name][rows].reshape(is_right.sum(), -1) for name in (low, high))
            return float(100 * np.mean((lows <= truth) & (truth <= highs)))

        size, *other = (
            covered(f"{name}_low", f"{name}_high", own) for name, own in self.sizes.items()
        )
        width = np.median((table["latest"] - table["earliest"])[rows]) + 1
        place = covered("earliest", "latest", self.shape.changes)
        return Coverage(100 * is_right.mean(), place, size, other[0] if other else None, width)

    def passes(self, found: Coverage) -> bool:
        shares = found.place, found.size, 100 if found.other is None else found.other
        is_narrow = self.width is None or found.width <= MAX_WIDTH_RATIO * self.width
        return self.floor is None or (min(shares) >= self.floor and is_narrow)


def _step(
    jump: float, noise: Noise, width: int | None = None, length: int = 1000, **call: Any
) -> Case:
    return Case(lines(length, [length // 2], jump), noise, call, {"difference": jump}, width)


def _counts(rng: np.random.Generator, rates: np.ndarray, noise: Noise) -> np.ndarray:
    """Poisson counts at rates that this noise moves by 30%, which overdisperses them."""
    return rng.poisson(rates * np.maximum(1 + 0.3 * noise(rng, np.zeros(rates.shape)), 0)) * 1.0


def _poisson(rng: np.random.Generator, rates: np.ndarray) -> np.ndarray:
    return rng.poisson(rates) * 1.0


def _events(rng: np.random.Generator, chances: np.ndarray) -> np.ndarray:
    return 1.0 * (rng.random(chances.shape) < chances)


def _rates(before: float, after: float, noise: Noise, loss: str = "poisson") -> Case:
    shape = lines(1000, [500], after - before).plus(before)
    return Case(shape, noise, {"loss": loss}, {"difference": after - before})


def _scaled(rng: np.random.Generator, scales: np.ndarray, noise: Noise) -> np.ndarray:
    return scales * noise(rng, np.zeros(scales.shape))


def _spread(ratio: float, noise: Noise, loss: str = "meanvar_norm") -> Case:
    sizes = {"var_ratio": ratio**2} if loss == "meanvar_norm" else {"scale_ratio": ratio}
    shape = lines(1000, [500], ratio - 1).plus(1.0)
    return Case(shape, partial(_scaled, noise=noise), {"loss": loss}, {"difference": 0, **sizes})


def _kinks(name: str, noise: Noise, width: int | None, floor: int = MIN_COVERED) -> Case:
    shape = trends.SIGNALS[f"{name}, in normal noise"].shape
    rises, changes = np.diff(shape.means, prepend=0), np.array(shape.changes)
    bends = rises[changes + 1] - rises[changes - 1]
    jumps = np.round(rises[changes] - rises[changes + 1], 9)
    sizes = {"difference": jumps, "slope_difference": np.round(bends, 9)}
    return Case(shape, noise, trends.LINEAR, sizes, width, floor)


def _under(background: np.ndarray, jump: float, noise: Noise, **call: Any) -> Case:
    case = _step(jump, noise, length=len(background), **call)
    return case._replace(shape=case.shape.plus(background))


def _skewed(rng: np.random.Generator, levels: np.ndarray) -> np.ndarray:
    return levels + rng.exponential(size=levels.shape)


def _two_modes(rng: np.random.Generator, levels: np.ndarray) -> np.ndarray:
    return rng.normal(levels + 7 * (rng.random(levels.shape) < 0.3), 0.3)


_WIDTHS = {"normal noise": (65, 16, 4), "t₃ noise": (38, 10, 2), "AR(1) noise": (None, 44, 8)}
_WAVES = {"wave1": (21, MIN_COVERED), "wave2": (44, MIN_COVERED), "mix": (49, 88)}
_DAYS = trends.cycle(np.arange(720), 24)
CASES: dict[str, Case] = {}
for _kind, _noise in NOISES.items():
    _cases = {
        f"a step of {jump}": _step(jump, _noise, width)
        for jump, width in zip((0.5, 1, 2), _WIDTHS[_kind], strict=True)
        if width
    }
    _cases |= {
        "a step of 3 in 100 points": _step(3, _noise, length=100),
        "a step of 1, under l1": _step(1, _noise, loss="l1"),
        "counts from 5 to 8": _rates(5, 8, partial(_counts, noise=_noise)),
        "a spread that doubles": _spread(2, _noise),
        "a spread that doubles, under laplace": _spread(2, _noise, "laplace"),
        "a step of 1.5 on a slope": _under(np.arange(1000) / 100, 1.5, _noise, trend="slope"),
        "a step of 1 under a cycle": _under(_DAYS, 1, _noise, period=24),
    }
    _cases |= {
        name: _kinks(name, _noise, width if _noise is normal else None, floor)
        for name, (width, floor) in _WAVES.items()
    }
    CASES |= {f"{name}, in {_kind}": case for name, case in _cases.items()}
CASES |= {
    "Poisson counts from 5 to 8": _rates(5, 8, _poisson),
    "Poisson counts from 0.02 to 0.2": _rates(0.02, 0.2, _poisson),
    "events from 10 to 30%": _rates(0.1, 0.3, _events, "bernoulli"),
    "a step of 1 among four cycles": _under(
        trends.cycle(np.arange(672), 168), 1, normal, period=168
    ),
    "a step of 1, in skewed noise": _step(1, _skewed),
    "waiting times from 1 to 3": _rates(1, 3, np.random.Generator.exponential, "mean_norm"),
    "a step of 5, in two modes": _step(5, _two_modes),
}
#: These have no floor, and show where the intervals are weak.
HARD = {
    "a step of 4, in AR(1) noise of 0.9": _step(4, partial(correlated, correlation=0.9))._replace(
        floor=None
    ),
    "a step of 2 in 60 points, in AR(1) noise": _step(2, _AR, length=60)._replace(floor=None),
    "a step of 0.25, found in half of the draws": _step(0.25, normal)._replace(floor=None),
    "a step of 1, on a walk of 0.02": _step(1, partial(trends.drifting, step=0.02))._replace(
        floor=None
    ),
}
