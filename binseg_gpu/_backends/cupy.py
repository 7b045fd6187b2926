"""CuPy: each path in one kernel, and level by level where a sequence is too long for that."""

from dataclasses import replace

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.cupy import CupyLibrary
from binseg_gpu._backends import cuda
from binseg_gpu._backends.base import Backend
from binseg_gpu._engine.grow import grow
from binseg_gpu._engine.scanner import Problem
from binseg_gpu._engine.splits import Limits, Splits
from binseg_gpu._engine.tiling import Tiling
from binseg_gpu._engine.watch import Watch
from binseg_gpu._input.points import Points
from binseg_gpu._input.survey import Survey
from binseg_gpu._losses import Loss
from binseg_gpu._runs import lengths_of


class CupyBackend(Backend):
    name = "cupy"
    library: cuda.FusedLibrary
    tiling = Tiling(elements=1 << 26, least_width=16)
    chunk_values = 1 << 27
    pins_uploads = True
    # The table, the heap, and the table again without its gaps.
    gpu_tree_overhead = 2.7

    def __init__(self, home: ArrayLibrary | None = None) -> None:
        library = cuda.FusedLibrary(home.device_id if isinstance(home, CupyLibrary) else None)
        self.library = self.staging = library
        cuda.require_compiler(library)
        self.selector = self._grower = cuda.PathGrower(library)

    def survey(self, points: Points, of_counts: bool) -> Survey:
        return self.library.survey(points, of_counts)

    def fit(self, problem: Problem, limits: Limits, watch: Watch, threads: int) -> Splits:
        is_long = lengths_of(problem.offsets) > self._grower.longest
        if is_long.all():
            return self._fit_by_levels(problem, limits, watch)
        splits = self._grower.fit(problem, limits, watch)
        if not len(long := np.flatnonzero(is_long)):
            return splits
        part = Points(self.library, problem.offsets, problem.values, problem.weights).take(long)
        problem = replace(problem, values=part.values, weights=part.weights, offsets=part.offsets)
        return splits.fill_in(long, self._fit_by_levels(problem, limits, watch))

    def _fit_by_levels(self, problem: Problem, limits: Limits, watch: Watch) -> Splits:
        if problem.loss.uses_ranks:
            return grow(problem, self.tile_scanner(problem), limits, watch)
        return grow(problem, cuda.FusedScanner(problem, self.library), limits, watch)

    def temporaries(self, loss: Loss, channels: int, is_weighted: bool, longest: int) -> float:
        if loss.uses_ranks and longest > self._grower.longest:
            return super().temporaries(loss, channels, is_weighted, longest)
        return cuda.scratch_rows(loss, channels)
