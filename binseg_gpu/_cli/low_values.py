"""``--drop-below``, and the warnings about values that are no measurements."""

from dataclasses import replace

import numpy as np
import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.missing_codes import warn_of_codes
from binseg_gpu._files.errors_and_notes import FileError
from binseg_gpu._frames.batch import BadCells, TypedTable
from binseg_gpu._typing import Ints

#: CNVkit gives a bin with no reads a log2 near -20, and draws the line here itself.
_NO_COVERAGE = -15


def drop_below(table: TypedTable, level: float) -> TypedTable:
    """Leave out the rows with a value below ``level``.

    A series of ``--separately`` shares its rows, so its value becomes missing instead, unless the
    whole row goes.
    """
    frame: pl.DataFrame = table.frame
    values = [frame[name] for name in table.columns.values if frame[name].dtype.is_numeric()]
    masks = [(column.cast(pl.Float64) < level).fill_null(False) for column in values]
    if not any(mask.any() for mask in masks):
        return table
    combine = pl.all_horizontal if table.columns.separately else pl.any_horizontal
    is_dropped = pl.select(combine(masks)).to_series().to_numpy(writable=True)
    for fault in table.faults:
        is_dropped[fault.rows] = False
    kept = np.flatnonzero(~is_dropped)
    if not len(kept):
        raise FileError(f"Every row is below --drop-below {level:g}. Give a lower level.")
    cleared = [column.set(mask, None) for column, mask in zip(values, masks, strict=True)]
    name_row = table.name_row
    return table._replace(
        frame=frame.with_columns(cleared)[kept],
        name_row=lambda row: name_row(int(kept[row])),
        faults=[_among(fault, kept) for fault in table.faults],
    )


def _among(fault: BadCells, kept: Ints) -> BadCells:
    rows = np.searchsorted(kept, fault.rows)
    return replace(fault, rows=rows, found=lambda row: fault.found(int(kept[row])))


def _lacks_coverage(table: TypedTable) -> pl.Series | None:
    """Only in CNVkit's table, since elsewhere such a value may be as good as any."""
    is_cnr = table.columns.values == ("log2",) and table.columns.start is not None
    log2: pl.Series | None = table.frame["log2"] if is_cnr else None
    return None if log2 is None or not log2.dtype.is_float() else log2 < _NO_COVERAGE


def warn_of_far_values(table: TypedTable) -> None:
    """Bins of no coverage are left to their own warning, whose advice suits them better."""
    columns = [table.frame[name] for name in table.columns.quantities]
    if (is_uncovered := _lacks_coverage(table)) is not None and is_uncovered.any():
        columns = [column.filter(~is_uncovered) for column in columns]
    warn_of_codes(columns)


def warn_of_no_coverage(table: TypedTable) -> None:
    is_uncovered = _lacks_coverage(table)
    if is_uncovered is not None and len(rows := is_uncovered.arg_true()):
        others = f" and in {len(rows) - 1:,} more" if len(rows) > 1 else ""
        warn(
            f"'log2' is below {_NO_COVERAGE} in the bin at {table.name_row(rows[0])}{others}. That "
            "marks no coverage, and can pass for a deep loss. To leave such bins out, pass "
            f"--drop-below={_NO_COVERAGE}."
        )
