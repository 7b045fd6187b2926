"""Build the result in the input's library: its segments, its changes, or its rows labelled."""

from collections.abc import Mapping
from itertools import groupby, product
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._errors import keyword
from binseg_gpu._frames.columns import SERIES, ColumnRoles
from binseg_gpu._frames.grouping import Groups
from binseg_gpu._frames.intervals import Intervals
from binseg_gpu._offsets import offsets_of, run_indices
from binseg_gpu._results import Ragged
from binseg_gpu._typing import Bools, Ints

#: Each column of positions in the table of changes, and the column of indices that it goes with.
_INDEX_OF = {"position": "index", "earliest_position": "earliest", "latest_position": "latest"}


def segment_table(
    frame: nw.DataFrame[Any],
    columns: ColumnRoles,
    groups: Groups,
    segments: Mapping[str, NDArray[Any]],
    intervals: Intervals | None = None,
) -> nw.DataFrame[Any]:
    """One row per segment."""
    sources = {}
    if columns.order is not None:
        origins = groups.offsets[segments["sequence"] // columns.n_series]
        firsts, lasts = origins + segments["start"], origins + segments["end"] - 1
        lasts = lasts if intervals is None else intervals.furthest(firsts, lasts)
        last = columns.order if columns.end is None else columns.end
        sources = {"start_position": (columns.order, firsts), "end_position": (last, lasts)}
    return _table(frame, columns, groups, segments, sources)


def change_table(
    frame: nw.DataFrame[Any],
    columns: ColumnRoles,
    groups: Groups,
    changes: Mapping[str, NDArray[Any]],
) -> nw.DataFrame[Any]:
    """One row per change. The position of a row that is an interval is its start."""
    origins = groups.offsets[changes["sequence"] // columns.n_series]
    sources = {
        name: (columns.order, origins + changes[index])
        for name, index in _INDEX_OF.items()
        if columns.order is not None and name in changes
    }
    return _table(frame, columns, groups, changes, sources)


def _table(
    frame: nw.DataFrame[Any],
    columns: ColumnRoles,
    groups: Groups,
    result: Mapping[str, NDArray[Any]],
    sources: Mapping[str, tuple[str, Ints]],
) -> nw.DataFrame[Any]:
    """A batch's ``result``, with the labels of its groups in place of ``sequence``.

    Labels and positions are copied from ``frame``, to keep their types. ``sources`` has, for each
    of the result's columns of positions, the column of ``frame`` and the points to copy.
    """
    computed = _by_channel(result, columns)
    new_names = [SERIES, *computed] if columns.separately else list(computed)
    for name in set(columns.by) & set(new_names):
        raise ValueError(
            f"{keyword('by', '')} names the column {name!r}, but the result has its own of that "
            "name. Rename it."
        )
    group_numbers, series = np.divmod(result["sequence"], columns.n_series)
    first_rows = groups.rows(groups.offsets[group_numbers])
    taken = {name: _take(frame.get_column(name), first_rows) for name in columns.by}
    if columns.separately:
        names = nw.new_series(SERIES, list(columns.values), backend=frame.implementation)
        taken[SERIES] = _take(names, series)
    for name, (source, points) in sources.items():
        taken[name] = _take(frame.get_column(source), groups.rows(points))
    # Columns that went through from_dict would lose their pandas types.
    arrays = {name: array for name, array in computed.items() if name not in taken}
    parts = [nw.from_dict(arrays, backend=frame.implementation)]
    parts += [column.alias(name).to_frame() for name, column in taken.items()]
    table = nw.concat(parts, how="horizontal")
    return table[:, [table.columns.index(name) for name in (*columns.by, *new_names)]]


def _take(column: nw.Series[Any], rows: Ints) -> nw.Series[Any]:
    return nw.maybe_reset_index(column[rows] if len(rows) else column.head(0))


def _by_channel(
    result: Mapping[str, NDArray[Any]], columns: ColumnRoles
) -> dict[str, NDArray[Any]]:
    """Writable copies. A run of columns that have channels is repeated for each value column."""
    flat: dict[str, NDArray[Any]] = {}
    names = [name for name in result if name != "sequence"]
    for has_channels, run in groupby(names, lambda name: result[name].ndim > 1):
        if not has_channels:
            flat |= {name: np.array(result[name]) for name in run}
            continue
        for (channel, value), name in product(enumerate(columns.values), run):
            if (flat_name := f"{value}_{name}") in flat:
                raise ValueError(
                    f"The result would have two columns {flat_name!r}. Rename the column {value!r}."
                )
            flat[flat_name] = np.array(result[name][:, channel])
    return flat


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
