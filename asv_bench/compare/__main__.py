"""Print the comparison as Markdown tables."""

import argparse
import sys
from collections.abc import Sequence

import numpy as np

import binseg_gpu as bs
from asv_bench.benchmarks.scaling import best_seconds
from asv_bench.benchmarks.signals import BACKENDS
from asv_bench.compare.agreement import AGREES, WE_ARE_WORSE, judge
from asv_bench.compare.ours import run_batch, time_ours
from asv_bench.compare.peers import PEERS
from asv_bench.compare.tables import NOT_MEASURED, format_seconds, print_table
from asv_bench.compare.workloads import WORKLOADS, Workload


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m asv_bench.compare", description=__doc__)
    parser.add_argument("--work", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--backends", nargs="+", choices=BACKENDS, default=BACKENDS)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the full size")
    parser.add_argument("--budget", type=float, default=8.0, help="seconds for each peer's run")
    options = parser.parse_args(arguments)

    speeds, verdicts = [], []
    for name in options.work:
        print(f"Running {name} ...", file=sys.stderr)
        workload = WORKLOADS[name](options.scale)
        if workload is None:
            speeds.append([f"{name} (no data)", *[NOT_MEASURED] * (1 + len(options.backends))])
            continue
        speed, verdict = _measure(workload, options.backends, options.peers, options.budget)
        speeds.append(speed)
        verdicts.append(verdict)
    print("Our time; as a multiple of the fastest peer's speed; in passes of np.cumsum.\n")
    print_table(["Work", "Fastest peer", *options.backends], speeds)
    print("Each peer's time, the sequences with our cuts, and the first difference in the rest.")
    print("A time with ~ is scaled up from as many sequences as the budget allowed.\n")
    print_table(["Work", *options.peers], verdicts)
    return int(any(WE_ARE_WORSE in cell for row in verdicts for cell in row))


def _measure(
    workload: Workload, backends: list[str], peers: list[str], budget: float
) -> tuple[list[str], list[str]]:
    times, verdicts, paths = {}, [workload.title], run_batch(workload, "auto")
    for peer in peers:
        run = PEERS[peer](workload, budget)
        if run is None:
            verdicts.append(NOT_MEASURED)
            continue
        counts = judge(workload, paths, run)
        mark = "~" * (len(run.cuts) < len(paths))
        times[f"{peer}, {mark}{format_seconds(run.seconds)}"] = run.seconds
        share = f"{counts.pop(AGREES, 0) / len(run.cuts):.1%} of {len(run.cuts):,}"
        rest = "".join(f"; {verdict}: {count}" for verdict, count in sorted(counts.items()))
        verdicts.append(f"{mark}{format_seconds(run.seconds)}; {share}{rest}")

    points = np.concatenate(workload.sequences)
    one_pass = best_seconds(lambda: np.cumsum(points))
    speeds = [workload.title, min(times, key=times.get, default=NOT_MEASURED)]
    for backend in backends:
        try:
            seconds = time_ours(workload, backend)
        except bs.BackendUnavailableError:
            speeds.append(NOT_MEASURED)
            continue
        ratio = f"**{min(times.values()) / seconds:.1f}×**" if times else NOT_MEASURED
        speeds.append(f"{format_seconds(seconds)}; {ratio}; {seconds / one_pass:.1f}")
    return speeds, verdicts


if __name__ == "__main__":
    sys.exit(main())
