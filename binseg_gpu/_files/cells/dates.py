"""Parses dates and times in the common spellings. The order of day and month is never guessed."""

import re
from collections.abc import Iterator
from typing import Literal

import polars as pl

from binseg_gpu._files.cells import spelling
from binseg_gpu._files.errors_and_notes import FileError, note, quoted

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
SERIAL = "serial"

_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:([T ])[0-9:]{8}(?:\.([0-9]{3}|[0-9]{6}))?(Z?))?")
_TWO_NUMBERS = r"([0-9]{4,}) ?(?:--?|[–—/~]|to) ?([0-9]{4,})"
_NEXT_DATE = r"[-/_,] ?[0-9]{1,4}(?:-[0-9]{1,2}-|/[0-9]{1,2}/|\.[0-9]{1,2}\.)[0-9]"
_SPAN = (
    rf"^\s*(?:{_TWO_NUMBERS}|([0-9]{{4}}-[0-9]{{2}}[^/ ]*)/.+"
    rf"|[\[(]?(.{{5,}}?)(?: (?:[-/~]|to) | ?(?:[–—]|--)|/P|{_NEXT_DATE}).*)$"
)
_START = rf"{spelling.DATE}|^(?:[0-9]{{4}}|[0-9:]{{5,8}})$"
_HOURS = r"((?:^|[ T])[0-9]{1,2}:[0-9]{2}) ?[-–/] ?([0-9]{1,2}:[0-9]{2})$"
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    name[:length]: str(number)
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for length in (3, 4, len(name))
}
_SPREADSHEET_EPOCH = pl.datetime(1899, 12, 30, time_unit="ms")
_MILLISECONDS_PER_DAY = 86_400_000
_NANOSECOND_YEARS = (1678, 2261)
_LAST_SERIAL_DAY = 2_958_465
# Two-digit years from here on are in the twentieth century, as for C's strptime.
_CENTURY_PIVOT = 69


def span_starts(cells: pl.Series) -> pl.Series:
    """Cut each span of time, such as 2019-01-01/2019-02-01 or 2019-20, down to its start."""
    first = cells.head(spelling.SAMPLE_CELLS).drop_nulls().unique()
    if len(first) > 1 and all(map(spelling.fiscal_year, first)):
        return cells.str.replace(spelling.FISCAL_YEAR, "${1}")
    # 10:00-11:00 could end in a zone, but there would not be one for each time of day.
    starts, ends = ({*first.str.extract(_HOURS, group).str.strip_chars("T ")} for group in (1, 2))
    if len(starts) == len(ends) > (1 if starts & ends else 2):
        return cells.str.replace(_HOURS, "${1}")
    if not first.str.contains(_SPAN).any():
        return cells
    start, end = cells.str.replace(_SPAN, "${1}${3}${4}"), cells.str.extract(_SPAN, 2)
    is_whole = cells.str.contains(spelling.DATE) | ~start.str.contains(_START)
    # 1900-1904 is a span, but 20190101-1500 and 2019-0301 are not.
    is_whole = ((end < start) | (end.str.len_bytes() != start.str.len_bytes())).fill_null(is_whole)
    # What follows may be the time of day of the start, or its PM.
    for mark in (":", "(?i)[0-9] ?[ap]m"):
        is_whole |= cells.str.contains(mark) & ~start.str.contains(mark)
    return cells.zip_with(is_whole, start)


def parse_uniform_iso(cells: pl.Series) -> pl.Series | None:
    """Convert quickly if every cell has the same ISO 8601 form, as programs write them."""
    match = _ISO.fullmatch(cells[0] or "")
    if match is None or cells.str.len_bytes().ne(len(match[0])).any():
        return None
    delimiter, fraction, zone = match.groups()
    if delimiter is None:
        moments = cells.str.to_date("%Y-%m-%d", strict=False)
    else:
        pattern = f"%Y-%m-%d{delimiter}%H:%M:%S{f'%.{len(fraction)}f' if fraction else ''}{zone}"
        moments = cells.str.to_datetime(pattern, time_unit="us", strict=False)
        moments = moments.dt.replace_time_zone("UTC") if zone else moments
    return moments if moments.null_count() == cells.null_count() else None


