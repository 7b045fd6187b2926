"""Draw one sequence with its segments. Long sequences are reduced to a range per bin."""

from __future__ import annotations

from textwrap import fill
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from binseg_gpu._typing import Bools, Floats, Ints
from binseg_gpu.plot._canvas import (
    CHANNEL_COLORS,
    DARK,
    GREY,
    SKY,
    VERBATIM,
    printable,
    tick_whole_numbers,
)
from binseg_gpu.plot._series import VALUE, Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: More points than this are drawn as the range and mean of each bin.
MAX_DOTS = 20_000
#: More lines than this would hide the data.
MAX_CHANGE_LINES = 50
#: About the pixels across a page-wide figure in print.
N_BINS = 2000

#: Narrower axes have room for fewer dates.
_NARROW_INCHES = 4.5
_CHANGE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.7}
#: The edge keeps a shade visible even if it is narrower than a pixel.
SHADE: dict[str, Any] = {"facecolor": (SKY, 0.3), "edgecolor": (SKY, 0.3), "linewidth": 2}
_KINK: dict[str, Any] = {"ls": "", "marker": "D", "ms": 6, "mew": 1.3, "mfc": "white"}
_CYCLE: dict[str, Any] = {"lw": 0.7, "alpha": 0.8}
#: More cycles than this merge into a band, which is drawn paler and beneath the data and changes.
_MAX_DISTINCT_CYCLES = 60
_FAST_CYCLE: dict[str, Any] = {"alpha": 0.35, "zorder": 0.9}
#: Round ends keep a stroke visible even if it is narrower than a pixel.
STROKE: dict[str, Any] = {"solid_capstyle": "round", "snap": False}


class Panel(NamedTuple):
    """A validated sequence, with the index of each segment's first point and the prediction."""

    series: Series
    firsts: Ints
    fitted: Floats  # (points, channels), without any cycle
    level_name: str | None  # None if that varies within a segment
    is_kink: Bools  # for each segment, whether its line goes on from the one before
    corners: Ints  # the point of each kink, which is on both lines
    with_cycle: Floats | None  # the whole fit, if there is a cycle
    drifts: bool  # whether the level wanders, and so may turn at every point
    intervals: Ints | None  # (changes, 2): the earliest and the latest index of each, if known

    @property
    def line_width(self) -> float:
        return 1.2 if self.drifts else 2

    @property
    def midpoints(self) -> Floats:
        places = self.series.places
        return places.x if places.ends is None else places.x / 2 + places.ends / 2

    @property
    def marks_changes(self) -> bool:
        return 0 < len(self.firsts) - 1 <= MAX_CHANGE_LINES

    @property
    def shades_changes(self) -> bool:
        return self.marks_changes and self.intervals is not None

    @property
    def is_binned(self) -> bool:
        return len(self.series.values) > MAX_DOTS

    @property
    def is_plain(self) -> bool:
        """Whether it is only dots with lines through them, which need no legend."""
        has_dots = not self.is_binned and self.series.places.ends is None
        has_only_lines = (
            self.with_cycle is None and not len(self.corners) and not self.shades_changes
        )
        return has_dots and has_only_lines and self.fitted.shape[1] == 1


def draw_panel(ax: Axes, panel: Panel, xlabel: str | None, ylabel: str) -> None:
    places, n_channels = panel.series.places, panel.fitted.shape[1]
    x, later = places.x, panel.firsts[1:]
    changes = x[later - 1] / 2 + x[later] / 2 if places.ends is None else x[later]
    for channel in range(n_channels):
        color = CHANNEL_COLORS[channel % len(CHANNEL_COLORS)]
        _draw_data(ax, panel, channel, DARK if n_channels == 1 else color)
        _draw_fit(ax, panel, changes, channel, color)
        if panel.with_cycle is not None:
            _draw_cycle(ax, panel, panel.with_cycle[:, channel], channel, color)
        if panel.marks_changes and len(panel.corners):
            corners = panel.midpoints[panel.corners], panel.fitted[panel.corners, channel]
            ax.plot(*corners, color=color, gid="kinks", zorder=4, **_KINK)
    if panel.marks_changes and len(jumps := changes[~panel.is_kink[1:]]):
        full_height = ax.get_xaxis_transform()
        ax.vlines(jumps, 0, 1, transform=full_height, gid="changes", zorder=1, **_CHANGE)
    if panel.shades_changes:
        _shade_intervals(ax, panel)
    ax.margins(x=0.01)
    ax.set_xlabel(printable(places.label if xlabel is None else xlabel), **VERBATIM)
    ax.set_ylabel(printable(panel.series.label if ylabel is VALUE else ylabel), **VERBATIM)
    if places.zone is not None:
        _show_dates(ax, places.zone)
    elif 1e4 <= np.abs(x[[0, -1]]).max() < 1e12:
        # Print positions in full, where matplotlib would factor out a power of ten or an offset.
        ax.xaxis.set_major_formatter("{x:,.12g}")
        ax.locator_params("x", nbins=max(int(_inches_across(ax) / 1.1), 3))
        ax.tick_params("x", labelsize="small")
    elif not (x[:MAX_DOTS] % 1).any():
        tick_whole_numbers(ax)


