"""Convert the data and positions of a plot to floats, and find the labels of its axes."""

from datetime import UTC, tzinfo
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from binseg_gpu._arrays.numpy import NUMPY, is_instance_if_loaded
from binseg_gpu._input.convert import as_numbers, as_positions, is_data_frame
from binseg_gpu._typing import Floats
from binseg_gpu.plot._canvas import require_matplotlib

#: A list of channels with more characters than this would run past the end of an axis.
_LONGEST_LABEL = 30


class _Default(str):
    """A default label that ``is`` tells apart from the same text passed by the user."""


#: The label of values that have no name.
VALUE = _Default("value")


class PerPoint(NamedTuple):
    """The arguments that go along with one sequence, as they were given."""

    positions: Any = None
    start: Any = None
    end: Any = None
    weights: Any = None
    exposure: Any = None


class XCoordinates(NamedTuple):
    """The x coordinates of the points. Intervals run from ``x`` to ``ends``.

    Dates are matplotlib's day numbers. ``zone`` is their time zone, and None for other positions.
    """

    x: Floats
    label: str
    zone: tzinfo | str | None = None
    ends: Floats | None = None


class Series(NamedTuple):
    """``values`` has a column per channel, with NaN for what is missing or left out."""

    places: XCoordinates
    values: Floats
    weights: Floats | None
    label: str
    channels: list[str]


def read_series(data: ArrayLike, n: int, given: PerPoint, one_based: bool) -> Series:
    values = _floats(data, "data")
    if values.ndim not in (1, 2) or len(values) != n:
        raise ValueError(
            f"data has shape {values.shape}, but the path is of {n} points. "
            "Pass the data from which the path was computed."
        )
    values, places = values.reshape(n, -1), _read_coordinates(given, n, one_based)
    names = _channel_names(data)
    label = _name(data) or ", ".join(names)
    if not label or (len(names) > 1 and len(label) > _LONGEST_LABEL):
        label = VALUE
    weights = None if places.ends is None else places.ends - places.x
    if given.weights is not None or given.exposure is not None:
        weights = np.ones(n)
        if given.weights is not None:
            weights *= _one_each(_floats(given.weights, "weights"), "weights", n)
        if given.exposure is not None:
            exposure = _one_each(_floats(given.exposure, "exposure"), "exposure", n)
            weights *= exposure
            values = values / np.where(exposure > 0, exposure, np.nan)[:, None]
            counted = "count" if label is VALUE else label
            label = f"{counted} / {_name(given.exposure) or 'exposure'}"
        values = np.where(weights[:, None] > 0, values, np.nan)
    channels = names or [f"channel {number}" for number in range(values.shape[1])]
    return Series(places, values, weights, label, channels)


def _floats(cells: ArrayLike, argument: str) -> Floats:
    return np.asarray(NUMPY.to_device(as_numbers(cells, argument)), np.float64)


def _one_each(array: NDArray[Any], argument: str, n: int) -> NDArray[Any]:
    if array.shape != (n,):
        raise ValueError(f"{argument} has shape {array.shape}. Pass one for each of {n} points.")
    return array


def _name(cells: Any) -> str:
    """The name of a column or an index of pandas, Polars or xarray, or else nothing."""
    # A pandas frame would answer with its column called "name".
    name = None if is_data_frame(cells) else getattr(cells, "name", None)
    return "" if name is None else str(name)


def _channel_names(data: Any) -> list[str]:
    if is_data_frame(data):
        is_arrow = hasattr(type(data), "column_names")
        return list(map(str, data.column_names if is_arrow else data.columns))
    if is_instance_if_loaded(data, "xarray", "DataArray") and data.ndim == 2:
        return list(map(str, data.indexes.get(data.dims[1], ())))
    return []


def _read_coordinates(given: PerPoint, n: int, one_based: bool) -> XCoordinates:
    if given.start is None and given.end is None and not one_based:
        if given.positions is None:
            return XCoordinates(np.arange(n, dtype=np.float64), "index")
        return _read_axis(given.positions, "positions", n)
    if given.start is None or given.end is None or given.positions is not None:
        raise ValueError("For intervals, pass both start and end, and leave positions out.")
    starts = _read_axis(given.start, "start", n)
    ends = _read_axis(given.end, "end", n, starts)
    first, last = _name(given.start), _name(given.end)
    label = f"{first} to {ends.label}" if first and last and first != last else starts.label
    # Each whole position is drawn 1 wide, so a closed interval extends 0.5 past both ends.
    margin = 0.5 if one_based else 0
    if one_based and starts.zone is not None:
        raise TypeError("start holds dates, but one_based=True needs whole numbers. Leave it out.")
    return XCoordinates(starts.x - margin, label, starts.zone, ends.x + margin)


def _read_axis(
    cells: ArrayLike, argument: str, n: int, starts: XCoordinates | None = None
) -> XCoordinates:
    """Convert positions, which must not decrease, or ends, which must not be below ``starts``."""
    array = _one_each(NUMPY.to_device(as_positions(cells, argument)), argument, n)
    places = _as_coordinates(array, _zone(cells) if array.dtype.kind == "M" else None, _name(cells))
    lower_bounds = np.append(places.x[0], places.x[:-1]) if starts is None else starts.x
    is_bad = ~np.isfinite(places.x) | (places.x < lower_bounds)
    if is_bad.any():
        index = int(np.argmax(is_bad))
        raise ValueError(
            f"{argument} at index {index} is {array[index]}. Pass positions that are all present "
            + ("and never decrease." if starts is None else "and not below start.")
        )
    return places


def _zone(positions: Any) -> tzinfo | str | None:
    """The time zone of a column of pandas, Polars or PyArrow, or of a list of datetimes."""
    dtype = getattr(positions, "dtype", getattr(positions, "type", None))
    dtype = getattr(dtype, "pyarrow_dtype", dtype)
    of_column = getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None)
    return of_column or getattr(next(iter(positions)), "tzinfo", None)


def _as_coordinates(array: NDArray[Any], zone: tzinfo | str | None, name: str) -> XCoordinates:
    if array.dtype.kind == "m":
        # Months and years have no fixed number of seconds.
        unit = {"M": "months", "Y": "years"}.get(np.datetime_data(array.dtype)[0], "seconds")
        one = np.ones((), array.dtype if unit != "seconds" else "m8[s]")
        return XCoordinates(array / one, f"{name} ({unit})" if name else unit)
    if array.dtype.kind != "M":
        return XCoordinates(array.astype(np.float64, copy=False), name or "position")
    require_matplotlib()
    from matplotlib.dates import date2num

    days = date2num(array)  # type: ignore[no-untyped-call]
    return XCoordinates(days, f"{name or 'time'} ({zone})" if zone else name, zone or UTC)