def parse_dates(cells: pl.Series, date_format: str | None) -> pl.Series:
    """Convert trimmed text to dates, datetimes or times of day; any other cell becomes null.

    ``date_format`` is one of ``ORDERS`` or a strptime pattern. Times with offsets become UTC.
    """
    if date_format is not None and date_format not in ORDERS:
        times = _by_pattern(cells, date_format)
        return times if times.count() else _by_pattern(span_starts(cells), date_format)
    if (cells.str.contains(spelling.TIME_OF_DAY).sum() or 0) > cells.count() / 2:
        clock = cells.str.extract_groups(spelling.TIME_OF_DAY).struct.unnest()
        time = pl.when(pl.col("hour") != "24").then(_nanoseconds())
        return clock.select(time.cast(pl.Time)).to_series().rename(cells.name)
    # Dates usually repeat in every group, so each is parsed once.
    distinct = cells.drop_nulls().unique(maintain_order=True)
    dates = _by_parts(_with_months(distinct), date_format)
    return cells.replace_strict(distinct, dates, default=None, return_dtype=dates.dtype)


def possible_times(cells: pl.Series) -> Iterator[pl.Series]:
    """The cells as times, under each order of day, month and year."""
    text = span_starts(cells.drop_nulls())
    # A zone on only some times would be refused.
    text = text.str.replace(r"(:[0-9.,]+) ?(?:Z|UTC|GMT|[-+][0-9:]+)$", "${1}")
    return (parse_dates(text, order) for order in ORDERS)


def from_serial(days: pl.Series) -> pl.Series:
    """Convert a spreadsheet's day numbers."""
    day = pl.when(pl.first().is_between(0, _LAST_SERIAL_DAY)).then(pl.first())
    elapsed = pl.duration(milliseconds=(day * _MILLISECONDS_PER_DAY).round().cast(pl.Int64))
    moments = days.to_frame().select((_SPREADSHEET_EPOCH + elapsed).alias(days.name)).to_series()
    return moments.dt.date() if days.dtype.is_integer() else moments


def _by_pattern(cells: pl.Series, pattern: str) -> pl.Series:
    try:
        if any(code in pattern for code in ("%H", "%I", "%T", "%R", "%s", "%+")):
            return cells.str.to_datetime(pattern, strict=False)
        return cells.str.to_date(pattern, strict=False)
    except pl.exceptions.PolarsError as error:
        raise FileError(
            f"--date-format {quoted(pattern)} cannot be used: {str(error).splitlines()[0]}"
        ) from error


def _with_months(cells: pl.Series) -> pl.Series:
    """Respell 2020M03 and 2020-Q3, as statistics offices write them, by their first months."""
    if not cells.str.contains("[0-9][- ]?[MQ][0-9]|^Q[1-4]").any():
        return cells
    cells = cells.str.replace(r"^(Q[1-4])[- /]?([0-9]{4})$", "${2}${1}")
    months = cells.str.replace(r"^([0-9]{4})[- ]?(?:M([0-9]{1,2})|(Q[1-4]))$", "${1}-${2}${3}")
    return months.str.replace_many(["Q1", "Q2", "Q3", "Q4"], ["1", "4", "7", "10"])


def _by_parts(cells: pl.Series, order: str | None) -> pl.Series:
    parts = cells.str.extract_groups(spelling.DATE).struct.unnest()
    days = _days(parts, order or _detect_order(cells, parts))
    if parts["hour"].is_null().all():
        return days
    time_unit: Literal["ns", "us"] = "ns" if (parts["fraction"].str.len_bytes() > 6).any() else "us"
    moment = pl.lit(days)
    if time_unit == "ns":
        moment = pl.when(moment.dt.year().is_between(*_NANOSECOND_YEARS)).then(moment)
    moment = moment.cast(pl.Datetime(time_unit))
    moment += pl.duration(nanoseconds=_nanoseconds())
    zoned = parts["zone"].is_not_null()
    if zoned.any():
        if not zoned.filter(days.is_not_null()).all():
            raise FileError(
                f"Column {quoted(cells.name)} has times with a zone, such as "
                f"{quoted(cells.filter(zoned)[0])}, and without, so their order is not known. "
                "Give all of them a zone, or none."
            )
        # The sign stands before the hours, and holds for the minutes too.
        hours, minutes = (
            pl.col("zone").str.replace(r"^(.)(\d\d):?(\d*)", part).cast(pl.Int64, strict=False)
            for part in ("${1}${2}", "${1}0${3}")
        )
        offset = pl.duration(minutes=(60 * hours + minutes).fill_null(0))
        moment = (moment - offset).dt.replace_time_zone("UTC")
    return parts.select(moment).to_series()


