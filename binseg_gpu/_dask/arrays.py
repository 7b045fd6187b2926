"""Segment a Dask array of one sequence per row: a task per block of rows, and one to join."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import delayed
from dask.utils import parse_bytes

from binseg_gpu._dask.tasks import TASK_THREADS, as_task, is_dask_collection, refuse_progress
from binseg_gpu._errors import DataError, warn_if_all_skipped
from binseg_gpu._input.batch import Batch, as_items, read_batch
from binseg_gpu._input.options import Options, check_durations, check_exposure, check_validation
from binseg_gpu._input.per_point import attach
from binseg_gpu._input.sources import Rows, Shared
from binseg_gpu._run.call import solve_batch, warn_of_doubts
from binseg_gpu._run.result_size import check_result
from binseg_gpu._search.path_table import PathTable, join_tables

_Part = tuple[PathTable, dict[int, DataError]]
#: Builds `Paths` or `Detections` from a table and the errors of its skipped sequences.
_Result = Callable[[PathTable, dict[int, DataError]], Any]


def segment_array(
    sequences: Any, offsets: Any, per_point: dict[str, Any], options: Options, result: _Result
) -> Any:
    """Give a delayed result. Wrong shapes, dtypes and options raise now, and bad values later."""
    if offsets is not None or not isinstance(sequences, da.Array):
        given = "comes with offsets" if offsets is not None else f"is a {type(sequences).__name__}"
        raise TypeError(
            f"sequences is a Dask collection and {given}. Pass a Dask array with one sequence per "
            "row; for sequences of different lengths, pass a Dask data frame to segment_frame "
            "or detect_frame."
        )
    # The arguments are read twice, which would exhaust an iterator.
    per_point = {
        name: list(value) if isinstance(value, Iterator) else value
        for name, value in per_point.items()
    }
    meta = read_batch(_placeholder(sequences, "sequences"), None)
    meta = attach(meta, **{name: _placeholder(value, name) for name, value in per_point.items()})
    check_validation(options.penalty, meta.validation is not None)
    check_exposure(options.loss, meta.exposure is not None)
    if len(meta) > len(meta.faults):
        check_durations(options, meta.position_dtype)
    check_result(meta, options)
    refuse_progress(options.progress)
    options = replace(options, threads=options.threads or TASK_THREADS)
    join = delayed(partial(_join, options, result))
    if not len(meta):
        return join([delayed(partial(solve_batch, meta, options))()])

    heights = _block_heights(sequences)
    blocks = _row_blocks(sequences, heights)
    by_block = {name: _by_block(value, meta, name, heights) for name, value in per_point.items()}
    # Dask searches a task's arguments for collections, so the options are bound in a partial.
    task = delayed(partial(_segment_block, options))
    parts = [
        task(first, blocks[number], **{name: values[number] for name, values in by_block.items()})
        for number, first in enumerate(accumulate(heights[:-1], initial=0))
    ]
    return join(parts)


def _placeholder(value: Any, argument: str) -> Any:
    """In place of a Dask array, a NumPy array of its shape that takes no memory."""
    if not is_dask_collection(value):
        return value
    if not isinstance(value, da.Array):
        raise TypeError(
            f"{argument} is a Dask {type(value).__name__}. Pass a Dask array or a plain array."
        )
    if np.isnan(value.shape).any():
        raise ValueError(
            f"{argument} has chunks of unknown size, so its sequences cannot be numbered. "
            f"Call {argument}.compute_chunk_sizes() first."
        )
    # What objects hold is known only once they are computed.
    dtype = value.dtype
    if dtype.kind == "O":
        dtype = np.dtype(np.bool_ if argument == "validation" else np.float64)
    return np.broadcast_to(np.zeros((), dtype), value.shape)


def _block_heights(sequences: Any) -> tuple[int, ...]:
    """Rows per task: as chunked, but fewer if whole rows would pass Dask's chunk size."""
    heights = sequences.chunks[0]
    if any(len(chunks) > 1 for chunks in sequences.chunks[1:]) and sequences.size:
        block_bytes = parse_bytes(dask.config.get("array.chunk-size"))
        max_rows = max(block_bytes * len(sequences) // sequences.nbytes, 1)
        heights = [min(max_rows, n - row) for n in heights for row in range(0, n, max_rows)]
    return tuple(height for height in heights if height)


def _row_blocks(array: Any, heights: tuple[int, ...]) -> list[Any]:
    return list(array.rechunk((heights, *array.shape[1:])).to_delayed().ravel())


def _by_block(value: Any, meta: Batch, argument: str, heights: tuple[int, ...]) -> list[Any]:
    """Split a per-point argument, such as the weights, into a delayed value per block of rows."""
    source = getattr(meta, argument)
    if source is None:
        return [None] * len(heights)
    if is_dask_collection(value):
        if isinstance(source, Shared):
            return _row_blocks(value, value.shape) * len(heights)
        return _row_blocks(value, heights)
    if isinstance(source, Shared):
        return [delayed(source.array)] * len(heights)
    # A list is passed on unconverted, so that each task reports the errors in its sequences.
    rows: Any = source.array if isinstance(source, Rows) else as_items(value)
    bounds = pairwise(accumulate(heights, initial=0))
    return [delayed(rows[first:stop], traverse=False) for first, stop in bounds]


def _segment_block(options: Options, first: int, block: Any, **per_point: Any) -> _Part:
    try:
        with as_task():
            batch = replace(attach(read_batch(block, None), **per_point), first_number=first)
            table, faults = solve_batch(batch, options)
    except DataError as fault:
        raise _renumbered(fault, first) from None
    return table, {first + number: _renumbered(fault, first) for number, fault in faults.items()}


def _renumbered(fault: DataError, first: int) -> DataError:
    return fault if fault.sequence is None else replace(fault, sequence=first + fault.sequence)


def _join(options: Options, result: _Result, parts: list[_Part]) -> Any:
    backends = "+".join(sorted({table.settings.backend for table, _ in parts}))
    joined = join_tables([table for table, _ in parts])
    faults = {number: fault for _, skipped in parts for number, fault in skipped.items()}
    with as_task():
        warn_of_doubts(joined, options)
        warn_if_all_skipped(faults, len(joined))
    return result(replace(joined, settings=replace(joined.settings, backend=backends)), faults)
