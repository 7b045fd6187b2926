"""Running a batch on one backend, a chunk at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TypeAlias, cast

import numpy as np

from binseg_gpu._backends.base import Backend
from binseg_gpu._effects.durations import Clock
from binseg_gpu._errors import DataError, keyword
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import DetectOptions, Options
from binseg_gpu._input.points import Points, load_points
from binseg_gpu._input.prepare import Prepared, cost_faults, with_harmless_data
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._run.detect import solve_seeded
from binseg_gpu._run.detect_rows import detect_rows
from binseg_gpu._run.in_place import solve_in_place
from binseg_gpu._run.penalised import solve_penalised
from binseg_gpu._run.plan import Chunk, plan_chunks, sequence_too_large
from binseg_gpu._run.progress import progress_bar
from binseg_gpu._run.result_size import ResultCounter, is_open_ended
from binseg_gpu._run.solve import Solver
from binseg_gpu._run.trends import TrendRun, empty_columns
from binseg_gpu._scanning.contract import UndefinedCostError
from binseg_gpu._search.path_table import PathTable, TableSpace, empty_table, join_tables
from binseg_gpu._threads import map_in_threads
from binseg_gpu._typing import Ints

#: Receives each finished chunk, on any thread: the number of its first sequence, and its paths.
Sink: TypeAlias = Callable[[int, PathTable], None]
#: Gives some sequences' points anew, so that they need not be kept while a copy is fitted.
Loader: TypeAlias = Callable[[], Points]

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
    # Without a point, a list does not say how many channels it has.
    options = options.for_channels(batch.channels) if batch.offsets[-1] else options
    if not len(batch):
        return _no_paths(batch, Solver(options, backend, batch.channel_shape)), {}
    plan = plan_chunks(batch, options, backend)
    if batch.home is not None and backend.takes_threads:
        # Workers download on their own streams, so the caller's must finish writing the input.
        with batch.home.scope():
            batch.home.to_host(batch.home.to_device(np.zeros(1)))
    counter, space = ResultCounter(batch, options), None
    finished: list[Chunk] = []

    def solve(chunk: Chunk) -> list[PathTable]:
        table = solve_in_place(batch, solver, *chunk, space) if plan.is_in_place else None
        tables = _run_chunk(batch, solver, *chunk) if table is None else [table]
        if sink:
            sink(chunk[0], join_tables(tables))
        elif space:
            tables = [join_tables(tables)]
            space.take_in(chunk[0], tables[0])
        finished.append(chunk)
        counter.add(sum(len(table.gains) for table in tables))
        return tables

    def map_chunks(run: Callable[[Chunk], list[PathTable]]) -> list[PathTable]:
        if batch.offsets[-1] * batch.channels < _MIN_THREADED_VALUES or not backend.takes_threads:
            return [table for chunk in plan.chunks for table in run(chunk)]
        return list(chain(*map_in_threads(run, plan.chunks, plan.workers, solver.status)))

    with progress_bar(batch, options, len(plan.chunks), finished) as status:
        resources = status, plan.threads, batch.position_dtype, plan.piece_points
        solver = Solver(options, backend, batch.channel_shape, *resources)
        if checks_first and len(plan.chunks) > 1:
            map_chunks(lambda chunk: _run_chunk(batch, solver, *chunk, checks_only=True))
        # Copying into the result pays only over several rounds. A fit in place copies nothing.
        has_many = len(plan.chunks) > (1 if plan.is_in_place else 2 * plan.workers)
        if backend.fills_result_early and not sink and has_many:
            space = _preallocate(batch, solver)
        tables = map_chunks(solve)
        status.poll()
    table = _no_paths(batch, solver) if sink else join_tables(tables, space)
    return table, dict(sorted(batch.faults.items()))


def _preallocate(batch: Batch, solver: Solver) -> TableSpace | None:
    """Allocate the result beforehand, if the paths are likely to fill it exactly."""
    options, min_length = solver.options, solver.options.min_segment_length
    if is_open_ended(options) or batch.faults or (min_length > 1 and options.max_segments is None):
        return None
    offsets = offsets_of(options.limits.max_models(lengths_of(batch.offsets), min_length))
    return TableSpace(_no_paths(batch, solver), offsets)


def _run_chunk(
    batch: Batch, solver: Solver, first: int, stop: int, checks_only: bool = False
) -> list[PathTable]:
    """Run a chunk, or its halves if memory runs out, and so on. Give a table for each part."""
    library = solver.backend.library
    try:
        with library.scope():
            if checks_only:
                _prepare(batch, solver, _loader(batch, solver, first, stop), np.arange(first, stop))
                return []
            return [_solve_chunk(batch, solver, first, stop)]
    except Exception as error:
        if not library.is_out_of_memory(error):
            raise
        # Only the text is kept: the traceback would hold on to the failed attempt's arrays.
        reason = f", and memory ran out on it alone ({error})"
    if stop - first == 1:
        raise sequence_too_large(batch, first, solver.backend, solver.options, reason)
    middle = (first + stop) // 2
    left = _run_chunk(batch, solver, first, middle, checks_only)
    return left + _run_chunk(batch, solver, middle, stop, checks_only)


def _solve_chunk(batch: Batch, solver: Solver, first: int, stop: int) -> PathTable:
    rows = batch.plain_rows
    if rows and (table := solver.solve_unchecked(rows, range(first, stop))) is not None:
        return table
    load, numbers = _loader(batch, solver, first, stop), np.arange(first, stop)
    if not solver.backend.detects_rows(batch, solver.options):
        return _check_and_solve(batch, solver, load, numbers)
    if not len(valid := _without_faults(batch, numbers)):
        return _no_paths(batch, solver).scatter(valid, len(numbers))
    points = load().take(valid)

    def solve_rest(rows: Ints) -> PathTable:
        return _check_and_solve(batch, solver, partial(points.take, rows), numbers[valid[rows]])

    return detect_rows(solver, points, solve_rest).scatter(valid, len(numbers))


def _loader(batch: Batch, solver: Solver, first: int, stop: int) -> Loader:
    return partial(load_points, batch, first, stop, solver.backend.staging)


def _check_and_solve(batch: Batch, solver: Solver, load: Loader, numbers: Ints) -> PathTable:
    """``numbers`` has the number in the batch of each sequence that ``load`` gives."""
    while True:
        prepared, valid = _prepare(batch, solver, load, numbers)
        try:
            table = _no_paths(batch, solver) if prepared is None else _solve(solver, prepared)
            return table.scatter(valid, len(numbers))
        except UndefinedCostError as error:
            assert prepared is not None
            faults = cost_faults(prepared, solver.options.loss, error.starts, error.sizes)
        _skip_or_raise(batch, solver, faults, numbers[valid])


def _solve(solver: Solver, prepared: Prepared) -> PathTable:
    if isinstance(solver.options, DetectOptions):
        if solver.options.min_duration is not None:
            return _detect_by_length(solver, prepared, solver.options)
        return _detect(solver, prepared, solver.options)
    if solver.options.penalty is not None:
        return solve_penalised(solver, prepared, solver.options.penalty)
    return solver.solve(prepared, solver.options.limits)


def _detect(solver: Solver, prepared: Prepared, options: DetectOptions) -> PathTable:
    if options.fits_trends:
        return TrendRun(solver, prepared, options).solve()
    return solve_seeded(solver, prepared, options)


def _detect_by_length(solver: Solver, prepared: Prepared, options: DetectOptions) -> PathTable:
    """A search takes one minimum length, so group the sequences by that of their duration.

    At uneven steps it is the least that can do, and segments that are too brief are mended later.
    """
    clock = Clock(prepared.fitted, options.min_duration, solver.position_dtype)
    least, safe = np.maximum(clock.min_lengths(), options.min_segment_length)
    table = _detect_in_groups(solver, prepared, options, least)
    if (wanted := options.max_segments) is not None:
        # The mending may have merged some of the segments that were asked for.
        is_short = table.lengths < np.minimum(prepared.fitted.lengths // safe, wanted)
        if is_short.any():
            return _detect_in_groups(solver, prepared, options, np.where(is_short, safe, least))
    return table


def _detect_in_groups(
    solver: Solver, prepared: Prepared, options: DetectOptions, lengths: Ints
) -> PathTable:
    tables = []
    for length in np.unique(lengths).tolist():
        chosen, own = np.flatnonzero(lengths == length), replace(options, min_segment_length=length)
        part = prepared
        if len(chosen) < len(lengths):
            part = cast(Prepared, solver.prepare(prepared.points.take(chosen)))
        try:
            tables.append(_detect(replace(solver, options=own), part, own))
        except UndefinedCostError as error:
            shifts = prepared.fitted.starts[chosen] - part.fitted.starts
            error.starts = error.starts + shifts[part.fitted.sequences_at(error.starts)]
            raise
    return join_tables(tables).take(np.argsort(np.argsort(lengths, kind="stable")))


def _prepare(
    batch: Batch, solver: Solver, load: Loader, numbers: Ints
) -> tuple[Prepared | None, Ints]:
    """Prepare the valid sequences, and give their indices in ``numbers``.

    A fault is raised, or under ``errors="skip"`` is added to ``batch.faults``.
    """
    points = load()
    while True:
        if not len(valid := _without_faults(batch, numbers)):
            return None, valid
        prepared = solver.prepare(points.take(valid))
        if isinstance(prepared, Prepared):
            return prepared, valid
        if solver.options.skips_faults and any(f.argument in batch.shared for f in prepared):
            _refuse_shared_fault(batch, solver, points.take(valid[:1]))
        _skip_or_raise(batch, solver, prepared, numbers[valid])


def _without_faults(batch: Batch, numbers: Ints) -> Ints:
    """Give the indices of the sequences that are not known to be bad."""
    valid = np.arange(len(numbers))
    return valid[[n not in batch.faults for n in numbers.tolist()]] if batch.faults else valid


def _skip_or_raise(batch: Batch, solver: Solver, faults: list[DataError], numbers: Ints) -> None:
    """``numbers`` has the number in the batch of each sequence that the faults count."""
    for fault in faults:
        sequence = int(numbers[fault.sequence])
        if not solver.options.skips_faults:
            raise batch.as_raised(replace(fault, sequence=sequence))
        batch.faults[sequence] = replace(fault, sequence=sequence)


def _refuse_shared_fault(batch: Batch, solver: Solver, points: Points) -> None:
    """Raise if the arguments that all sequences share are bad whatever the data."""
    faults = solver.prepare(with_harmless_data(points, batch.shared, solver.options.loss.domain))
    if not isinstance(faults, Prepared) and (fault := faults[0]).argument in batch.shared:
        reason = f"All sequences share this argument, so {keyword('errors', 'skip')} cannot help."
        raise replace(fault, sequence=None, remedy=f"{fault.remedy} {reason}")


def _no_paths(batch: Batch, solver: Solver) -> PathTable:
    table = empty_table(solver.settings, batch.validation is not None, batch.position_dtype)
    if isinstance(solver.options, DetectOptions):
        return replace(table, **empty_columns(solver.options, batch.channels, batch.position_dtype))
    return table
