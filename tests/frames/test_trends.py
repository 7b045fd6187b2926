"""`detect_frame` with a trend or a period gives what `detect` gives."""

from datetime import timedelta

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import binseg_gpu as bs
from tests.frames.trends import DATES, DAYS, MODEL, STEPS, VALUES, weekly

BY_SITE = {"by": "site", "position": "day"}


def fitted(values, positions=DATES, **options):
    return bs.detect(values, positions=positions, **MODEL | options).fitted()


@pytest.mark.parametrize(
    "day_type", [pa.date32(), pa.timestamp("ns"), pa.timestamp("ms", "Asia/Tokyo")], ids=str
)
def test_a_duration_and_a_slope_follow_the_dates(make, day_type):
    rows = weekly()
    frame = make(site=list(rows["site"]), day=pa.array(rows["day"]).cast(day_type), y=rows["y"])
    table = nw.from_native(bs.detect_frame(frame, "y", **BY_SITE, **MODEL))
    assert table["start"].to_list() == [0, STEPS[0], 0, STEPS[1]]
    assert_allclose(table["slope"], 0.5, atol=0.01)
    labelled = nw.from_native(bs.detect_frame(frame, "y", **BY_SITE, **MODEL, per_row=True))
    assert_allclose(labelled["fitted"], np.concatenate(list(map(fitted, VALUES)))[rows.index])


@pytest.mark.parametrize(
    "model",
    [{"trend": "drift", "period": 7}, {"trend": None, "loss": "linear", "period": [timedelta(7)]}],
)
def test_missing_rows_are_filled_and_bad_groups_skipped(model):
    frame, values = weekly(), VALUES[1].copy()
    frame.loc[5, "y"], frame.loc[84 + 9, "y"], values[9] = np.inf, np.nan, np.nan
    options = BY_SITE | MODEL | model | {"nan": "omit", "errors": "skip", "per_row": True}
    with pytest.warns(bs.BinsegWarning, match="skipped.*site='a'"):
        result = bs.detect_frame(frame, "y", **options).sort_index()["fitted"]
    assert result[:84].isna().all()
    assert_allclose(result[84:], fitted(values, nan="omit", **model))


def test_channels_and_separate_series_each_have_their_slope():
    frame = pd.DataFrame({"day": DATES, "up": VALUES[0], "down": -2 * VALUES[0]})
    joint = bs.detect_frame(frame, ["up", "down"], position="day", **MODEL)
    assert_allclose(joint[["up_slope", "down_slope"]], [[0.5, -1]] * 2, atol=0.01)
    apart = bs.detect_frame(frame, ["up", "down"], position="day", separately=True, **MODEL)
    assert_allclose(apart["slope"], [0.5, 0.5, -1, -1], atol=0.01)
    assert joint["start"].tolist() * 2 == apart["start"].tolist() == [0, 30, 0, 30]


@pytest.mark.parametrize(
    ("starts", "period"),
    [(DATES, "7D"), (DATES.astype("M8[D]"), "7D"), (DATES.astype("M8[ns]"), 7), (DAYS, 7)],
)
def test_intervals_stand_at_their_midpoints(starts, period):
    widths = np.where(np.append(np.diff(DAYS), 1) > 1, 2, 1)
    ends = starts + (widths if starts is DAYS else widths.astype("m8[D]"))
    frame = pl.DataFrame({"from": starts, "to": ends, "y": VALUES[0]})
    options = MODEL | {"period": period, "start": "from", "end": "to"}
    expected = bs.detect(
        VALUES[0], positions=DAYS + widths / 2, weights=widths, **MODEL | {"period": 7}
    )
    assert_allclose(bs.detect_frame(frame, "y", **options)["slope"], expected.segments()["slope"])
    result = bs.detect_frame(frame, "y", **options, per_row=True)
    assert_allclose(result["fitted"], expected.fitted(), atol=1e-6)


@pytest.mark.parametrize("per_row", [False, True])
def test_a_table_without_rows_has_the_same_columns(per_row):
    frame = weekly().eval("z = -y")
    full, empty = (
        bs.detect_frame(rows, ["y", "z"], **BY_SITE, **MODEL, per_row=per_row)
        for rows in (frame, frame[:0])
    )
    pd.testing.assert_frame_equal(empty, full[:0])


@pytest.mark.parametrize("n_rows", [0, 84])
def test_a_duration_needs_a_column_of_dates(n_rows):
    frame = pd.DataFrame({"day": DAYS, "y": VALUES[0]})[:n_rows]
    with pytest.raises(ValueError, match="Name their column with position="):
        bs.detect_frame(frame, "y", period="7D")
    with pytest.raises(ValueError, match="'day' holds numbers"):
        bs.detect_frame(frame, "y", position="day", period="7D")
