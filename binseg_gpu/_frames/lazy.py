"""Segment a Dask data frame: shuffle each group into one task, segment it, and restore the order.

A shuffle loses the order of rows, so each carries a *row id*: its partition and its row in that.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any

import dask.dataframe as dd
import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from binseg_gpu._dask.tasks import TASK_THREADS, as_task, refuse_progress
from binseg_gpu._frames.arrays import as_numbers, as_positions
from binseg_gpu._frames.columns import ColumnRoles
from binseg_gpu._frames.eager import segment_eagerly, segment_rows
from binseg_gpu._frames.result_tables import added_names, label_rows
from binseg_gpu._input.options import BACKEND_NAMES, read_choice
from binseg_gpu._typing import Ints

#: Temporary columns.
_ROW_ID, _HASH, _PARTITION = "_binseg_row_id", "_binseg_hash", "_binseg_partition"
_RANK = "_binseg_rank"
#: A row id is ``(partition << _ROW_BITS) + row``.
_ROW_BITS = 40
#: Dask's other shuffle methods write rows to disk in a form that not every pandas type survives.
_SHUFFLE = "tasks"
_HASH_MULTIPLIER = np.uint64(1_000_003)


def segment_lazily(table: Any, columns: ColumnRoles, options: dict[str, Any], per_row: bool) -> Any:
    """Give the result as a Dask data frame, each group in the partition of its first row.

    With ``per_row`` the result has the partitions of the input.
    """
    if not isinstance(table, dd.DataFrame):
        raise TypeError(
            f"frame is a Dask {type(table).__name__}. Pass a Dask data frame, or call "
            "binseg_batch or detect_batch on an array."
        )
    meta = _checked_meta(table._meta, columns, options, per_row)
    refuse_progress(options.get("progress"))
    options = {"threads": TASK_THREADS, **options}

    if per_row:
        table = _fix_partitions(table)
    frame = table[[name for name in columns.names if name in table.columns]]
    add_keys = partial(_with_shuffle_keys, columns=columns)
    rows = frame.map_partitions(add_keys, meta=add_keys(frame._meta), enforce_metadata=False)
    rows = rows.shuffle(_HASH, shuffle_method=_SHUFFLE)

    task_columns = meta[added_names(columns)] if per_row else meta
    empty = _with_sort_keys(task_columns, np.empty(0, dtype=np.int64))
    task = partial(
        _segment_partition, columns=columns, options=options, per_row=per_row, empty=empty
    )
    results = rows.map_partitions(task, meta=empty, clear_divisions=True)
    divisions = list(range(frame.npartitions + 1))
    results = results.set_index(_PARTITION, divisions=divisions, shuffle_method=_SHUFFLE)
    if per_row:
        return table.map_partitions(
            _add_to_rows, results, meta=meta, align_dataframes=False, enforce_metadata=False
        )

    # The rows in each partition. As a reduction, it keeps the result's columns aligned in Dask.
    counts = results.index.to_series().value_counts(sort=False, split_out=1)
    return results.map_partitions(
        _put_in_order, counts, meta=meta, align_dataframes=False, clear_divisions=True
    )


def _checked_meta(empty: Any, columns: ColumnRoles, options: dict[str, Any], per_row: bool) -> Any:
    """Check names, dtypes and options on an empty table, and give Dask's meta for the result."""
    # The workers may have a backend that this machine lacks.
    read_choice("backend", options.get("backend", "auto"), BACKEND_NAMES)
    meta = segment_eagerly(empty, columns, {**options, "backend": "numpy"}, per_row)
    frame = nw.from_native(_with_shuffle_keys(empty, columns), eager_only=True)
    for name in (*columns.quantities, *({columns.validation} - {None})):
        as_numbers(frame.get_column(name))
    for name in columns.coordinates:
        as_positions(frame.get_column(name))
    return meta


def _fix_partitions(table: Any) -> Any:
    """Fix the partitioning, so that per-row results line up with the partitions of the input.

    Dask merges the partitions of files when only a few columns are read. An opaque identity step
    keeps later column selections from reaching the reader, and optimising does any merging now.
    """
    whole = table.map_partitions(lambda rows: rows, meta=table._meta, enforce_metadata=False)
    return whole.optimize(fuse=False)


