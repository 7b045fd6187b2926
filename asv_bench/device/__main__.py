"""Print the host's share of whole calls with backend="cupy", on a mock device.

Each call first runs in earnest: the real CuPy compiles the kernels with NVRTC, the CPU executes
their source on every point, and the paths are checked against a CPU backend's. The call is then
replayed with launches and copies doing nothing, and with each download answered from the first
run. The host still pays for staging its uploads and for the pages of its results.

With --real, it times whole calls on a GPU instead, with CuPy, JAX and PyTorch.
"""

import argparse
import importlib.util
import json
import sys
from collections.abc import Sequence
from pathlib import Path

from asv_bench.device import timings
from asv_bench.device.bindings import install
from asv_bench.device.calls import CALLS, ROWS
from asv_bench.device.kernels import find_compiler
from asv_bench.device.works import WORKS, Figures, cpu_backend, measure

_REHEARSAL_SCALE = 0.0002


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m asv_bench.device", description=__doc__)
    parser.add_argument("--work", nargs="+", choices=list(WORKS | CALLS))
    parser.add_argument("--scale", type=float, help="a share of the full size")
    parser.add_argument("--json", action="store_true", help="print JSON in place of the table")
    parser.add_argument("--real", action="store_true", help="time the calls on a real GPU instead")
    parser.add_argument("--output", type=Path, help="with --real, a file to write JSON to")
    parser.add_argument("--rehearse", action="store_true", help="try --real without a GPU")
    options = parser.parse_args(arguments)
    if options.scale is None:
        options.scale = _REHEARSAL_SCALE if options.rehearse else 1.0
    if options.real:
        chosen = [row for row in ROWS if row.work in (options.work or CALLS)]
        if not timings.report(
            chosen, options.scale, options.rehearse, options.json, options.output
        ):
            sys.exit(1)
        return
    options.work = options.work or list(WORKS)
    if options.output or options.rehearse or not set(options.work) <= set(WORKS):
        parser.error(f"--output, --rehearse and any work but {', '.join(WORKS)} need --real.")
    if not importlib.util.find_spec("cupy"):
        sys.exit('This needs CuPy and NVRTC, but no GPU: pip install ".[test-cuda]"')
    if not find_compiler():
        sys.exit("This needs a C++ compiler: install g++ or clang++.")

    device, rows = install(), {}
    for name in options.work:
        if not options.json:
            print(f"Running {name} ...", file=sys.stderr)
        rows[name] = measure(WORKS[name], device, options.scale)
    print(_as_json(rows) if options.json else _as_table(rows))


def _as_json(rows: dict[str, Figures]) -> str:
    objects = [
        {"work": name, "host_passes": row.host_passes, "waits": row.waits, "chunks": row.chunks}
        for name, row in rows.items()
    ]
    return json.dumps(objects, indent=2)


def _as_table(rows: dict[str, Figures]) -> str:
    lines = [f"{'work':14}{'host time':>12}{'host passes':>13}{'waits':>7}{'chunks':>8}{'bus':>11}"]
    lines[0] += f"{'allocated':>11}{cpu_backend():>12}"
    lines += [
        f"{name:14}{1000 * seconds:9.2f} ms{passes:13.3g}{waits:7}{chunks:8}{sent / 1e6:8.1f} MB"
        f"{taken / 1e6:8.1f} MB{1000 * cpu:9.1f} ms"
        for name, (seconds, passes, waits, chunks, sent, taken, cpu) in rows.items()
    ]
    lines += ["", "The host's CPU time, with kernels and the bus costing nothing."]
    lines += ["A pass is one np.cumsum of the same points. The last column is the call on the CPU."]
    return "\n".join(lines)


if __name__ == "__main__":
    main()
