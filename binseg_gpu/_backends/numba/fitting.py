"""The Python side of the compiled loops: it allocates their arrays, and calls them."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._backends.numba import layout, modules
from binseg_gpu._backends.numba.layout import BLOCK, HEAP_WORDS, MAX_SUMMED, Family
from binseg_gpu._detection.preprocessor import CentredSums, Preprocessor, ShapeSums, TieCounts
from binseg_gpu._detection.rules import TREND_DEGREE, PenaltyParameters, SearchResult
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.options import Options
from binseg_gpu._job_status import JobStatus
from binseg_gpu._losses import Domain, Loss
from binseg_gpu._offsets import offsets_of
from binseg_gpu._scanning.contract import Cuts, Fits, Problem
from binseg_gpu._search.path_table import PathTable, Settings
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
    return _fit(problem, limits, penalty_table)


def fit_in_place(
    problem: Problem, limits: Limits, listed: Sequence[Array], room: Sequence[Array]
) -> tuple[Splits, Floats] | None:
    """Check and fit unweighted sequences of one channel, and give their `min_differences` too.

    ``listed`` has a float64 array for each sequence, unless the problem has their values. The paths
    are written to the columns in ``room``, if there are any. None means that a sequence may have
    a fault, or that an array of ``listed`` is unlike the first or not contiguous.
    """
    differences = np.empty((len(problem), 1))
    unchecked = differences, domain_array(problem.loss.domain), *listed
    flags = layout.IS_UNCHECKED + layout.IS_LISTED * bool(listed)
    splits = _fit(problem, limits, _UNPENALISED, flags, unchecked, room)
    # The loop stops at such a sequence, and leaves the later offsets at 0.
    return (splits, differences) if splits.offsets[-1] else None


def fit_short(values: Floats, options: Options) -> PathTable | None:
    """`fit_in_place` for one short sequence, on which Python takes far longer than the fit.

    So it does without array arithmetic, and has room for the longest path from the start.
    """
    loss, min_length, length = options.loss, options.min_segment_length, len(values)
    run = modules.get(layout.module_name(loss, False, "greedy"))
    family, traits = layout.kernel_of(loss)
    capacity = min(max(length // min_length, 1), options.max_segments or length)
    starts, offsets = np.zeros(2, np.int64), np.zeros(2, np.int64)
    progress, differences = np.zeros(layout.MAX_SEGMENTS + 1, np.int64), np.empty((1, 1))
    total_weights, status = np.empty(1), JobStatus()
    starts[1], total_weights[0], progress[layout.MAX_SEGMENTS] = length, length, capacity
    columns, heap = _empty_columns(capacity, loss, 1), np.empty((capacity, HEAP_WORDS))
    inputs = values[None], None, *_working_arrays(family, 1, 1, length), status.counters
    inputs += starts, _UNPENALISED, progress, offsets, heap
    arrays = *inputs, *columns, differences, domain_array(loss.domain)
    run(layout.FIT, arrays, traits + layout.IS_UNCHECKED, min_length, options.limits.floor_key)
    status.poll()
    if not (used := offsets.item(1)):
        return None
    if used < capacity:
        columns = [column[:used].copy() for column in columns]
    settings = Settings(loss, "numba", min_length, options.max_segments, ())
    splits = Splits(offsets, *columns)
    return PathTable(settings, *splits, starts[1:], total_weights, differences)


@functools.cache
def domain_array(domain: Domain) -> Floats:
    return np.array([domain.minimum, domain.maximum, domain.is_integral], dtype=np.float64)


def _fit(
    problem: Problem,
    limits: Limits,
    penalty_table: Floats,
    flags: int = 0,
    unchecked: Sequence[Array] = (),
    room: Sequence[Array] = (),
) -> Splits:
    loss, status, min_length = problem.loss, problem.status, problem.min_segment_length
    lengths = problem.lengths
    count, longest = len(lengths), int(lengths.max())
    capacity = all_models = int(limits.max_models(lengths, min_length).sum())
    if penalty_table is not _UNPENALISED or limits.min_gain is not None:
        capacity = min(capacity, _MODELS_PER_PATH * count + _SPARE_MODELS)
    family, traits = layout.kernel_of(loss)
    traits += flags
    run, inputs = _module(problem, "greedy"), workspace(problem, count, longest)
    threads = min(problem.threads, longest // _MIN_THREAD_POINTS)
    if threads > 1 and count == 1 and family.state_per_value and not unchecked:
        # Threads prepare one long sequence together, each a whole number of blocks.
        bounds = np.append(np.arange(threads) * (longest // BLOCK // threads * BLOCK), longest)
        tasks = [(*inputs, bounds[thread : thread + 2]) for thread in range(threads)]
        map_in_threads(lambda task: run(layout.PREPARE, task, traits, 1, 0), tasks, threads, status)
        traits += layout.IS_PREPARED

    offsets, progress = np.zeros(count + 1, np.int64), np.zeros(layout.MAX_SEGMENTS + 1, np.int64)
    progress[layout.MAX_SEGMENTS] = limits.max_segments or longest
    columns = room or _empty_columns(capacity, loss, problem.channels)
    heap = np.empty((min(capacity, longest), HEAP_WORDS))
    fixed = (*inputs, problem.offsets, penalty_table, progress, offsets)
    floor_key = limits.floor_key
    while run(layout.FIT, (*fixed, heap, *columns, *unchecked), traits, min_length, floor_key):
        capacity = min(_GROWTH * capacity, all_models)
        columns = [_enlarged(column, capacity) for column in columns]
        heap = _enlarged(heap, min(capacity, longest))
    status.poll()
    if (used := offsets.item(-1)) < capacity:
        columns = [column[:used].copy() for column in columns]
    return Splits(offsets, *columns)


def _empty_columns(capacity: int, loss: Loss, channels: int) -> Sequence[Array]:
    """The fields of `Splits` after its offsets."""
    return (
        np.empty(capacity, np.int64),
        np.empty((capacity, 2), np.int64),
        np.empty(capacity, np.int64),
        np.empty(capacity),
        np.empty(capacity),
        np.empty((capacity, 2, len(loss.parameter_names), channels)),
    )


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
    family = layout.kernel_of(problem.loss).family
    working = _working_arrays(family, problem.channels, count, longest)
    return problem.values, problem.weights, *working, problem.status.counters


def _working_arrays(family: Family, channels: int, count: int, longest: int) -> tuple[Array, ...]:
    state = np.empty(math.ceil(family.state_per_value * channels * longest))
    is_any_summed = count > 1 or longest * channels <= MAX_SUMMED
    points, extra = _row_points(family, longest)
    notes = np.zeros(layout.NOTES + 4 * channels)  # see `layout.NOTES`
    notes[layout.EXTRA_STRIDES] = extra
    scratch = np.empty((_rows(family, channels, is_any_summed) + extra, layout.row_length(points)))
    return state, notes, scratch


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
    def measure_differences(
        self, points: Sequences, ratios: Floats, min_caps: Floats
    ) -> tuple[Floats, Floats]:
        row = np.empty(layout.row_length(int(points.lengths.max())))
        medians, sums = np.empty((2, *min_caps.shape))
        _preprocess(layout.MEASURE_DIFFERENCES, points, ratios, min_caps, row, medians, sums)
        return medians, sums

    def count_ties(self, points: Sequences, bounds: Floats) -> TieCounts:
        counts = TieCounts(*np.empty((3, *bounds.shape)))
        _preprocess(layout.COUNT_TIES, points, bounds, *counts)
        return counts

    def winsorise(self, points: Sequences, limits: Floats) -> tuple[Array, Floats]:
        values = np.empty(layout.row_length(points.values.size))
        counts = np.empty((3, *limits.shape))
        _preprocess(layout.WINSORISE, points, limits, values, *counts)
        return values[: points.values.size].reshape(points.values.shape), counts

    def centred_sums(self, points: Sequences, centres: Floats, model: Segments) -> CentredSums:
        sums = CentredSums(
            np.empty((len(centres), len(model.sizes))),
            np.empty((TREND_DEGREE + 1, *centres.shape)),
            *np.empty((3, *centres.shape)),
        )
        offsets = offsets_of(model.counts(len(points)))
        _preprocess(layout.CENTRED_SUMS, points, centres, offsets, model.sizes, *sums)
        return sums

    def shape_sums(self, points: Sequences, model: Segments, levels: Floats) -> ShapeSums:
        sums = np.empty((len(ShapeSums._fields), *levels.shape))
        _preprocess(layout.SHAPE_SUMS, model.divide(points), levels, sums)
        return ShapeSums(*sums)


def _preprocess(opcode: int, points: Sequences, *arrays: Array) -> None:
    items = points.values, points.offsets, *map(np.ascontiguousarray, arrays)
    run = modules.get(layout.preprocessor_name(points.weights is not None))
    run(opcode, (*items, points.weights), len(items), 0, 0)
