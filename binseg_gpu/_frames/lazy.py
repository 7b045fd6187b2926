"""A Dask data frame: bring each group together, segment it, and restore the order.

A shuffle keeps no order, so each row carries its place in the input through it.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any

import dask.dataframe as dd
import narwhals as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from binseg_gpu._dask.tasks import TASK_THREADS, as_task, refuse_progress
from binseg_gpu._frames.arrays import as_numbers, as_positions
from binseg_gpu._frames.columns import ColumnRoles
from binseg_gpu._frames.eager import segment_eagerly, segment_rows
from binseg_gpu._frames.row_table import added_names, label_rows
from binseg_gpu._input.options import BACKEND_NAMES, read_choice
from binseg_gpu._typing import Ints

_PLACE, _HASH, _PARTITION = "_binseg_place", "_binseg_hash", "_binseg_partition"
_RANK = "_binseg_rank"
#: A place is a partition's number, and then this many bits for the row in it.
_ROW_BITS = 40
#: The other methods write rows to disk in a form that not every pandas type survives.
_SHUFFLE = "tasks"
_MIXER = np.uint64(1_000_003)


def segment_lazily(
    native: Any, columns: ColumnRoles, options: dict[str, Any], per_row: bool
) -> Any:
    """Give the segments as a Dask data frame, each group in the partition of its first row.

    With ``per_row`` the result has the partitions of the input.
    """
    if not isinstance(native, dd.DataFrame):
        raise TypeError(
            f"frame is a Dask {type(native).__name__}. Pass a Dask data frame, or call "
            "binseg_batch or detect_batch on an array."
        )
    outline = _check_and_outline(native._meta, columns, options, per_row)
    refuse_progress(options.get("progress"))
    options = {"threads": TASK_THREADS, **options}

    if per_row:
        native = _settle_partitions(native)
    frame = native[[name for name in columns.names if name in native.columns]]
    mark = partial(_mark_rows, columns=columns)
    rows = frame.map_partitions(mark, meta=mark(frame._meta), enforce_metadata=False)
    rows = rows.shuffle(_HASH, shuffle_method=_SHUFFLE)

    found = outline[added_names(columns)] if per_row else outline
    nothing = _mark_results(found, np.empty(0, dtype=np.int64))
    task = partial(
        _segment_partition, columns=columns, options=options, per_row=per_row, nothing=nothing
    )
    results = rows.map_partitions(task, meta=nothing, clear_divisions=True)
    divisions = list(range(frame.npartitions + 1))
    results = results.set_index(_PARTITION, divisions=divisions, shuffle_method=_SHUFFLE)
    if per_row:
        return native.map_partitions(
            _add_to_rows, results, meta=outline, align_dataframes=False, enforce_metadata=False
        )

    # As a reduction, the counts leave the result's columns aligned with each other.
    counts = results.index.to_series().value_counts(sort=False, split_out=1)
    return results.map_partitions(
        _put_in_order,
        counts,
        meta=outline,
        align_dataframes=False,
        clear_divisions=True,
    )


def _check_and_outline(
    empty: Any, columns: ColumnRoles, options: dict[str, Any], per_row: bool
) -> Any:
    """Raise what names, types and options can show to be wrong, and give a result of no rows."""
    # The workers may have a backend that this machine lacks.
    read_choice("backend", options.get("backend", "auto"), BACKEND_NAMES)
    outline = segment_eagerly(empty, columns, {**options, "backend": "numpy"}, per_row)
    table = nw.from_native(_mark_rows(empty, columns), eager_only=True)
    for name in (*columns.quantities, *({columns.validation} - {None})):
        as_numbers(table.get_column(name))
    for name in columns.coordinates:
        as_positions(table.get_column(name))
    return outline


def _settle_partitions(native: Any) -> Any:
    """Make the rows that are segmented lie in the same partitions as those that get the results.

    Dask joins the partitions of files when few columns are read. This puts a step in the way of
    any later choice of columns, and has it join them now.
    """
    whole = native.map_partitions(lambda rows: rows, meta=native._meta, enforce_metadata=False)
    return whole.optimize(fuse=False)


def _mark_rows(
    partition: Any, columns: ColumnRoles, partition_info: dict[str, Any] | None = None
) -> Any:
    marked = partition.copy(deep=False)
    for name in columns.names:
        if name not in marked.columns:
            marked[name] = partition.index.get_level_values(name)
    number = partition_info["number"] if partition_info else 0
    marked[_PLACE] = (number << _ROW_BITS) + np.arange(len(marked), dtype=np.int64)
    marked[_HASH] = hash_labels(marked, columns.by)
    return marked


def _segment_partition(
    rows: Any, columns: ColumnRoles, options: dict[str, Any], per_row: bool, nothing: Any
) -> Any:
    if rows.empty:
        return nothing
    rows = rows.take(np.argsort(rows[_PLACE].to_numpy(), kind="stable"))
    places = rows[_PLACE].to_numpy()

    def name_row(row: int) -> str:
        partition, own = divmod(int(places[row]), 1 << _ROW_BITS)
        label = rows.index[row : row + 1].tolist()[0]
        return f"row {own} of partition {partition} (index {label!r})"

    with as_task():
        result = segment_rows(nw.from_native(rows, eager_only=True), columns, name_row, options)
    groups = result.batch.groups
    if per_row:
        bare = nw.from_native(rows[[]], eager_only=True)
        return _mark_results(label_rows(bare, columns, groups, result.segments).to_native(), places)
    first_places = np.minimum.reduceat(groups.arrange(places), groups.offsets[:-1])
    owners = result.segments["sequence"] // columns.n_series
    return _mark_results(result.table.to_native(), first_places[owners])


def _mark_results(results: Any, places: Ints) -> Any:
    """A group's segments share a place, and their ranks keep them in order."""
    marks = {_PLACE: places, _RANK: np.arange(len(places)), _PARTITION: places >> _ROW_BITS}
    return results.assign(**marks)


