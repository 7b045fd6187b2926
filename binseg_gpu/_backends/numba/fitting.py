"""The Python side of the compiled loops: it allocates their arrays, and calls them."""

import math

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._backends.numba import layout, modules
from binseg_gpu._backends.numba.layout import BLOCK, HEAP_WORDS, MAX_SUMMED, Family
from binseg_gpu._detection.preprocessor import CentredSums, Preprocessor, ShapeSums, TieCounts
from binseg_gpu._detection.rules import TREND_DEGREE, PenaltyParameters, SearchResult
from binseg_gpu._detection.segments import Segments
from binseg_gpu._offsets import offsets_of
from binseg_gpu._scanning.contract import Cuts, Fits, Problem
from binseg_gpu._search.splits import Limits, Splits
from binseg_gpu._threads import map_in_threads
from binseg_gpu._typing import Array, Floats, Ints

#: The values in a chunk. With the arrays of its fit, this many stay in the CPU cache.
CHUNK_VALUES = 1 << 17
#: The penalty table for no penalty. Otherwise each sequence has a row; see `loops.selection`.
_UNPENALISED = np.empty((1, 0))
#: A thread prepares no fewer points than this.
_MIN_THREAD_POINTS = 1 << 17
#: The first capacity for paths of unknown length: models for each path, and a spare for all.
_MODELS_PER_PATH, _SPARE_MODELS = 12, 1024
#: The capacity grows by this factor whenever it runs out.
_GROWTH = 4