def _with_shuffle_keys(
    partition: Any, columns: ColumnRoles, partition_info: dict[str, Any] | None = None
) -> Any:
    marked = partition.copy(deep=False)
    for name in columns.names:
        if name not in marked.columns:
            marked[name] = partition.index.get_level_values(name)
    number = partition_info["number"] if partition_info else 0
    marked[_ROW_ID] = (number << _ROW_BITS) + np.arange(len(marked), dtype=np.int64)
    marked[_HASH] = _hash_labels(marked, columns.by)
    return marked


def _segment_partition(
    rows: Any, columns: ColumnRoles, options: dict[str, Any], per_row: bool, empty: Any
) -> Any:
    if rows.empty:
        return empty
    rows = rows.take(np.argsort(rows[_ROW_ID].to_numpy(), kind="stable"))
    row_ids = rows[_ROW_ID].to_numpy()

    def name_row(row: int) -> str:
        partition, row_in_partition = divmod(int(row_ids[row]), 1 << _ROW_BITS)
        label = rows.index[row : row + 1].tolist()[0]
        return f"row {row_in_partition} of partition {partition} (index {label!r})"

    with as_task():
        result = segment_rows(rows, columns, name_row, options)
    groups = result.batch.groups
    if per_row:
        bare = nw.from_native(rows[[]], eager_only=True)
        labelled = label_rows(bare, columns, groups, result.segments, result.fitted())
        return _with_sort_keys(labelled.to_native(), row_ids)
    first_row_ids = np.minimum.reduceat(groups.arrange(row_ids), groups.offsets[:-1])
    group_of_row = result.row_sequences // columns.n_series
    return _with_sort_keys(result.table.to_native(), first_row_ids[group_of_row])


def _with_sort_keys(results: Any, row_ids: Ints) -> Any:
    """A group's results all have the id of its first row, so a rank keeps them in order."""
    keys = {_ROW_ID: row_ids, _RANK: np.arange(len(row_ids)), _PARTITION: row_ids >> _ROW_BITS}
    return results.assign(**keys)


def _sorted(results: Any) -> Any:
    return results.sort_values([_ROW_ID, _RANK]).drop(columns=[_ROW_ID, _RANK])


def _add_to_rows(partition: Any, results: Any) -> Any:
    return pd.concat([partition, _sorted(results).set_axis(partition.index)], axis=1)


def _put_in_order(segments: Any, counts: Any) -> Any:
    """Sort one partition, and give it its slice of a range index over the whole result.

    On entry every index label is the partition's number. ``counts`` maps those to numbers of rows.
    """
    first = int(counts[counts.index < segments.index[0]].sum()) if len(segments) else 0
    ordered = _sorted(segments)
    return ordered.set_axis(pd.RangeIndex(first, first + len(ordered)))


def _hash_labels(partition: Any, by: Sequence[str]) -> NDArray[np.uint64]:
    """Rows of one group get one hash, although partitions may store their labels differently.

    A column can be integers in one partition and floats in the next, have other categories, or
    spell a missing label as None or NaN. A hash of the stored bytes would tear such groups apart.
    """
    hashes = np.zeros(len(partition), dtype=np.uint64)
    for name in by:
        codes, labels = partition[name].factorize()
        # The code of a missing label is -1, which picks the empty text at the end.
        texts = np.array([*map(_canonical_text, labels), ""], dtype=object)
        hashes = hashes * _HASH_MULTIPLIER + pd.util.hash_array(texts, categorize=False)[codes]
    return hashes


def _canonical_text(label: Any) -> str:
    if isinstance(label, Real | Decimal | np.bool_) and not isinstance(label, np.timedelta64):
        # Adding zero turns -0.0 into 0.0.
        return repr(float(label) + 0.0)
    if getattr(label, "tzinfo", None) is not None and isinstance(label, datetime):
        label = label.astimezone(UTC)
    return str(label)
