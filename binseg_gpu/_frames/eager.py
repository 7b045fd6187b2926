"""A table that is in memory: opening it, and naming its rows in messages."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._api import binseg_batch
from binseg_gpu._errors import warn
from binseg_gpu._frames.batch import FrameBatch
from binseg_gpu._frames.columns import ColumnRoles, no_such_column
from binseg_gpu._frames.grouping import Groups
from binseg_gpu._frames.intervals import check_one_based
from binseg_gpu._frames.row_table import check_room, label_rows
from binseg_gpu._frames.segment_table import build_table
from binseg_gpu._frames.segmenting import (
    Segmentation,
    check_options,
    segment_groups,
)


def segment_eagerly(
    native: Any, columns: ColumnRoles, options: dict[str, Any], per_row: bool
) -> Any:
    """Segment a table that is in memory. One without rows gives a result without rows."""
    frame = _open(native, columns)
    if per_row:
        check_room(frame, columns)
    if frame.is_empty():
        check_one_based(frame, columns)
        check_options(options, columns)
        groups, segments = Groups(np.zeros(1, np.int64), None), _no_segments(columns, options)
        if not per_row:
            return build_table(frame, columns, groups, segments).to_native()
    else:
        result = segment_rows(frame, columns, _row_namer(frame), options)
        groups, segments = result.batch.groups, result.segments
        if not per_row:
            return result.table.to_native()
    # Unlike ``frame``, this has no column for a level of the index.
    given = nw.from_native(native, eager_only=True)
    return label_rows(given, columns, groups, segments).to_native()


def segment_rows(
    frame: nw.DataFrame[Any],
    columns: ColumnRoles,
    name_row: Callable[[int], str],
    options: dict[str, Any],
) -> Segmentation:
    """Segment a table that has rows, and warn of each group or series that is skipped."""
    result = segment_groups(FrameBatch(frame, columns, name_row), options)
    for error in result.skipped:
        warn(f"A {'series' if columns.separately else 'group'} was skipped. {error}")
    return result


def _open(native: Any, columns: ColumnRoles) -> nw.DataFrame[Any]:
    if not columns.values:
        raise ValueError("value= names no column. Name the one to segment.")
    for name in (
        *columns.values,
        *columns.by,
        *columns.coordinates,
        columns.weight,
        columns.exposure,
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
            "PyArrow, or call binseg_batch or detect_batch on arrays."
        )
    frame: nw.DataFrame[Any] = wrapped
    levels = getattr(nw.maybe_get_index(frame), "names", [])
    present = set(frame.columns)
    for name in columns.names:
        if name not in present and name in levels:
            native = native.assign(**{name: native.index.get_level_values(name)})
            frame = nw.from_native(native)
        elif name not in present:
            raise ValueError(no_such_column(name, [*frame.columns, *filter(None, levels)]))
    return frame


def _row_namer(frame: nw.DataFrame[Any]) -> Callable[[int], str]:
    """Rows count from 0. A pandas label is added where it differs from the count."""
    index = nw.maybe_get_index(frame)

    def name_row(row: int) -> str:
        label = row if index is None else index[row : row + 1].tolist()[0]
        return f"row {row}" if str(label) == str(row) else f"row {row} (index {label!r})"

    return name_row


def _no_segments(columns: ColumnRoles, options: dict[str, Any]) -> Mapping[str, NDArray[Any]]:
    """Segmenting a stand-in shows which parameters the loss has."""
    channels = (len(columns.values),) if columns.has_channels else ()
    points = np.ones((1, len(columns.values) + 1, *channels))
    segments = binseg_batch(points, options["loss"], backend="numpy").segments(1)
    return {name: column[:0] for name, column in segments.items()}