def _shade_intervals(ax: Axes, panel: Panel) -> None:
    """A change comes after the point before its index, so even one sure index spans a gap."""
    assert panel.intervals is not None
    places, (earliest, latest) = panel.series.places, panel.intervals.T
    lefts = (places.x if places.ends is None else places.ends)[earliest - 1]
    # Rows that are intervals may overlap.
    shade_spans(ax, np.minimum(lefts, places.x[earliest]), places.x[latest])


def shade_spans(ax: Axes, lefts: Floats, rights: Floats) -> None:
    from matplotlib.collections import PolyCollection

    boxes = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in zip(lefts, rights, strict=True)]
    full_height = ax.get_xaxis_transform()
    shades = PolyCollection(boxes, transform=full_height, gid="confidence", zorder=0.8, **SHADE)
    ax.add_collection(shades, autolim=False)


def _draw_data(ax: Axes, panel: Panel, channel: int, color: str) -> None:
    series = panel.series
    x, ends, values = series.places.x, series.places.ends, series.values[:, channel]
    weights, size = series.weights, float(np.clip(12 / len(x) ** 0.22, 1.4, 5))
    if ends is not None:
        is_shown = _drawn_unbinned(x, ends)
        shown = flat_strokes(x[is_shown], ends[is_shown], values[is_shown])
        gid = "wide" if panel.is_binned else "data"
        ax.plot(*shown, lw=min(size, 3.5), color=color, alpha=0.45, gid=gid, **STROKE)
        if is_shown.all():
            return
        assert weights is not None
        x, values, weights = (x / 2 + ends / 2)[~is_shown], values[~is_shown], weights[~is_shown]
    elif not panel.is_binned:
        ax.plot(x, values, "o", ms=size, mew=0, color=color, alpha=0.45, gid="data")
        return
    bins = _envelope(x, values, weights)
    ax.plot(*bins.ranges, color=color, alpha=0.3, lw=0.9, gid="range", **STROKE)
    ax.plot(bins.x, bins.mean, "o", ms=1.2, mew=0, color=color, alpha=0.7, gid="data")


def _draw_fit(ax: Axes, panel: Panel, changes: Floats, channel: int, color: str) -> None:
    x, ends, fitted = panel.series.places.x, panel.series.places.ends, panel.fitted[:, channel]
    firsts, is_level = panel.firsts, panel.level_name is not None
    is_dense = panel.is_binned and (len(firsts) > N_BINS or (panel.drifts and not is_level))
    if is_level and ends is not None:
        line = _levels_over_intervals(x, ends, firsts, fitted)
    elif is_dense:
        line = _envelope(panel.midpoints, fitted).ranges
    elif is_level:
        line = flat_strokes(np.append(x[0], changes), np.append(changes, x[-1]), fitted[firsts])
    elif ends is not None:
        line = _curves_over_intervals(panel, ends, fitted)
    else:
        # Unlike a level, a slope stops at its last point: across a gap it could leave the data.
        line = curves(x, fitted, firsts[~panel.is_kink], panel.corners)
    label = "segments" if panel.fitted.shape[1] == 1 else printable(panel.series.channels[channel])
    width = 0.8 if is_dense else panel.line_width
    ax.plot(*line, gid="levels", label=label, color=color, lw=width, zorder=3, **STROKE)


def _draw_cycle(ax: Axes, panel: Panel, whole: Floats, channel: int, color: str) -> None:
    places, firsts = panel.series.places, panel.firsts[~panel.is_kink]
    if panel.is_binned:
        # A line through only some of the points would show a slow wave that is not there.
        line = _envelope(panel.midpoints, whole).ranges
    else:
        runs = firsts if places.ends is None else _unbroken_runs(places.x, places.ends, firsts)
        line = curves(panel.midpoints, whole, runs, panel.corners)
    cycle = whole - panel.fitted[:, channel]
    is_fast = np.abs(np.diff(cycle)).sum() > 2 * _MAX_DISTINCT_CYCLES * np.ptp(cycle)
    style = _CYCLE | (_FAST_CYCLE if is_fast else {"zorder": 2.5})
    ax.plot(*line, color=color, gid="cycle", **style, **STROKE)


