"""Each row's segment and fitted value, as columns to add to the input."""

from collections.abc import Mapping
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._frames.columns import ColumnRoles
from binseg_gpu._frames.grouping import Groups
from binseg_gpu._frames.segment_table import parameter_names
from binseg_gpu._offsets import offsets_of, run_indices


def added_names(columns: ColumnRoles) -> list[str]:
    """For each series its segment, and then the fitted value of each of its channels."""
    if columns.separately:
        return [f"{name}_{part}" for name in columns.values for part in ("segment", "fitted")]
    if columns.has_channels:
        return ["segment", *(f"{name}_fitted" for name in columns.values)]
    return ["segment", "fitted"]


def check_room(frame: nw.DataFrame[Any], columns: ColumnRoles) -> None:
    for name in sorted(set(added_names(columns)) & set(frame.columns)):
        raise ValueError(
            f"per_row=True adds a column {name!r}, but frame has one already. Rename or drop it."
        )


def label_rows(
    frame: nw.DataFrame[Any],
    columns: ColumnRoles,
    groups: Groups,
    segments: Mapping[str, NDArray[Any]],
) -> nw.DataFrame[Any]:
    """``frame`` with the `added_names`, which are missing where a row has no segment."""
    sequences, sizes = segments["sequence"], segments["end"] - segments["start"]
    counts = np.bincount(sequences, minlength=len(groups) * columns.n_series)
    firsts = offsets_of(counts)[:-1]
    origins = groups.offsets[sequences // columns.n_series] + segments["start"]
    levels = segments[parameter_names(segments)[0]]
    numbers = np.arange(len(sequences)) - firsts[sequences]
    by_segment = [numbers, *(levels.T if columns.has_channels else [levels])]
    names, added = iter(added_names(columns)), []
    for series in range(columns.n_series):
        own = run_indices(firsts[series :: columns.n_series], counts[series :: columns.n_series])
        rows = groups.rows(run_indices(origins[own], sizes[own]))
        is_missing = np.ones(len(frame), np.bool_)
        is_missing[rows] = False
        for cells in by_segment:
            by_row = np.zeros(len(frame), cells.dtype)
            by_row[rows] = np.repeat(cells[own], sizes[own])
            added.append(_with_gaps(by_row, is_missing, frame.implementation).alias(next(names)))
    return frame.with_columns(added)


def _with_gaps(cells: NDArray[Any], is_missing: Any, library: nw.Implementation) -> nw.Series[Any]:
    """The type does not depend on whether any is missing, since Dask must know it beforehand."""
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
