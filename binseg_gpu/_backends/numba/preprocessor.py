"""Allocates the arrays of the compiled passes of `detect`, and calls them."""

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._backends.numba import layout, modules
from binseg_gpu._detection.preprocessor import CentredSums, Preprocessor, TieCounts
from binseg_gpu._detection.rules import TREND_DEGREE
from binseg_gpu._detection.segments import Segments
from binseg_gpu._offsets import offsets_of
from binseg_gpu._typing import Array, Floats


class CompiledPreprocessor(Preprocessor):
    """The compiled loops take no weights. A pass that needs them falls back on array code."""

    def measure_differences(
        self, points: Sequences, ratios: Floats, min_caps: Floats
    ) -> tuple[Floats, Floats]:
        if points.weights is not None:
            return super().measure_differences(points, ratios, min_caps)
        row = np.empty(layout.row_length(int(points.lengths.max())))
        medians, sums = np.empty((2, *min_caps.shape))
        _run(layout.MEASURE_DIFFERENCES, points, ratios, min_caps, row, medians, sums)
        return medians, sums

    def count_ties(self, points: Sequences, bounds: Floats) -> TieCounts:
        counts = TieCounts(*np.empty((3, *bounds.shape)))
        _run(layout.COUNT_TIES, points, bounds, *counts)
        return counts

    def winsorise(self, points: Sequences, limits: Floats) -> tuple[Array, Floats]:
        if points.weights is not None:
            return super().winsorise(points, limits)
        values = np.empty(layout.row_length(points.values.size))
        counts = np.empty((2, *limits.shape))
        _run(layout.WINSORISE, points, limits, values, *counts)
        return values[: points.values.size].reshape(points.values.shape), counts

    def centred_sums(self, points: Sequences, centres: Floats, model: Segments) -> CentredSums:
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


def _run(opcode: int, points: Sequences, *arrays: Array) -> None:
    dense = map(np.ascontiguousarray, arrays)
    modules.get(layout.PREPROCESSOR)(opcode, (points.values, points.offsets, *dense), 0, 0, 0)
