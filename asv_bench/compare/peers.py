"""Running the other libraries, one sequence after another as their users do."""

import importlib
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np

from asv_bench.compare.workloads import Workload

_MODELS = {"mean_norm": "l2", "meanvar_norm": "normal", "l1": "l1"}
#: The time of ruptures is quadratic in the length, and one call cannot be cut short.
_LONGEST_FOR_RUPTURES = 10_000


@dataclass(frozen=True)
class PeerRun:
    """A peer's run on the first sequences of a workload: all, unless time ran out."""

    seconds: float  # scaled up by points to the whole workload
    cuts: list[list[int]]  # of each sequence that was run, in any order
    first_cuts: Callable[[int, int], list[int]]  # of a sequence, with so many cuts


def run_python_peer(module: str, workload: Workload, budget: float) -> PeerRun | None:
    try:
        library = importlib.import_module(module)
    except ImportError:
        return None
    is_too_long = max(map(len, workload.sequences)) > _LONGEST_FOR_RUPTURES
    if workload.loss not in _MODELS or (module == "ruptures" and is_too_long):
        return None

    def cuts_of(sequence: np.ndarray, count: int) -> list[int]:
        model = library.Binseg(model=_MODELS[workload.loss], min_size=workload.min_length, jump=1)
        return model.fit(sequence).predict(n_bkps=count)[:-1]

    cuts_of(workload.sequences[0][:25], 2)
    cuts, start = [], perf_counter()
    for sequence in workload.sequences:
        cuts.append(cuts_of(sequence, (workload.max_segments or len(sequence)) - 1))
        if perf_counter() - start > budget:
            break
    seconds = _scaled(perf_counter() - start, workload, len(cuts))
    return PeerRun(seconds, cuts, lambda number, count: cuts_of(workload.sequences[number], count))


def run_binsegrcpp(workload: Workload, budget: float) -> PeerRun | None:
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
    "binsegRcpp": run_binsegrcpp,
}
