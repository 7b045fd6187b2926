"""Draw many samples along the whole genome, as a heat map of their segments' levels."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import ceil
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from binseg_gpu._typing import Floats
from binseg_gpu.plot._canvas import DARK, VERBATIM, new_figure, shortened
from binseg_gpu.plot._genome_axis import AXIS_INCHES, FONT_SIZE, N_COLUMNS, GenomeAxis
from binseg_gpu.plot._tracks import Rows, Track
from binseg_gpu.plot._value_range import (
    Spread,
    ValueRange,
    common_scale,
    count_extremes,
    range_of,
    spread_of,
    thinned,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More columns of values than this are taken for samples, and share one map.
_MAX_MAPS = 4
#: The height of the maps, at which 200 rows can still be named.
_MAX_INCHES = 16
_ROW_INCHES = 0.22
_SMALLEST_FONT = 5
#: With more rows than pixels, neighbours are blended so that none is dropped.
_MAX_SHARP_ROWS = 2000
#: This share of the levels at each end may be beyond the colours.
_TAIL = 0.02
#: The colours reach this much further, so that a common level is not the darkest.
_HEADROOM = 1.25
#: No colour map has this grey, whereas white would pass for a log ratio of 0.
_BLANK = "#BFBFBF"


class _Summary(NamedTuple):
    """What a heat map needs of a track, so that only one whole track is in memory at a time."""

    lefts: Floats
    rights: Floats
    levels: Floats
    spread: Spread
    sample: Floats  # of the values
    fitted_sample: Floats
    too_low: Floats  # the values that are extreme for this track
    too_high: Floats
    has_shades: bool


def draw_heat_map(axis: GenomeAxis, rows: Rows, tracks: Iterable[Track]) -> Axes:
    """``tracks`` are in the order of `Rows.names`. Gives the first map's axes."""
    summaries = list(map(_summarise, tracks))
    is_split = len(rows.values) <= _MAX_MAPS
    titles, names = (rows.values, rows.samples) if is_split else (["value"], rows.names)
    names = [shortened(name, 40) for name in names]
    inches = min(max(_ROW_INCHES * len(names), 2), _MAX_INCHES / len(titles))
    row_points = 72 * inches / len(names)
    font_size = float(np.clip(0.9 * row_points, _SMALLEST_FONT, FONT_SIZE))
    named = range(0, len(names), ceil(1.1 * font_size / row_points - 0.05))
    figure = new_figure(
        AXIS_INCHES + 1.3 + 0.7 * font_size * max(map(len, names)) / 72,
        len(titles) * (inches + 1 + 2 * axis.label_inches),
    )
    axes = figure.subplots(len(titles), squeeze=False)[:, 0]
    for number, (ax, title) in enumerate(zip(axes, titles, strict=True)):
        ax.tick_params(labeltop=True)
        axis.draw(ax, DARK, zorder=1)
        _draw_map(ax, summaries[number :: len(titles)], title, inches)
        ax.set_yticks(named, [names[row] for row in named], fontsize=font_size, **VERBATIM)
        ax.tick_params("y", length=0 if named.step == 1 else 2)
        if named.step > 1:
            ax.set_ylabel(f"{len(names):,} rows, of which 1 in {named.step} is named")
    first: Axes = axes[0]
    return first


def _summarise(track: Track) -> _Summary | None:
    if (spread := spread_of(track)) is None:
        return None
    values, shown = track.values, spread.shown
    return _Summary(
        *track.levels(),
        spread,
        shown.select(thinned(values)),
        shown.select(thinned(track.fitted)),
        values[values < shown.low],
        values[values > shown.high],
        len(track.shades) > 0,
    )


