"""Running the other libraries, one sequence after another as their users do."""

import importlib
import math
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from heapq import heappop, heappush
from pathlib import Path
from time import perf_counter

import numpy as np

from asv_bench.compare.workloads import Workload

_MODELS = {"mean_norm": "l2", "meanvar_norm": "normal", "l1": "l1", "linear": "linear"}
_BINSEGRCPP_LOSSES = ("mean_norm", "poisson", "meanvar_norm", "l1", "laplace")
#: The time of ruptures is quadratic in the length, and one call cannot be cut short.
_LONGEST_FOR_RUPTURES = 10_000


@dataclass(frozen=True)
class PeerRun:
    """A peer's run on the first sequences of a workload: all, unless time ran out."""

    seconds: float  # scaled up by points to the whole workload
    cuts: list[list[int]]  # of each sequence that was run, in any order
    first_cuts: Callable[[int, int], list[int]]  # of a sequence, with so many cuts


def run_python_peer(module: str, workload: Workload, budget: float) -> PeerRun | None:
    """Run ruptures, or a library with its interface."""
    try:
        library = importlib.import_module(module)
    except ImportError:
        return None
    if module == "ruptures" and max(map(len, workload.sequences)) > _LONGEST_FOR_RUPTURES:
        return None
    if workload.loss in _MODELS:
        cost = {"model": _MODELS[workload.loss]}
    elif workload.loss == "exponential" and module != "rustures":  # its Binseg takes no custom cost
        cost = {"custom_cost": _exponential_cost(library.base.BaseCost, workload.peer_keeps_sums)}
    else:
        return None

    def cuts_of(sequence: np.ndarray, count: int) -> list[int]:
        length = len(sequence)
        if workload.loss == "linear":
            # Their cost is a regression of the first column on the others.
            sequence = np.column_stack([sequence, np.ones(length), np.arange(length)])
        model = library.Binseg(**cost, min_size=workload.min_length, jump=1).fit(sequence)
        for fewer in range(min(count, length // workload.min_length - 1), 1, -1):
            # Where no segment is left to cut, rustures raises and the others stop.
            with suppress(ValueError):
                return model.predict(n_bkps=fewer)[:-1]
        return model.predict(n_bkps=1)[:-1]

    return _run(cuts_of, workload, budget)


def _exponential_cost(base: type, keeps_sums: bool) -> object:
    """The cost of waiting times, as a subclass of a peer's ``BaseCost``."""

    class FromPoints(base):
        model, min_size = "exponential", 1

        def fit(self, signal: np.ndarray) -> object:
            self.signal = signal
            return self

        def error(self, start: int, end: int) -> float:
            return (end - start) * math.log(self.signal[start:end].mean())

    class FromSums(FromPoints):
        def fit(self, signal: np.ndarray) -> object:
            self.sums = [0.0, *np.cumsum(signal).tolist()]
            return super().fit(signal)

        def error(self, start: int, end: int) -> float:
            return (end - start) * math.log((self.sums[end] - self.sums[start]) / (end - start))

    return FromSums() if keeps_sums else FromPoints()


def run_skchange(workload: Workload, budget: float) -> PeerRun | None:
    """skchange has no plain binary segmentation, so a greedy loop drives its linear cost.

    Each segment is scanned once, in one call that evaluates both sides of all its cuts.
    """
    if workload.loss != "linear":
        return None
    try:
        from skchange.interval_scorers import LinearTrendCost
    except ImportError:
        return None

    def cuts_of(sequence: np.ndarray, count: int) -> list[int]:
        cost = LinearTrendCost().fit(sequence[:, None])
        cache = cost.precompute(sequence[:, None])
        cuts, splits, unscanned = [], [], [(0, len(sequence))]
        while len(cuts) < count:
            for start, end in unscanned:
                inner = np.arange(start + workload.min_length, end - workload.min_length + 1)
                if n := len(inner):
                    intervals = np.full((2 * n + 1, 2), [start, end])
                    intervals[:n, 1] = intervals[n:-1, 0] = inner
                    costs = cost.evaluate(cache, intervals)[:, 0]
                    gains = costs[-1] - costs[:n] - costs[n:-1]
                    heappush(splits, (-gains.max(), start, int(inner[gains.argmax()]), end))
            if not splits:
                break
            _, start, cut, end = heappop(splits)
            cuts.append(cut)
            unscanned = [(start, cut), (cut, end)]
        return cuts

    return _run(cuts_of, workload, budget)


def _run(
    cuts_of: Callable[[np.ndarray, int], list[int]], workload: Workload, budget: float
) -> PeerRun:
    cuts_of(workload.sequences[0][:25], 2)
    cuts, start = [], perf_counter()
    for sequence in workload.sequences:
        cuts.append(cuts_of(sequence, (workload.max_segments or len(sequence)) - 1))
        if perf_counter() - start > budget:
            break
    seconds = _scaled(perf_counter() - start, workload, len(cuts))
    return PeerRun(seconds, cuts, lambda number, count: cuts_of(workload.sequences[number], count))


def run_binsegrcpp(workload: Workload, budget: float) -> PeerRun | None:
    if workload.loss not in _BINSEGRCPP_LOSSES:
        return None
    probe = ["Rscript", "-e", "library(binsegRcpp)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return None
    lengths = np.array([len(sequence) for sequence in workload.sequences])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lengths.astype(np.int32).tofile(folder / "lengths")
        np.concatenate(workload.sequences).tofile(folder / "values")
        np.concatenate(workload.weights or [np.ones(lengths.sum())]).tofile(folder / "weights")
        settings = (workload.loss, workload.max_segments or 0, workload.min_length, budget)
        script = Path(__file__).with_name("time_binsegrcpp.R")
        subprocess.run(["Rscript", script, folder, *map(str, settings)], check=True)
        seconds, *rows = (folder / "results").read_text().splitlines()
    cuts = [[int(end) for end in row.split()[1:]] for row in rows]
    seconds = _scaled(float(seconds), workload, len(cuts))
    return PeerRun(seconds, cuts, lambda number, count: cuts[number][:count])


def _scaled(seconds: float, workload: Workload, done: int) -> float:
    return seconds * sum(map(len, workload.sequences)) / sum(map(len, workload.sequences[:done]))


PEERS: dict[str, Callable[[Workload, float], PeerRun | None]] = {
    "ruptures-rs": partial(run_python_peer, "ruptures_rs"),
    "rustures": partial(run_python_peer, "rustures"),
    "ruptures": lambda workload, budget: run_python_peer("ruptures", workload, budget / 4),
    "skchange": run_skchange,
    "binsegRcpp": run_binsegrcpp,
}
