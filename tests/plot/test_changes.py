"""The dates of a detection, and the intervals of its changes."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.dates import date2num
from matplotlib.image import imread

import binseg_gpu as bs
from tests.plot.looking import legend, part

DAYS = pd.date_range("2024-01-01", periods=12, name="day")
STEP = np.repeat([0.0, 9], 6) + np.tile([0.1, -0.1, 0], 4)
detect = partial(bs.detect, backend="numpy")


def shades(ax):
    return [[*np.unique(box.vertices[:, 0])] for box in part(ax, "confidence").get_paths()]


def test_a_shade_runs_from_the_point_before_the_earliest_to_the_latest():
    data = np.repeat([0, 1.5, 0], 60) + np.random.default_rng(0).normal(size=180)
    found = detect(data, confidence=0.95)
    changes, ax = found.changes(), bs.plot.segments(data, found, positions=10 * np.arange(180))
    assert (changes["latest"] > changes["earliest"]).tolist() == [True, True]
    assert shades(ax) == (10 * np.c_[changes["earliest"] - 1, changes["latest"]]).tolist()
    assert legend(ax) == ["point", "segment mean", "change", "confidence interval"]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, [5, 6]),
        ({"start": np.arange(12) * 10, "end": np.arange(12) * 10 + 7}, [57, 60]),
        ({"start": np.arange(12) * 10, "end": np.arange(12) * 10 + 15}, [60]),
    ],
)
def test_a_sure_change_shades_the_gap_that_it_is_in(given, expected):
    assert shades(bs.plot.segments(STEP, detect(STEP, confidence=0.95), **given)) == [expected]


def test_a_shade_covers_missing_points():
    data = np.where(np.isin(np.arange(12), [4, 5, 6]), np.nan, STEP)
    assert shades(bs.plot.segments(data, detect(data, confidence=0.95, nan="omit"))) == [[3, 7]]


def test_a_shade_of_no_width_shows(tmp_path):
    found = detect(STEP, confidence=0.95)
    ax = bs.plot.segments(STEP, found, start=np.arange(12), end=np.arange(1, 13))
    ax.get_legend().remove()
    ax.figure.savefig(tmp_path / "shade.png")
    red, _, blue, _ = imread(tmp_path / "shade.png").T
    assert (blue > red + 0.1).sum() > 200


@pytest.mark.parametrize(("data", "confidence"), [(STEP, None), (STEP[:6], 0.95)])
def test_no_interval_needs_no_shade_or_legend(data, confidence):
    ax = bs.plot.segments(data, detect(data, confidence=confidence))
    assert "confidence" not in [child.get_gid() for child in ax.get_children()]
    assert ax.get_legend() is None


@pytest.mark.parametrize(
    "data",
    [
        pd.Series(STEP, DAYS),
        pd.Series(STEP, DAYS).mask(DAYS.day % 11 == 1),
        pd.Series(STEP, DAYS.to_period()),
        pd.Series(STEP, DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        pd.DataFrame({"a": STEP}, DAYS),
        xr.DataArray(STEP, [DAYS]),
    ],
    ids=["series", "missing ends", "periods", "zone", "frame", "xarray"],
)
def test_points_go_at_the_dates_that_detect_took(data):
    ax = bs.plot.segments(data, detect(data, nan="omit"))
    np.testing.assert_array_equal(part(ax, "data").get_xdata(), date2num(DAYS))
    assert ax.get_xlabel().startswith("day")


def test_dates_that_the_result_did_not_use_are_not_drawn():
    series = pd.Series(STEP, DAYS)
    others = [detect(series, positions=own) for own in (np.arange(12), DAYS.shift(5))]
    for found in (detect(STEP), bs.binseg(series, backend="numpy"), *others):
        assert bs.plot.segments(series, found).get_xlabel() == "index"
    assert bs.plot.segments(series, detect(series), positions=range(12)).get_xlabel() == "position"


@pytest.mark.parametrize(
    ("sequences", "given"),
    [
        ([pd.Series(STEP[2:], DAYS[2:]), pd.Series(STEP, DAYS)], {}),
        (pd.Series(np.tile(STEP, 2), DAYS.append(DAYS)), {"offsets": [0, 12, 24]}),
        (xr.DataArray([STEP, STEP], [("site", [1, 2]), DAYS]), {}),
        (xr.DataArray([STEP, STEP], [("site", [1, 2]), DAYS]).T, {"dim": "day"}),
    ],
    ids=["list", "offsets", "rows", "cube"],
)
def test_a_batch_has_dates_and_shades(sequences, given):
    found = bs.detect_batch(sequences, confidence=0.95, backend="numpy", **given)
    axes = bs.plot.batch(sequences, found, **given)
    assert [shades(ax) for ax in axes] == [[date2num(DAYS[5:7]).tolist()]] * 2
    assert legend(axes[0].figure)[-1] == "confidence interval"
