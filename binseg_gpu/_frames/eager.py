"""Segment a table that is in memory."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from binseg_gpu._errors import warn
from binseg_gpu._frames.batch import FrameBatch, as_narwhals
from binseg_gpu._frames.columns import ColumnRoles, no_such_column
from binseg_gpu._frames.grouping import Groups
from binseg_gpu._frames.intervals import check_one_based
from binseg_gpu._frames.result_tables import (
    change_table,
    check_added_names,
    label_rows,
    segment_table,
)
from binseg_gpu._frames.segmenting import (
    Segmentation,
    changes_if_asked,
    check_dates,
    empty_result,
    segment_groups,
)
from binseg_gpu._results import Ragged


def segment_eagerly(
    table: Any, columns: ColumnRoles, options: dict[str, Any], per_row: bool
) -> Any:
    """Give a native table of the input's library, which is empty if the input is."""
    _check_roles(columns)
    given = as_narwhals(table)
    frame = _with_required_columns(given, columns)
    if per_row:
        check_added_names(frame, columns)
    if frame.is_empty():
        check_one_based(frame, columns)
        check_dates(frame, columns, options)
        groups, intervals = Groups(np.zeros(1, np.int64), None), None
        empty = empty_result(columns, options)
        changes = changes_if_asked(empty, options)
        segments: Mapping[str, Any] = empty.segments()
        fitted: Callable[[], Ragged] = empty.fitted
    else:
        result = segment_rows(frame, columns, partial(_name_row, frame), options)
        if len(result.skipped) == len(result.paths):
            noun = "segments" if result.changes is None else "changes"
            warn(f"Every {_unit(columns)} was skipped, so the result has no {noun}.")
        groups, intervals, segments = result.batch.groups, result.batch.intervals, result.segments
        changes, fitted = result.changes, result.fitted
    if per_row:
        return label_rows(given, columns, groups, segments, fitted()).to_native()
    if changes is not None:
        return change_table(frame, columns, groups, changes).to_native()
    return segment_table(frame, columns, groups, segments, intervals).to_native()


def segment_rows(
    table: Any, columns: ColumnRoles, name_row: Callable[[int], str], options: dict[str, Any]
) -> Segmentation:
    """Segment a table that has rows, and warn of each group or series that is skipped."""
    result = segment_groups(FrameBatch(table, columns, name_row), options)
    for error in result.skipped:
        warn(f"A {_unit(columns)} was skipped. {error}")
    return result


def _unit(columns: ColumnRoles) -> str:
    return "series" if columns.separately else "group"


def _check_roles(columns: ColumnRoles) -> None:
    if not columns.values:
        raise ValueError("value= names no column. Name the one to segment.")
    for name in (*columns.quantities, *columns.by, *columns.coordinates, columns.validation):
        if not isinstance(name, Hashable):
            raise TypeError(
                f"A {type(name).__name__} is given for a column. Pass the column's name."
            )
    columns.check()


def _with_required_columns(frame: nw.DataFrame[Any], columns: ColumnRoles) -> nw.DataFrame[Any]:
    """Copy the pandas index levels that have a role into columns, and refuse unknown names."""
    index: Any = nw.maybe_get_index(frame)
    levels, present = getattr(index, "names", []), set(frame.columns)
    for name in columns.names:
        if name not in present and name in levels:
            frame = nw.from_native(frame.to_native().assign(**{name: index.get_level_values(name)}))
        elif name not in present:
            raise ValueError(no_such_column(name, [*frame.columns, *filter(None, levels)]))
    return frame


def _name_row(frame: nw.DataFrame[Any], row: int) -> str:
    """Name a row by its number from 0, and by its pandas index label if that differs."""
    index = nw.maybe_get_index(frame)
    label = row if index is None else index[row : row + 1].tolist()[0]
    return f"row {row}" if str(label) == str(row) else f"row {row} (index {label!r})"
