"""The arrays that the compiled loops work in and fill, and the calls that run them."""

import math

import numpy as np

from binseg_gpu._backends.numba import layout, units
from binseg_gpu._backends.numba.layout import BLOCK, HEAP_WORDS, MOST_SUMMED, Family
from binseg_gpu._job_status import JobStatus
from binseg_gpu._offsets import lengths_of
from binseg_gpu._scanning.contract import Cuts, Fits, Problem
from binseg_gpu._search.splits import Limits, Splits
from binseg_gpu._threads import map_in_threads
from binseg_gpu._typing import Array, Floats, Ints

#: With what a fit adds, a chunk of this many stays in the cache.
CHUNK_VALUES = 1 << 17
#: The terms of no penalty. Otherwise each sequence has a row of them.
_UNPENALISED = np.empty((1, 0))
#: A thread prepares no fewer points than this.
_LEAST_THREAD_POINTS = 1 << 17
#: Paths of unknown length begin with room for this many models each, and this many to share.
_OWN_ROOM, _SHARED_ROOM = 12, 1024
#: Room that has run out grows by this factor.
_GROWTH = 4


def fit_paths(
    problem: Problem,
    limits: Limits,
    status: JobStatus,
    threads: int,
    pricing: Floats = _UNPENALISED,
) -> Splits:
    """Run the greedy loop on each sequence."""
    loss, values, lengths = problem.loss, problem.values, lengths_of(problem.offsets)
    most_models = limits.most_models(lengths, problem.min_segment_length)
    count, longest = len(lengths), int(lengths.max())
    room = all_models = int(most_models.sum())
    if pricing is not _UNPENALISED or limits.min_gain is not None:
        room = min(room, _OWN_ROOM * count + _SHARED_ROOM)
    run = units.get(layout.unit_of(loss, problem.weights is not None))
    (family, traits), channels = layout.kernel_of(loss), len(values)
    inputs, shortest = workspace(problem, family, count, longest), problem.min_segment_length

    shares = (
        min(threads, longest // _LEAST_THREAD_POINTS)
        if count == 1 and family.state_per_value
        else 1
    )
    if shares > 1:
        bounds = np.append(np.arange(shares) * (longest // BLOCK // shares * BLOCK), longest)
        tasks = [(*inputs, bounds[share : share + 2]) for share in range(shares)]
        map_in_threads(lambda task: run(layout.PREPARE, task, traits, 1, 0), tasks, shares, status)
        traits += layout.IS_PREPARED

    offsets, progress = np.zeros(count + 1, np.int64), np.zeros(4, np.int64)
    columns: tuple[Array, ...] = (
        np.empty(room, np.int64),
        np.empty((room, 2), np.int64),
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room),
        np.empty((room, 2, len(loss.parameter_names), channels)),
    )
    heap = np.empty((min(room, longest), HEAP_WORDS))
    fixed = (*inputs, problem.offsets, most_models, pricing, status.counters, progress, offsets)
    while run(layout.FIT, (*fixed, heap, *columns), traits, shortest, limits.floor_key):
        room = min(_GROWTH * room, all_models)
        columns = tuple(_enlarged(column, room) for column in columns)
        heap = _enlarged(heap, min(room, longest))
    status.poll()
    if (made := offsets[-1]) < room:
        columns = tuple(column[:made].copy() for column in columns)
    return Splits(offsets, *columns)


class CompiledScanner:
    """A `Scanner` made of the scans that the greedy loop is built around."""

    def __init__(self, problem: Problem, status: JobStatus) -> None:
        self._problem, self._status = problem, status
        self._run = units.get(layout.unit_of(problem.loss, problem.weights is not None, "seeded"))

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        return Cuts(*self._take(layout.SCAN, starts, sizes))

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        return Fits(*self._take(layout.DESCRIBE, starts, sizes)[1:])

    def _take(self, step: int, starts: Ints, sizes: Ints) -> tuple[Ints, Floats, Floats]:
        problem, count = self._problem, len(starts)
        # The compiled code would read wherever it is told to.
        if starts.min() < 0 or sizes.min() < 1 or (starts + sizes).max() > problem.offsets[-1]:
            raise IndexError("An interval is empty, or lies outside the points.")
        family, traits = layout.kernel_of(problem.loss)
        shape = (count, len(problem.loss.parameter_names), len(problem.values))
        found = np.empty(count, np.int64), np.empty(count), np.empty(shape)
        inputs = workspace(problem, family, count, int(sizes.max()))
        intervals = (np.ascontiguousarray(column, np.int64) for column in (starts, sizes))
        arrays = (*inputs, self._status.counters, *intervals, *found)
        self._run(step, arrays, traits, problem.min_segment_length, 0)
        self._status.poll()
        return found


def working_values(family: Family, channels: int, longest: int) -> float:
    """The float64 values that a fit needs for each point."""
    # Any sequence that shares its chunk may do so with one that is summed.
    shared = CHUNK_VALUES / max(longest * channels, CHUNK_VALUES)
    sums = _rows(family, channels, is_summed=True) - family.scratch_rows
    return family.state_per_value * channels + family.scratch_rows + shared * sums


def workspace(problem: Problem, family: Family, count: int, longest: int) -> tuple[Array, ...]:
    """The arrays that ``open_sequence`` takes, for ``count`` sequences in turn."""
    channels = len(problem.values)
    state = np.empty(math.ceil(family.state_per_value * channels * longest))
    is_any_summed = count > 1 or longest * channels <= MOST_SUMMED
    scratch = np.empty((_rows(family, channels, is_any_summed), layout.row_length(longest)))
    return problem.values, problem.weights, state, np.zeros(layout.NOTES + 4 * channels), scratch


def _rows(family: Family, channels: int, is_summed: bool) -> int:
    sums = layout.FIRST_SUMS + 2 * channels if is_summed and family.sums_once else 0
    return max(family.scratch_rows, sums)


def _enlarged(array: Array, rows: int) -> Array:
    larger = np.empty((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
