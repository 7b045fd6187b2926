"""Print the host's share of whole calls with backend="cupy", on a mock device.

Each call first runs in earnest: the real CuPy compiles the kernels with NVRTC, the CPU executes
their source on every point, and the paths are checked against a CPU backend's. The call is then
replayed with launches and copies doing nothing, and with each download answered from the first
run. The host still pays for staging its uploads and for the pages of its results.
"""

import argparse
import importlib.util
import json
import sys
from collections.abc import Sequence

import binseg_gpu as bs
from asv_bench.device.bindings import install
from asv_bench.device.kernels import find_compiler
from asv_bench.device.works import WORKS, Figures, cpu_backend, measure, time_in_earnest
from binseg_gpu._threads import default_threads


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m asv_bench.device", description=__doc__)
    parser.add_argument("--work", nargs="+", choices=WORKS, default=list(WORKS))
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the full size")
    parser.add_argument("--json", action="store_true", help="print a list of objects, no table")
    parser.add_argument("--real", action="store_true", help="time the calls on a real GPU instead")
    options = parser.parse_args(arguments)
    if options.real:
        if options.json:
            parser.error("--json is for the mock device; leave it out with --real.")
        _compare_with_cpu(options.work, options.scale)
        return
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


def _compare_with_cpu(names: Sequence[str], scale: float) -> None:
    try:
        bs.binseg([0.0, 1.0], backend="cupy")
    except bs.BackendUnavailableError as error:
        sys.exit(f"--real needs a GPU. {error}")
    print(f"{'work':12}{'cupy':>12}{cpu_backend():>12}{'ratio':>8}")
    for name in names:
        gpu, cpu = time_in_earnest(WORKS[name], scale)
        print(f"{name:12}{1000 * gpu:9.1f} ms{1000 * cpu:9.1f} ms{cpu / gpu:8.1f}", flush=True)
    print(f"\nWhole calls, warm, with the same paths. The CPU has {default_threads()} threads.")


def _as_json(rows: dict[str, Figures]) -> str:
    objects = [
        {"work": name, "host_passes": row.host_passes, "waits": row.waits, "chunks": row.chunks}
        for name, row in rows.items()
    ]
    return json.dumps(objects, indent=2)


def _as_table(rows: dict[str, Figures]) -> str:
    lines = [f"{'work':12}{'host time':>12}{'host passes':>13}{'waits':>7}{'chunks':>8}{'bus':>11}"]
    lines[0] += f"{cpu_backend():>12}"
    lines += [
        f"{name:12}{1000 * seconds:9.1f} ms{passes:13.3g}{waits:7}{chunks:8}{sent / 1e6:8.1f} MB"
        f"{1000 * cpu:9.1f} ms"
        for name, (seconds, passes, waits, chunks, sent, cpu) in rows.items()
    ]
    lines += ["", "The host's CPU time, with kernels and the bus costing nothing."]
    lines += ["A pass is one np.cumsum of the same points. The last column is the call on the CPU."]
    return "\n".join(lines)


if __name__ == "__main__":
    main()