def _unbroken_runs(starts: Floats, ends: Floats, firsts: Ints) -> Ints:
    """The first interval of each segment, and the first after each gap that would show."""
    reach = np.maximum.accumulate(ends)
    min_visible_gap = (reach[-1] - starts[0]) / N_BINS if len(starts) > MAX_DOTS else 0
    opens = np.append(True, starts[1:] > reach[:-1] + min_visible_gap)
    opens[firsts] = True
    return np.flatnonzero(opens)


def _levels_over_intervals(starts: Floats, ends: Floats, firsts: Ints, fitted: Floats) -> Floats:
    """A line at each segment's level wherever its rows are, which leaves their gaps open."""
    runs = _unbroken_runs(starts, ends, firsts)
    starts, ends, levels = starts[runs], np.maximum.reduceat(ends, runs), fitted[runs]
    is_shown = _drawn_unbinned(starts, ends)
    line = flat_strokes(starts[is_shown], ends[is_shown], levels[is_shown])
    if is_shown.all():
        return line
    return np.hstack(
        [line, _envelope((starts / 2 + ends / 2)[~is_shown], levels[~is_shown]).ranges]
    )


def _curves_over_intervals(panel: Panel, ends: Floats, fitted: Floats) -> Floats:
    """Cross each row at its segment's mean slope, through the prediction at its midpoint."""
    starts, midpoints, corners = panel.series.places.x, panel.midpoints, panel.corners
    firsts = panel.firsts.copy()
    firsts[panel.is_kink] = corners
    lasts = np.append(firsts[1:] - ~panel.is_kink[1:], len(starts) - 1)
    spans = midpoints[lasts] - midpoints[firsts]
    slopes = (fitted[lasts] - fitted[firsts]) / np.where(spans > 0, spans, np.inf)
    # The row of a corner has one line's slope up to its midpoint, and the next one's from there.
    before, after = (
        np.repeat(slopes, sizes) * (ends - midpoints)
        for sizes in (np.diff(lasts, prepend=-1), np.diff(firsts, append=len(starts)))
    )
    x, y = np.column_stack([starts, ends]), np.column_stack([fitted - before, fitted + after])
    within = 2 * corners + 1
    x, y = np.insert(x, within, midpoints[corners]), np.insert(y, within, fitted[corners])
    runs = _unbroken_runs(starts, ends, firsts[~panel.is_kink])
    return curves(x, y, 2 * runs + np.searchsorted(corners, runs), within + np.arange(len(within)))


def curves(x: Floats, y: Floats, firsts: Ints, corners: Ints) -> Floats:
    """A line through the points, broken before ``firsts``. A long one keeps each bin's ends."""
    lasts = np.append(firsts[1:], len(x)) - 1
    kept = np.arange(len(x))
    if len(x) > MAX_DOTS:
        reach = np.maximum.accumulate(x)
        edges = np.searchsorted(reach, np.linspace(reach[0], reach[-1], N_BINS, endpoint=False))
        kept = np.unique(np.concatenate([firsts, lasts, corners, edges, np.maximum(edges - 1, 0)]))
    line = np.insert([x[kept], y[kept]], np.searchsorted(kept, lasts) + 1, np.nan, axis=1)
    dots = firsts[x[firsts] == x[lasts]]
    return np.hstack([line, flat_strokes(x[dots], x[dots], y[dots])])


def _drawn_unbinned(starts: Floats, ends: Floats) -> Bools:
    """Mask the intervals to draw one by one: all, or at most `MAX_DOTS` wider than a bin."""
    if len(starts) <= MAX_DOTS:
        return np.ones(len(starts), np.bool_)
    widths = ends - starts
    bin_width = (ends.max() - starts[0]) / N_BINS
    return np.asarray(widths > max(bin_width, np.partition(widths, -MAX_DOTS)[-MAX_DOTS]))


class _Envelope(NamedTuple):
    """Per bin of equal width that holds points: their middle, their mean, and their range."""

    x: Floats
    mean: Floats
    ranges: Floats  # a line, as from `_strokes`


def _envelope(x: Floats, values: Floats, weights: Floats | None = None) -> _Envelope:
    """NaN values are left out, and a bin with nothing else gives NaN."""
    if (x[1:] < x[:-1]).any():
        # The midpoints of overlapping intervals can be out of order.
        order = np.argsort(x, kind="stable")
        return _envelope(x[order], values[order], None if weights is None else weights[order])
    edges = np.linspace(x[0], x[-1], N_BINS, endpoint=False)
    starts = np.unique(np.minimum(np.searchsorted(x, edges), len(x) - 1))
    lasts = np.append(starts[1:], len(x)) - 1
    is_present = ~np.isnan(values)
    point_weights = is_present if weights is None else np.where(is_present, weights, 0)
    terms = values if weights is None else values * weights
    totals = np.add.reduceat(point_weights, starts, dtype=np.float64)
    sums = np.add.reduceat(terms if is_present.all() else np.where(is_present, terms, 0), starts)
    middles = x[starts] + (x[lasts] - x[starts]) / 2
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    means = np.divide(sums, totals, out=np.full(len(starts), np.nan), where=totals > 0)
    return _Envelope(middles, means, _strokes(middles, middles, low, high))


