"""Tells a column that labels series from one of measurements or of the calendar."""

import re

import numpy as np
import polars as pl

from binseg_gpu._files.cells.dates import MONTHS
from binseg_gpu._files.cells.spelling import MARKED, TIME_OF_DAY, is_datum
from binseg_gpu._files.column_names import fold, is_key_name, time_units

_CALENDAR_LABEL = re.compile(
    "q[1-4]|[ap]m|day|night|morning|evening|winter|spring|summer|autumn|fall"
    "|(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?|(?:week|work|holi)day|weekend"
)
_CALENDAR_CYCLES = (7, 12, 24)
_MIN_TURNS = 3
#: A label that lasts for more rows than this, on average, may be a state of one series.
_MAX_TURN_LENGTH = 12
#: The fraction of rows that must keep to a fixed order. A series may miss a turn.
_MIN_REGULAR = 0.8


def is_clock(column: pl.Series) -> bool:
    return column.dtype == pl.Time or re.match(TIME_OF_DAY, first_cell(column)) is not None


def is_period_code(column: pl.Series) -> bool:
    """Whether it has months or quarters as statistics offices code them. M01 may be a machine."""
    return "period" in fold(column.name) and bool(re.match("[MQ][0-9]", first_cell(column)))


def is_part_of_time(column: pl.Series) -> bool:
    is_text = column.dtype in (pl.String, pl.Categorical, pl.Enum)
    words = (word.strip().lower() for word in column.head(100).drop_nulls()) if is_text else [""]
    is_calendar = all(word in MONTHS or _CALENDAR_LABEL.fullmatch(word) for word in words)
    is_named = bool({*time_units(column.name)} - {"year"})
    return is_calendar or is_named or is_clock(column) or is_period_code(column)


def holds_quantities(column: pl.Series) -> bool:
    first = first_cell(column)
    return bool(is_datum(first) or re.match(MARKED, first) or column.name.endswith("]"))


def first_cell(column: pl.Series) -> str:
    # Python cannot hold every time that Polars can.
    cells = column.to_physical() if column.dtype.is_temporal() else column
    return str(next(iter(cells.drop_nulls()), "")).strip()


def unlikeness_to_labels(column: pl.Series) -> tuple[int, ...]:
    """Ranks words, IDs and numbering as 0, other whole numbers as 1 and measurements as 2."""
    distinct, is_text = column.drop_nulls().unique(), not holds_quantities(column)
    if is_text or is_key_name(column.name):
        return 0, len(distinct), not is_key_name(column.name), not is_text
    whole = distinct.to_physical() if column.dtype.is_temporal() else distinct
    whole = whole.cast(pl.String).str.strip_chars().cast(pl.Int64, strict=False)
    is_numbering = (whole.sort().diff() == 1).all() and (whole <= 1).any()
    kind = 2 if whole.has_nulls() else int(not is_numbering)
    return kind, len(distinct), True, True, len(str(whole.max()))


def takes_turns(labels: pl.Series, values: pl.Series, is_timed: bool) -> bool:
    """Whether the labels alternate in a fixed order, or in any order with values of their own."""
    if not 1 < labels.n_unique() <= len(labels) / _MIN_TURNS:
        return False
    codes, numbers = labels.rank("dense").fill_null(0).to_numpy(), values.cast(float).to_numpy()
    n_labels, changes = labels.n_unique(), np.mean(codes[1:] != codes[:-1])
    if changes < 1 / _MAX_TURN_LENGTH or is_part_of_time(labels):
        return False
    codes_seen, numbers = codes[np.isfinite(numbers)], numbers[np.isfinite(numbers)] / len(numbers)
    in_series = numbers[np.argsort(codes_seen, kind="stable")]
    step, step_in_series = (np.abs(np.diff(order)).sum() for order in (numbers, in_series))
    kind = unlikeness_to_labels(labels)[0]
    if min(changes, np.mean(codes[n_labels:] == codes[:-n_labels])) < _MIN_REGULAR:
        return bool(kind == 0 and is_timed and step_in_series < step / 2)
    is_named = is_timed and not holds_quantities(labels)
    if n_labels in _CALENDAR_CYCLES:  # they may be weekdays in another language
        return bool(is_named and step_in_series < step / 4)
    return bool(step if is_named else kind < 2 and step_in_series < step / 2)
