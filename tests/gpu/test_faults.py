"""The tests notice faults in the kernel. Each runs in its own process, since a fault may crash."""

import re
import signal
import sys
from contextlib import nullcontext

import pytest

from tests.gpu import stand_in, test_paths
from tests.gpu.commands import run_python
from tests.gpu.requirements import cpp_compiler

FAULTS = {
    "a lost barrier between warps": (
        "aggregates[warp_id] = result.aggregate;\n        __syncthreads();",
        "aggregates[warp_id] = result.aggregate;",
    ),
    "a lost barrier after a scan": (
        "at once.\n            __syncthreads();",
        "",
    ),
    "a shuffle with the wrong lane": (
        "double value, unsigned mask, int offset) {\n",
        "double value, unsigned mask, int offset) {\n    offset = 1;\n",
    ),
    "a swapped tie rule within a segment": (
        "left_size <= right_size ? 2 * left_size + 1 : 2 * right_size",
        "2 * left_size + 1",
    ),
    "a swapped tie rule between segments": (
        "tie_order < other.tie_order",
        "tie_order > other.tie_order",
    ),
}


def run_a_test_of_paths(fault):
    altered = stand_in.altered_kernels("paths.cu", *FAULTS[fault]) if fault in FAULTS else None
    with stand_in.installed() as cupy, altered or nullcontext():
        # The kernel must build and run before it may fail.
        test_paths.run("mean_norm", sequences=[[1.0]])
        print("built", flush=True)
        test_paths.test_paths_are_those_of_the_array_code(cupy, "mean_norm", 1, False, {})


@pytest.mark.slow_after_first
@pytest.mark.parametrize("fault", [*FAULTS, "none"])
def test_a_fault_fails_a_test(fault):
    cpp_compiler()
    done = run_python("-m", __name__, fault)
    assert done.stdout == "built\n", done.stderr
    is_reported = re.search("AssertionError|DivergenceError", done.stderr) is not None
    has_failed = is_reported or done.returncode == -signal.SIGSEGV
    assert has_failed == bool(done.returncode) == (fault in FAULTS), done.stderr


if __name__ == "__main__":
    run_a_test_of_paths(sys.argv[1])
