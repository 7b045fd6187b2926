"""Running `binseg_array`: from padded rows to padded paths, on the device that has the rows."""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from binseg_gpu._arrays import device_library
from binseg_gpu._arrays.lookup import tracing_library
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._backends.base import Backend
from binseg_gpu._backends.loading import load_backend
from binseg_gpu._errors import DataError, TooLargeError
from binseg_gpu._input.batch import read_batch
from binseg_gpu._input.options import Options
from binseg_gpu._input.padded import PaddedRows
from binseg_gpu._input.per_point import attach
from binseg_gpu._input.points import load_points
from binseg_gpu._input.size_limits import check_memory
from binseg_gpu._offsets import lengths_of
from binseg_gpu._run.call import solve_batch
from binseg_gpu._search.path_arrays import PathArrays
from binseg_gpu._search.path_table import PathTable


def solve_padded(rows: PaddedRows, options: Options) -> PathArrays:
    """Under ``errors="skip"``, and while JAX traces, a bad row gets no segments."""
    options = options.for_channels(rows.channels)
    home = tracing_library() if rows.is_traced else device_library(rows.values)
    if home is None:
        return _unflatten(_solve_as_batch(rows.flatten(NUMPY), options), rows)
    backend = load_backend(home.name, options.loss, home)
    try:
        return _solve_on_device(rows, options, backend)
    except Exception as error:
        if isinstance(error, TooLargeError) or not backend.library.is_out_of_memory(error):
            raise
        cause = str(error)
    raise TooLargeError(
        f"The device ran out of memory for {len(rows):,} rows ({cause}). Lower max_segments, pass "
        "fewer rows, or call binseg_batch, which cuts them into chunks that fit."
    )


def _solve_on_device(rows: PaddedRows, options: Options, backend: Backend) -> PathArrays:
    library = backend.library
    with library.scope():
        flat = rows.flatten(library)
        checks = not (options.skips_faults or rows.is_traced)
        if (result := backend.grow_padded(flat, options, checks)) is None:
            on_host = _solve_as_batch(flat, replace(options, backend=backend.name))
            result = PathArrays(*map(library.to_device, on_host)), None
        arrays, first_bad = result
        if first_bad is not None:
            _raise_fault(flat, first_bad, options)
        return _unflatten(arrays, rows)


def _unflatten(arrays: PathArrays, rows: PaddedRows) -> PathArrays:
    if len(rows.shape) == 1:
        return arrays
    return PathArrays(*(array.reshape((*rows.shape, *array.shape[1:])) for array in arrays))


def _solve_as_batch(rows: PaddedRows, options: Options) -> PathArrays:
    """Each chunk's table is padded as it is made, so no table of the whole batch is kept."""
    assert options.max_segments is not None
    batch, shape = rows.as_batch(), (len(rows), options.max_segments)
    subject = f"The result has {shape[1]:,} places for each of {shape[0]:,} rows, which take"
    check_memory(12 * shape[0] * shape[1], subject, "Lower max_segments, or pass fewer rows.")
    arrays = PathArrays(np.empty(shape, np.int32), np.empty(shape), np.empty(len(rows), np.int32))

    def pad(first: int, table: PathTable) -> None:
        ends, gains, n_segments = (array[first : first + len(table)] for array in arrays)
        n_segments[:] = table.lengths
        if len(table.ends) == ends.size:
            ends.reshape(-1)[:], gains.reshape(-1)[:] = table.ends, table.gains
            return
        ends[:], gains[:] = lengths_of(batch.offsets[first : first + len(table) + 1])[:, None], 0
        in_path = np.arange(shape[1]) < n_segments[:, None]
        ends[in_path], gains[in_path] = table.ends, table.gains

    solve_batch(batch, options, pad)
    return arrays


def _raise_fault(rows: PaddedRows, row: int, options: Options) -> NoReturn:
    """A device reports only the first bad row. Check that row on the host, for the message."""
    batch = rows.as_batch()
    if batch.faults:
        raise batch.as_raised(batch.faults[min(batch.faults)])
    points = load_points(batch, row, row + 1, NUMPY)
    alone = attach(read_batch(points.values.T, points.offsets), points.weights, None)
    try:
        solve_batch(alone, replace(options, backend="numpy"))
        # Host and device sum in different orders, so can disagree at the very limit.
        fault = DataError("data", "is at the limit of float64's range", "Rescale it.")
    except DataError as error:
        fault = error
    raise batch.as_raised(replace(fault, sequence=row))