def _draw_map(ax: Axes, summaries: Sequence[_Summary | None], title: str, inches: float) -> None:
    from matplotlib import colormaps

    drawn = [summary for summary in summaries if summary is not None]
    scale, is_diverging = _color_scale(drawn)
    cells = np.full((len(summaries), N_COLUMNS), np.nan, np.float32)
    for row, summary in enumerate(summaries):
        if summary is not None:
            cells[row] = _column_means(summary, scale)
    image = ax.imshow(
        cells,
        colormaps["RdBu_r" if is_diverging else "viridis"].with_extremes(bad=_BLANK),
        vmin=scale.low,
        vmax=scale.high,
        aspect="auto",
        interpolation="none" if len(cells) <= _MAX_SHARP_ROWS else "hanning",
        extent=(0, N_COLUMNS, len(cells) - 0.5, -0.5),
    )
    levels = np.concatenate([np.empty(0), *(summary.levels for summary in drawn)])
    is_below, is_above = (levels < scale.low).any(), (levels > scale.high).any()
    height = min(2.5 / inches, 1)
    bar = ax.figure.colorbar(
        image,
        ax.inset_axes((1.015, 1 - height, 0.015, height)),
        extend=("neither", "min", "max", "both")[is_below + 2 * is_above],
    )
    bar.set_label(shortened(f"{title} of the segment", 40), **VERBATIM)
    bar.ax.tick_params(labelsize=FONT_SIZE)
    remarks = _remarks(drawn, has_blanks=bool(np.isnan(cells).any()))
    ax.set_xlabel("chromosome")
    ax.annotate(
        remarks,
        (0.5, 0),
        (0, -4),
        ax.xaxis.label,
        "offset points",
        ha="center",
        va="top",
        fontsize=FONT_SIZE,
    )


def _color_scale(summaries: Sequence[_Summary]) -> tuple[ValueRange, bool]:
    """The range of the colours, and whether they diverge about 0, as for log ratios."""
    values = np.concatenate([np.empty(0), *(summary.sample for summary in summaries)])
    levels = np.concatenate([np.empty(0), *(summary.fitted_sample for summary in summaries)])
    if not len(values) or not len(levels):
        return common_scale(summary.spread for summary in summaries), False
    least, lower, middle, upper, most = np.quantile(values, [0.01, 0.25, 0.5, 0.75, 0.99])
    low, high = np.quantile(levels, [_TAIL, 1 - _TAIL])
    # A scale within the noise would make much of a cohort in which nothing happens.
    noise = upper - lower
    # Nor should a rare gain or loss of one copy be beyond the colours.
    needed = range_of(bound for summary in summaries for bound in summary.spread.needed)
    if least < 0 <= most:
        rare = min(_HEADROOM * max(-needed.low, needed.high), 1)
        reach = max(-_HEADROOM * low, _HEADROOM * high, 2 * noise, rare)
        return ValueRange(-reach, reach), True
    low = min(low, max(min(middle - noise, needed.low), least if least < 0 else 0))
    high = max(
        low + _HEADROOM * (high - low), middle + noise, min(_HEADROOM * needed.high, 2 * middle)
    )
    return range_of([0 if 0 < low < high / 2 else low, high]), False


def _column_means(summary: _Summary, scale: ValueRange) -> Floats:
    """The mean level over the part of each column that segments cover, or NaN if they cover none.

    Levels are first clipped to the scale, so that one extreme bin does not colour a whole column.
    """
    # A segment at a single position gets a sliver of width, and one that overlaps the next yields.
    lefts = np.maximum.accumulate(np.minimum(summary.lefts, N_COLUMNS - 2e-6))
    rights = np.minimum(np.maximum(summary.rights, lefts + 1e-6), np.append(lefts[1:], N_COLUMNS))
    knots, edges = np.column_stack([lefts, rights]).ravel(), np.arange(N_COLUMNS + 1)

    def integrate(heights: Floats | float) -> Floats:
        totals = np.append(0, np.cumsum((rights - lefts) * heights))
        at_edges: Floats = np.interp(edges, knots, np.repeat(totals, 2)[1:-1])
        return at_edges[1:] - at_edges[:-1]

    covered, sums = integrate(1), integrate(np.clip(summary.levels, *scale) - scale.low)
    return scale.low + sums / np.where(covered > 1e-8, covered, np.nan)


def _remarks(summaries: Sequence[_Summary], *, has_blanks: bool) -> str:
    too_low, too_high = (row.too_low for row in summaries), (row.too_high for row in summaries)
    remarks = (
        "Grey: no segment" * has_blanks,
        count_extremes(too_low, "far below the rest", are_low=True),
        count_extremes(too_high, "far above the rest", are_low=False),
        "Confidence intervals are not drawn" * any(row.has_shades for row in summaries),
    )
    return "   ".join(f"{remark}." for remark in remarks if remark)
