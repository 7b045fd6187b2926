"""Joins a time that is spread over several columns, such as year, month and day, into one."""

import re
from dataclasses import replace

import polars as pl

from binseg_gpu._files.cells.conversion import trimmed
from binseg_gpu._files.cells.dates import SERIAL, from_serial, parse_dates
from binseg_gpu._files.cells.spelling import CLOCK, is_date, period
from binseg_gpu._files.column_names import find_column, time_units
from binseg_gpu._files.errors_and_notes import FileError, note
from binseg_gpu._files.file_format import ReadOptions, Table
from binseg_gpu._frames.columns import ColumnRoles, listing

_CLOCK = ["hour", "minute", "second"]
_NEXT = {"date": "hour", "year": "month", "month": "day", "day": "hour", "yearday": "hour"}
_NEXT |= {"hour": "minute", "minute": "second"}
#: The units that make a date, their spelling, and its pattern if `parse_dates` would not know it.
_DATES = {
    ("date",): ("{}", None),
    ("date", "day"): ("{}-{}", None),
    ("year", "quarter"): ("{}-Q{}", None),
    ("year", "month"): ("{}-{}", None),
    ("year", "month", "day"): ("{}-{}-{}", None),
    ("year", "week"): ("{}-{}-1", "%G-%V-%u"),
    ("year", "yearday"): ("{}-{}", "%Y-%j"),
}


def with_joined_time(table: Table, position: str, options: ReadOptions) -> Table:
    """The table, with the whole time in the column ``position`` when that is read as one."""
    names = [find_column(name, table.names) for name in (position, *options.time_parts)]

    def read(columns: ColumnRoles) -> pl.DataFrame:
        if columns.position is None:
            return table.read(columns)
        cells = table.read(replace(columns, position=None, by=(*columns.by, *names)))
        return cells.with_columns(joined_time([cells[name] for name in names], options.date_format))

    return replace(table, read=read, numeric=[name for name in table.numeric if name not in names])


def joined_time(columns: list[pl.Series], date_format: str | None = None) -> pl.Series:
    """The time in one column, named as the first. It is still text, but for a serial date."""
    # A typed column may give a whole number a fraction, and a date a time.
    texts = (trimmed(column.cast(pl.String)) for column in columns)
    parts = [text.str.replace(r"^(\d+)\.0$|[ T]00:00:00[.0]*$", "${1}") for text in texts]
    if date_format == SERIAL:
        days = from_serial(parts[0].cast(pl.Int64, strict=False))
        return parse_dates(joined_time([days, *parts[1:]]), None)
    is_pattern = "%" in (date_format or "")
    time = pl.concat_str(parts, separator=" ") if is_pattern else _joined(_by_unit(parts))
    return pl.select(time.alias(columns[0].name)).to_series()


def _by_unit(parts: list[pl.Series]) -> dict[str, pl.Series]:
    """Tell each part by its cells, or else its name, or else as the unit after the one before."""
    by_unit: dict[str, pl.Series] = {}
    is_guess = False
    for part in parts:
        cell, units = next(iter(part.drop_nulls()), ""), time_units(part.name)
        if re.match(f"(?i){CLOCK}", cell):
            units = ["hour"]
        elif is_date(cell) or re.fullmatch("[0-9]{4}-[0-9]{2}|[12][0-9]{7}", cell):
            units = ["date"]
        elif not units:
            is_guess = True
            units = [_NEXT.get([*by_unit][-1], "")] if by_unit else ["year"] * bool(period(cell))
        by_unit[next((unit for unit in units if unit not in by_unit), f"{part.name} ?")] = part
    names, clock = [part.name for part in parts], [unit for unit in _CLOCK if unit in by_unit]
    if {*by_unit} - {*clock} not in (set(), *map(set, _DATES)) or clock != _CLOCK[: len(clock)]:
        raise FileError(
            f"The columns {listing(names)} make no known time. Give --position for a date and a "
            "time, or for the year, month, day and so on. For others, add a --date-format: "
            "serial, or a pattern with spaces between the columns, such as '%Y %j'."
        )
    if is_guess or "week" in by_unit:
        note(f"The columns {listing(names)} are read as {', '.join(by_unit)}; see --date-format.")
    return by_unit


def _joined(parts: dict[str, pl.Series]) -> pl.Expr:
    """Spell the time in one text. Where the parts are no time, nor is that."""
    texts = {unit: pl.lit(part) for unit, part in parts.items()}
    for unit, old, new in [
        ("date", r"^(\d{4})(\d\d)(\d\d)$", "${1}-${2}-${3}"),
        ("year", r"^(69|[7-9]\d)$", "19${1}"),
        ("year", r"^\d\d$", "20${0}"),
        *((unit, r"^[MQ]?(\d)$", "0${1}") for unit in ("month", "day", "hour", "minute")),
        ("quarter", "^Q", ""),
        ("second", r"^\d([.,]|$)", "0${0}"),
    ]:
        if unit in texts:
            texts[unit] = texts[unit].str.replace(old, new)
    clock = [texts.pop(unit) for unit in _CLOCK if unit in texts]
    if len(clock) == 1 and not parts["hour"].str.contains(":").any():
        # Loggers write 9:30 as 930, and 9:30:00 as 93000.
        n_digits = max(parts["hour"].unique().str.len_bytes().fill_null(1))
        digits = clock[0].str.zfill(n_digits + n_digits % 2).str.pad_end(6, "0")
        clock = [digits.str.slice(start, length) for start, length in ((0, 2), (2, 2), (4, None))]
    # With its seconds, a time in ISO form is parsed several times as fast.
    time = pl.concat_str(clock or [""], separator=":").str.replace(r"^\d\d:\d\d$", "${0}:00")
    joined = [time] if clock else []
    for units, (spelling, pattern) in _DATES.items():
        if set(units) == set(texts):
            date = pl.format(spelling, *(texts[unit] for unit in units))
            known = date.str.to_date(pattern, strict=False).cast(pl.String) if pattern else date
            joined.insert(0, pl.coalesce(known, date))
    return pl.concat_str(joined, separator=" ")