def flat_strokes(starts: Floats, ends: Floats, heights: Floats) -> Floats:
    return _strokes(starts, ends, heights, heights)


def _strokes(x0: Floats, x1: Floats, y0: Floats, y1: Floats) -> Floats:
    """The x and y of separate strokes from (x0, y0) to (x1, y1), as one line broken by NaN."""
    # A stroke of no length would not be drawn at all.
    is_dot = (x0 == x1) & (y0 == y1)
    if is_dot.any():
        x1 = np.where(is_dot, np.nextafter(x1 + np.ptp(x1) * 1e-9, np.inf), x1)
    gap = np.full(len(x0), np.nan)
    return np.stack([np.column_stack(ends).ravel() for ends in ([x0, x1, gap], [y0, y1, gap])])


def _show_dates(ax: Axes, zone: Any) -> None:
    from matplotlib import dates

    # matplotlib ships no types for this module.
    untyped: Any = dates
    ax.xaxis_date(zone)
    is_narrow = _inches_across(ax) < _NARROW_INCHES
    # With limits closer than these, the locator finds no interval for some spans, and warns.
    min_ticks, max_ticks = (2, 6) if is_narrow else (3, 9)
    locator = untyped.AutoDateLocator(tz=zone, minticks=min_ticks, maxticks=max_ticks)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(untyped.ConciseDateFormatter(locator, tz=zone))
    if is_narrow:
        ax.tick_params("x", labelsize="small")
        # The date that the ticks share stands to the right, and needs a line of its own.
        shared = ax.xaxis.get_offset_text()
        shared.set_fontsize("small")
        ax.xaxis.labelpad = 4 + float(shared.get_fontsize())


def _inches_across(ax: Axes) -> float:
    return float(ax.bbox.width / ax.figure.dpi)


def add_legend(owner: Axes | Figure, panels: list[Panel], **placing: Any) -> None:
    """Add one legend for all these panels, if any needs it."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    if all(panel.is_plain for panel in panels):
        return
    entries = dict(entry for panel in panels for entry in _legend_entries(panel))
    if kinked := [panel for panel in panels if panel.marks_changes and len(panel.corners)]:
        entries["kink"] = _KINK | {"color": _legend_color(kinked[0])}
        if any(panel.marks_changes and not panel.is_kink[1:].all() for panel in panels):
            entries["jump"] = _CHANGE
    elif any(panel.marks_changes for panel in panels):
        entries["change"] = _CHANGE
    if any(panel.shades_changes for panel in panels):
        entries["confidence interval"] = SHADE
    handles = [
        Patch(**style) if style is SHADE else Line2D([], [], **style) for style in entries.values()
    ]
    legend = owner.legend(handles, [""] * len(handles), frameon=False, fontsize="small", **placing)
    # Set afterwards, since some versions of matplotlib drop a label that begins with "_".
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set(text=fill(printable(label), 24), **VERBATIM)


def _legend_color(panel: Panel) -> str:
    return CHANNEL_COLORS[0] if len(panel.series.channels) == 1 else DARK


def _legend_entries(panel: Panel) -> list[tuple[str, dict[str, Any]]]:
    names, dot = panel.series.channels, {"color": DARK, "ls": "", "marker": "o", "mew": 0}
    entries: list[tuple[str, dict[str, Any]]] = []
    if panel.series.places.ends is not None:
        entries.append(("interval", {"color": DARK, "alpha": 0.45, "lw": 3.5, **STROKE}))
    elif not panel.is_binned:
        entries.append(("point", dot | {"alpha": 0.45, "ms": 4}))
    if panel.is_binned:
        entries.append(("range in a bin", dot | {"marker": "|", "mew": 1.5, "ms": 9, "alpha": 0.3}))
        entries.append(("mean in a bin", dot | {"alpha": 0.7, "ms": 2.5}))
    color = _legend_color(panel)
    entries.append(
        (f"segment {panel.level_name or 'fit'}", {"color": color, "lw": panel.line_width})
    )
    if panel.with_cycle is not None:
        entries.append(("with the cycle", _CYCLE | {"color": color}))
    if len(names) > 1:
        for number, color in enumerate(CHANNEL_COLORS[: len(names)]):
            others = len(names[number :: len(CHANNEL_COLORS)]) - 1
            label = names[number] + (f" and {others:,} more" if others else "")
            entries.append((label, dot | {"color": color, "marker": "s", "ms": 7}))
    return entries
