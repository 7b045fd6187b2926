"""The table of segments, in the library and the column types of the input."""

from collections.abc import Mapping
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._frames.columns import SERIES, ColumnRoles
from binseg_gpu._frames.grouping import Groups
from binseg_gpu._frames.intervals import Intervals
from binseg_gpu._typing import Ints

_PLACES = ("start", "end", "start_position", "end_position")


def build_table(
    frame: nw.DataFrame[Any],
    columns: ColumnRoles,
    groups: Groups,
    segments: Mapping[str, NDArray[Any]],
    intervals: Intervals | None = None,
) -> nw.DataFrame[Any]:
    """Labels and positions are taken from the input's own rows, so their types survive."""
    origins = groups.offsets[segments["sequence"] // columns.n_series]
    firsts, lasts = origins + segments["start"], origins + segments["end"] - 1
    first_rows = groups.rows(firsts)
    last_rows = groups.rows(lasts if intervals is None else intervals.furthest(firsts, lasts))
    computed = {name: np.array(segments[name]) for name in _PLACES} | _parameters(segments, columns)
    own = [SERIES, *computed] if columns.separately else list(computed)
    for name in set(columns.by) & set(own):
        raise ValueError(
            f"by= names the column {name!r}, but the result has its own of that name. Rename it."
        )
    taken = {name: _take(frame.get_column(name), first_rows) for name in columns.by}
    if columns.separately:
        names = nw.new_series(SERIES, list(columns.values), backend=frame.implementation)
        taken[SERIES] = _take(names, segments["sequence"] % columns.n_series)
    if columns.order is not None:
        taken["start_position"] = _take(frame.get_column(columns.order), first_rows)
        last = columns.order if columns.end is None else columns.end
        taken["end_position"] = _take(frame.get_column(last), last_rows)
    # Columns that went through from_dict would lose their pandas types.
    arrays = {name: array for name, array in computed.items() if name not in taken}
    parts = [nw.from_dict(arrays, backend=frame.implementation)]
    parts += [column.alias(name).to_frame() for name, column in taken.items()]
    table = nw.concat(parts, how="horizontal")
    return table[:, [table.columns.index(name) for name in (*columns.by, *own)]]


def parameter_names(segments: Mapping[str, NDArray[Any]]) -> list[str]:
    """The first is the mean or the median."""
    return [name for name in segments if name not in ("sequence", *_PLACES)]


def _take(column: nw.Series[Any], rows: Ints) -> nw.Series[Any]:
    return nw.maybe_reset_index(column[rows] if len(rows) else column.head(0))


def _parameters(
    segments: Mapping[str, NDArray[Any]], columns: ColumnRoles
) -> dict[str, NDArray[Any]]:
    names = parameter_names(segments)
    if not columns.has_channels:
        return {name: np.array(segments[name]) for name in names}
    return {
        f"{column}_{name}": np.array(segments[name][:, channel])
        for channel, column in enumerate(columns.values)
        for name in names
    }
