"""Reshapes a wide table, with a series in each row and positions in the header, to long form."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.spelling import fiscal_year, is_datum, is_number, period
from binseg_gpu._files.column_names import LINE, find_column, is_key_name, is_time_name
from binseg_gpu._files.errors_and_notes import FileError, note, quoted
from binseg_gpu._files.file_format import ReadOptions, Table
from binseg_gpu._frames.columns import ColumnRoles, listing

_POSITION, _VALUE, _ROW = "position", "value", "row"
_MIN_PERIODS = 3


def as_long_table(table: Table, requested: ColumnRoles, options: ReadOptions) -> Table:
    """Reshape if told to, or if its columns are periods and the user has chosen none."""
    has_chosen = bool(requested.quantities or requested.coordinates or requested.validation)
    if options.series_in_rows and has_chosen:
        raise FileError(
            "With --series-in-rows the header has the positions, and the cells the values. "
            "Name no columns but those of --by."
        )
    if has_chosen or table.defaults.values:
        return table
    by = [find_column(name, table.names) for name in requested.by]
    positions = _positions(table, by, is_forced=options.series_in_rows)
    if not positions or (not options.series_in_rows and _first_column_has_times(table, requested)):
        return table
    first, last = quoted(next(iter(positions))), quoted(next(reversed(positions)))
    note(f"Each row is read as a series, from column {first} to {last}. For a column, see --value.")
    others = [name for name in table.numeric if name not in positions and name not in by]
    if dated := [name for name in others if re.search("(?:1[5-9]|2[01])[0-9]{2}", name)]:
        warn(
            f"The numbers under {listing(dated)} are left out, as that is no period like the "
            "others. If they belong to the series, correct the header."
        )
    # A name of the file's own may clash with those of the new columns.
    labels = {
        name: f"{name} ({index + 1})" if name in (_POSITION, _VALUE, _ROW) else name
        for index, name in enumerate(table.names)
        if name not in positions
    }
    cells = table.read(ColumnRoles(values=tuple(positions), by=tuple(labels)))
    is_filled = pl.any_horizontal(pl.col(name).cast(pl.String) != "" for name in positions)
    empty = cells.filter(~is_filled.fill_null(False))[LINE]
    if len(empty):
        place = table.place.format(empty[0])
        note(f"Rows with no values are left out: {len(empty)} in all, from {place} on.")
    long = _unpivot(cells, positions, labels)
    long = long.filter(cells.select(is_filled).to_series().gather(long[_ROW]))
    if not by:
        # Label the series by the text columns, or by all labels, or else by the row's number.
        words = [name for name in labels if name not in table.numeric and cells[name].count()]
        filled = [name for name in labels if cells[name].count()]
        unique = (key for key in (words, filled) if key and cells[key].n_unique() == len(cells))
        by = [labels[name] for name in next(unique, [])] or [*(labels[n] for n in words), _ROW]
    return replace(
        table,
        names=[name for name in long.columns if name != LINE],
        numeric=[_VALUE],
        read=lambda columns: long,
        defaults=ColumnRoles((_VALUE,), () if requested.by else tuple(by), _POSITION),
    )


def _first_column_has_times(table: Table, requested: ColumnRoles) -> bool:
    """Whether the first column has the times, so that years in the header name the series."""
    name = table.names[0]
    if requested.by or not (requested.separately or is_time_name(name)):
        return False
    # A sample would not do, since it still has totals and footnotes.
    cells = table.read(ColumnRoles(by=(name,)))[name].head(2).cast(pl.String).drop_nulls()
    # With a year after it, the bare name of a month is a period.
    return all(is_datum(cell) or period(cell) or period(f"{cell} 2000") for cell in cells)


def _positions(table: Table, by: list[str], *, is_forced: bool) -> dict[str, str]:
    """From each column whose name is a position to that position, as text to be parsed."""
    names = [name for name in table.names if name not in by]
    periods = _periods(names)
    if not is_forced:
        n_numbers = len(set(table.numeric) - set(by))
        # Some wavelengths look like years.
        has_others = any(is_number(name) and not period(name) for name in names)
        is_wide = len(periods) >= max(_MIN_PERIODS, n_numbers / 2) and not has_others
        return periods if is_wide else {}
    has_dates = not all(map(is_number, periods.values()))
    positions = {
        name: periods.get(name, name)
        for name in names
        if name in periods or (is_number(name) and not has_dates)
    }
    if positions:
        return positions
    keys = [*by, *takewhile(is_key_name, table.names)]
    numeric = [name for name in table.numeric if name not in keys]
    if not numeric:
        raise FileError("No column of numbers is left for --series-in-rows; see --header.")
    note("The header has no numbers or dates, so the positions count the columns from 0.")
    return {name: str(index) for index, name in enumerate(numeric)}


def _periods(names: list[str]) -> dict[str, str]:
    """From each name that is a year, quarter, month or date to its plain spelling."""
    periods = {name: moment for name in names if (moment := period(name))}
    years = {name: year for name, moment in periods.items() if (year := fiscal_year(moment))}
    if len(years) == len(periods):
        return years
    # A whole year beside its months or quarters is their sum or mean.
    parts = {name: moment for name, moment in periods.items() if not moment.isdecimal()}
    periods = parts if 2 * len(parts) > len(periods) else periods
    # If periods repeat, as in 2005 (m) and 2005 (f), a row has several series.
    return periods if len(set(periods.values())) == len(periods) else {}


def _unpivot(
    cells: pl.DataFrame, positions: dict[str, str], labels: dict[str, str]
) -> pl.DataFrame:
    rows, columns = np.divmod(np.arange(len(cells) * len(positions)), len(positions))
    parts = [cells[name] for name in positions]
    if len({part.dtype for part in parts}) > 1:
        common = pl.Float64 if all(part.dtype.is_numeric() for part in parts) else pl.String
        parts = [part.cast(common) for part in parts]
    headings = pl.Series([f", under {quoted(name)}" for name in positions])
    return pl.DataFrame(
        {
            **{new: cells[name].gather(rows) for name, new in labels.items()},
            _ROW: rows,
            _POSITION: pl.Series(list(positions.values())).gather(columns),
            _VALUE: pl.concat(parts, rechunk=True).gather(columns * len(cells) + rows),
            LINE: cells[LINE].cast(pl.String).gather(rows) + headings.gather(columns),
        }
    )
