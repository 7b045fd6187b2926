"""A Dask array with one row per sequence: one task for each block of rows, and one to join."""

from collections.abc import Callable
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
from binseg_gpu._errors import DataError
from binseg_gpu._input.batch import Batch, as_items, read_batch
from binseg_gpu._input.options import Options, check_exposure, check_validation
from binseg_gpu._input.per_point import attach
from binseg_gpu._input.sources import Rows, Shared
from binseg_gpu._run.call import solve_batch, warn_of_doubts
from binseg_gpu._run.result_size import check_result
from binseg_gpu._search.path_table import PathTable, join_tables

_Part = tuple[PathTable, dict[int, DataError]]
#: Makes what the user gets of a table and its faults.
_Result = Callable[[PathTable, dict[int, DataError]], Any]


def segment_array(
    sequences: Any, offsets: Any, per_point: dict[str, Any], options: Options, result: _Result
) -> Any:
    """Give a delayed result. All that shapes and dtypes can show to be wrong is raised now."""
    if offsets is not None or not isinstance(sequences, da.Array):
        given = "comes with offsets" if offsets is not None else f"is a {type(sequences).__name__}"
        raise TypeError(
            f"sequences is a Dask collection and {given}. Pass a Dask array with one sequence per "
            "row; for sequences of different lengths, pass a Dask data frame to segment_frame "
            "or detect_frame."
        )
    per_point = {name: _listed_once(value) for name, value in per_point.items()}
    outline = read_batch(_outline(sequences, "sequences"), None)
    outline = attach(outline, **{name: _outline(value, name) for name, value in per_point.items()})
    check_validation(options.penalty, outline.validation is not None)
    check_exposure(options.loss, outline.exposure is not None)
    check_result(outline, options)
    refuse_progress(options.progress)
    options = replace(options, threads=options.threads or TASK_THREADS)
    join = delayed(partial(_join, options, result))
    if not len(outline):
        return join([delayed(partial(solve_batch, outline, options))()])

    heights = _block_heights(sequences)
    blocks = _row_blocks(sequences, heights)
    pieces = {name: _pieces(value, outline, name, heights) for name, value in per_point.items()}
    # Bound in a partial, the options are not taken apart in search of collections.
    task = delayed(partial(_segment_block, options))
    parts = [
        task(first, block, **{name: own[number] for name, own in pieces.items()})
        for number, (first, block) in enumerate(zip(_firsts(heights), blocks, strict=False))
    ]
    return join(parts)


def _listed_once(value: Any) -> Any:
    """An iterator of arrays is read twice here."""
    return list(value) if hasattr(value, "__next__") else value


def _outline(value: Any, argument: str) -> Any:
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
    """Keep the rows' chunks, unless joining a row's pieces would make them too large."""
    heights = sequences.chunks[0]
    if any(len(chunks) > 1 for chunks in sequences.chunks[1:]) and sequences.size:
        block_bytes = parse_bytes(dask.config.get("array.chunk-size"))
        most = max(block_bytes * len(sequences) // sequences.nbytes, 1)
        heights = [min(most, height - row) for height in heights for row in range(0, height, most)]
    return tuple(height for height in heights if height)


def _firsts(heights: tuple[int, ...]) -> list[int]:
    """The first row of each block, and then the end."""
    return list(accumulate(heights, initial=0))


def _row_blocks(array: Any, heights: tuple[int, ...]) -> list[Any]:
    return list(array.rechunk((heights, *array.shape[1:])).to_delayed().ravel())


def _pieces(value: Any, outline: Batch, argument: str, heights: tuple[int, ...]) -> list[Any]:
    """A per-point argument for each block of rows."""
    source = getattr(outline, argument)
    if source is None:
        return [None] * len(heights)
    if is_dask_collection(value):
        if isinstance(source, Shared):
            return _row_blocks(value, value.shape) * len(heights)
        return _row_blocks(value, heights)
    if isinstance(source, Shared):
        return [delayed(source.array)] * len(heights)
    # A list goes as it was given, so that the task finds the faults of its own sequences.
    rows: Any = source.array if isinstance(source, Rows) else as_items(value)
    return [delayed(rows[first:stop], traverse=False) for first, stop in pairwise(_firsts(heights))]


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
    with as_task():
        warn_of_doubts(joined, options)
    faults = {number: fault for _, own in parts for number, fault in own.items()}
    return result(replace(joined, settings=replace(joined.settings, backend=backends)), faults)
