"""The shares of draws that come out right."""

import numpy as np

import binseg_gpu as bs
from asv_bench.accuracy.optimum import optimum, usual_penalty
from asv_bench.benchmarks.known_changes import Signal, changes_detected

#: The draws of one call hold about this many values.
_VALUES_AT_ONCE = 10**7


def right_counts(signal: Signal, rng: np.random.Generator, draws: int) -> list[float | None]:
    """Of `detect`, of PELT and of ``penalty="auto"``, on the same draws."""
    data = signal.draw(rng, draws)
    by_pelt = None
    if signal.loss == "mean_norm":
        by_pelt = np.array([optimum(row, usual_penalty(row))[0] for row in data])
    by_auto = bs.binseg_batch(data, signal.loss, penalty="auto").lengths - 1
    return [
        None if counts is None else float(np.mean(counts == len(signal.changes)))
        for counts in (changes_detected(data, signal.loss), by_pelt, by_auto)
    ]


def right_by_auto(levels: list[int], loss: str, rng: np.random.Generator, draws: int) -> float:
    """``penalty="auto"`` counts the changes between levels of 50 points, in noise of 1."""
    means = np.tile(np.repeat(levels, 50), (draws, 1))
    # The root of a count has a standard deviation of a half.
    data = rng.poisson((3 + means / 2) ** 2) if loss == "poisson" else rng.normal(means)
    found = bs.binseg_batch(data, loss, penalty="auto").lengths - 1
    return float(np.mean(found == np.count_nonzero(np.diff(levels))))


def exact_optima(signal: Signal, rng: np.random.Generator, draws: int) -> float:
    """At PELT's usual penalty, `detect` reaches the least penalised loss."""
    reached = 0
    for row in signal.draw(rng, draws):
        penalty = usual_penalty(row)
        found = bs.detect(row, penalty=penalty, outliers="keep")
        total = np.sum((row - found.fitted()) ** 2) + penalty * (found.n_segments - 1)
        reached += bool(np.isclose(total, optimum(row, penalty)[1], rtol=1e-9))
    return reached / draws


def false_alarms(length: int, channels: int, rng: np.random.Generator, draws: int) -> float:
    """Independent normal noise gets a change."""
    alarms, at_once = 0, max(_VALUES_AT_ONCE // (length * channels), 1)
    for done in range(0, draws, at_once):
        data = rng.normal(size=(min(at_once, draws - done), length, channels))
        alarms += np.count_nonzero(changes_detected(data))
    return alarms / draws
