"""The CuPy backend, with the kernels of a loss and without."""

from dataclasses import replace

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.cupy import CupyLibrary
from binseg_gpu._backends.base import Backend
from binseg_gpu._backends.cupy.blocks import scratch_rows
from binseg_gpu._backends.cupy.greedy import PathGrower
from binseg_gpu._backends.cupy.launch import require_compiler
from binseg_gpu._backends.cupy.level_scanner import FusedScanner
from binseg_gpu._backends.cupy.seeded import search_in_blocks
from binseg_gpu._backends.cupy.survey import FusedLibrary
from binseg_gpu._detection.rules import Found, Terms
from binseg_gpu._input.points import Points
from binseg_gpu._input.survey import Survey
from binseg_gpu._job_status import JobStatus
from binseg_gpu._losses import Domain, Loss
from binseg_gpu._offsets import lengths_of
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._scanning.tiling import Tiling
from binseg_gpu._search.splits import Limits, Splits
from binseg_gpu._typing import Ints


def open_cupy(loss: Loss, home: ArrayLibrary | None) -> Backend:
    return (FusedCupyBackend if loss.kernels.cuda_paths else CupyBackend)(home)


class CupyBackend(Backend):
    """Goes level by level."""

    name = "cupy"
    library: FusedLibrary
    tiling = Tiling(elements=1 << 26, least_width=16)
    chunk_values = 1 << 27
    pins_uploads = True

    def __init__(self, home: ArrayLibrary | None) -> None:
        library = FusedLibrary(home.device_id if isinstance(home, CupyLibrary) else None)
        self.library = self.staging = library
        require_compiler(library)

    def survey(self, points: Points, domain: Domain) -> Survey:
        return self.library.survey(points, domain)

    def scanner(self, problem: Problem, status: JobStatus, threads: int) -> Scanner:
        if problem.loss.kernels.cuda_levels:
            return FusedScanner(problem, self.library)
        return super().scanner(problem, status, threads)

    def temporaries(self, loss: Loss, channels: int, is_weighted: bool, longest: int) -> float:
        if loss.kernels.cuda_levels:
            return 1
        return super().temporaries(loss, channels, is_weighted, longest)


class FusedCupyBackend(CupyBackend):
    """Grows each path in one kernel, unless its sequence is too long for a block."""

    selector: PathGrower
    # The table, the heap, and the table again without its gaps.
    gpu_tree_overhead = 2.7

    def __init__(self, home: ArrayLibrary | None) -> None:
        super().__init__(home)
        self.selector = PathGrower(self.library)

    def grow(self, problem: Problem, limits: Limits, status: JobStatus, threads: int) -> Splits:
        is_long = lengths_of(problem.offsets) > self.selector.longest
        if is_long.all():
            return super().grow(problem, limits, status, threads)
        splits = self.selector.grow(problem, limits, status)
        if not len(long := np.flatnonzero(is_long)):
            return splits
        rest = super().grow(self._take(problem, long), limits, status, threads)
        return splits.fill_in(long, rest)

    def search(self, problem: Problem, terms: Terms, status: JobStatus, threads: int) -> Found:
        is_long = lengths_of(problem.offsets) > self.selector.longest
        if is_long.all():
            return super().search(problem, terms, status, threads)
        found = search_in_blocks(self.library, problem, terms, self.selector.longest, status)
        if not len(long := np.flatnonzero(is_long)):
            return found
        terms = Terms(*(column[long] for column in terms))
        rest = super().search(self._take(problem, long), terms, status, threads)
        return found.fill_in(long, rest)

    def _take(self, problem: Problem, sequences: Ints) -> Problem:
        points = Points(self.library, problem.offsets, problem.values, problem.weights)
        part = points.take(sequences)
        return replace(problem, values=part.values, weights=part.weights, offsets=part.offsets)

    def temporaries(self, loss: Loss, channels: int, is_weighted: bool, longest: int) -> float:
        if longest > self.selector.longest:
            return super().temporaries(loss, channels, is_weighted, longest)
        return scratch_rows(loss, channels)
