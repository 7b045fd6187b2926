"""One long sequence on several threads: the engine's loop over compiled scans."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from binseg_gpu._backends.numba.compiler import entry_point
from binseg_gpu._backends.numba.primitives import advance, pointer
from binseg_gpu._backends.numba.room import inputs_of, new_state, row_length
from binseg_gpu._backends.numba.work import BLOCK, Kernels, open_sequence
from binseg_gpu._engine.scanner import Cuts, Fits, Problem
from binseg_gpu._engine.watch import Watch
from binseg_gpu._threads import map_in_threads
from binseg_gpu._typing import Floats, Ints

_PREPARE, _SCAN, _DESCRIBE = range(3)


class ThreadedScanner:
    """A `Scanner` for a problem of one sequence, which shares the segments out among threads."""

    def __init__(self, problem: Problem, kernels: Kernels, threads: int, watch: Watch) -> None:
        self._problem, self._kernels, self._threads, self._watch = problem, kernels, threads, watch
        channels, length = problem.values.shape
        self._state = new_state(kernels, channels, length)
        # One buffer for all levels, since fresh pages cost as much as a scan.
        self._scratch = np.empty(
            (row_length(length) + threads * row_length(8)) * kernels.scratch_rows
        )
        bounds = np.append(np.arange(threads) * (length // BLOCK // threads * BLOCK), length)
        self._run(_PREPARE, bounds[:-1], np.diff(bounds))

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        return Cuts(*self._run(_SCAN, starts, sizes))

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        return Fits(*self._run(_DESCRIBE, starts, sizes)[1:])

    def _run(self, step: int, starts: Ints, sizes: Ints) -> tuple[Ints, Floats, Floats]:
        problem, count = self._problem, len(starts)
        shape = (count, len(problem.loss.parameter_names), len(problem.values))
        results = np.empty(count, dtype=np.int64), np.empty(count), np.empty(shape)
        starts, sizes = np.ascontiguousarray(starts), np.ascontiguousarray(sizes)

        def run_share(task: tuple[slice, Floats]) -> None:
            share, scratch = task
            own = tuple(column[share] for column in results)
            _step_loop(self._kernels)(
                step, inputs_of(problem), self._state, scratch, starts[share], sizes[share], own
            )

        middles = (np.cumsum(sizes) - sizes / 2) * (self._threads / sizes.sum())
        bounds = np.unique(np.searchsorted(middles, np.arange(self._threads + 1)))
        shares = [slice(*pair) for pair in pairwise(bounds.tolist())]
        rows = self._kernels.scratch_rows
        ends = np.cumsum([rows * row_length(sizes[share].max()) for share in shares])
        rooms = [room.reshape(rows, -1) for room in np.split(self._scratch, ends)[:-1]]
        tasks = list(zip(shares, rooms, strict=True))
        if len(tasks) == 1:
            run_share(tasks[0])
        else:
            map_in_threads(run_share, tasks, self._threads, self._watch)
        return results


@cache
def _step_loop(kernels: Kernels) -> Callable[..., None]:
    prepare, scan, describe = kernels.prepare, kernels.scan, kernels.describe

    def run_step(
        step: int, inputs: Any, state: Any, scratch: Any, starts: Any, sizes: Any, out: Any
    ) -> None:
        work = open_sequence(inputs, 0, inputs[0].shape[1], state, scratch)
        left_sizes, numbers = pointer(out[0]), pointer(out[1])
        for segment in range(len(starts)):
            start, size = pointer(starts)[segment], pointer(sizes)[segment]
            parameters = advance(pointer(out[2]), segment * out[2].shape[1] * out[2].shape[2])
            if step == _PREPARE:
                prepare(work, start, start + size)
            elif step == _SCAN:
                left_sizes[segment], numbers[segment] = scan(work, start, size, parameters)
            else:
                numbers[segment] = describe(work, start, size, parameters)

    return entry_point(run_step, kernels.name)