def _detect_order(cells: pl.Series, parts: pl.DataFrame) -> str:
    """The order under which most cells are dates, unless another does as well and differs."""
    dashed = cells.str.contains(r"^\d\d-\d\d-\d\d\b").any()
    dotted = cells.str.contains(r"^\d\d?\. ?\d\d?\.").any()
    readings = {order: _days(parts, order) for order in ORDERS}
    # 24/01/31 is rarely year first, so consider that only if it sorts the dates far better.
    disorder = {order: _disorder(days) for order, days in readings.items()}
    is_ymd_likely = 2 * disorder["ymd"] < min(disorder["dmy"], disorder["mdy"])
    if is_ymd_likely and dotted:
        # Between dots it is rarer still, and must also bring the dates closer together.
        spans = {order: days.cast(pl.Int32).sort().diff().sum() for order, days in readings.items()}
        is_ymd_likely = spans["ymd"] < spans["dmy"]
    if not (dashed or is_ymd_likely):
        del readings["ymd"]
    best, *alternatives = sorted(readings, key=lambda order: readings[order].null_count())
    for other in alternatives:
        differ = readings[best].ne_missing(readings[other])
        if readings[other].null_count() > readings[best].null_count() or not differ.any():
            continue
        # No country puts the month first between dots.
        if not (dotted and other == "mdy"):
            raise FileError(
                f"Column {quoted(cells.name)} has dates such as {quoted(cells.filter(differ)[0])}, "
                f"which could be {ORDERS[best]} or {ORDERS[other]}. "
                f"Say which with --date-format {best} or --date-format {other}."
            )
    if parts["last"].str.len_bytes().eq(2).any() and parts["first"].str.len_bytes().lt(4).all():
        first = readings[best][0]
        note(f"The date {quoted(cells[0])} is read as {first}; see --date-format.")
    return best


def _disorder(days: pl.Series) -> float:
    """Count the reversals of direction and the invalid dates. Newest first adds 0.5, for ties."""
    differences = days.cast(pl.Int32).diff()
    return min(int((differences < 0).sum()), int((differences > 0).sum()) + 0.5) + days.null_count()


def _days(parts: pl.DataFrame, order: str) -> pl.Series:
    """Build dates, using ``order`` only where a year or a month's name does not settle it."""
    first, middle, last = pl.col("first"), pl.col("middle"), pl.col("last")
    starts_with_name, has_day = first.str.contains("^[^0-9]"), last.is_not_null()
    is_ymd = first.str.contains("^[0-9]{4}$") | (has_day & ~starts_with_name & (order == "ymd"))
    is_mdy = starts_with_name | (middle.str.contains("^[0-9]") & (order == "mdy"))
    year = pl.when(is_ymd).then(first).otherwise(last.fill_null(middle))
    month = pl.when(~is_ymd & (is_mdy | ~has_day)).then(first).otherwise(middle)
    day = pl.when(is_ymd | ~has_day).then(last).when(is_mdy).then(middle).otherwise(first)
    number, n_digits = year.cast(pl.Int32, strict=False), year.str.len_bytes()
    century = pl.when(number < _CENTURY_PIVOT).then(2000).otherwise(1900)
    year = (
        pl.when(n_digits == 4).then(number).when(has_day & (n_digits == 2)).then(number + century)
    )
    month = month.str.to_lowercase().replace(MONTHS)
    text = pl.concat_str(year, month, day.fill_null("1"), separator="-")
    return parts.select(text.str.to_date("%Y-%m-%d", strict=False)).to_series()


def _nanoseconds() -> pl.Expr:
    """Time since midnight from the parts of a clock, null where they are out of range."""
    hour, minute, second = (
        pl.col(part).cast(pl.Int64).fill_null(0) for part in ("hour", "minute", "second")
    )
    half = pl.col("half").str.to_lowercase()
    valid = (hour < pl.when(half.is_null()).then(24).otherwise(13)) & (minute < 60) & (second < 60)
    # Hourly records often end each day at 24:00.
    valid |= half.is_null() & (hour == 24) & (minute + second == 0)
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm"))
    fraction = pl.col("fraction").str.pad_end(9, "0").cast(pl.Int64).fill_null(0)
    return pl.when(valid).then(((hour * 60 + minute) * 60 + second) * 10**9 + fraction)
