"""One sequence with its segments."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from binseg_gpu._losses import LOSSES
from binseg_gpu._results import Columns, Detection, Detections, Path, Paths
from binseg_gpu._typing import Floats, Ints
from binseg_gpu.complexity._path_trees import check_model
from binseg_gpu.plot._canvas import (
    CHANNEL_COLORS,
    DARK,
    GREY,
    VERBATIM,
    count_of,
    get_axes,
    printable,
    tick_whole_numbers,
)
from binseg_gpu.plot._series import N_BINS, Places, envelope, read_places, read_values, strokes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More points than this are drawn as their envelope.
MAX_DOTS = 20_000
#: More lines than this would hide the data.
MAX_CHANGE_LINES = 50


class Panel(NamedTuple):
    """A checked sequence and model. Values and levels have a column per channel."""

    places: Places
    values: Floats
    levels: Floats
    lengths: Ints
    borders: Floats


def segments(
    data: ArrayLike,
    path: Path | Detection,
    k: int | None = None,
    *,
    positions: ArrayLike | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str = "value",
    ax: Axes | None = None,
) -> Axes:
    """Draw data with each segment's mean or median, and a line at each change.

    Over 20,000 points are drawn as the range and mean of each of 2,000 bins, so that no spike is
    lost. Over 50 changes get no lines. Channels share the axes, told apart by colour.

    Parameters
    ----------
    data : array, shape (n,) or (n, channels)
        The data from which ``path`` was computed.
    path : Path or Detection
    k : int, optional
        The number of segments. By default, the last model. A detection has only one.
    positions : array of numbers or dates, optional
        Where the points go, which a path does not keep. By default, at their indices.
    title, xlabel, ylabel : str, optional
        Drawn as typed, even with dollar signs.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> data = [0, 1, 0, 8, 9, 8]
    >>> segments(data, bs.binseg(data), 2, positions=[1, 2, 3, 7, 8, 9]).get_xlabel()
    'position'
    """
    panel = prepare_panel(data, path, k, positions)
    ax = get_axes(ax, 8, 3)
    draw_panel(ax, panel, xlabel, ylabel)
    if title is not None:
        ax.set_title(printable(title), **VERBATIM)
    return ax


def prepare_panel(
    data: ArrayLike, path: Path | Detection, k: int | None, positions: ArrayLike | None
) -> Panel:
    """Check everything first, so that a mistake leaves no half-drawn figure."""
    table = _segments_of(path, k)
    n, k = int(table["end"][-1]), len(table["end"])
    values, places = read_values(data, n), read_places(positions, n)
    levels = table[LOSSES[path.loss].parameter_names[0]].reshape(k, -1)
    if levels.shape[1] != values.shape[1]:
        raise ValueError(
            f"data has {count_of(values.shape[1], 'channel')}, but the path has "
            f"{levels.shape[1]}. Pass the data from which the path was computed."
        )
    x, changes = places.x, table["start"][1:]
    borders = np.concatenate([x[:1], x[changes - 1] / 2 + x[changes] / 2, x[-1:]])
    return Panel(places, values, levels, table["end"] - table["start"], borders)


def _segments_of(path: Path | Detection, k: int | None) -> Columns:
    if isinstance(path, Detections):
        raise TypeError("Expected one result, not Detections. Pass found[0], or call plot.batch.")
    if isinstance(path, Detection):
        refuse_k(k)
        return path.segments()
    if not isinstance(path, Path | Paths):
        raise TypeError(
            f"Expected the result of binseg or detect, not {type(path).__name__}. Pass the data "
            "first, and then the result."
        )
    k = check_model(path, k)
    return path.segments(k)


def refuse_k(k: object) -> None:
    if k is not None:
        raise ValueError(
            "k is given, but detect finds one model. Leave it out, or set n_segments there."
        )


def draw_panel(ax: Axes, panel: Panel, xlabel: str | None, ylabel: str) -> None:
    n_channels = panel.values.shape[1]
    for channel in range(n_channels):
        color = CHANNEL_COLORS[channel % len(CHANNEL_COLORS)]
        data_color = DARK if n_channels == 1 else color
        _draw_data(ax, panel.places.x, panel.values[:, channel], data_color)
        _draw_levels(ax, panel, channel, color)
    changes = panel.borders[1:-1]
    if 0 < len(changes) <= MAX_CHANGE_LINES:
        style: dict[str, Any] = {"colors": GREY, "linestyles": "--", "linewidths": 0.7}
        for_height = ax.get_xaxis_transform()
        ax.vlines(changes, 0, 1, transform=for_height, gid="changes", zorder=1, **style)
    ax.margins(x=0.01)
    ax.set_xlabel(printable(panel.places.label if xlabel is None else xlabel), **VERBATIM)
    ax.set_ylabel(printable(ylabel), **VERBATIM)
    if panel.places.zone is not None:
        _show_dates(ax, panel.places.zone)
    elif panel.places.label == "index":
        tick_whole_numbers(ax)


def _draw_data(ax: Axes, x: Floats, values: Floats, color: str) -> None:
    if len(x) <= MAX_DOTS:
        size = float(np.clip(12 / len(x) ** 0.22, 1.4, 5))
        ax.plot(x, values, "o", ms=size, mew=0, color=color, alpha=0.45, gid="data")
        return
    bins = envelope(x, values)
    _draw_ranges(ax, bins.x, bins.low, bins.high, color=color, alpha=0.3, lw=0.9, gid="range")
    ax.plot(bins.x, bins.mean, "o", ms=1.2, mew=0, color=color, alpha=0.7, gid="data")


def _draw_levels(ax: Axes, panel: Panel, channel: int, color: str) -> None:
    levels = panel.levels[:, channel]
    style: dict[str, Any] = {"color": color, "gid": "levels", "zorder": 3}
    style["label"] = "segments" if panel.levels.shape[1] == 1 else f"channel {channel}"
    if len(levels) > N_BINS and len(panel.values) > MAX_DOTS:
        bins = envelope(panel.places.x, np.repeat(levels, panel.lengths))
        _draw_ranges(ax, bins.x, bins.low, bins.high, lw=0.8, **style)
    else:
        x = strokes(panel.borders[:-1], panel.borders[1:])
        # Round ends keep a segment visible even if it is narrower than a pixel.
        ax.plot(x, strokes(levels, levels), lw=2, solid_capstyle="round", **style)


def _draw_ranges(ax: Axes, x: Floats, low: Floats, high: Floats, **style: Any) -> None:
    ax.plot(strokes(x, x), strokes(low, high), solid_capstyle="round", snap=False, **style)


def _show_dates(ax: Axes, zone: Any) -> None:
    from matplotlib import dates

    # matplotlib ships no types for this module.
    untyped: Any = dates
    ax.xaxis_date(zone)
    locator = untyped.AutoDateLocator(tz=zone, minticks=3, maxticks=9)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(untyped.ConciseDateFormatter(locator, tz=zone))
