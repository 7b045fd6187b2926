"""A small call on one sequence, without the planning that would take most of its time."""

from typing import Any

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._backends.choice import loaded_numba
from binseg_gpu._engine.watch import Watch
from binseg_gpu._input.options import Options
from binseg_gpu._input.points import Points
from binseg_gpu._input.prepare import Prepared
from binseg_gpu._input.sources import travels_as_it_is
from binseg_gpu._results.table import PathTable, Settings
from binseg_gpu._run.job import warn_if_cut_short
from binseg_gpu._run.penalised import solve_penalised
from binseg_gpu._run.solve import Solver
from binseg_gpu._typing import Array

#: Up to this many points, memory is no concern and a second thread no help.
_MOST_POINTS = 1 << 16
#: Points times models. Even the worst case then ends before anybody would press Ctrl-C.
_MOST_WORK = 1 << 24


def solve_short(data: Array, weights: Any, options: Options) -> PathTable | None:
    """Give what `run_job` would, or None for a call that needs it: to report a fault, for one."""
    if not _is_plain_row(data) or not 0 < (length := len(data)) <= _MOST_POINTS:
        return None
    if weights is not None and not (_is_plain_row(weights) and weights.shape == data.shape):
        return None
    limits, penalty = options.limits, options.penalty
    if length * min(limits.max_segments or length, length) > _MOST_WORK:
        return None
    if options.memory_limit or options.shows_progress or penalty == "validation":
        return None
    if options.backend not in ("auto", "numba"):
        return None
    if not (backend := loaded_numba(options.loss, weights is not None)):
        return None

    own_weights = None if weights is None else _as_floats(weights)
    points = Points(NUMPY, np.array([0, length], np.int64), _as_floats(data)[None], own_weights)
    survey = backend.survey(points, options.loss.takes_counts)
    if not survey.is_plain:
        return None
    settings = Settings(
        options.loss, backend.name, options.min_segment_length, limits.max_segments, ()
    )
    solver = Solver(options, settings, backend, Watch(), 1)
    prepared = Prepared(points, points, survey, None, None)
    if penalty is None:
        return solver.solve(prepared, limits)
    with NUMPY.scope():
        table = solve_penalised(solver, prepared, penalty)
    warn_if_cut_short(table, options)
    return table


def _is_plain_row(array: object) -> bool:
    return type(array) is np.ndarray and array.ndim == 1 and travels_as_it_is(array.dtype)


def _as_floats(array: Array) -> Array:
    return NUMPY.contiguous(array.astype(np.float64, copy=False))