def _sorted(results: Any) -> Any:
    return results.sort_values([_PLACE, _RANK]).drop(columns=[_PLACE, _RANK])


def _add_to_rows(partition: Any, results: Any) -> Any:
    return pd.concat([partition, _sorted(results).set_axis(partition.index)], axis=1)


def _put_in_order(segments: Any, counts: Any) -> Any:
    """Sort one partition, and number its rows as part of the whole.

    Its index is its own number, and ``counts`` has the rows of each partition under that.
    """
    first = int(counts[counts.index < segments.index[0]].sum()) if len(segments) else 0
    ordered = _sorted(segments)
    return ordered.set_axis(pd.RangeIndex(first, first + len(ordered)))


def hash_labels(partition: Any, by: Sequence[str]) -> NDArray[np.uint64]:
    """Rows of one group get one hash, although partitions may store their labels differently.

    A column can be integers in one partition and floats in the next, have other categories, or
    spell a missing label as None or NaN. A hash of the stored bytes would tear such groups apart.
    """
    hashes = np.zeros(len(partition), dtype=np.uint64)
    for name in by:
        codes, labels = partition[name].factorize()
        # The code of a missing label is -1, which picks the last spelling.
        spellings = np.array([*map(_spelling, labels), ""], dtype=object)
        hashes = hashes * _MIXER + pd.util.hash_array(spellings, categorize=False)[codes]
    return hashes


def _spelling(label: Any) -> str:
    if isinstance(label, Real | Decimal | np.bool_) and not isinstance(label, np.timedelta64):
        # Adding zero turns -0.0 into 0.0.
        return repr(float(label) + 0.0)
    if getattr(label, "tzinfo", None) is not None and isinstance(label, datetime):
        label = label.astimezone(UTC)
    return str(label)
