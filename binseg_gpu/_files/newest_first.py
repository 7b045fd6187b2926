"""Warns of rows that run backwards in time, and that no ``--position`` puts in order."""

import shlex

import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.conversion import trimmed
from binseg_gpu._files.cells.dates import possible_times, span_starts
from binseg_gpu._files.cells.spelling import SAMPLE_CELLS
from binseg_gpu._files.column_names import time_units
from binseg_gpu._files.series_labels import is_clock, is_period_code
from binseg_gpu._files.time_parts import joined_time
from binseg_gpu._frames.columns import listing

#: The fraction of steps that must go back. A clock goes forward at midnight.
_MIN_BACKWARDS = 0.8
#: Years and Unix times are larger than this. Smaller numbers may be a measurement, such as T.
_MIN_CALENDAR = 1500


def warn_if_newest_first(times: pl.Series, columns: list[pl.Series]) -> None:
    """``times`` are those of one group. Some of its unused ``columns`` may break their ties."""
    units = {"hour", "minute", "second"}
    units |= {"year", "quarter", "month", "day", "yearday"} if times.dtype.is_float() else set()
    parts = [
        column
        for column in columns
        if column.name == times.name
        or units & {*time_units(column.name)}
        or is_clock(column)
        or ("month" in units and is_period_code(column))
    ]
    names = [times.name]
    has_ties = len(parts) > 1 and times.is_duplicated().any()
    if has_ties and (whole := joined_time(parts, is_quiet=True)) is not None:
        times, names = whole, [part.name for part in parts]
    distinct = times.drop_nulls().rle().struct.field("value").head(SAMPLE_CELLS)
    readings = [distinct]
    if times.dtype == pl.String:
        text = trimmed(distinct)
        readings = [span_starts(text).cast(pl.Int64, strict=False), *possible_times(text)]
    all_steps = (reading.to_physical().cast(pl.Float64).diff().drop_nulls() for reading in readings)
    steps = max(all_steps, key=lambda steps: abs(int(steps.sign().sum())))
    if steps.is_empty() or (steps < 0).sum() < _MIN_BACKWARDS * (len(distinct) - 1):
        return
    is_even = len(steps) > 1 and 2 * steps.round(6).n_unique() <= len(steps)
    if times.dtype == pl.String or is_even or (distinct > _MIN_CALENDAR).all():
        flags = " ".join(f"--position {shlex.quote(name)}" for name in names)
        warn(
            f"The time in {listing(names)} runs backwards, so the newest row is segmented first. "
            f"To put the rows in order, pass {flags}."
        )
