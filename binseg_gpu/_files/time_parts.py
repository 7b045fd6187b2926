"""Joins a time that is spread over several columns, such as year, month and day, into one."""

import re
from dataclasses import replace
from itertools import takewhile

import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.conversion import trimmed
from binseg_gpu._files.cells.dates import SERIAL, from_serial, parse_dates, possible_times
from binseg_gpu._files.cells.spelling import CLOCK, SAMPLE_CELLS, is_date, period
from binseg_gpu._files.column_names import matching, time_units
from binseg_gpu._files.errors_and_notes import note, quoted
from binseg_gpu._files.file_format import ReadOptions, Table
from binseg_gpu._frames.columns import ColumnRoles, listing, no_such_column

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
#: A unit, a form that its cells may have, and what the joined text needs in its place.
_RESPELLINGS = [
    ("date", r"^(\d{4})(\d\d)(\d\d)$", "${1}-${2}-${3}"),
    ("year", r"^(69|[7-9]\d)$", "19${1}"),
    ("year", r"^\d\d$", "20${0}"),
    ("month", "^M([0-9])", "${1}"),
    *((unit, r"^\d$", "0${0}") for unit in ("month", "day", "hour", "minute")),
    ("quarter", "^Q0?", ""),
    ("second", r"^\d([.,]|$)", "0${0}"),
]
#: A typed column may give a whole number a fraction, a date midnight, and a time the day zero.
_FILLER = r"^(\d+)\.0$|[ T](?:0?0:00(?::00)?[.0]*|12:00(?::00)? AM)$"
_DAY_ZERO = r"^(?:1899-12-3[01]|12/30/1899|30.12.1899)[ T]"
#: Flux towers count in half hours. Other fractions might be minutes, as in 9.30.
_DECIMAL_HOUR = r"^\d\d?(?:[.,](?:0|25|5|75)0*)?$"


def with_joined_time(table: Table, options: ReadOptions) -> Table:
    """The table, with the whole time in the position, which is one of ``options.time_parts``."""
    names = [name for part in options.time_parts for name in matching(part, table.names)[:1]]
    absent = [part for part in options.time_parts if not matching(part, table.names)]

    def read(columns: ColumnRoles) -> pl.DataFrame:
        if columns.position is None:
            return table.read(columns)
        if not absent:
            cells = table.read(replace(columns, position=None, by=(*columns.by, *names)))
            time = joined_time([cells[name] for name in names], options.date_format)
            if time is not None:
                return cells.with_columns(time.alias(columns.position))
        # No error, since a script may repeat the flag to overrule it.
        advice = (
            "Give a date and a time, or the year, month, day and so on. For others, add a "
            "--date-format: serial, or a pattern with spaces between the columns, as in '%Y %j'."
        )
        warn(
            f"The columns {listing(options.time_parts)} make no known time, so only the last, "
            f"{quoted(columns.position)}, counts. "
            + (no_such_column(absent[0], table.names) if absent else advice)
        )
        return table.read(columns)

    others = [name for name in table.numeric if name not in names]
    return replace(table, read=read, numeric=others or table.numeric)


def joined_time(
    columns: list[pl.Series], date_format: str | None = None, *, is_quiet: bool = False
) -> pl.Series | None:
    """The time as text, or parsed under ``serial``. ``None`` if too few rows make a time."""
    texts = (trimmed(column.cast(pl.String)) for column in columns)
    texts = (t.str.replace(_DAY_ZERO, "") if t.str.contains(_DAY_ZERO).all() else t for t in texts)
    parts = [text.str.replace(_FILLER, "${1}") for text in texts]
    if date_format == SERIAL:
        days, fractions = parts[0].cast(pl.Int64, strict=False), _numbers(parts[1])
        if len(parts) == 2 and fractions.count() and fractions.is_between(0, 1, "left").all():
            return from_serial(days + fractions)
        time = joined_time([from_serial(days), *parts[1:]])
        return None if time is None else parse_dates(time, None)
    if "%" in (date_format or ""):
        time = pl.select(pl.concat_str(parts, separator=" ")).to_series()
        return time if parse_dates(time, date_format).count() else None
    by_unit, is_guess = _by_unit(parts)
    time = _joined(by_unit)
    if time is None:
        return None
    # A few bad rows are refused later, by their lines. A guess has to fit every row.
    filled = time.drop_nulls()
    tried, share = (filled, 1.0) if is_guess else (filled.head(SAMPLE_CELLS), 0.5)
    if not any(times.count() >= share * len(tried) > 0 for times in possible_times(tried)):
        return None
    if (is_guess or "week" in by_unit) and not is_quiet:
        names = listing(part.name for part in parts)
        note(f"The columns {names} are read as {', '.join(by_unit)}; see --date-format.")
    return time


