"""The arrays that the compiled loops of `detect` work in and fill, and the calls that run them."""

import numpy as np

from binseg_gpu._backends.numba import layout, modules
from binseg_gpu._backends.numba.fitting import workspace
from binseg_gpu._detection.preprocessor import Preprocessor, StepCounts, Sums
from binseg_gpu._detection.rules import DEGREE, Found, Terms
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.points import Points
from binseg_gpu._job_status import JobStatus
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._typing import Array, Floats


class CompiledPreprocessor(Preprocessor):
    """Where weights matter, weighted points go through the array code."""

    def measure_steps(
        self, points: Points, ratios: Floats, floors: Floats
    ) -> tuple[Floats, Floats]:
        if points.weights is not None:
            return super().measure_steps(points, ratios, floors)
        row = np.empty(layout.row_length(int(lengths_of(points.offsets).max())))
        found = np.empty(floors.shape), np.empty(floors.shape)
        _run(layout.MEASURE_DIFFERENCES, points, ratios, floors, row, *found)
        return found

    def count_steps(self, points: Points, bounds: Floats) -> StepCounts:
        counts = StepCounts(*np.empty((3, *bounds.shape)))
        _run(layout.COUNT_DIFFERENCES, points, bounds, *counts)
        return counts

    def drop_spikes(self, points: Points, limits: Floats) -> tuple[Array, Floats]:
        if points.weights is not None:
            return super().drop_spikes(points, limits)
        values, counts = np.empty(layout.row_length(points.values.size)), np.empty(limits.shape)
        _run(layout.DROP_SPIKES, points, limits, values, counts)
        return values[: points.values.size].reshape(points.values.shape), counts

    def sum_about(self, points: Points, centres: Floats, model: Segments) -> Sums:
        if points.weights is not None:
            return super().sum_about(points, centres, model)
        sums = Sums(
            np.empty((len(centres), len(model.sizes))),
            np.empty((DEGREE + 1, *centres.shape)),
            *np.empty((3, *centres.shape)),
        )
        offsets = offsets_of(model.counts(len(points)))
        _run(layout.SUM_ABOUT, points, centres, offsets, model.sizes, *sums)
        return sums


def _run(step: int, points: Points, *arrays: Array) -> None:
    dense = map(np.ascontiguousarray, arrays)
    modules.get(layout.PREPROCESSOR)(step, (points.values, points.offsets, *dense), 0, 0, 0)


def search_seeded(problem: Problem, terms: Terms, status: JobStatus) -> Found:
    """Run the seeded search on each sequence."""
    family, traits = layout.kernel_of(problem.loss)
    count, longest = len(terms.points), int(terms.points.max())
    found = Found(
        np.zeros(count + 1, np.int64), np.empty(problem.offsets[-1], np.int64), np.empty(count)
    )
    arrays = (
        *(*workspace(problem, family, count, longest), status.counters, problem.offsets),
        np.array(terms).T.copy(),
        np.empty((layout.LISTS, longest + 2), np.int64),
        np.zeros((1 + layout.RING, layout.RING)),
        *found,
    )
    run = modules.get(layout.module_name(problem.loss, problem.weights is not None, "seeded"))
    run(layout.SEARCH, arrays, traits, problem.min_segment_length, 0)
    status.poll()
    return found._replace(ends=found.ends[: found.offsets[-1]])
