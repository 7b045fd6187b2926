"""Running and timing binseg-gpu in the way that a workload is called."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import binseg_gpu as bs
from asv_bench.benchmarks.scaling import best_seconds
from asv_bench.benchmarks.signals import segment
from asv_bench.compare.workloads import SUM_LOSSES, Workload

_NEW_PROCESS = """
import pickle, sys, time
with open(sys.argv[1], "rb") as file:
    sequences, options = pickle.load(file)
start = time.perf_counter()
import binseg_gpu
paths = binseg_gpu.binseg_batch(sequences, **options)
print(time.perf_counter() - start, paths.backend)
"""


def run_batch(workload: Workload, backend: str) -> bs.Paths:
    return segment(workload.sequences, backend, weights=workload.weights, **_options(workload))


def time_ours(workload: Workload, backend: str) -> float:
    """The best of several calls, after one that compiles and so fills the cache."""
    if run_batch(workload, backend).backend != backend:
        raise bs.BackendUnavailableError(f"{backend} has no kernel for {workload.loss}.")
    if workload.calls == "new process":
        return _time_new_processes(workload, backend)
    if workload.calls == "batch":
        return best_seconds(lambda: run_batch(workload, backend), min_total=1.0)
    options = {**_options(workload), "backend": backend}
    return best_seconds(
        lambda: [bs.binseg(sequence, **options).changepoints() for sequence in workload.sequences]
    )


def _options(workload: Workload) -> dict[str, object]:
    return {
        "loss": SUM_LOSSES.get(workload.loss, workload.loss),
        "max_segments": workload.max_segments,
        "min_segment_length": workload.min_length,
    }


def _time_new_processes(workload: Workload, backend: str) -> float:
    """Numba is left for "auto" to find, unless the job is too small for that."""
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode, which a checkout may be told not to write.
        variables = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        file = Path(folder) / "input"

        def run(name: str) -> tuple[float, str]:
            options = {**_options(workload), "backend": name}
            file.write_bytes(pickle.dumps((workload.sequences, options)))
            command = [sys.executable, "-c", _NEW_PROCESS, str(file)]
            seconds, chosen = subprocess.check_output(command, env=variables, text=True).split()
            return float(seconds), chosen

        name = "auto" if run("auto")[1] == backend else backend
        return min(run(name)[0] for _ in range(3))
