"""From padded rows to arrays of paths, where the rows lie."""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from binseg_gpu._arrays import device_library
from binseg_gpu._arrays.lookup import tracing_library
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._backends.base import Backend
from binseg_gpu._backends.loading import load_backend
from binseg_gpu._errors import DataError, TooLargeError
from binseg_gpu._input.options import Options
from binseg_gpu._input.padded import PaddedRows
from binseg_gpu._input.points import load_points
from binseg_gpu._input.prepare import Prepared, prepare
from binseg_gpu._input.stats import input_stats
from binseg_gpu._memory import NEGLIGIBLE_BYTES, available_memory
from binseg_gpu._offsets import lengths_of
from binseg_gpu._run.call import solve_batch
from binseg_gpu._run.job import as_raised
from binseg_gpu._run.refusals import arrays_too_large, rows_too_large
from binseg_gpu._search.path_arrays import PathArrays
from binseg_gpu._search.path_table import PathTable


def solve_padded(rows: PaddedRows, options: Options) -> PathArrays:
    """Under ``errors="skip"``, and while JAX traces, a bad row gets no segments."""
    home = tracing_library() if rows.is_traced else device_library(rows.values)
    if home is None:
        return _shaped(_solve_as_batch(rows.flatten(NUMPY), options), rows)
    backend = load_backend(home.name, options.loss, home)
    try:
        return _solve_on_device(rows, options, backend)
    except Exception as error:
        if isinstance(error, TooLargeError) or not backend.library.is_out_of_memory(error):
            raise
        cause = str(error)
    raise rows_too_large(len(rows), cause)


def _solve_on_device(rows: PaddedRows, options: Options, backend: Backend) -> PathArrays:
    library = backend.library
    with library.scope():
        flat = rows.flatten(library)
        checks = not (options.skips_faults or rows.is_traced)
        if (found := backend.grow_padded(flat, options, checks)) is None:
            on_host = _solve_as_batch(flat, replace(options, backend=backend.name))
            found = PathArrays(*map(library.to_device, on_host)), None
        arrays, first_bad = found
        if first_bad is not None:
            _raise_fault(flat, first_bad, options)
        return _shaped(arrays, rows)


def _shaped(arrays: PathArrays, rows: PaddedRows) -> PathArrays:
    if len(rows.shape) == 1:
        return arrays
    return PathArrays(*(array.reshape((*rows.shape, *array.shape[1:])) for array in arrays))


def _solve_as_batch(rows: PaddedRows, options: Options) -> PathArrays:
    """Each chunk's table is padded as it is made, so no table of the whole batch is kept."""
    assert options.max_segments is not None
    batch, shape = rows.as_batch(), (len(rows), options.max_segments)
    size = 12 * shape[0] * shape[1]
    if size > NEGLIGIBLE_BYTES and size > (room := available_memory()):
        raise arrays_too_large(shape, size, room)
    arrays = PathArrays(np.empty(shape, np.int32), np.empty(shape), np.empty(len(rows), np.int32))

    def pad(first: int, table: PathTable) -> None:
        ends, gains, n_segments = (array[first : first + len(table)] for array in arrays)
        n_segments[:] = table.lengths
        if len(table.ends) == ends.size:
            ends.reshape(-1)[:], gains.reshape(-1)[:] = table.ends, table.gains
            return
        ends[:], gains[:] = lengths_of(batch.offsets[first : first + len(table) + 1])[:, None], 0
        is_made = np.arange(shape[1]) < n_segments[:, None]
        ends[is_made], gains[is_made] = table.ends, table.gains

    solve_batch(batch, options, pad)
    return arrays


def _raise_fault(rows: PaddedRows, row: int, options: Options) -> NoReturn:
    """A device tells only which row is the first bad one. The host's checks say why."""
    batch = rows.as_batch()
    if batch.faults:
        raise as_raised(batch, batch.faults[min(batch.faults)])
    with NUMPY.scope():
        found = prepare(load_points(batch, row, row + 1, NUMPY), options, input_stats)
    if isinstance(found, Prepared):
        # The two add the weights up in different orders, and so can differ at the very limit.
        found = [DataError("data", "is at the limit of float64's range", "Rescale it.")]
    raise as_raised(batch, replace(found[0], sequence=row))
