"""Converts each column to the type that its role needs, and lists the cells that fail."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from binseg_gpu._files.cells import dates, spelling
from binseg_gpu._files.cells.missing_codes import without_codes
from binseg_gpu._files.cells.numbers import NumberStyle, parse_numbers
from binseg_gpu._files.errors_and_notes import FileError, note, quoted
from binseg_gpu._frames.batch import BadCells
from binseg_gpu._frames.columns import ColumnRoles
from binseg_gpu._frames.grouping import run_length_encode

_PADDING = " \t\r\n\x00\xa0\u200b\u3000"
_INVISIBLE = r"[\p{Default_Ignorable_Code_Point}\p{Cf}\p{Cc}--\s]"
_MAX_LIMITS_LISTED = 8
_A_NUMBER = "a number"
# A spreadsheet's day numbers for the years 1954 to 2064.
_LIKELY_SERIALS = (20_000, 60_000)


@dataclass(frozen=True)
class CellConverter:
    """Converts text. A column that already has a type keeps it."""

    columns: ColumnRoles
    style: NumberStyle
    missing: tuple[str, ...]
    ignore_marks: bool
    date_format: str | None

    def convert(self, cells: pl.DataFrame) -> tuple[pl.DataFrame, list[BadCells]]:
        converted, bad_cells, coded = [], [], []
        for name in self.columns.names:
            if name in self.columns.by:
                converted.append(as_labels(cells[name]))
                continue
            codes = self.missing if name in self.columns.quantities else ()
            text = trimmed(self._parse_if_iso(cells[name]))
            column = self._without_extras(text, codes)
            result, expected = self._convert(column)
            if n_bad := result.null_count() - column.null_count():
                bad_cells.append(_bad_cells(column, result, expected, self.columns))
            converted.append(without_codes(result, codes) if codes else result)
            if codes and (n_coded := converted[-1].null_count() - text.null_count() - n_bad):
                coded.append(f"{n_coded:,} in {quoted(name)}")
        if len(coded) > 1:
            # A missing-value code of one column may be a valid measurement in another.
            note(f"--missing applies to every column in use: {', '.join(coded[:10])}.")
        return pl.DataFrame(converted), bad_cells

    def _without_extras(self, text: pl.Series, codes: Sequence[str]) -> pl.Series:
        """Remove trailing # remarks, the codes of ``--missing`` and, if asked, flags or units."""
        if text.dtype != pl.String:
            return text
        if text.str.contains("#", literal=True).any():
            bare = text.str.replace(spelling.END_REMARK, "")
            if not bare.equals(text):
                note(f"Column {quoted(text.name)} is read without its # remarks.")
                text = trimmed(bare)
        text = without_codes(text, codes) if codes else text
        if self.ignore_marks and text.name in self.columns.quantities:
            text = trimmed(text.str.replace(spelling.MARKED, "${1}"))
        return text

    def _parse_if_iso(self, column: pl.Series) -> pl.Series:
        if column.dtype != pl.String or column.name not in self.columns.coordinates:
            return column
        if column.name == self.columns.position and self.date_format in (None, *dates.ORDERS):
            column = dates.span_starts(column)
        times = None if self.date_format else dates.parse_uniform_iso(column)
        return column if times is None else times

    def _convert(self, column: pl.Series) -> tuple[pl.Series, str]:
        """The converted column, and what each of its cells should have been."""
        if column.name == self.columns.validation:
            return _booleans(column), "true, false, 1 or 0"
        if column.name in self.columns.coordinates:
            return self._coordinates(column)
        if holds_booleans(column):
            return _booleans(column), "true or false"
        return parse_numbers(column, self.style, keep_integers=False), _A_NUMBER

    def _coordinates(self, column: pl.Series) -> tuple[pl.Series, str]:
        if column.dtype.is_temporal():
            return column, "a date"
        date_format = self.date_format
        if date_format == dates.SERIAL:
            days = parse_numbers(column, self.style, keep_integers=True)
            return dates.from_serial(days), "a spreadsheet's day number"
        if date_format is not None:
            times = dates.parse_dates(column.cast(pl.String), date_format)
            return times, f"a date of the form {quoted(date_format)}"
        if column.dtype == pl.String and column.count() and not holds_numbers(column):
            return dates.parse_dates(column, None), "a date in a known form (see --date-format)"
        numbers = parse_numbers(column, self.style, keep_integers=True)
        if _may_be_serials(numbers):
            note(
                f"Column {quoted(numbers.name)} is read as numbers. If they are a spreadsheet's "
                "serial numbers for dates, pass --date-format serial."
            )
        return numbers, _A_NUMBER


