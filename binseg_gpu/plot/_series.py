"""The data and positions that a plot is given, as plain numbers and no more than it can show."""

from datetime import UTC, tzinfo
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from binseg_gpu._arrays import load_library
from binseg_gpu._input.convert import as_numbers, as_positions
from binseg_gpu._typing import Floats
from binseg_gpu.plot._canvas import require_matplotlib

#: About the pixels across a page-wide figure in print.
N_BINS = 2000


class Places(NamedTuple):
    """Where the points go along the axis. Dates are matplotlib's day numbers, and have a zone."""

    x: Floats
    label: str
    zone: tzinfo | str | None = None


def read_values(data: ArrayLike, n: int) -> Floats:
    """Give ``(n, channels)``, with NaN for what is missing."""
    values = np.asarray(load_library("numpy").to_device(as_numbers(data, "data")), np.float64)
    if values.ndim not in (1, 2) or len(values) != n:
        raise ValueError(
            f"data has shape {values.shape}, but the path is of {n} points. "
            "Pass the data from which the path was computed."
        )
    return values.reshape(n, -1)


def read_places(positions: ArrayLike | None, n: int) -> Places:
    if positions is None:
        return Places(np.arange(n, dtype=np.float64), "index")
    array = load_library("numpy").to_device(as_positions(positions, "positions"))
    if array.shape != (n,):
        raise ValueError(f"positions has shape {array.shape}. Pass one for each of {n} points.")
    places = _convert(array, _zone(positions) if array.dtype.kind == "M" else None)
    is_bad = ~np.isfinite(places.x)
    is_bad[1:] |= places.x[1:] < places.x[:-1]
    if is_bad.any():
        at = int(np.argmax(is_bad))
        raise ValueError(
            f"positions at index {at} is {array[at]}. Pass positions that are all present and "
            "never decrease."
        )
    return places


def _zone(positions: Any) -> tzinfo | str | None:
    """The time zone of a column of pandas, Polars or PyArrow, or of a list of datetimes."""
    kind = getattr(positions, "dtype", getattr(positions, "type", None))
    kind = getattr(kind, "pyarrow_dtype", kind)
    of_column = getattr(kind, "tz", None) or getattr(kind, "time_zone", None)
    return of_column or getattr(next(iter(positions)), "tzinfo", None)


def _convert(array: NDArray[Any], zone: tzinfo | str | None) -> Places:
    if array.dtype.kind == "m":
        # Months and years have no fixed number of seconds.
        unit = {"M": "months", "Y": "years"}.get(np.datetime_data(array.dtype)[0], "seconds")
        one = np.ones((), array.dtype if unit != "seconds" else "m8[s]")
        return Places(array / one, unit)
    if array.dtype.kind != "M":
        return Places(array.astype(np.float64, copy=False), "position")
    require_matplotlib()
    from matplotlib.dates import date2num

    days = date2num(array)  # type: ignore[no-untyped-call]
    return Places(days, f"time ({zone})" if zone else "", zone or UTC)


class Envelope(NamedTuple):
    """Per bin of equal width that holds points: their middle place, and their extremes and mean."""

    x: Floats
    low: Floats
    high: Floats
    mean: Floats


def envelope(x: Floats, values: Floats) -> Envelope:
    """``x`` never decreases. NaN values are left out, and a bin with nothing else gives NaN."""
    edges = np.linspace(x[0], x[-1], N_BINS, endpoint=False)
    starts = np.unique(np.minimum(np.searchsorted(x, edges), len(x) - 1))
    lasts = np.append(starts[1:], len(x)) - 1
    is_present = ~np.isnan(values)
    counts = np.add.reduceat(is_present, starts, dtype=np.int64)
    sums = np.add.reduceat(values if is_present.all() else np.where(is_present, values, 0), starts)
    return Envelope(
        x[starts] + (x[lasts] - x[starts]) / 2,
        np.fmin.reduceat(values, starts),
        np.fmax.reduceat(values, starts),
        np.divide(sums, counts, out=np.full(len(starts), np.nan), where=counts > 0),
    )


def strokes(first: Floats, second: Floats) -> Floats:
    """Coordinates for one line that joins each pair and lifts the pen between pairs."""
    return np.column_stack([first, second, np.full(len(first), np.nan)]).ravel()
