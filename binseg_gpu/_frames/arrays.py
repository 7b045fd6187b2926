"""Columns as NumPy arrays, without a copy where the library allows."""

from datetime import date, datetime, time
from decimal import Decimal
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._typing import Bools


def as_numbers(column: nw.Series[Any]) -> NDArray[Any]:
    """Real numbers, with NaN for what is missing."""
    if column.dtype.is_float() or column.dtype.is_integer() or column.dtype == nw.Boolean:
        array = column.to_numpy()
        if array.dtype.kind in "biuf":
            return array
    elif column.dtype not in (nw.Decimal, nw.Object, nw.Unknown) and not _is_object(column):
        raise _wrong_type(column, "numbers")
    missing = column.is_null().to_numpy()
    items = np.array(column.to_list(), dtype=object)
    if not all(isinstance(item, Real | Decimal | np.bool_) for item in items[~missing]):
        raise _wrong_type(column, "numbers")
    items[missing] = np.nan
    return items.astype(np.float64)


def as_positions(column: nw.Series[Any]) -> tuple[NDArray[Any], Bools | None]:
    """Numbers or times, and a mask (or None) of the missing or infinite ones, which become 0.

    Times are in UTC and keep the column's time unit, so that none is rounded.
    """
    array = _times(column)
    if array is None:
        try:
            array = as_numbers(column)
        except TypeError:
            error = _wrong_type(column, "numbers, dates or times")
            raise TypeError(f"{error} Rows that are in order already need no position.") from None
    if array.dtype.kind in "biu":
        return array.astype(np.int8) if array.dtype.kind == "b" else array, None
    bad = ~np.isfinite(array)
    return (np.where(bad, np.zeros((), array.dtype), array), bad) if bad.any() else (array, None)


def _times(column: nw.Series[Any]) -> NDArray[Any] | None:
    """The column as datetime64 in UTC or as timedelta64; None if it does not hold times."""
    dtype, native = column.dtype, column.to_native()
    if isinstance(dtype, nw.Datetime) and dtype.time_zone is not None:
        column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if dtype in (nw.Datetime, nw.Duration, nw.Date) and not column.implementation.is_pandas_like():
        return column.to_numpy()
    if isinstance(dtype, nw.Datetime | nw.Duration):
        type_code = "M8" if dtype == nw.Datetime else "m8"
        return np.asarray(column.to_native().astype(f"{type_code}[{dtype.time_unit}]"))
    if str(getattr(native, "dtype", "")).startswith("period"):
        return np.asarray(native.dt.start_time)
    if dtype in (nw.Date, nw.Time) or _is_object(column):
        return _times_from_objects(column)
    return None


def _times_from_objects(column: nw.Series[Any]) -> NDArray[Any] | None:
    """Convert Python dates or times of day, which pandas stores as objects; else None."""
    present = ~column.is_null().to_numpy()
    items = np.array(column.to_list(), dtype=object)[present]
    if all(isinstance(item, date) and not getattr(item, "tzinfo", None) for item in items):
        moments = list(items)
    elif all(isinstance(item, time) for item in items):
        moments = [datetime.combine(date.min, item, None) for item in items]
    else:
        return None
    array = np.full(len(column), "NaT", dtype="M8[us]")
    array[present] = np.array(moments, dtype="M8[us]")
    return array


def _is_object(column: nw.Series[Any]) -> bool:
    return str(getattr(column.to_native(), "dtype", "")) == "object"


def _wrong_type(column: nw.Series[Any], expected: str) -> TypeError:
    example = column.drop_nulls().head(1).to_list()
    such_as = f", such as {example[0]!r}" if example else ""
    return TypeError(
        f"Column {column.name!r} holds {column.dtype}{such_as}, and not only {expected}. "
        "Convert it, or name another column."
    )
