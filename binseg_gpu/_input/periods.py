"""The argument ``period``, and durations, which it and ``min_segment_length`` take for dates."""

import datetime
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._errors import keyword
from binseg_gpu._typing import Floats

#: The mean year of the calendar, as NumPy has it.
YEAR_DAYS = 365.2425
_SECOND = 1 / 86_400
#: The spellings of NumPy, pandas and Polars. Only "m" and "M" differ by their case.
_UNIT_DAYS = {"y": YEAR_DAYS, "q": YEAR_DAYS / 4, "M": YEAR_DAYS / 12, "mo": YEAR_DAYS / 12}
_UNIT_DAYS |= {"w": 7.0, "d": 1.0, "h": 1 / 24, "m": 1 / 1440, "min": 1 / 1440, "s": _SECOND}
_UNIT_DAYS |= {"ms": _SECOND / 1e3, "us": _SECOND / 1e6, "ns": _SECOND / 1e9}
#: More would be a mistake, such as the positions in place of the period.
_MAX_PERIODS = 8


class Period(NamedTuple):
    length: float  # in days if it is a duration
    is_duration: bool


def read_periods(name: str, value: Any) -> tuple[Period, ...] | str | None:
    """Give ``"auto"``, or the distinct periods; None if there are none."""
    is_list = isinstance(value, Sequence) and not isinstance(value, str | bytes)
    items = list(value) if is_list or getattr(value, "ndim", 0) > 0 else [value]
    if len(items) == 1 and isinstance(items[0], str) and items[0] == "auto":
        return "auto"
    if len(items) > _MAX_PERIODS:
        raise ValueError(f"{keyword(name)} has {len(items)} items. Pass at most {_MAX_PERIODS}.")
    return tuple(dict.fromkeys(map(_read_period, items))) or None


def _read_period(value: object) -> Period:
    fault = (
        f"{keyword('period')} is {value!r:.60}. Pass a number above 0, a duration such as "
        '"30min", "24h", "7D" or "1Y", several of those, or "auto" alone.'
    )
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if is_duration(value):
        return Period(read_days(value, fault), True)
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise TypeError(fault)
    if (isinstance(value, int) and abs(value) > 1e308) or not 0 < float(value) < math.inf:
        raise ValueError(fault)
    return Period(float(value), False)


def is_duration(value: object) -> bool:
    """Whether it is of a type that `read_days` takes."""
    return isinstance(value, str | np.timedelta64 | datetime.timedelta)


def read_days(value: Any, fault: str) -> float:
    """Give a positive duration in days, or raise ``fault``."""
    if isinstance(value, datetime.timedelta):
        days = value / datetime.timedelta(days=1)
    else:
        if isinstance(value, np.timedelta64):
            unit, size = np.datetime_data(value.dtype)
            count = float(value.astype(np.int64)) * size
        # To pandas "MS" is a month, and never a millisecond.
        elif match := re.fullmatch(r"\s*(\d+\.?\d*|)\s*(?!MS)([a-zA-Z]+)\s*", value):
            unit, count = match[2], float(match[1] or 1)
        else:
            raise ValueError(fault)
        days = count * _UNIT_DAYS.get(unit, _UNIT_DAYS.get(unit.lower(), math.nan))
    if not 0 < days < math.inf:
        raise ValueError(fault)
    return days


def are_dates(dtype: np.dtype[Any] | None) -> bool:
    """Whether positions of this dtype have a unit of time."""
    return dtype is not None and dtype.kind in "Mm"


def as_durations(days: Floats) -> NDArray[np.timedelta64]:
    """In the largest unit that divides them all."""
    for unit in ("D", "h", "m", "s", "us", "ns"):
        counts = days / _UNIT_DAYS[unit.lower()]
        if (np.abs(counts - np.rint(counts)) <= 1e-12 * counts).all():
            break
    return np.rint(counts).astype(f"m8[{unit}]")


def spell_duration(days: float) -> str:
    """The text that `read_periods` takes for it, in the largest unit that divides it."""
    for unit in ("Y", "mo", "D", "h", "min", "s", "ms", "us"):
        count = days / _UNIT_DAYS[unit.lower()]
        if abs(count - round(count)) < 1e-9 * count and count < 1e5:
            return f"{round(count)}{unit}"
    unit = next((u for u in ("D", "h", "min", "s", "ms") if days >= _UNIT_DAYS[u.lower()]), "us")
    return f"{days / _UNIT_DAYS[unit.lower()]:.6g}{unit}"
