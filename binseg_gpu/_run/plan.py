"""Cutting a batch into chunks that fit the memory budgets and keep all threads busy."""

import math
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from binseg_gpu._backends.base import Backend
from binseg_gpu._backends.cupy.programs import ROW_LANES
from binseg_gpu._errors import TooLargeError, keyword
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import DetectOptions, Options, read_options
from binseg_gpu._memory import format_bytes, in_limiting_group
from binseg_gpu._run.budgets import find_budgets
from binseg_gpu._run.in_place import can_solve_in_place
from binseg_gpu._run.result_size import check_result, is_open_ended
from binseg_gpu._search.greedy import MAX_SEQUENCES
from binseg_gpu._threads import default_threads
from binseg_gpu._typing import Floats

#: The first sequence of a chunk, and the one after its last.
Chunk: TypeAlias = tuple[int, int]

#: The most values that a chunk takes to a GPU. CuPy never gives its pinned buffers back.
_UPLOAD_VALUES = 1 << 25
#: `detect` holds the GIL for some milliseconds in each chunk, so a chunk has at least this many.
_DETECT_VALUES = 1 << 20
#: The mean values in a chunk that is fitted in place, and so need not stay in the CPU cache.
_IN_PLACE_VALUES = 1 << 19
#: Chunks end between sequences, so exactly equal shares would leave a small extra chunk.
_SLACK = 1.05


class Plan(NamedTuple):
    chunks: list[Chunk]
    workers: int  # chunks in progress at once
    threads: int  # for each of them
    is_in_place: bool  # whether each chunk is first offered to `solve_in_place`
    #: A chunk for the row detector is too large for other steps, which take this many at a time.
    piece_points: float = math.inf


def plan_chunks(batch: Batch, options: Options, backend: Backend) -> Plan:
    """Raises `TooLargeError` if the result or a single sequence cannot fit."""
    plan = _plan(batch, options, backend)
    # A chunk and one of its pieces are held at once, which could pass a given limit.
    if len(plan.chunks) == 1 or options.memory_limit or not backend.detects_rows(batch, options):
        return plan
    largest = max(int(batch.offsets[stop] - batch.offsets[first]) for first, stop in plan.chunks)
    # The row detector needs what the row kernel does for paths that may stop early.
    paths = read_options({"max_segments": ROW_LANES, "min_gain": 0, "nan": options.nan})
    return _plan(batch, paths, backend)._replace(piece_points=largest)


def _plan(batch: Batch, options: Options, backend: Backend) -> Plan:
    lengths = batch.lengths
    models = options.limits.max_models(lengths, options.min_segment_length)
    points, all_models = int(batch.offsets[-1]), batch.total(models)
    check_result(batch, options)

    # Needs rise with the length, so the longest sequence has the greatest.
    longest = int(lengths.argmax())
    max_length, max_models = int(lengths[longest]), int(models[longest])
    budgets = find_budgets(batch, options, backend, all_models, max_length)
    # A path that may stop early is refused only if its first model cannot fit.
    may_stop = options.looks_ahead or options.min_gain is not None
    if isinstance(options, DetectOptions):
        may_stop = is_open_ended(options)
    min_counts = max_length, 1 if may_stop else max_models
    tightest = max(budgets, key=lambda budget: budget.costs.need(*min_counts) / budget.size)
    if (need := tightest.costs.need(*min_counts)) > tightest.size:
        source = keyword("memory_limit")
        remedy = f"Raise {source}"
        if not tightest.is_given:
            group = "" if tightest.on_gpu else in_limiting_group()
            source = f"the budget from free memory{group}"
            if group or backend.library.on_gpu:
                remedy = "Raise that group's limit" if group else "Free some memory"
        reason = f" and needs about {format_bytes(need)} of {tightest.name}"
        reason += f", but {source} is {format_bytes(tightest.size)}"
        raise sequence_too_large(batch, longest, backend, options, reason, remedy)

    threads = (options.threads or default_threads()) if backend.takes_threads else 1
    chunk_points = _chunk_values(batch, options, backend) / batch.channels
    model_points = backend.model_values / batch.channels
    thread_work = (points + all_models * model_points) / threads * _SLACK
    if is_in_place := can_solve_in_place(batch, options, backend, max_length, max_models):
        # There are then few chunks, so each thread must get the same number of them.
        rounds = math.ceil(points / threads / _IN_PLACE_VALUES)
        thread_work, chunk_points = thread_work / rounds, 2 * _IN_PLACE_VALUES
    thread_work = max(thread_work, backend.min_chunk_values / batch.channels)

    def load(points: Any, models: Any, sequences: int) -> Any:
        """The fraction of a chunk that these counts fill, under the tightest constraint."""
        shares = [b.costs.need(points, models, sequences) * threads / b.chunk_size for b in budgets]
        shares.append((points + models * model_points) / thread_work)
        return reduce(np.maximum, [*shares, points / chunk_points, sequences / MAX_SEQUENCES])

    bounds = [0, len(batch)]
    if load(points, all_models, len(batch)) > 1:
        bounds = chunk_bounds(np.broadcast_to(load(lengths, models, 1), len(batch)))
    chunks_that_fit = min(b.chunk_size // b.costs.need(max_length, max_models) for b in budgets)
    workers = int(min(threads, len(bounds) - 1, max(chunks_that_fit, 1)))
    if isinstance(options, DetectOptions) and not backend.fuses_search(options.loss, max_length):
        # Seeded intervals overlap, so each thread of a scan may hold a tile as large as the data.
        scans_that_fit = min(b.chunk_size // b.costs.need(*min_counts) for b in budgets)
        threads = int(min(threads, max(scans_that_fit, workers)))
    return Plan(list(pairwise(bounds)), workers, threads // workers, is_in_place)


def sequence_too_large(
    batch: Batch, sequence: int, backend: Backend, options: Options, reason: str, *remedies: str
) -> TooLargeError:
    """``reason`` ends the sentence that gives the length. General remedies follow those given."""
    if not isinstance(options, DetectOptions):
        remedies += (f"set or lower {keyword('max_segments')}",)
    if backend.name != "numba":
        remedies += (f"use {keyword('backend', 'numba')}, which needs the least",)
    last = "cut the sequence into parts"
    advice = ", ".join([*remedies, f"or {last}"]) if remedies else last
    name = "The sequence" if batch.is_single else f"Sequence {batch.first_number + sequence}"
    length = batch.offsets[sequence + 1] - batch.offsets[sequence]
    return TooLargeError(f"{name} has {length:,} points{reason}. {advice[0].upper()}{advice[1:]}.")


def _chunk_values(batch: Batch, options: Options, backend: Backend) -> float:
    """The values in a chunk, when memory is no constraint."""
    values = backend.chunk_values
    if isinstance(options, DetectOptions):
        values = max(values, _DETECT_VALUES)
    return min(values, _UPLOAD_VALUES) if backend.library.on_gpu and batch.home is None else values


def chunk_bounds(loads: Floats) -> list[int]:
    """Group consecutive sequences so that their loads sum to at most 1. A heavier one is alone."""
    totals, bounds = np.cumsum(loads), [0]
    while bounds[-1] < len(loads):
        before = totals[bounds[-1] - 1] if bounds[-1] else 0.0
        bounds.append(max(int(np.searchsorted(totals, before + 1, "right")), bounds[-1] + 1))
    return bounds
