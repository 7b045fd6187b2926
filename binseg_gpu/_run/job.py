"""Running a batch on one backend, a chunk at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from binseg_gpu._backends.base import Backend
from binseg_gpu._errors import DataError
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import DetectOptions, Options
from binseg_gpu._input.points import load_points
from binseg_gpu._input.prepare import Prepared
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._run.detect import solve_seeded
from binseg_gpu._run.penalised import solve_penalised
from binseg_gpu._run.plan import Plan, plan_chunks
from binseg_gpu._run.progress import ChunkCallback, report_progress
from binseg_gpu._run.refusals import ran_out_of_memory
from binseg_gpu._run.result_size import ResultCounter, is_open_ended
from binseg_gpu._run.solve import Solver
from binseg_gpu._search.path_table import PathTable, Settings, TableSpace, empty_table, join_tables
from binseg_gpu._threads import map_in_threads
from binseg_gpu._typing import Ints

Result = TypeVar("Result")
#: Receives each finished chunk, on any thread: the number of its first sequence, and its paths.
Sink: TypeAlias = Callable[[int, PathTable], None]

#: A batch of fewer values ends too soon for a Ctrl-C to matter, so it runs on the caller's thread.
_MIN_THREADED_VALUES = 4096


def run_on(
    backend: Backend,
    batch: Batch,
    options: Options,
    checks_first: bool = False,
    sink: Sink | None = None,
) -> tuple[PathTable, dict[int, DataError]]:
    """Give the paths and the skipped faults. ``checks_first`` reads all input before any fit.

    The paths go to ``sink`` instead, if there is one, and the table is empty.
    """
    settings = Settings(
        options.loss,
        backend.name,
        options.min_segment_length,
        options.max_segments,
        batch.channel_shape,
    )
    if not len(batch):
        return _no_paths(batch, settings, options), {}
    plan = plan_chunks(batch, options, backend)
    if batch.home is not None and backend.takes_threads:
        # Workers download on their own streams, so the caller's must finish writing the input.
        with batch.home.scope():
            batch.home.to_host(batch.home.to_device(np.zeros(1)))
    with report_progress(batch, options, len(plan.chunks)) as (status, finish_chunk):
        solver = Solver(options, settings, backend, status, plan.threads)
        table = _solve_chunks(batch, solver, plan, checks_first, finish_chunk, sink)
    return table, dict(sorted(batch.faults.items()))


def _solve_chunks(
    batch: Batch,
    solver: Solver,
    plan: Plan,
    checks_first: bool,
    finish_chunk: ChunkCallback,
    sink: Sink | None,
) -> PathTable:
    options, backend, status = solver.options, solver.backend, solver.status
    is_small = batch.offsets[-1] * batch.channels < _MIN_THREADED_VALUES
    counter, space = ResultCounter(batch, options), None

    def check(chunk: tuple[int, int]) -> list[None]:
        return _halve_until_it_fits(_check_chunk, batch, solver, *chunk)

    def solve(chunk: tuple[int, int]) -> list[PathTable]:
        tables = _halve_until_it_fits(_solve_chunk, batch, solver, *chunk)
        if sink:
            sink(chunk[0], join_tables(tables))
        elif space:
            tables = [space.take_in(chunk[0], join_tables(tables))]
        finish_chunk(chunk)
        counter.add(sum(len(table.gains) for table in tables))
        return tables

    def map_chunks(run: Callable[[tuple[int, int]], list[Result]]) -> list[Result]:
        if is_small or not backend.takes_threads:
            return [result for chunk in plan.chunks for result in run(chunk)]
        nested = map_in_threads(run, plan.chunks, plan.workers, status)
        return [result for results in nested for result in results]

    if checks_first and len(plan.chunks) > 1:
        map_chunks(check)
    if backend.fills_result_early and not sink and len(plan.chunks) > 2 * plan.workers:
        space = _preallocate(batch, solver)
    tables = map_chunks(solve)
    status.poll()
    return _no_paths(batch, solver.settings, options) if sink else join_tables(tables, space)


def _preallocate(batch: Batch, solver: Solver) -> TableSpace | None:
    """Allocate the result beforehand, if the paths are likely to fill it exactly."""
    options, min_length = solver.options, solver.options.min_segment_length
    if is_open_ended(options) or batch.faults or (min_length > 1 and options.max_segments is None):
        return None
    offsets = offsets_of(options.limits.most_models(lengths_of(batch.offsets), min_length))
    return TableSpace(_no_paths(batch, solver.settings, options), offsets)


def _halve_until_it_fits(
    run: Callable[[Batch, Solver, int, int], Result],
    batch: Batch,
    solver: Solver,
    first: int,
    stop: int,
) -> list[Result]:
    """Run a chunk, or its halves if memory runs out, and so on. Give a result for each part."""
    library = solver.backend.library
    try:
        with library.scope():
            return [run(batch, solver, first, stop)]
    except Exception as error:
        if not library.is_out_of_memory(error):
            raise
        # Only the text is kept: the traceback would hold on to the failed attempt's arrays.
        cause = str(error)
    if stop - first == 1:
        raise ran_out_of_memory(batch, first, solver.backend, solver.options, cause)
    middle = (first + stop) // 2
    left = _halve_until_it_fits(run, batch, solver, first, middle)
    return left + _halve_until_it_fits(run, batch, solver, middle, stop)


def _check_chunk(batch: Batch, solver: Solver, first: int, stop: int) -> None:
    """Look for faults, and keep none of the converted points."""
    _prepare_chunk(batch, solver, first, stop)


def _solve_chunk(batch: Batch, solver: Solver, first: int, stop: int) -> PathTable:
    rows = batch.plain_rows
    if rows and (table := solver.solve_unchecked(rows, range(first, stop))) is not None:
        return table
    prepared, valid = _prepare_chunk(batch, solver, first, stop)
    if prepared is None:
        table = _no_paths(batch, solver.settings, solver.options)
    elif isinstance(solver.options, DetectOptions):
        table = solve_seeded(solver, prepared, solver.options)
    elif solver.options.penalty is not None:
        table = solve_penalised(solver, prepared, solver.options.penalty)
    else:
        table = solver.solve(prepared, solver.options.limits)
    return table if len(valid) == stop - first else table.spread(valid, stop - first)


def _prepare_chunk(
    batch: Batch, solver: Solver, first: int, stop: int
) -> tuple[Prepared | None, Ints]:
    """Prepare a chunk's valid sequences, and give their numbers within it.

    A fault is raised, or under ``errors="skip"`` is added to ``batch.faults``.
    """
    points = load_points(batch, first, stop, solver.backend.staging)
    while True:
        valid = np.arange(len(points))
        if batch.faults:
            valid = valid[[number not in batch.faults for number in range(first, stop)]]
        if not len(valid):
            return None, valid
        prepared = solver.prepare(points if len(valid) == len(points) else points.take(valid))
        if isinstance(prepared, Prepared):
            return prepared, valid
        for fault in prepared:
            sequence = first + int(valid[fault.sequence])
            if not solver.options.skips_faults:
                raise as_raised(batch, replace(fault, sequence=sequence))
            batch.faults[sequence] = replace(fault, sequence=sequence)


def as_raised(batch: Batch, fault: DataError) -> DataError:
    """In a call on one sequence, the message gives no sequence number."""
    return replace(fault, sequence=None) if batch.is_single else fault


def _no_paths(batch: Batch, settings: Settings, options: Options) -> PathTable:
    table = empty_table(settings, batch.validation is not None, batch.position_dtype)
    if isinstance(options, DetectOptions):
        return replace(table, prices=np.empty(0), has_trend=np.empty(0, np.bool_))
    return table
