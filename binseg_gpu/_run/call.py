"""The entry points of this layer: `run_job` for any batch, and `solve_short` for a small call."""

from typing import Any

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._backends.loading import loaded_numba
from binseg_gpu._errors import DataError
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import (
    DetectOptions,
    Options,
    check_durations,
    check_exposure,
    check_validation,
)
from binseg_gpu._input.points import Points
from binseg_gpu._input.prepare import Prepared
from binseg_gpu._input.sources import is_portable_dtype
from binseg_gpu._run.auto import choose_backend
from binseg_gpu._run.estimates import estimate_seconds
from binseg_gpu._run.job import Sink, run_on
from binseg_gpu._run.penalised import solve_penalised
from binseg_gpu._run.solve import Solver
from binseg_gpu._run.trend_warnings import warn_of_model
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._selection.select import find_cut_short, warn_of_ceiling
from binseg_gpu._typing import Array

#: A job of this many NumPy seconds has all its input checked first, so that it fails early.
_CHECK_FIRST_SECONDS = 60.0
#: The longest sequence for `solve_short`. Memory is no concern, and a second thread no help.
_MAX_SHORT_POINTS = 1 << 16
#: Its limit on points times models. Even the worst case ends before anybody would press Ctrl-C.
_MAX_SHORT_WORK = 1 << 24


def run_job(batch: Batch, options: Options) -> tuple[PathTable, dict[int, DataError]]:
    """Give the paths of a batch, and the faults of the sequences that were skipped."""
    table, faults = solve_batch(batch, options)
    warn_of_doubts(table, options)
    return table, faults


def warn_of_doubts(table: PathTable, options: Options) -> None:
    """Warn of a trend under `detect`, or that ``max_segments`` cut a penalty's choice short."""
    if isinstance(options, DetectOptions):
        warn_of_model(table, options)
    elif options.penalty is not None and len(table):
        warn_of_ceiling(find_cut_short(table, table.lengths), table.settings.max_segments)


def solve_batch(
    batch: Batch, options: Options, sink: Sink | None = None
) -> tuple[PathTable, dict[int, DataError]]:
    """`run_job` without the warnings, for a caller that gives them once for several batches."""
    check_validation(options.penalty, batch.validation is not None)
    check_exposure(options.loss, batch.exposure is not None)
    if len(batch) > len(batch.faults):
        check_durations(options, batch.position_dtype)
    if batch.faults and not options.skips_faults:
        raise batch.as_raised(batch.faults[min(batch.faults)])
    seconds = estimate_seconds(batch, options)
    checks_first = seconds > _CHECK_FIRST_SECONDS and not options.skips_faults
    return run_on(choose_backend(batch, options, seconds), batch, options, checks_first, sink)


def solve_short(data: Array, weights: Any, options: Options) -> PathTable | None:
    """Run a small call on one sequence without the planning that would take most of its time.

    Gives None if the call needs `run_job`, as it does if the data may have a fault.
    """
    if not _is_numeric_vector(data) or not 0 < (length := len(data)) <= _MAX_SHORT_POINTS:
        return None
    if weights is not None and not (_is_numeric_vector(weights) and weights.shape == data.shape):
        return None
    penalty = options.penalty
    if length * min(options.max_segments or length, length) > _MAX_SHORT_WORK:
        return None
    if (
        options.memory_limit
        or options.progress
        or penalty == "validation"
        or options.loss.takes_times
    ):
        return None
    if options.backend not in ("auto", "numba"):
        return None
    if not (backend := loaded_numba(options, weights is not None)):
        return None
    if weights is None and penalty is None:
        return backend.fit_short(_as_floats(data), options)

    weights = None if weights is None else _as_floats(weights)
    points = Points(NUMPY, np.array([0, length], np.int64), _as_floats(data)[None], weights)
    stats = backend.input_stats(points, options.loss.domain)
    if not stats.is_plain:
        return None
    solver = Solver(options, backend)
    prepared = Prepared(points, points, stats, stats.total_weights, None, None)
    if penalty is None:
        return solver.solve(prepared, options.limits)
    with NUMPY.scope():
        table = solve_penalised(solver, prepared, penalty)
    warn_of_doubts(table, options)
    return table


def _is_numeric_vector(array: object) -> bool:
    return type(array) is np.ndarray and array.ndim == 1 and is_portable_dtype(array.dtype)


def _as_floats(array: Array) -> Array:
    return NUMPY.contiguous(array.astype(np.float64, copy=False))
