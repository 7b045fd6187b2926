"""Data with its segments."""

from datetime import date, datetime, timedelta, timezone
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from matplotlib import pyplot

import binseg_gpu as bs
from tests.plot.looking import labelled, legend, pairs, part, render

DATA = np.array([0.0, 1, 5, 20, 21, 25])


@pytest.fixture
def path():
    return bs.binseg(DATA, max_segments=2)


@pytest.mark.parametrize(
    ("loss", "levels"),
    [
        ("mean_norm", [2, 22]),
        ("poisson", [2, 22]),
        ("meanvar_norm", [2, 22]),
        ("l1", [1, 21]),
        ("laplace", [1, 21]),
    ],
)
def test_levels_meet_midway_between_positions(loss, levels):
    positions = [10, 11, 12, 18, 19, 30]
    ax = bs.plot.segments(DATA, bs.binseg(DATA, loss), 2, positions=positions)
    np.testing.assert_array_equal(part(ax, "data").get_data(), [positions, DATA])
    assert pairs(part(ax, "levels").get_xdata()) == [[10, 15], [15, 30]]
    np.testing.assert_allclose(pairs(part(ax, "levels").get_ydata()), np.c_[levels, levels])
    assert [line[0, 0] for line in part(ax, "changes").get_segments()] == [15]


def test_each_channel_has_its_own_levels():
    data = np.column_stack([DATA, -2 * DATA])
    lines = labelled(bs.plot.segments(data, bs.binseg(data), 2))
    np.testing.assert_allclose(lines["channel 1"].get_ydata()[::3], [-4, -44])
    assert lines["channel 0"].get_color() != lines["channel 1"].get_color()


@pytest.mark.parametrize("data", [[3.0], [2.0] * 5, [1, np.nan, 1, 9, np.nan], [True, False]])
def test_edge_cases_are_drawn_inside_the_axes(data):
    ax = bs.plot.segments(data, bs.binseg(data, nan="omit"))
    render(ax)
    low, high = ax.get_ylim()
    assert low < np.nanmin(data) <= np.nanmax(data) < high


HOURS = pd.Series(pd.date_range("2024-03-05 09:00", periods=6, freq="h", tz="Asia/Tokyo"))
NINE_HOURS_EAST = timezone(timedelta(hours=9))


@pytest.mark.parametrize(
    "positions",
    [
        HOURS,
        pd.DatetimeIndex(HOURS),
        pl.from_pandas(HOURS),
        pa.chunked_array([pa.array(HOURS)]),
        HOURS.dt.tz_localize(None).to_numpy(),
        [datetime(2024, 3, 5, 9 + hour) for hour in range(6)],
        [datetime(2024, 3, 5, 9 + hour, tzinfo=NINE_HOURS_EAST) for hour in range(6)],
    ],
    ids=["pandas", "index", "polars", "arrow", "numpy", "naive", "aware"],
)
def test_times_are_shown_on_their_own_clock(path, positions):
    ax = bs.plot.segments(DATA, path, positions=positions)
    change = part(ax, "changes").get_segments()[0][0, 0]
    assert ax.format_xdata(change) == "2024-03-05 11:30:00"


@pytest.mark.parametrize(
    "positions",
    [[date(2024, month, 1) for month in range(1, 7)], np.datetime64("2024-01") + np.arange(6)],
)
def test_dates_get_ticks_that_name_months(path, positions):
    ax = bs.plot.segments(DATA, path, positions=positions)
    render(ax)
    assert "Mar" in [label.get_text() for label in ax.get_xticklabels()]


def test_durations_are_in_seconds(path):
    ax = bs.plot.segments(DATA, path, positions=np.arange(6).astype("m8[m]"))
    assert (ax.get_xlabel(), part(ax, "data").get_xdata()[-1]) == ("seconds", 300)


