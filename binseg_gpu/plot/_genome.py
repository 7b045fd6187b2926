"""Draw a few samples along the whole genome, in a row each, with their points and segments."""

from __future__ import annotations

from collections.abc import Sequence
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from binseg_gpu._typing import Floats, Ints
from binseg_gpu.plot._canvas import (
    BLUE,
    DARK,
    GREY,
    RED,
    VERBATIM,
    new_figure,
    shortened,
)
from binseg_gpu.plot._genome_axis import AXIS_INCHES, FONT_SIZE, N_COLUMNS, GenomeAxis
from binseg_gpu.plot._panel import SHADE, STROKE, curves, flat_strokes, shade_spans
from binseg_gpu.plot._tracks import Rows, Track
from binseg_gpu.plot._value_range import (
    ValueRange,
    common_scale,
    count_extremes,
    range_of,
    spread_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: More confidence intervals than this in a row would merge.
_MAX_SHADES = 200
#: Columns of values share a scale if each takes up at least this much of it.
_MIN_SHARE_OF_SCALE = 0.25
#: An interval that is wider than this many columns is a stroke, and any other a dot.
_WIDEST_DOT = 4
#: More dots than this in a row are thinned.
_MAX_DOTS = 100_000
#: About the pixels up a row.
_N_HEIGHTS = 300
#: What is beyond the scale is marked this far outside it, as a share of its height.
_RIM = 0.06
_DOT: dict[str, Any] = {"ls": "", "marker": "o", "mew": 0, "color": DARK}
_LEVEL: dict[str, Any] = {"color": RED, "lw": 1.6}
_BEYOND: dict[str, Any] = {"ls": "", "mew": 0, "ms": 4, "color": BLUE}
_LEVEL_BEYOND: dict[str, Any] = {"ls": "", "mew": 0.8, "ms": 6, "mfc": "none", "color": RED}


def draw_tracks(axis: GenomeAxis, rows: Rows, tracks: Sequence[Track]) -> Axes:
    """``tracks`` are in the order of `Rows.names`. Gives the first row's axes."""
    n_values = len(rows.values)
    scales = [common_scale(map(spread_of, tracks[i::n_values])) for i in range(n_values)]
    common = range_of(bound for scale in scales for bound in scale)
    if all(scale.width >= _MIN_SHARE_OF_SCALE * common.width for scale in scales):
        scales = [common] * n_values
    scales *= len(rows.samples)
    figure = new_figure(AXIS_INCHES + 1, 1.25 * len(tracks) + 1.75 + axis.label_inches)
    axes = figure.subplots(len(tracks), squeeze=False)[:, 0]
    for number, (ax, track, scale) in enumerate(zip(axes, tracks, scales, strict=True)):
        axis.draw(ax, "#CCCCCC", zorder=0.5)
        if axis.label_inches and number < len(tracks) - 1:
            ax.tick_params(labelbottom=False)
        _draw_track(ax, track, scale)
        sample, value = divmod(number, n_values)
        title, ylabel = rows.samples[sample], rows.values[value]
        if not title and n_values > 1:
            # The columns may be samples, whose names need the room of a title.
            title, ylabel = ylabel, ""
        ax.set_title(shortened(title, 120), loc="left", fontsize="medium", pad=3, **VERBATIM)
        ax.set_ylabel(fill(shortened(ylabel, 36), 20), fontsize="small", **VERBATIM)
    axes[-1].set_xlabel("chromosome")
    figure.align_ylabels()
    _add_legend(figure, tracks, scales)
    first: Axes = axes[0]
    return first


def _draw_track(ax: Axes, track: Track, scale: ValueRange) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params("y", labelsize=FONT_SIZE)
    ax.set_ylim(*scale.widened(2 * _RIM))
    ax.locator_params("y", nbins=5)
    if not len(track.values):
        ax.text(0.5, 0.5, "skipped", ha="center", va="center", color=GREY, transform=ax.transAxes)
        return
    if scale.low < 0 < scale.high:
        ax.axhline(0, color=DARK, lw=0.5, zorder=2.5)
    _draw_points(ax, track, scale)
    _draw_fit(ax, track, scale)
    if _has_shades(track):
        shade_spans(ax, *track.shades.T)


def _draw_points(ax: Axes, track: Track, scale: ValueRange) -> None:
    x, values = track.x, track.values
    is_shown = (values >= scale.low) & (values <= scale.high)
    is_wide = track.are_intervals & (track.rights - track.lefts > _WIDEST_DOT)
    size = float(np.clip(15 / len(x) ** 0.22, 1.4, 5))
    alpha = float(np.clip(6 / len(x) ** 0.3, 0.2, 0.6))
    # As an image, any number of points makes a small PDF or SVG file.
    style: dict[str, Any] = {"alpha": alpha, "rasterized": len(x) > N_COLUMNS}
    dots = np.flatnonzero(is_shown & ~is_wide)
    if len(dots) > _MAX_DOTS:
        # The one shows how far the points spread, and the other where most of them lie.
        outline = dots[_one_per_pixel(x[dots], (values[dots] - scale.low) / scale.width)]
        dots = np.union1d(outline, dots[:: len(dots) // _MAX_DOTS + 1])
    ax.plot(x[dots], values[dots], ms=size, gid="data", **_DOT, **style)
    if len(wide := np.flatnonzero(is_shown & is_wide)):
        strokes = flat_strokes(track.lefts[wide], track.rights[wide], values[wide])
        ax.plot(*strokes, color=DARK, lw=size, solid_capstyle="butt", gid="wide", **style)
    _mark_beyond(ax, x, values, scale, _BEYOND | {"gid": "beyond"})


def _one_per_pixel(x: Floats, heights: Floats) -> Ints:
    """Choose points that between them cover the same pixels as all. ``heights`` are from 0 to 1."""
    chosen = np.full((N_COLUMNS + 1, _N_HEIGHTS + 1), -1)
    chosen[x.astype(np.intp), (heights * _N_HEIGHTS).astype(np.intp)] = np.arange(len(x))
    return chosen[chosen >= 0]


def _draw_fit(ax: Axes, track: Track, scale: ValueRange) -> None:
    lefts, rights, levels = track.levels()
    if len(levels) == len(track.firsts):
        line = flat_strokes(lefts, rights, levels)
    else:
        line = curves(track.x, track.fitted, track.firsts, track.firsts[:0])
    line[1, (line[1] < scale.low) | (line[1] > scale.high)] = np.nan
    style: dict[str, Any] = (
        _LEVEL | STROKE | {"zorder": 3, "rasterized": len(track.firsts) > N_COLUMNS}
    )
    ax.plot(*line, gid="levels", **style)
    is_beyond = (levels < scale.low) | (levels > scale.high)
    if is_beyond.any():
        lefts, rights, levels = lefts[is_beyond], rights[is_beyond], levels[is_beyond]
        rims = np.where(levels < scale.low, *scale.widened(_RIM))
        is_wide = rights - lefts > _WIDEST_DOT
        strokes = flat_strokes(lefts[is_wide], rights[is_wide], rims[is_wide])
        ax.plot(*strokes, gid="extents beyond", **style)
        middles = lefts / 2 + rights / 2
        _mark_beyond(ax, middles, levels, scale, _LEVEL_BEYOND | {"gid": "levels beyond"})


def _mark_beyond(
    ax: Axes, x: Floats, values: Floats, scale: ValueRange, style: dict[str, Any]
) -> None:
    """Put a triangle on the rim of the axes, in each column with a value beyond the scale."""
    rim = scale.widened(_RIM)
    sides = (values < scale.low, rim.low, "v"), (values > scale.high, rim.high, "^")
    for is_beyond, height, marker in sides:
        if len(columns := np.unique(x[is_beyond].round())):
            heights, are_many = np.full(len(columns), height), len(columns) > 100
            ax.plot(columns, heights, marker=marker, rasterized=are_many, zorder=4, **style)


def _has_shades(track: Track) -> bool:
    return 0 < len(track.shades) <= _MAX_SHADES


def _add_legend(figure: Figure, tracks: Sequence[Track], scales: Sequence[ValueRange]) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    entries: dict[str, Any] = {
        "point": Line2D([], [], ms=4, alpha=0.6, **_DOT),
        "segment": Line2D([], [], **_LEVEL),
    }
    if any(map(_has_shades, tracks)):
        entries["confidence interval"] = Patch(**SHADE)
    pairs = list(zip(tracks, scales, strict=True))
    below = (track.values[track.values < scale.low] for track, scale in pairs)
    above = (track.values[track.values > scale.high] for track, scale in pairs)
    for parts, side, marker in (below, "below", "v"), (above, "above", "^"):
        if label := count_extremes(parts, f"{side} the scale", are_low=side == "below"):
            entries[label] = Line2D([], [], marker=marker, **_BEYOND)
    if any(len(scale.select(track.fitted)) < len(track.fitted) for track, scale in pairs):
        entries["segment beyond the scale"] = Line2D([], [], marker="v", **_LEVEL_BEYOND)
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=len(entries),
        frameon=False,
        fontsize=FONT_SIZE,
    )