def _numbers(part: pl.Series) -> pl.Series:
    return part.str.replace(",", ".").cast(pl.Float64, strict=False)


def _by_unit(parts: list[pl.Series]) -> tuple[dict[str, pl.Series], bool]:
    """Tell each part by its cells or its name, or else guess the unit after the one before."""
    by_unit: dict[str, pl.Series] = {}
    is_guess = False
    for part in parts:
        cell, units = next(iter(part.drop_nulls()), ""), time_units(part.name)
        if re.match(f"(?i){CLOCK}", cell):
            units = ["hour"]
        elif is_date(cell) or re.fullmatch("[0-9]{4}-[0-9]{2}|[12][0-9]{7}", cell):
            units = ["date"]
        elif re.fullmatch("Q0?[1-4]", cell):
            units = ["quarter"]
        elif not units:
            is_guess = True
            is_dated = {"year", "date"} & {*by_unit}
            units = [_NEXT.get([*by_unit][-1], "")] if is_dated else ["year"] * bool(period(cell))
        by_unit[next((unit for unit in units if unit not in by_unit), f"{part.name} ?")] = part
    if "day" in by_unit and "month" not in by_unit and (_numbers(by_unit["day"]) > 31).any():
        return {unit.replace("day", "yearday"): part for unit, part in by_unit.items()}, True
    return by_unit, is_guess


def _joined(parts: dict[str, pl.Series]) -> pl.Series | None:
    """Spell the time in one text, if the units fit together."""
    texts = {unit: pl.lit(part) for unit, part in parts.items()}
    for unit, old, new in _RESPELLINGS:
        if unit in texts:
            texts[unit] = texts[unit].str.replace(old, new)
    clock = [texts.pop(unit) for unit in takewhile(texts.__contains__, _CLOCK)]
    # Joined as text, 2020 and 1.5 would pass for the fifth of January.
    if any(parts[unit].str.contains(r"^\d+[.,]\d+$").any() for unit in {*texts} - {"date"}):
        return None
    is_decimal = len(clock) == 1 and parts["hour"].str.contains(_DECIMAL_HOUR).all()
    # Numbers that all lie below 1 may be a spreadsheet's fractions of a day.
    if is_decimal and ((hours := _numbers(parts["hour"])) >= 1).any():
        minutes = pl.lit(60 * hours).cast(pl.Int64)
        clock = [n.cast(pl.String).str.zfill(2) for n in (minutes // 60, minutes % 60)]
    elif len(clock) == 1 and not parts["hour"].str.contains(":").any():
        # Loggers write 9:30 as 930, and 9:30:00 as 93000.
        n_digits = max(parts["hour"].unique().str.len_bytes().fill_null(1))
        digits = clock[0].str.zfill(n_digits + n_digits % 2).str.pad_end(6, "0")
        clock = [digits.str.slice(start, length) for start, length in ((0, 2), (2, 2), (4, None))]
    # With its seconds, a time in ISO form is parsed several times as fast.
    time = pl.concat_str(clock or [pl.lit("")], separator=":").str.replace(
        r"^\d\d:\d\d$", "${0}:00"
    )
    if clock and "millisecond" in texts and (parts["millisecond"].str.len_bytes() <= 3).all():
        time += "." + texts.pop("millisecond").str.zfill(3)
    for units, (spelling, pattern) in _DATES.items():
        if set(units) == set(texts):
            date = pl.format(spelling, *(texts[unit] for unit in units))
            known = date.str.to_date(pattern, strict=False).cast(pl.String) if pattern else date
            return pl.select((pl.coalesce(known, date) + " " + time).str.strip_chars()).to_series()
    return None if texts else pl.select(time).to_series()