def test_long_data_is_reduced_but_keeps_its_spikes():
    n = 10**6
    data = np.repeat([0.0, 1.0], n // 2)
    data[[123_457, 876_543]] = 50, -50
    data[300_000:310_000] = np.nan
    ax = bs.plot.segments(data, bs.binseg(data, max_segments=2, nan="omit"))
    assert sum(len(line.get_xdata()) for line in ax.lines) < 10_000
    x, y = part(ax, "range").get_data()
    assert (np.nanmax(y), np.nanmin(y)) == (50, -50)
    np.testing.assert_allclose(x[[np.nanargmax(y), np.nanargmin(y)]], [123_457, 876_543], atol=500)
    x, means = part(ax, "data").get_data()
    assert np.isnan(means[(x > 300_500) & (x < 309_500)]).all()
    assert np.nanmedian(means[x > n / 2]) == 1


@pytest.mark.parametrize("gap", [0, 10**6])
def test_long_data_with_many_segments_on_uneven_positions(gap):
    data = np.random.default_rng(0).normal(size=30_000)
    positions = np.repeat([5, 5 + gap], 15_000)
    path = bs.binseg(data, max_segments=5000)
    ax = bs.plot.segments(data, path, positions=positions)
    x, y = part(ax, "levels").get_data()
    assert set(x[~np.isnan(x)]) == set(positions)
    assert np.nanmax(y) == path.fitted().max()
    assert not ax.collections


def test_text_stays_text(path):
    typed = r"$\nosuchcommand{$ <b>_1"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax = bs.plot.segments(DATA, path, title=typed, xlabel="$5 to $6", ylabel="a\x1b[0m\x00")
        texts = set(ElementTree.fromstring(render(ax, "svg")).itertext())
    assert {typed, "$5 to $6", r"a\x1b[0m\x00"} <= texts


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"data": DATA[:5]}, ValueError, "the path is of 6 points"),
        ({"data": np.zeros((6, 2))}, ValueError, "2 channels, but the path has 1"),
        ({"data": list("abcdef")}, TypeError, "data has text"),
        ({"k": 3}, ValueError, "from 1 to 2"),
        ({"positions": [1, 2]}, ValueError, "each of 6 points"),
        ({"positions": [1, 2, 3, 2, 5, 6]}, ValueError, "index 3 is 2"),
        ({"positions": [1, np.nan, 3, 4, 5, 6]}, ValueError, "index 1 is nan"),
        ({"start": DATA}, ValueError, "both start and end"),
        ({"one_based": True}, ValueError, "both start and end"),
        ({"start": DATA, "end": DATA[::-1]}, ValueError, "end at index 3 is 5.*not below start"),
        ({"exposure": [1, 2]}, ValueError, "each of 6 points"),
        ({"path": DATA}, TypeError, "result of binseg"),
        ({"ax": "left"}, TypeError, "matplotlib Axes"),
    ],
)
def test_mistakes_are_named_and_leave_no_figure(path, change, error, message):
    with pytest.raises(error, match=message):
        bs.plot.segments(**{"data": DATA, "path": path, **change})
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    "column",
    [
        lambda name, cells: pd.Series(cells, name=name),
        pl.Series,
        lambda name, cells: xr.DataArray(cells, name=name),
    ],
    ids=["pandas", "polars", "xarray"],
)
def test_axes_take_the_names_of_columns(path, column):
    data, depth = column("flow", DATA), column("depth", np.arange(6))
    ax = bs.plot.segments(data, path, positions=depth)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_legend()) == ("depth", "flow", None)
    assert bs.plot.segments(data, path, ylabel="value").get_ylabel() == "value"


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame,
        pl.DataFrame,
        pa.table,
        lambda cells: xr.DataArray(np.transpose([*cells.values()]), [range(6), [*cells]]),
    ],
    ids=["pandas", "polars", "arrow", "xarray"],
)
def test_a_legend_names_the_channels(table):
    path = bs.binseg(np.c_[DATA, -DATA], "l1")
    ax = bs.plot.segments(table({"name": DATA, "_$x^$": -DATA}), path, 2)
    render(ax)
    assert ax.get_ylabel() == "name, _$x^$"
    assert legend(ax) == ["point", "segment median", "name", "_$x^$", "change"]


def test_counts_are_drawn_as_rates_and_omitted_points_not_at_all():
    counts = pd.Series([10, 30, 7, 999], name="cases")
    given = {"exposure": pd.Series([10, 30, 0, 1], name="people"), "weights": [1, 1, 1, np.nan]}
    ax = bs.plot.segments(counts, bs.binseg(counts, "poisson", nan="omit", **given), 1, **given)
    np.testing.assert_array_equal(part(ax, "data").get_ydata(), [1, 1, np.nan, np.nan])
    assert (ax.get_ylabel(), pairs(part(ax, "levels").get_ydata())) == ("cases / people", [[1, 1]])
