"""Lines, covariances and a user's sums give in a table what they give on arrays."""

from datetime import date, time, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import binseg_gpu as bs
from tests.frames.losses import EXPONENTIAL, LOGARITHMS, LOSSES, ramps
from tests.frames.test_segment_frame import column

LINES = {"loss": "linear", "backend": "numpy"}


@pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
@pytest.mark.parametrize("separately", [False, True])
@pytest.mark.parametrize("search", ["detect", "penalty", "folds"])
def test_each_group_gets_what_its_arrays_get(loss, separately, search):
    table = ramps()
    table.loc[[3, 50], "y"] = np.nan
    shared = {"loss": loss, "nan": "omit", "backend": "numpy"}
    function = bs.detect_frame if search == "detect" else bs.segment_frame
    options = {"by": "site", "position": "time", "separately": separately, **shared}
    options |= {"folds": 3} if search == "folds" else {}
    segments = function(table, ["y", "z"], **options)
    rows = function(table, ["y", "z"], per_row=True, **options)

    for site, group in rows.sort_values("time").groupby("site"):
        for names in [["y"], ["z"]] if separately else [["y", "z"]]:
            data, given = group[names], {"positions": group["time"], **shared}
            if search == "detect":
                expected = bs.detect(data, **given)
            elif search == "penalty":
                expected = bs.binseg(data, penalty="auto", **given)
            else:
                k = bs.cross_validate(data, folds=3, **given).n_segments
                expected = bs.binseg(data, max_segments=k, **given)
            assert_allclose(group[[f"{name}_fitted" for name in names]], expected.fitted())
            labels = group[f"{names[0]}_segment" if separately else "segment"]
            assert_array_equal(labels, expected.labels())
            found = segments[segments["site"] == site]
            found = found[found["series"] == names[0]] if separately else found
            for parameter, cells in list(expected.segments().items())[4:]:
                headings = [parameter] if separately else [f"{n}_{parameter}" for n in names]
                assert_allclose(found[headings], cells)


STEPS = [5, 0, 1, 11, 3]
MIDNIGHT = pd.Timestamp("2024-03-28", tz="Europe/Paris")


@pytest.mark.parametrize(
    ("positions", "slope"),
    [
        (STEPS, 2),
        ([step / 4 for step in STEPS], 8),
        ([date(2024, 2, 25) + timedelta(step) for step in STEPS], 2),
        ([MIDNIGHT + pd.Timedelta(hours=12 * step) for step in STEPS], 4),
        ([timedelta(hours=step) for step in STEPS], 48),
        ([time(step) for step in STEPS], 48),
    ],
    ids=["integers", "floats", "dates", "zoned", "durations", "times"],
)
def test_a_slope_is_per_unit_or_per_day(make, positions, slope):
    values = [1.0 + 2 * step for step in STEPS]
    frame = make(x=positions, y=values)
    assert_allclose(column(bs.detect_frame(frame, "y", position="x", **LINES), "slope"), [slope])
    rows = bs.segment_frame(frame, "y", position="x", per_row=True, **LINES)
    assert_allclose(column(rows, "fitted"), values)


@pytest.mark.parametrize("kind", ["half-open", "closed", "dates"])
def test_intervals_stand_at_their_midpoints(make, kind):
    starts, ends = np.array([1, 2, 9, 30, 31]), np.array([2, 9, 20, 31, 90])
    values = 3 * (starts + ends) / 2
    if kind == "dates":
        starts, ends = starts.astype("M8[D]"), ends.astype("M8[D]")
    frame = make(a=starts, b=ends - 1 if kind == "closed" else ends, y=values)
    options = {"start": "a", "end": "b", "one_based": kind == "closed", **LINES}
    assert_allclose(column(bs.detect_frame(frame, "y", **options), "slope"), [3])
    assert_allclose(column(bs.detect_frame(frame, "y", per_row=True, **options), "fitted"), values)


def test_only_a_group_with_nested_intervals_stands_at_its_starts():
    ends = {"a": [0, 1, 2] * 2, "b": [9, 2, 3, 1, 2, 7]}
    frame = pd.DataFrame({"g": list("pppqqq"), **ends, "y": [0, 1, 2, 1, 3, 9]})
    with pytest.warns(bs.BinsegWarning, match="overlap"):
        segments = bs.segment_frame(frame, "y", by="g", start="a", end="b", **LINES)
    assert_allclose(segments["slope"], [1, 2])


@pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
def test_a_skipped_group_and_an_empty_table_keep_the_columns(loss):
    table = ramps()
    options = {"by": "site", "position": "time", "loss": loss, "backend": "numpy"}
    whole = bs.detect_frame(table, ["y", "z"], per_row=True, **options)
    table.loc[0, "time"] = pd.NaT
    with pytest.warns(bs.BinsegWarning, match="'time' at row 0"):
        rows = bs.detect_frame(table, ["y", "z"], per_row=True, errors="skip", **options)
    assert_allclose(rows["z_fitted"], whole["z_fitted"].mask(table["site"] == table["site"][0]))
    for per_row in (False, True):
        empty, full = (
            bs.segment_frame(part, ["y", "z"], per_row=per_row, **options)
            for part in (table[:0], table[1:])
        )
        assert empty.dtypes.to_dict() == full.dtypes.to_dict()


@pytest.mark.parametrize(
    ("loss", "value", "message"),
    [
        (LOGARITHMS, "y", r"Column 'y' at row 3 \(group g='q'\) is .*-9.*statistics"),
        (LOGARITHMS, ["z", "y"], r"The point of the columns 'z', 'y' at row 3 \(group g='q'\) is"),
        (EXPONENTIAL, "y", r"Column 'y' at row 1 \(group g='q'\) made the function cost"),
    ],
)
def test_nan_from_a_users_loss_names_the_group_and_the_row(loss, value, message):
    frame = pd.DataFrame({"g": list("pq" * 4), "y": [1, 1, 1, -9, 7, 1, 7, 1], "z": 1})
    options = {"by": "g", "loss": loss, "n_segments": 2, "backend": "numpy"}
    with pytest.raises(bs.DataError, match=message):
        bs.segment_frame(frame, value, **options)
    with pytest.warns(bs.BinsegWarning, match=f"A group was skipped. {message}"):
        rows = bs.detect_frame(frame, value, errors="skip", per_row=True, **options)
    assert_allclose(rows.iloc[:, -1], [1, np.nan, 1, np.nan, 7, np.nan, 7, np.nan])
