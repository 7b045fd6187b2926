"""Print how the accuracy of detect changes when one of its constants is halved or doubled."""

import argparse
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from unittest import mock

import numpy as np

import binseg_gpu as bs
from asv_bench.benchmarks.known_changes import SIGNALS, Signal, correlated, normal
from asv_bench.benchmarks.wild_noise import CASES, Case, growing
from asv_bench.compare.tables import print_table

#: Takes a number of draws and a backend, and gives the share of draws that are right.
Score = Callable[[int, str], float]


def _counts_changes(signal: Signal) -> Score:
    def score(draws: int, backend: str) -> float:
        data = signal.draw(np.random.default_rng(0), draws)
        found = bs.detect_batch(data, signal.loss, backend=backend)
        return float(np.mean(found.n_segments == len(signal.levels)))

    return score


def _places_changes(case: Case) -> Score:
    return lambda draws, backend: case.share_right(np.random.default_rng(0), draws, backend=backend)


def _spiky(rng: np.random.Generator, levels: np.ndarray) -> np.ndarray:
    noise, is_spike = rng.normal(levels), rng.random(levels.shape) < 0.03
    return noise + is_spike * rng.exponential(15, levels.shape)


def _tells_trend(levels: np.ndarray, is_trend: bool) -> Score:
    def score(draws: int, backend: str) -> float:
        data = np.random.default_rng(0).normal(levels, size=(draws, len(levels)))
        return float(np.mean(bs.detect_batch(data, backend=backend).has_trend == is_trend))

    return score


