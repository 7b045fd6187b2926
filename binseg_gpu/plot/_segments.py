"""Plot one sequence with its segments."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from binseg_gpu._input.convert import as_positions
from binseg_gpu._input.per_point import index_dates
from binseg_gpu._losses.registry import LOCATION_COLUMNS
from binseg_gpu._results import Columns, Detection, Detections, Path, Paths
from binseg_gpu._typing import Bools, Floats, Ints
from binseg_gpu.complexity._arguments import check_model
from binseg_gpu.plot._canvas import VERBATIM, count_of, get_axes, printable
from binseg_gpu.plot._panel import Panel, add_legend, draw_panel
from binseg_gpu.plot._series import VALUE, PerPoint, Series, read_series

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def segments(
    data: ArrayLike,
    path: Path | Detection,
    k: int | None = None,
    *,
    positions: ArrayLike | None = None,
    start: ArrayLike | None = None,
    end: ArrayLike | None = None,
    one_based: bool = False,
    weights: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str = VALUE,
    ax: Axes | None = None,
) -> Axes:
    """Draw data with each segment's mean, median or line, and a dashed line at each jump.

    A kink has a diamond on the unbroken line. The fit with its cycle, if any, is a thin line.
    If `binseg_gpu.detect` was given ``confidence``, the interval for each change is shaded.
    Over 20,000 points are drawn as the range and mean of each of 2,000 bins, so that no spike is
    lost. Over 50 changes are not marked. Channels share the axes, told apart by colour.

    Parameters
    ----------
    data : array, shape (n,) or (n, channels)
        The data that was segmented, which a result does not keep.
    path : Path or Detection
        The result of `binseg_gpu.binseg` or `binseg_gpu.detect`, or one of a batch.
    k : int, optional
        The number of segments. By default, the last model. A detection has only one.
    positions : array of numbers or dates, optional
        Where the points go on the horizontal axis. By default at the dates that
        `binseg_gpu.detect` took from a pandas or xarray object, or else at their indices.
    start : array of numbers or dates, optional
        Where each point starts, for points that are intervals, in place of ``positions``. Each
        is drawn over its extent, and a change where the next segment starts.
    end : array of numbers or dates, optional
        Where each of those intervals ends.
    one_based : bool
        Whether the intervals count from 1 and include their ends.
    weights : array, optional
        The weights that the data was segmented with. A point of weight 0 or NaN is left out.
    exposure : array, optional
        The exposure that the counts were segmented with. They are then drawn as rates.
    title : str, optional
        The text above the axes. Like the labels, it is drawn as typed, even with dollar signs.
    xlabel : str, optional
        The label of the horizontal axis. By default the name of ``positions``, if it has one.
    ylabel : str
        The label of the vertical axis. By default the name of the data, if it has one.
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
    panel = prepare_panel(
        data, path, k, PerPoint(positions, start, end, weights, exposure), one_based
    )
    return draw_one(panel, title, xlabel, ylabel, ax)


def draw_one(
    panel: Panel,
    title: str | None,
    xlabel: str | None = None,
    ylabel: str = VALUE,
    ax: Axes | None = None,
) -> Axes:
    # The caller's figure may have no room beside the axes.
    placing = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if ax is None else {"loc": "best"}
    ax = get_axes(ax, 8, 3)
    draw_panel(ax, panel, xlabel, ylabel)
    add_legend(ax, [panel], **placing)
    if title is not None:
        ax.set_title(printable(title), **VERBATIM)
    return ax


def prepare_panel(
    data: ArrayLike, path: Path | Detection, k: int | None, given: PerPoint, one_based: bool
) -> Panel:
    """Check everything first, so that a mistake leaves no half-drawn figure."""
    table, fitted = _model_of(path, k)
    if isinstance(path, Detection) and given.positions is given.start is given.end is None:
        given = given._replace(positions=_dates_taken(data, path))
    series = read_series(data, len(fitted), given, one_based)
    fitted = fitted.reshape(len(fitted), -1)
    if fitted.shape[1] != series.values.shape[1]:
        raise ValueError(
            f"data has {count_of(series.values.shape[1], 'channel')}, but the path has "
            f"{fitted.shape[1]}. Pass the data from which the path was computed."
        )
    firsts, with_cycle, drifts, intervals = table["start"], None, False, None
    is_kink: Bools = np.zeros(len(firsts), np.bool_)
    if isinstance(path, Detection):
        assert path._table.is_kink is not None
        is_kink[1:] = path._table.is_kink[1:]
        drifts = path._table.curves is not None and path._table.slopes is None
        intervals = None if path._table.places is None else path._table.places[1:]
        if path.periods:
            # Subtracting the cycle would leave rounding errors, and a level would pass for a curve.
            bare = Detections(replace(path._table, cycles=None)).fitted().values
            fitted, with_cycle = bare.reshape(fitted.shape), fitted
    varies = fitted[1:] != fitted[:-1]
    varies[firsts[~is_kink][1:] - 1] = False
    centre = next(name for name in table if name not in LOCATION_COLUMNS)
    level_name = None if varies.any() else centre
    corners = _corners(series, firsts[is_kink])
    panel = Panel(
        series, firsts, fitted, level_name, is_kink, corners, with_cycle, drifts, intervals
    )
    return _straighten_gaps(panel)


def _dates_taken(data: ArrayLike, found: Detection) -> Any:
    """The dates of the data, unless `detect` went by other positions, or by none."""
    dates, neighbours = index_dates(data, axis=0), found._table.neighbours
    if dates is None or not len(dates) or neighbours is None or neighbours.dtype.kind != "M":
        return None
    return dates if (as_positions(dates[[-1, 0]], "positions") == neighbours[0]).all() else None


def _corners(series: Series, kinks: Ints) -> Ints:
    """Two lines meet at the last point before the kink that is not missing."""
    if not len(kinks):
        return kinks
    is_present = ~np.isnan(series.values).any(axis=1)
    lasts = np.maximum.accumulate(np.arange(len(series.values)) * is_present)
    return lasts[kinks - 1]


def _straighten_gaps(panel: Panel) -> Panel:
    """Missing points after a corner count to the line before it, which would overshoot there."""
    fitted, x = panel.fitted.copy(), panel.midpoints
    for corner, first in zip(panel.corners, panel.firsts[panel.is_kink], strict=True):
        gap, ends = slice(corner + 1, first), [corner, first]
        for channel in fitted.T:
            channel[gap] = np.interp(x[gap], x[ends], channel[ends])
    return panel._replace(fitted=fitted)


def _model_of(path: Path | Detection, k: int | None) -> tuple[Columns, Floats]:
    """The segments, and the prediction at each point."""
    if isinstance(path, Detections):
        raise TypeError("Expected one result, not Detections. Pass found[0], or call plot.batch.")
    if isinstance(path, Detection):
        refuse_k(k)
        return path.segments(), path.fitted()
    if not isinstance(path, Path | Paths):
        raise TypeError(
            f"Expected the result of binseg or detect, not {type(path).__name__}. Pass the data "
            "first, and then the result. For a table, pass per_row=True and draw its column fitted."
        )
    k = check_model(path, k)
    return path.segments(k), path.fitted(k)


def refuse_k(k: object) -> None:
    if k is not None:
        raise ValueError(
            "k is given, but detect finds one model. Leave it out, or set n_segments there."
        )