def trimmed(column: pl.Series) -> pl.Series:
    """Text without padding, and with every spelling of a missing value as null."""
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum, pl.Null):
        return column
    text = column.cast(pl.String).str.strip_chars(_PADDING)
    is_gap = text.str.contains(spelling.MISSING).fill_null(False)
    return text.set(is_gap, None) if is_gap.any() else text


def _booleans(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String).str.to_lowercase()
    return text.replace_strict(spelling.BOOLEANS, default=None, return_dtype=pl.Boolean)


def holds_numbers(column: pl.Series) -> bool:
    """Whether a column has cells that are not missing, and the first are mostly numbers."""
    if column.dtype.is_numeric():
        return bool(column.is_not_nan().any())
    first = trimmed(column.drop_nulls()).drop_nulls().head(spelling.SAMPLE_CELLS)
    return 0 < len(first) <= 2 * sum(map(spelling.is_number, first))


def holds_booleans(column: pl.Series) -> bool:
    """Whether a column is text, and its first cells are mostly true or false."""
    first = column.drop_nulls().head(spelling.SAMPLE_CELLS) if column.dtype == pl.String else ()
    return len(first) < 2 * sum(map(spelling.is_boolean, first))


def as_labels(column: pl.Series) -> pl.Series:
    """Labels as typed, but for padding and for differences that cannot be seen."""
    if column.dtype.is_nested() or column.dtype == pl.Binary:
        raise FileError(f"Column {quoted(column.name)} holds {column.dtype}, which is no label.")
    if column.dtype in (pl.String, pl.Categorical, pl.Enum):
        distinct = run_length_encode(column)[1].unique(maintain_order=True).cast(pl.String)
        if distinct.str.contains("^$|[^!-~]").any():
            tidy = distinct.str.strip_chars(_PADDING).str.normalize("NFC").replace("", None)
            if not distinct.equals(tidy := _merge_lookalikes(tidy)):
                column = column.cast(pl.String).replace(distinct, tidy)
    if column.null_count():
        note(f"Rows with no {quoted(column.name)} form a group of their own.")
    return column


def _merge_lookalikes(labels: pl.Series) -> pl.Series:
    """Labels that differ only by spaces or invisible characters get their first spelling."""
    visible = labels.str.replace_all(_INVISIBLE, "").str.replace_all(r"\s+", " ").str.strip_chars()
    pairs = pl.DataFrame({"label": labels, "visible": visible})
    first = pairs.select(pl.col("label").first().over("visible")).to_series().rename(labels.name)
    for row in first.ne_missing(labels).arg_true().head(1):
        note(f"The labels {first[row]!a} and {labels[row]!a} look alike, and are taken as one.")
    return first


def _bad_cells(column: pl.Series, result: pl.Series, expected: str, roles: ColumnRoles) -> BadCells:
    rows = (result.is_null() & column.is_not_null()).arg_true().to_numpy().astype(np.int64)
    remedy = "Correct the cell, leave its line out with --skip-line, or stop above it: --last-line."
    cell = str(column[int(rows[0])])
    is_quantity = expected == _A_NUMBER and column.name in roles.quantities
    if is_quantity and spelling.is_censored(cell):
        limits = column.filter(column.str.contains(spelling.CENSORED)).unique(maintain_order=True)
        flags = " ".join(f"--missing {quoted(limit)}" for limit in limits.head(_MAX_LIMITS_LISTED))
        remedy = (
            f"It stands for a value {'above' if cell[0] in '>≥＞' else 'below'} a limit. Put a "
            f"number in its place, such as the limit, or leave such cells out: {flags} --nan omit."
        )
    elif is_quantity and re.match(spelling.MARKED, cell):
        remedy += " To read such cells without what follows the number, pass --ignore-marks."
    elif is_quantity and not any(map(str.isdigit, cell)):
        remedy += " If it marks what is missing, name it with --missing."
    if column.name == roles.position and len(rows) == column.count():
        remedy += " If the rows are in order already, leave --position out."
    if (rows[0] == 0 or len(rows) > column.count() / 2) and not spelling.is_censored(cell):
        remedy += " If the table is misread, see --header, --separator and --decimal."
    return BadCells(
        column.name, rows, lambda row: f"is {quoted(column[row])}, which is not {expected}", remedy
    )


def _may_be_serials(numbers: pl.Series) -> bool:
    is_named = re.search("date|day|time", numbers.name, re.IGNORECASE)
    is_filled = numbers.dtype.is_numeric() and numbers.count()
    return bool(is_named and is_filled and numbers.is_between(*_LIKELY_SERIALS).all())
