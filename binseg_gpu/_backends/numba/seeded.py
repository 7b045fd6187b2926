"""The Python side of `detect` on Numba: it allocates the arrays and calls the compiled loops."""

import numpy as np

from binseg_gpu._backends.numba import layout, modules
from binseg_gpu._backends.numba.fitting import workspace
from binseg_gpu._detection.preprocessor import CentredSums, Preprocessor, TieCounts
from binseg_gpu._detection.rules import TREND_DEGREE, PenaltyParameters, SearchResult
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.points import Points
from binseg_gpu._job_status import JobStatus
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._typing import Array, Floats


class CompiledPreprocessor(Preprocessor):
    """The compiled loops take no weights. A pass that needs them falls back on array code."""

    def measure_differences(
        self, points: Points, ratios: Floats, min_caps: Floats
    ) -> tuple[Floats, Floats]:
        if points.weights is not None:
            return super().measure_differences(points, ratios, min_caps)
        row = np.empty(layout.row_length(int(lengths_of(points.offsets).max())))
        medians, sums = np.empty((2, *min_caps.shape))
        _run(layout.MEASURE_DIFFERENCES, points, ratios, min_caps, row, medians, sums)
        return medians, sums

    def count_ties(self, points: Points, bounds: Floats) -> TieCounts:
        counts = TieCounts(*np.empty((3, *bounds.shape)))
        _run(layout.COUNT_TIES, points, bounds, *counts)
        return counts

    def winsorise(self, points: Points, limits: Floats) -> tuple[Array, Floats]:
        if points.weights is not None:
            return super().winsorise(points, limits)
        values, counts = (
            np.empty(layout.row_length(points.values.size)),
            np.empty((2, *limits.shape)),
        )
        _run(layout.WINSORISE, points, limits, values, *counts)
        return values[: points.values.size].reshape(points.values.shape), counts

    def centred_sums(self, points: Points, centres: Floats, model: Segments) -> CentredSums:
        if points.weights is not None:
            return super().centred_sums(points, centres, model)
        sums = CentredSums(
            np.empty((len(centres), len(model.sizes))),
            np.empty((TREND_DEGREE + 1, *centres.shape)),
            *np.empty((3, *centres.shape)),
        )
        offsets = offsets_of(model.counts(len(points)))
        _run(layout.CENTRED_SUMS, points, centres, offsets, model.sizes, *sums)
        return sums


def _run(opcode: int, points: Points, *arrays: Array) -> None:
    dense = map(np.ascontiguousarray, arrays)
    modules.get(layout.PREPROCESSOR)(opcode, (points.values, points.offsets, *dense), 0, 0, 0)


def search_seeded(problem: Problem, params: PenaltyParameters, status: JobStatus) -> SearchResult:
    """`_detection.search.search`, on the calling thread."""
    family, traits = layout.kernel_of(problem.loss)
    count, longest = len(params.length), int(params.length.max())
    result = SearchResult(
        np.zeros(count + 1, np.int64), np.empty(problem.offsets[-1], np.int64), np.empty(count)
    )
    arrays = (
        *(*workspace(problem, family, count, longest), status.counters, problem.offsets),
        np.array(params).T.copy(),
        np.empty((layout.LISTS, longest + 2), np.int64),
        np.zeros((1 + layout.RING, layout.RING)),
        *result,
    )
    run = modules.get(layout.module_name(problem.loss, problem.weights is not None, "seeded"))
    run(layout.SEARCH, arrays, traits, problem.min_segment_length, 0)
    status.poll()
    return result._replace(ends=result.ends[: result.offsets[-1]])
