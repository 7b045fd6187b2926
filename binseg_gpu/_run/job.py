"""A batch on one backend, a chunk at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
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
from binseg_gpu._run.progress import Finisher, reporting
from binseg_gpu._run.refusals import ran_out_of_memory
from binseg_gpu._run.result_size import ResultGauge, is_open_ended
from binseg_gpu._run.solve import Solver
from binseg_gpu._search.path_table import PathTable, Settings, TableSpace, empty_table, join_tables
from binseg_gpu._threads import map_in_threads
from binseg_gpu._typing import Ints

Outcome = TypeVar("Outcome")
#: Takes the number of a chunk's first sequence, and its paths, on any thread.
Sink: TypeAlias = Callable[[int, PathTable], None]

#: One chunk of fewer values than this ends too soon to need a thread, whatever its data.
_BRIEF_VALUES = 4096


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
        _wait_for_stream(batch.home)
    with reporting(batch, options, len(plan.chunks)) as (status, finish_chunk):
        solver = Solver(options, settings, backend, status, plan.threads)
        table = _solve_chunks(batch, solver, plan, checks_first, finish_chunk, sink)
    return table, dict(sorted(batch.faults.items()))


def _wait_for_stream(library: ArrayLibrary) -> None:
    """Let the caller's stream finish writing the input: other threads download on their own."""
    with library.scope():
        library.to_host(library.to_device(np.zeros(1)))


def _solve_chunks(
    batch: Batch,
    solver: Solver,
    plan: Plan,
    checks_first: bool,
    finish_chunk: Finisher,
    sink: Sink | None,
) -> PathTable:
    options, backend, status = solver.options, solver.backend, solver.status
    is_brief = batch.offsets[-1] * batch.channels < _BRIEF_VALUES
    gauge, space = ResultGauge(batch, options), None

    def check(chunk: tuple[int, int]) -> list[None]:
        return _halve_until_it_fits(_check_chunk, batch, solver, chunk)

    def solve(chunk: tuple[int, int]) -> list[PathTable]:
        tables = _halve_until_it_fits(_solve_chunk, batch, solver, chunk)
        if sink:
            sink(chunk[0], join_tables(tables))
        elif space:
            tables = [space.take_in(chunk[0], join_tables(tables))]
        finish_chunk(chunk)
        return list(map(gauge.add, tables))

    def over_chunks(run: Callable[[tuple[int, int]], list[Outcome]]) -> list[Outcome]:
        if is_brief or not backend.takes_threads:
            return [outcome for chunk in plan.chunks for outcome in run(chunk)]
        nested = map_in_threads(run, plan.chunks, plan.workers, status)
        return [outcome for outcomes in nested for outcome in outcomes]

    if checks_first and len(plan.chunks) > 1:
        over_chunks(check)
    if backend.fills_result_early and not sink and len(plan.chunks) > 2 * plan.workers:
        space = _space_for(batch, solver)
    tables = over_chunks(solve)
    status.poll()
    return _no_paths(batch, solver.settings, options) if sink else join_tables(tables, space)


def _space_for(batch: Batch, solver: Solver) -> TableSpace | None:
    """Make room beforehand if the paths are likely to fill it exactly."""
    options, lengths = solver.options, lengths_of(batch.offsets)
    shortest, ceiling = options.min_segment_length, options.max_segments
    if is_open_ended(options) or batch.faults or (shortest > 1 and ceiling is None):
        return None
    offsets = offsets_of(options.limits.most_models(lengths, shortest))
    return TableSpace(_no_paths(batch, solver.settings, solver.options), offsets)


def _halve_until_it_fits(
    step: Callable[[Batch, Solver, int, int], Outcome],
    batch: Batch,
    solver: Solver,
    chunk: tuple[int, int],
) -> list[Outcome]:
    first, stop = chunk
    library = solver.backend.library
    try:
        with library.scope():
            return [step(batch, solver, first, stop)]
    except Exception as error:
        if not library.is_out_of_memory(error):
            raise
        # Only the text is kept: the traceback would hold on to the failed attempt's arrays.
        cause = str(error)
    if stop - first == 1:
        raise ran_out_of_memory(batch, first, solver.backend, solver.options, cause)
    middle = (first + stop) // 2
    halves = (first, middle), (middle, stop)
    return [out for half in halves for out in _halve_until_it_fits(step, batch, solver, half)]


def _check_chunk(batch: Batch, solver: Solver, first: int, stop: int) -> None:
    _prepare_chunk(batch, solver, first, stop)


def _solve_chunk(batch: Batch, solver: Solver, first: int, stop: int) -> PathTable:
    rows = batch.plain_rows
    if rows and (whole := solver.solve_unchecked(rows, range(first, stop))) is not None:
        return whole
    prepared, sound = _prepare_chunk(batch, solver, first, stop)
    if prepared is None:
        table = _no_paths(batch, solver.settings, solver.options)
    elif isinstance(solver.options, DetectOptions):
        table = solve_seeded(solver, prepared, solver.options)
    elif solver.options.penalty is not None:
        table = solve_penalised(solver, prepared, solver.options.penalty)
    else:
        table = solver.solve(prepared, solver.options.limits)
    return table if len(sound) == stop - first else table.spread(sound, stop - first)


def _prepare_chunk(
    batch: Batch, solver: Solver, first: int, stop: int
) -> tuple[Prepared | None, Ints]:
    """Prepare a chunk's sound sequences, and tell which they are. Faults are noted or raised."""
    points = load_points(batch, first, stop, solver.backend.staging)
    while True:
        sound = np.arange(len(points))
        if batch.faults:
            sound = sound[[number not in batch.faults for number in range(first, stop)]]
        if not len(sound):
            return None, sound
        prepared = solver.prepare(points if len(sound) == len(points) else points.take(sound))
        if isinstance(prepared, Prepared):
            return prepared, sound
        for fault in prepared:
            sequence = first + int(sound[fault.sequence])
            if not solver.options.skips_faults:
                raise as_raised(batch, replace(fault, sequence=sequence))
            batch.faults[sequence] = replace(fault, sequence=sequence)


def as_raised(batch: Batch, fault: DataError) -> DataError:
    return replace(fault, sequence=None) if batch.is_single else fault


def _no_paths(batch: Batch, settings: Settings, options: Options) -> PathTable:
    table = empty_table(settings, batch.validation is not None, batch.position_dtype)
    if isinstance(options, DetectOptions):
        return replace(table, prices=np.empty(0), has_trend=np.empty(0, np.bool_))
    return table
