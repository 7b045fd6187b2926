"""The program under compute-sanitizer. It launches each kernel, and fails if it misses one."""

import sys
from contextlib import nullcontext
from unittest import mock

import binseg_gpu as bs
from asv_bench.device.kernels import kernel_names
from binseg_gpu._arrays import load_library
from binseg_gpu._backends.cupy.launch import kernel_folder
from tests.gpu.stages.rehearsal import SHORT, rehearsal

SUCCESS = "Every kernel ran, with the right results."


def our_kernels():
    sources = (path.read_text(encoding="utf-8") for path in kernel_folder().glob("*.cu"))
    return {name for source in sources for name in kernel_names(source)}


def launch_all():
    cupy, launched = load_library("cupy").xp, set()
    # In the pool, a step past the end of an array lands in memory that the process owns.
    cupy.cuda.set_allocator(None)

    class Module:
        def __init__(self, make=cupy.RawModule, **arguments):
            self._module = make(**arguments)

        def get_function(self, name):
            launched.add(name)
            return self._module.get_function(name)

    with mock.patch.object(cupy, "RawModule", Module):
        report = bs.self_check("cupy")
    print(report)
    print("Launched:", *sorted(launched))
    if missed := our_kernels() - launched:
        print("Never launched:", *sorted(missed))
    if missed or not report.ok:
        return 1
    print(SUCCESS)
    return 0


if __name__ == "__main__":
    with rehearsal(SHORT) if "--rehearse" in sys.argv else nullcontext():
        sys.exit(launch_all())
