"""Numba's fast path: one compiled pass validates each sequence and fits it in the caller's memory.

That spares a copy of the points, a pass over them, and a copy of the paths.
"""

from typing import TYPE_CHECKING, cast

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._backends.base import Backend
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import Options
from binseg_gpu._input.sources import Listed
from binseg_gpu._run.solve import Solver
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._search.path_table import PathTable, TableSpace
from binseg_gpu._typing import Array

if TYPE_CHECKING:
    from binseg_gpu._backends.numba.backend import NumbaBackend

#: The limit on a sequence's points times its models. Below it a fit is quick and never warns of the
#: worst case, so little is lost if later input is invalid. Above it, validating first costs little.
_MAX_POINTS_TIMES_MODELS = 10**7


def can_solve_in_place(
    batch: Batch, options: Options, backend: Backend, length: int, models: int
) -> bool:
    """Whether `solve_in_place` applies. ``length`` and ``models`` are of the longest sequence."""
    is_plain = batch.is_plain and options.is_plain and not options.loss.takes_times
    is_short = length <= backend.chunk_values and length * models <= _MAX_POINTS_TIMES_MODELS
    return backend.name == "numba" and is_plain and is_short


def solve_in_place(
    batch: Batch, solver: Solver, first: int, stop: int, space: TableSpace | None
) -> PathTable | None:
    """Segment the sequences ``first:stop``, and write their paths to ``space`` if there is one.

    None means that the input may be invalid or memory ran out: the usual route must take over.
    """
    if batch.faults:
        # Some sequences were invalid, so more are likely to be.
        return None
    options, data, numba = solver.options, batch.data, cast("NumbaBackend", solver.backend)
    offsets = batch.offsets[first : stop + 1] - batch.offsets[first]
    loss, min_length = options.loss, options.min_segment_length
    out_columns = space.room_for(first, stop) if space else []
    try:
        if isinstance(data, Listed) and _is_contiguous_float64(data.arrays[first]):
            # `fit_in_place` checks that the other arrays are like the first.
            values, listed = np.empty(0), data.arrays[first:stop]
        else:
            with NUMPY.scope():
                values = NUMPY.contiguous(data.read(first, stop, numba.staging, np.float64))
            listed = []
        problem = Problem(NUMPY, offsets, values[None], None, loss, min_length, solver.status)
        result = numba.fit_in_place(problem, options.limits, listed, out_columns)
    except MemoryError:
        return None
    if result is None:
        return None
    (splits, min_differences), lengths = result, problem.lengths
    return PathTable(solver.settings, *splits, lengths, lengths.astype(np.float64), min_differences)


def _is_contiguous_float64(array: Array) -> bool:
    return type(array) is np.ndarray and array.dtype == np.float64 and array.strides == (8,)
