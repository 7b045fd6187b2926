"""From a long table to a table of segments."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Literal

import narwhals as nw
import numpy as np
from narwhals.typing import IntoDataFrameT

import binseg_gpu
from binseg_gpu._dask import is_dask_collection
from binseg_gpu._frames.batch import FrameBatch
from binseg_gpu._frames.columns import Columns, no_such_column
from binseg_gpu._frames.grouping import Groups
from binseg_gpu._frames.result import build_table
from binseg_gpu._frames.segmenting import (
    Segmentation,
    check_options,
    segment_groups,
    stopping_options,
)
from binseg_gpu._warnings import warn


def segment_frame(
    frame: IntoDataFrameT,
    value: str | Sequence[str],
    *,
    by: str | Sequence[str] | None = None,
    position: str | None = None,
    weight: str | None = None,
    start: str | None = None,
    end: str | None = None,
    validation: str | None = None,
    loss: str = "mean_norm",
    n_segments: int | None = None,
    penalty: float | str | None = None,
    min_gain: float | None = None,
    folds: int | None = None,
    seed: int | None = None,
    max_segments: int | None = None,
    min_segment_length: int | None = None,
    noise_scale: float | None = None,
    nan: Literal["raise", "omit"] = "raise",
    errors: Literal["raise", "skip"] = "raise",
    backend: str = "auto",
    memory_limit: float | str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> IntoDataFrameT:
    """Segment each group of a long table, all in one batched call.

    Parameters
    ----------
    frame : pandas.DataFrame, polars.DataFrame, pyarrow.Table or dask.dataframe.DataFrame
        One row per point. It is not modified. A Dask data frame makes the call lazy.
    value : str or list of str
        The column to segment. Several columns are channels, which share their changes.
    by : str or list of str, optional
        The columns whose labels tell the sequences apart. Groups may be interleaved, and a
        missing label is a label like any other.
    position : str, optional
        Numbers, dates or times that put each group's rows in order. Rows at the same position,
        or all rows without this column, keep the table's order.
    weight : str, optional
        A positive weight for each row.
    start, end : str, optional
        In place of ``position``, for rows that are intervals. A row's weight is its width,
        unless ``weight`` is given.
    validation : str, optional
        True for the rows to hold out of the fit. ``penalty="validation"`` chooses by their loss.
    n_segments : int, optional
        The number of segments in each group, or as many as a short group allows.
    penalty : float or str, optional
        The cost of a change. It is ``"auto"`` unless ``n_segments``, ``min_gain`` or ``folds``
        is given.
    folds, seed : int, optional
        Choose each group's number of segments as `cross_validate` does with these.
    errors : {"raise", "skip"}
        With ``"skip"``, a group with bad data has no rows in the result, and gives a
        `BinsegWarning` with the reason.
    loss, min_gain, max_segments, min_segment_length, noise_scale, nan, backend, memory_limit, \
threads, progress
        As for `binseg_batch`.

    Returns
    -------
    table of the same library
        One row per segment, with the groups in the order of their first rows. The columns are
        those of ``by``; ``start`` and ``end``, which count the group's rows in order from 0 and
        exclude the end; ``start_position`` and ``end_position``; and the loss's parameters, such
        as ``mean``, or ``<column>_mean`` for each of several channels.

    Raises
    ------
    DataError
        For bad data. The message names the column, the group and the row of ``frame``.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"site": list("ababab"), "level": [1, 5, 1, 9, 4, 9]})
    >>> segment_frame(frame, "level", by="site", n_segments=2)
      site  start  end  start_position  end_position  mean
    0    a      0    2               0             1   1.0
    1    a      2    3               2             2   4.0
    2    b      0    1               0             0   5.0
    3    b      1    3               1             2   9.0
    """
    columns = Columns(_names(value), _names(by), position, weight, validation, start, end)
    options = {
        "loss": loss,
        "penalty": penalty,
        "min_gain": min_gain,
        "folds": folds,
        "seed": seed,
        "max_segments": max_segments,
        "min_segment_length": min_segment_length,
        "noise_scale": noise_scale,
        "nan": nan,
        "errors": errors,
        "backend": backend,
        "memory_limit": memory_limit,
        "threads": threads,
        "progress": progress,
    }
    segment = segment_eagerly
    if is_dask_collection(frame):
        from binseg_gpu._dask.frames import segment_lazily

        segment = segment_lazily
    segments: IntoDataFrameT = segment(frame, columns, stopping_options(n_segments, options))
    return segments


def segment_eagerly(native: Any, columns: Columns, options: dict[str, Any]) -> Any:
    """Segment a table that is in memory. One without rows gives a result without rows."""
    frame = _open(native, columns)
    if frame.is_empty():
        check_options(options, columns.validation is not None)
        return _no_segments(frame, columns, options).to_native()
    return segment_rows(frame, columns, _row_namer(frame), options).table.to_native()


def segment_rows(
    frame: nw.DataFrame[Any],
    columns: Columns,
    name_row: Callable[[int], str],
    options: dict[str, Any],
) -> Segmentation:
    """Segment a table that has rows, and warn of each group that is skipped."""
    result = segment_groups(FrameBatch(frame, columns, name_row), options)
    for error in result.skipped:
        warn(f"A group was skipped. {error}")
    return result


def _names(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    return (given,) if is_one else tuple(given)


def _open(native: Any, columns: Columns) -> nw.DataFrame[Any]:
    if not columns.values:
        raise ValueError("value= names no column. Name the one to segment.")
    for name in (
        *columns.values,
        *columns.by,
        *columns.coordinates,
        columns.weight,
        columns.validation,
    ):
        if not isinstance(name, Hashable):
            raise TypeError(
                f"A {type(name).__name__} is given for a column. Pass the column's name."
            )
    columns.check()
    wrapped: object = nw.from_native(native, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError("frame is lazy. Collect it first, as with frame.collect().")
    if not isinstance(wrapped, nw.DataFrame):
        raise TypeError(
            f"frame is of type {type(native).__name__}. Pass a table of pandas, Polars or "
            "PyArrow, or call binseg or binseg_batch on arrays."
        )
    frame: nw.DataFrame[Any] = wrapped
    levels = getattr(nw.maybe_get_index(frame), "names", [])
    for name in columns.names:
        if name not in frame.columns and name in levels:
            native = native.assign(**{name: native.index.get_level_values(name)})
            frame = nw.from_native(native)
        elif name not in frame.columns:
            raise ValueError(no_such_column(name, [*frame.columns, *filter(None, levels)]))
    return frame


def _row_namer(frame: nw.DataFrame[Any]) -> Callable[[int], str]:
    """Rows count from 0. A pandas label is added where it differs from the count."""
    index = nw.maybe_get_index(frame)

    def name_row(row: int) -> str:
        label = row if index is None else index[row : row + 1].tolist()[0]
        return f"row {row}" if str(label) == str(row) else f"row {row} (index {label!r})"

    return name_row


def _no_segments(
    frame: nw.DataFrame[Any], columns: Columns, options: dict[str, Any]
) -> nw.DataFrame[Any]:
    """Segmenting a stand-in shows which parameters the loss has."""
    channels = () if len(columns.values) == 1 else (len(columns.values),)
    points = np.ones((1, len(columns.values) + 1, *channels))
    segments = binseg_gpu.binseg_batch(points, options["loss"], backend="numpy").segments(1)
    nothing = {name: column[:0] for name, column in segments.items()}
    return build_table(frame, columns, Groups(np.zeros(1, np.int64), None), nothing)
