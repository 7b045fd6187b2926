"""The rows of the comparison."""

import csv
import gzip
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from asv_bench.benchmarks.other_losses import EXPONENTIAL
from asv_bench.benchmarks.signals import data_folder, noisy_steps, ragged_lengths

#: Losses that a user would write, by the names that workloads give them.
SUM_LOSSES = {"exponential": EXPONENTIAL}


@dataclass(frozen=True)
class Workload:
    title: str
    sequences: list[np.ndarray]
    max_segments: int | None
    loss: str = "mean_norm"
    min_length: int = 1
    weights: list[np.ndarray] | None = None
    calls: Literal["batch", "one by one", "new process"] = "batch"
    #: Whether a peer's custom cost keeps cumulative sums, or reads the segment as ruptures' own do.
    peer_keeps_sums: bool = False


def _ragged(scale: float, max_segments: int | None) -> Workload:
    count = max(int(13_721 * scale), 2)
    title = f"{count:,} ragged sequences, {'10 segments' if max_segments else 'full path'}"
    return Workload(title, noisy_steps(ragged_lengths(count)), max_segments)


def _new_process(scale: float) -> Workload:
    warm = _ragged(scale, 10)
    return replace(warm, title=f"{warm.title}, in a new process", calls="new process")


def _linear(scale: float) -> Workload:
    steps = _ragged(scale, 10)
    # skchange fits no line to fewer than 3 points, so all get that.
    return replace(steps, title=f"{steps.title}, linear", loss="linear", min_length=3)


def _waiting_times(scale: float, peer_keeps_sums: bool) -> Workload:
    """The first sequences of the ragged batch, with its levels as the logarithms of the means."""
    lengths, rng = ragged_lengths(max(int(2000 * scale), 2)), np.random.default_rng(0)
    sequences = [rng.exponential(np.exp(levels / 2)) for levels in noisy_steps(lengths, noise=0)]
    title = f"{len(lengths):,} ragged sequences, 10 segments, a SumLoss for waiting times"
    title += ", against a custom cost" + " with cumulative sums" * peer_keeps_sums
    return Workload(title, sequences, 10, "exponential", 2, peer_keeps_sums=peer_keeps_sums)


def _small(scale: float) -> Workload:
    count = max(int(1000 * scale), 2)
    title = f"{count:,} calls on 100 points each, 5 segments"
    return Workload(title, noisy_steps([100] * count), 5, calls="one by one")


def _long(scale: float) -> Workload:
    length = max(int(10**7 * scale), 1000)
    return Workload(
        f"One sequence of {length:,} points, 100 segments", noisy_steps([length], 100), 100
    )


def _equal(scale: float, loss: str) -> Workload:
    count = max(int(2000 * scale), 2)
    # ruptures-rs raises the minimum length to 2 for both losses, so all get that.
    title = f"{count:,} × 1,000 points, {loss}, 10 segments"
    return Workload(title, noisy_steps([1000] * count), 10, loss, min_length=2)


def chipseq_profiles() -> dict[tuple[str, str], np.ndarray]:
    """A row of counts and a row of widths, for each file and sample."""
    runs = defaultdict(list)
    for file in sorted((data_folder() / "chipseq").glob("*.csv.gz")):
        with gzip.open(file, "rt") as lines:
            for row in csv.DictReader(lines):
                width = int(row["chromEnd"]) - int(row["chromStart"])
                runs[file.name, row["sample"]].append((float(row["count"]), width))
    return {name: np.array(run).T.copy() for name, run in runs.items()}


def _chipseq(scale: float) -> Workload | None:
    profiles = list(chipseq_profiles().values())[-max(int(35 * scale), 2) :]
    if not profiles:
        return None
    title = f"{len(profiles)} ChIP-seq profiles, poisson, 19 segments"
    return Workload(title, [p[0] for p in profiles], 19, "poisson", 1, [p[1] for p in profiles])


WORKLOADS: dict[str, Callable[[float], Workload | None]] = {
    "ragged": lambda scale: _ragged(scale, 10),
    "new-process": _new_process,
    "full": lambda scale: _ragged(scale, None),
    "long": _long,
    "chipseq": _chipseq,
    "meanvar": lambda scale: _equal(scale, "meanvar_norm"),
    "l1": lambda scale: _equal(scale, "l1"),
    "linear": _linear,
    "sum-loss": lambda scale: _waiting_times(scale, False),
    "sum-loss-cumsum": lambda scale: _waiting_times(scale, True),
    "small": _small,
}