def _finds_peaks(count: int, spacing: int) -> Score:
    """Smooth peaks in correlated counts. One is found if its top is fitted well above the mean."""
    rates = np.tile(20 + 160 * np.exp(-0.5 * np.linspace(-12, 12, spacing) ** 2), count)

    def score(draws: int, backend: str) -> float:
        levels = np.tile(rates, (max(draws // count, 1), 1))
        data = _correlated_counts(np.random.default_rng(0), levels, 0.98)
        fitted = bs.detect_batch(data, "poisson", backend=backend).fitted().values
        return float(np.mean(fitted[spacing // 2 :: spacing] > 1.3 * rates.mean()))

    return score


def _tells_enrichment(fold: float) -> Score:
    """The coverage by reads of 30 points, with three regions that take 40% of the sequence."""
    rates = 0.03 * np.tile(np.repeat([1, fold, 1], [300, 400, 300]), 3)

    def score(draws: int, backend: str) -> float:
        reads = np.random.default_rng(0).poisson(rates, (draws, len(rates))).cumsum(axis=1)
        found = bs.detect_batch(reads[:, 30:] - reads[:, :-30], "poisson", backend=backend)
        return float(np.mean((found.n_segments > 1) == (fold > 1)))

    return score


def _rounded(rng: np.random.Generator, levels: np.ndarray) -> np.ndarray:
    return np.round(rng.normal(levels, 0.25))


def _rain(rng: np.random.Generator, levels: np.ndarray) -> np.ndarray:
    return levels + (rng.random(levels.shape) < 0.1) * rng.exponential(5, levels.shape)


def _correlated_counts(
    rng: np.random.Generator, levels: np.ndarray, correlation: float = 0.9
) -> np.ndarray:
    return np.round(levels * np.exp(0.3 * correlated(rng, 0 * levels, correlation)))


_SIGNALS = SIGNALS | {
    "normal noise, 8 points": Signal(8, [], [0], normal, None),
    "a step in 8 points": Signal(8, [4], [0, 8], normal, None),
    "rounded noise": Signal(1000, [], [0], _rounded, None),
    "teeth in spiky noise": Signal(140, [*range(10, 140, 10)], [0, 4] * 7, _spiky, None),
    "noise that doubles with the level": Signal(500, [380], [1, 2], growing, None),
    "rainfall": Signal(1000, [], [0], _rain, None),
    "AR(1) noise, 0.5, 100 points": Signal(
        100, [], [0], partial(correlated, correlation=0.5), None
    ),
    "correlated counts, 10,000": Signal(10_000, [], [50], _correlated_counts, None, "poisson"),
}
SCORES = {name: _counts_changes(signal) for name, signal in _SIGNALS.items()} | {
    "a line is a trend": _tells_trend(np.linspace(0, 2, 100), True),
    "a step is no trend": _tells_trend(np.repeat([0, 1.2], 50), False),
    "a sine is a trend": _tells_trend(3 * np.sin(np.linspace(0, 20, 400)), True),
    "uneven stairs are no trend": _tells_trend(np.repeat([0, 3, 6, 20, 23, 26], 20), False),
    "1 peak in 300 counts": _finds_peaks(1, 300),
    "5 peaks in 10,000 counts": _finds_peaks(5, 2000),
    "20 peaks in 40,000 counts": _finds_peaks(20, 2000),
    "broad peaks in coverage": _tells_enrichment(6),
    "coverage with no peak": _tells_enrichment(1),
}
SCORES |= {name: _places_changes(case) for name, case in CASES.items()}

_SHORT_AR1 = "AR(1) noise, 0.9, only 200 points"
_TRENDS = ["a line is a trend", "a step is no trend"]
_CURVES = ["a sine is a trend", "uneven stairs are no trend"]
#: For each constant, by the module of `_detection` that reads it, the scores that it bears on.
CONSTANTS = {
    "rules.PENALTY_OFFSET": ["normal noise", "mix"],
    "rules.AR1_SHRINK_SE": ["AR(1) noise, 0.5, 100 points", "mix"],
    "rules.AR1_BIAS_CORRECTION": [_SHORT_AR1, "steps in AR(1) noise, 0.9"],
    "rules.QUANTISATION_TAIL": ["rounded noise"],
    "penalty._SEED_CHI2": ["mix", "teeth"],
    "penalty._MIN_PENALTY_SHARE": ["normal noise, 8 points", "teeth"],
    "penalty._HEAVY_TAIL_FACTOR": ["t₃ noise", "steps in t₃ noise"],
    "penalty._AR1_CAP_SHARE": [_SHORT_AR1, "teeth", "5 peaks in 10,000 counts"],
    "penalty._FULL_CAP_LENGTH": [
        "correlated counts, 10,000",
        "5 peaks in 10,000 counts",
        "20 peaks in 40,000 counts",
    ],
    "cleaning.SPIKE_SD": ["t₃ noise", "mix"],
    "cleaning._JUMP_CAP": ["t₃ noise", "stairs"],
    "cleaning._SHORT_LENGTH": ["normal noise, 8 points", "a step in 8 points"],
    "cleaning._VARIANCE_PER_EXTREMUM": ["rainfall"],
    "alternatives._CUT_COST": _TRENDS,
    "alternatives._TREND_COST": _TRENDS,
    "alternatives._DEGREE_COST": _TRENDS,
    "alternatives._MIN_TREND_GAIN": _TRENDS,
    "alternatives._MIN_SLOPE_SHARE": _CURVES,
    "alternatives._MIN_SLOPE_SE": _CURVES,
    "alternatives._AR1_PENALTY_SHARE": [_SHORT_AR1, "teeth"],
    "alternatives._MIN_CORRELATION": [_SHORT_AR1, "teeth"],
    "alternatives._MIN_REVERSIONS": [_SHORT_AR1, "teeth"],
    "alternatives._PEAK_SD": [_SHORT_AR1, "1 peak in 300 counts"],
    "alternatives._PEAK_RISE": ["broad peaks in coverage", "coverage with no peak"],
    "wild_noise._WILD_PER_ROOT": ["two modes", "teeth"],
    "wild_noise._MIN_CHI2": ["noise that doubles with the level", "teeth"],
    "rank_evidence._CHI2_OFFSET": ["two modes", "rain", "teeth in spiky noise"],
    "rank_check._FEW_CHANGES": ["two modes", "teeth in spiky noise"],
    "rank_check._MOVE_CHI2": ["two modes, and a step"],
}


def rows(constants: Sequence[str], draws: int) -> Iterator[list[str]]:
    for constant in constants:
        place, name = constant.split(".")
        module = import_module(f"binseg_gpu._detection.{place}")
        # Compiled code holds its own copy of the rules.
        value, backend = getattr(module, name), "numpy" if place == "rules" else "numba"
        for score in CONSTANTS[constant]:
            percentages = []
            for factor in (0.5, 1, 2):
                with mock.patch.object(module, name, factor * value):
                    percentages.append(f"{100 * SCORES[score](draws, backend):.0f}")
            yield [f"`{name}` = {value:g}", score, *percentages]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m asv_bench.accuracy.sensitivity", None, __doc__)
    parser.add_argument("--constants", nargs="+", choices=CONSTANTS, default=list(CONSTANTS))
    parser.add_argument("--draws", type=int, default=300)
    options = parser.parse_args(arguments)
    with warnings.catch_warnings(action="ignore", category=bs.BinsegWarning):
        table = list(rows(options.constants, options.draws))
    print_table(["Constant", "Data", "Halved", "As it is", "Doubled"], table)


if __name__ == "__main__":
    main()
