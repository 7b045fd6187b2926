"""Points that are intervals, from Python and from the command line's tables."""

import numpy as np
import polars as pl
from matplotlib import pyplot

import binseg_gpu as bs
from binseg_gpu._cli.pictures import draw_segments
from binseg_gpu._frames.batch import FrameBatch
from binseg_gpu._frames.columns import ColumnRoles
from binseg_gpu._frames.segmenting import segment_groups
from tests.plot.looking import legend, pairs, part


def extents(ax, gid):
    return pairs(part(ax, gid).get_xdata())


def changes(ax):
    return [line[0, 0] for line in part(ax, "changes").get_segments()]


def draw_table(cells, values, loss="mean_norm", **roles):
    columns = ColumnRoles(values, start="a", end="b", **roles)
    batch = FrameBatch(pl.DataFrame(cells), columns, str)
    return draw_segments(segment_groups(batch, {"max_segments": 2, "loss": loss}))


def test_each_row_is_drawn_over_its_extent_and_gaps_stay_open():
    cells = {"a": [1000, 0, 700, 1010], "b": [1010, 600, 900, 1020], "y": [9, 0, 0, 8]}
    ax = draw_table(cells, ("y",))
    assert extents(ax, "data") == [[0, 600], [700, 900], [1000, 1010], [1010, 1020]]
    assert extents(ax, "levels") == [[0, 600], [700, 900], [1000, 1020]]
    assert part(ax, "levels").get_ydata()[::3].tolist() == [0, 0, 8.5]
    assert changes(ax) == [1000]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a to b", "y")
    assert legend(ax) == ["interval", "segment mean", "change"]


def test_a_level_reaches_the_furthest_end():
    ax = bs.plot.segments([1, 1, 1], bs.binseg([1, 1, 1]), 1, start=[0, 1, 2], end=[1, 30, 3])
    assert extents(ax, "levels") == [[0, 30]]


def test_each_series_has_a_panel_of_rates_over_closed_intervals():
    cells = {"a": [1, 2, 5], "b": [1, 4, 5], "x": [2, 4, 90], "y": [80, 0, 0], "e": [2, 4, 9]}
    ax = draw_table(cells, ("x", "y"), "poisson", exposure="e", separately=True, one_based=True)
    axes = ax.figure.axes
    assert [(ax.get_title(), ax.get_ylabel()) for ax in axes] == [
        ("series x", "x / e"),
        ("series y", "y / e"),
    ]
    assert [changes(ax) for ax in axes] == [[4.5], [1.5]]
    assert extents(axes[0], "data") == [[0.5, 1.5], [1.5, 4.5], [4.5, 5.5]]
    assert part(axes[0], "data").get_ydata()[::3].tolist() == [1, 1, 10]
    assert legend(ax.figure) == ["interval", "segment mean", "change"]


def test_long_titles_keep_what_tells_the_panels_apart():
    cells = {"land": ["Peru", "Chad"], "code": ["PER", "TCD"], "what": ["Income for each head"] * 2}
    cells |= {"a": [0, 0], "b": [1, 1], "y": [1, 2]}
    axes = draw_table(cells, ("y",), by=("land", "code", "what")).figure.axes
    assert [ax.get_title() for ax in axes] == ["Peru", "Chad"]


def test_a_batch_takes_ends_in_the_form_of_positions():
    data, offsets, starts = [0, 9, 1, 5], [0, 2, 4], np.array([0, 5, 10, 30])
    paths = bs.binseg_batch(data, offsets=offsets)
    axes = bs.plot.batch(data, paths, start=starts, end=starts + 2, offsets=offsets)
    assert extents(axes[1], "data") == [[10, 12], [30, 32]]


def test_of_many_intervals_the_wide_ones_and_the_wide_gaps_are_still_drawn():
    n = 60_000
    widths, gaps = np.tile([1, 3], n // 2), np.ones(n, int)
    widths[100], gaps[20_000] = 50_000, 70_000
    ends = np.cumsum(widths + gaps)
    starts, data = ends - widths, np.tile([4.0, 0], n // 2) + 50 * (np.arange(n) >= 40_000)
    ax = bs.plot.segments(data, bs.binseg(data, max_segments=2), start=starts, end=ends)
    assert sum(len(line.get_xdata()) for line in ax.lines) < 10_000
    assert extents(ax, "wide") == [[starts[100], ends[100]]]
    runs = [(0, 19_999), (20_000, 39_999), (40_000, n - 1)]
    assert extents(ax, "levels") == [[starts[first], ends[last]] for first, last in runs]
    x, means = part(ax, "data").get_data()
    assert not ((x > ends[19_999]) & (x < starts[20_000])).any()
    assert np.median(means[x < starts[40_000]]) == 1
    assert {"range in a bin", "mean in a bin"} < set(legend(ax))


def test_an_interval_of_no_width_is_visible():
    ax = pyplot.figure(dpi=60).add_subplot()
    bs.plot.segments([0, 1, 2], bs.binseg([0, 1, 2]), 1, start=[0, 4, 9], end=[0, 4, 9], ax=ax)
    ax.figure.canvas.draw()
    x, y = ax.transData.transform((4, 1)).astype(int)
    assert np.asarray(ax.figure.canvas.buffer_rgba())[-y - 1, x, :3].min() < 200