def fit_paths(problem: Problem, limits: Limits, penalty_table: Floats = _UNPENALISED) -> Splits:
    """Run the greedy loop on each sequence."""
    loss, status, lengths = problem.loss, problem.status, problem.lengths
    max_models = limits.max_models(lengths, problem.min_segment_length)
    count, longest = len(lengths), int(lengths.max())
    capacity = all_models = int(max_models.sum())
    if penalty_table is not _UNPENALISED or limits.min_gain is not None:
        capacity = min(capacity, _MODELS_PER_PATH * count + _SPARE_MODELS)
    family, traits = layout.kernel_of(loss)
    run, inputs = _module(problem, "greedy"), workspace(problem, count, longest)
    min_length = problem.min_segment_length
    threads = min(problem.threads, longest // _MIN_THREAD_POINTS)
    if threads > 1 and count == 1 and family.state_per_value:
        # Threads prepare one long sequence together, each a whole number of blocks.
        bounds = np.append(np.arange(threads) * (longest // BLOCK // threads * BLOCK), longest)
        tasks = [(*inputs, bounds[thread : thread + 2]) for thread in range(threads)]
        map_in_threads(lambda task: run(layout.PREPARE, task, traits, 1, 0), tasks, threads, status)
        traits += layout.IS_PREPARED

    offsets, progress = np.zeros(count + 1, np.int64), np.zeros(layout.CEILING + 1, np.int64)
    # The fields of `Splits` after its offsets.
    columns: tuple[Array, ...] = (
        np.empty(capacity, np.int64),
        np.empty((capacity, 2), np.int64),
        np.empty(capacity, np.int64),
        np.empty(capacity),
        np.empty(capacity),
        np.empty((capacity, 2, len(loss.parameter_names), problem.channels)),
    )
    heap = np.empty((min(capacity, longest), HEAP_WORDS))
    fixed = (*inputs, problem.offsets, max_models, penalty_table, progress, offsets)
    while run(layout.FIT, (*fixed, heap, *columns), traits, min_length, limits.floor_key):
        capacity = min(_GROWTH * capacity, all_models)
        columns = tuple(_enlarged(column, capacity) for column in columns)
        heap = _enlarged(heap, min(capacity, longest))
    status.poll()
    if (used := offsets[-1]) < capacity:
        columns = tuple(column[:used].copy() for column in columns)
    return Splits(offsets, *columns)


class CompiledScanner:
    """A `Scanner` that calls the same compiled scans as the fused searches."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._run = problem, _module(problem, "seeded")

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        return Cuts(*self._run_intervals(layout.SCAN, starts, sizes))

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        return Fits(*self._run_intervals(layout.DESCRIBE, starts, sizes)[1:])

    def _run_intervals(self, opcode: int, starts: Ints, sizes: Ints) -> tuple[Ints, Floats, Floats]:
        problem, count = self._problem, len(starts)
        # The compiled code checks no bounds.
        if starts.min() < 0 or sizes.min() < 1 or (starts + sizes).max() > problem.offsets[-1]:
            raise IndexError("An interval is empty, or lies outside the points.")
        shape = (count, len(problem.loss.parameter_names), problem.channels)
        results = np.empty(count, np.int64), np.empty(count), np.empty(shape)
        intervals = (np.ascontiguousarray(column, np.int64) for column in (starts, sizes))
        arrays = (*workspace(problem, count, int(sizes.max())), *intervals, *results)
        traits = layout.kernel_of(problem.loss).traits
        self._run(opcode, arrays, traits, problem.min_segment_length, 0)
        problem.status.poll()
        return results


def search_seeded(problem: Problem, params: PenaltyParameters) -> SearchResult:
    """`_detection.search.search`, on the calling thread."""
    count, longest = len(problem), int(problem.lengths.max())
    offsets, penalties = np.zeros(count + 1, np.int64), np.empty(count)
    ends = np.empty(problem.offsets[-1], np.int64)
    inputs = *workspace(problem, count, longest), problem.offsets, np.array(params).T.copy()
    lists = np.empty((layout.LISTS, longest + 2), np.int64)
    rings = np.zeros((2 * layout.RING, layout.RING))
    memo = np.zeros((layout.MEMO_ENTRIES, layout.MEMO_FIELDS))
    arrays = *inputs, lists, rings, memo, offsets, ends, penalties
    traits = layout.kernel_of(problem.loss).traits
    _module(problem, "seeded")(layout.SEARCH, arrays, traits, problem.min_segment_length, 0)
    problem.status.poll()
    return SearchResult(offsets, ends[: offsets[-1]], penalties)


def _module(problem: Problem, search: str) -> modules.Module:
    return modules.get(layout.module_name(problem.loss, problem.weights is not None, search))


def working_values(family: Family, channels: int, longest: int) -> float:
    """The float64 values that a fit needs for each point."""
    # A chunk of several sequences has rows for cumulative sums. One longer sequence may not.
    summed_share = CHUNK_VALUES / max(longest * channels, CHUNK_VALUES)
    sums = _rows(family, channels, is_summed=True) - family.scratch_rows
    points, extra = _row_points(family, longest)
    rows = (family.scratch_rows + extra) * points / max(longest, 1)
    return family.state_per_value * channels + rows + summed_share * sums


def workspace(problem: Problem, count: int, longest: int) -> tuple[Array, ...]:
    """The arrays that ``open_sequence`` takes, for ``count`` sequences."""
    family, channels = layout.kernel_of(problem.loss).family, problem.channels
    state = np.empty(math.ceil(family.state_per_value * channels * longest))
    is_any_summed = count > 1 or longest * channels <= MAX_SUMMED
    points, extra = _row_points(family, longest)
    notes = np.zeros(layout.NOTES + 4 * channels)  # see `layout.NOTES`
    notes[layout.EXTRA_STRIDES] = extra
    scratch = np.empty((_rows(family, channels, is_any_summed) + extra, layout.row_length(points)))
    return problem.values, problem.weights, state, notes, scratch, problem.status.counters


def _row_points(family: Family, longest: int) -> tuple[int, int]:
    """The points for which a scratch row has room, and the `layout.EXTRA_STRIDES`."""
    if longest <= MAX_SUMMED or not family.skips_blocks:
        return longest, 0
    points = max(-(-longest // layout.ROW_SHORTENING), MAX_SUMMED)
    return points, (longest - 1) // points


def _rows(family: Family, channels: int, is_summed: bool) -> int:
    sums = layout.FIRST_SUMS + 2 * channels if is_summed and family.keeps_sums else 0
    return max(family.scratch_rows, sums)


def _enlarged(array: Array, rows: int) -> Array:
    larger = np.empty((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


class CompiledPreprocessor(Preprocessor):
    """The compiled loops take no weights. A pass that needs them falls back on array code."""

    def measure_differences(
        self, points: Sequences, ratios: Floats, min_caps: Floats
    ) -> tuple[Floats, Floats]:
        if points.weights is not None:
            return super().measure_differences(points, ratios, min_caps)
        row = np.empty(layout.row_length(int(points.lengths.max())))
        medians, sums = np.empty((2, *min_caps.shape))
        _preprocess(layout.MEASURE_DIFFERENCES, points, ratios, min_caps, row, medians, sums)
        return medians, sums

    def count_ties(self, points: Sequences, bounds: Floats) -> TieCounts:
        counts = TieCounts(*np.empty((3, *bounds.shape)))
        _preprocess(layout.COUNT_TIES, points, bounds, *counts)
        return counts

    def winsorise(self, points: Sequences, limits: Floats) -> tuple[Array, Floats]:
        if points.weights is not None:
            return super().winsorise(points, limits)
        values = np.empty(layout.row_length(points.values.size))
        counts = np.empty((3, *limits.shape))
        _preprocess(layout.WINSORISE, points, limits, values, *counts)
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
        _preprocess(layout.CENTRED_SUMS, points, centres, offsets, model.sizes, *sums)
        return sums

    def shape_sums(self, points: Sequences, model: Segments, levels: Floats) -> ShapeSums:
        if points.weights is not None:
            return super().shape_sums(points, model, levels)
        sums = np.empty((len(ShapeSums._fields), *levels.shape))
        _preprocess(layout.SHAPE_SUMS, model.divide(points), levels, sums)
        return ShapeSums(*sums)


def _preprocess(opcode: int, points: Sequences, *arrays: Array) -> None:
    dense = map(np.ascontiguousarray, arrays)
    modules.get(layout.PREPROCESSOR)(opcode, (points.values, points.offsets, *dense), 0, 0, 0)
