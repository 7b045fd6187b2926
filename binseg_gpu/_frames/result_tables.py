"""Build the result in the input's library: a row per segment, or the input's rows labelled."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._errors import keyword
from binseg_gpu._frames.columns import SERIES, ColumnRoles
from binseg_gpu._frames.grouping import Groups
from binseg_gpu._frames.intervals import Intervals
from binseg_gpu._losses.registry import LOCATION_COLUMNS
from binseg_gpu._offsets import offsets_of, run_indices
from binseg_gpu._results import Ragged
from binseg_gpu._typing import Bools, Ints


def segment_table(
    frame: nw.DataFrame[Any],
    columns: ColumnRoles,
    groups: Groups,
    segments: Mapping[str, NDArray[Any]],
    intervals: Intervals | None = None,
) -> nw.DataFrame[Any]:
    """One row per segment. Labels and positions are copied from ``frame``, to keep their types."""
    origins = groups.offsets[segments["sequence"] // columns.n_series]
    firsts, lasts = origins + segments["start"], origins + segments["end"] - 1
    first_rows = groups.rows(firsts)
    last_rows = groups.rows(lasts if intervals is None else intervals.furthest(firsts, lasts))
    computed = {name: np.array(segments[name]) for name in LOCATION_COLUMNS}
    computed |= _parameters(segments, columns)
    new_names = [SERIES, *computed] if columns.separately else list(computed)
    for name in set(columns.by) & set(new_names):
        raise ValueError(
            f"{keyword('by', '')} names the column {name!r}, but the result has its own of that "
            "name. Rename it."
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
    return table[:, [table.columns.index(name) for name in (*columns.by, *new_names)]]


def _take(column: nw.Series[Any], rows: Ints) -> nw.Series[Any]:
    return nw.maybe_reset_index(column[rows] if len(rows) else column.head(0))


def _parameters(
    segments: Mapping[str, NDArray[Any]], columns: ColumnRoles
) -> dict[str, NDArray[Any]]:
    names = [name for name in segments if name not in ("sequence", *LOCATION_COLUMNS)]
    if not columns.has_channels:
        return {name: np.array(segments[name]) for name in names}
    return {
        f"{column}_{name}": np.array(segments[name][:, channel])
        for channel, column in enumerate(columns.values)
        for name in names
    }


def added_names(columns: ColumnRoles) -> list[str]:
    """The columns that ``per_row`` adds: per series, its segment and then its fitted values."""
    if columns.separately:
        return [f"{name}_{part}" for name in columns.values for part in ("segment", "fitted")]
    if columns.has_channels:
        return ["segment", *(f"{name}_fitted" for name in columns.values)]
    return ["segment", "fitted"]


def check_added_names(frame: nw.DataFrame[Any], columns: ColumnRoles) -> None:
    for name in sorted(set(added_names(columns)) & set(frame.columns)):
        raise ValueError(
            f"per_row=True adds a column {name!r}, but frame has one already. Rename or drop it."
        )


def label_rows(
    frame: nw.DataFrame[Any],
    columns: ColumnRoles,
    groups: Groups,
    segments: Mapping[str, NDArray[Any]],
    fitted: Ragged,
) -> nw.DataFrame[Any]:
    """``frame`` with the `added_names`, which are missing where a row has no segment."""
    sequences, sizes = segments["sequence"], segments["end"] - segments["start"]
    n_series = columns.n_series
    counts = np.bincount(sequences, minlength=len(groups) * n_series)
    firsts = offsets_of(counts)[:-1]
    origins = groups.offsets[sequences // n_series] + segments["start"]
    fitted_origins = fitted.offsets[sequences] + segments["start"]
    channels = fitted.values.T if columns.has_channels else [fitted.values]
    numbers = np.arange(len(sequences)) - firsts[sequences]
    names, added = iter(added_names(columns)), []
    for series in range(n_series):
        in_series = run_indices(firsts[series::n_series], counts[series::n_series])
        rows = groups.rows(run_indices(origins[in_series], sizes[in_series]))
        is_missing = np.ones(len(frame), np.bool_)
        is_missing[rows] = False
        points = run_indices(fitted_origins[in_series], sizes[in_series])
        labels = np.repeat(numbers[in_series], sizes[in_series])
        for cells in (labels, *(channel[points] for channel in channels)):
            by_row = np.zeros(len(frame), cells.dtype)
            by_row[rows] = cells
            added.append(_nullable(by_row, is_missing, frame.implementation).alias(next(names)))
    return frame.with_columns(added)


def _nullable(cells: NDArray[Any], is_missing: Bools, library: nw.Implementation) -> nw.Series[Any]:
    """A nullable column, even with nothing missing, since Dask needs the dtype in advance."""
    native = library.to_native_namespace()
    if library.is_polars():
        column = native.Series(cells).scatter(np.flatnonzero(is_missing), None)
    elif library.is_pyarrow():
        column = native.chunked_array([native.array(cells, mask=is_missing)])
    elif cells.dtype.kind == "i":
        column = native.Series(native.arrays.IntegerArray(cells, is_missing))
    else:
        column = native.Series(np.where(is_missing, np.nan, cells))
    series: nw.Series[Any] = nw.from_native(column, series_only=True)
    return series
