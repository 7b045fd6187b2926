"""A strict stand-in for CuPy: NumPy for the arrays, and the emulator for the kernels.

It has only the names in `names.py`, refuses to mix host and device arrays, and keeps a record of
what a GPU would be asked to do in ``cupy.machine``.
"""

import sys
from contextlib import ExitStack, contextmanager
from unittest import mock

from binseg_gpu._arrays.cupy import CupyLibrary
from binseg_gpu._backends.base import Backend
from binseg_gpu._backends.cupy import backend as cupy_backend
from binseg_gpu._backends.cupy import launch, programs
from tests.gpu.emulator import Schedule
from tests.gpu.requirements import cpp_compiler
from tests.gpu.stand_in.machine import Machine
from tests.gpu.stand_in.module import make_module

#: So that even short test sequences get one warp, a block, shared memory or none, or many tiles.
SMALL_BLOCKS = programs.Shapes(
    warp_lanes=4,
    warp_points=32,
    block_threads=8,
    block_points=8192,
    shared_bytes=1024,
    stats_tile_points=512,
    log_tile_threads=3,
    items_per_thread=4,
)


class ArrayBackend(cupy_backend.CupyBackend):
    """CuPy with the array engine in place of every kernel."""

    input_stats, scanner, temporaries = Backend.input_stats, Backend.scanner, Backend.temporaries
    grow, search = Backend.grow, Backend.search
    grow_padded, grow_unchecked = Backend.grow_padded, Backend.grow_unchecked

    def __init__(self, loss, home):
        super().__init__(loss, home)
        self.library = self.staging = CupyLibrary(self.library.device_id)
        self.max_fused_length, self.gpu_tree_overhead = 0, Backend.gpu_tree_overhead


@contextmanager
def installed(
    *,
    fused=True,
    memory=2**33,
    devices=1,
    shape=SMALL_BLOCKS,
    schedule=None,
    sanitized=False,
    checks_races=False,
):
    """Put a new stand-in in place of ``cupy``, and yield it.

    With ``fused=False`` there are no kernels, so the array engine runs and no compiler is needed.
    Allocations beyond `memory` bytes raise its ``OutOfMemoryError``; ``cupy.machine.memory`` can
    be changed later. `shape` and `schedule` say how kernels run. With `checks_races`, a launch
    raises `RaceError` at the first load or store that the race detector faults.
    """
    if fused:
        cpp_compiler()
    cupy = make_module(Machine(memory, devices, schedule or Schedule(), sanitized, checks_races))
    with ExitStack() as stack:
        stack.enter_context(replaced_cupy(cupy))
        stack.enter_context(mock.patch.object(programs, "SHAPES", shape))
        if not fused:
            stack.enter_context(mock.patch.object(cupy_backend, "CupyBackend", ArrayBackend))
        yield cupy


def altered_kernels(file, right, wrong):
    """Replace a text that `file` holds exactly once, in that file's kernels."""
    source = launch.kernel_source
    if source(file).count(right) != 1:
        raise LookupError(f"{file} does not hold {right!r} exactly once")
    altered = source(file).replace(right, wrong)
    return mock.patch.object(
        launch, "kernel_source", lambda name: altered if name == file else source(name)
    )


@contextmanager
def replaced_cupy(module):
    """Swap one entry: restoring all of ``sys.modules`` would unload what was imported since."""
    before = {"cupy": sys.modules["cupy"]} if "cupy" in sys.modules else {}
    sys.modules["cupy"] = module
    try:
        yield
    finally:
        del sys.modules["cupy"]
        sys.modules.update(before)
