"""Columns that are segmented separately, and results that come back row by row."""

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pytest

import binseg_gpu as bs
from binseg_gpu._frames import segmenting
from binseg_gpu._frames.batch import BadCells, FrameBatch
from binseg_gpu._frames.columns import ColumnRoles
from tests.frames.test_segment_frame import column, dtype

both = pytest.mark.parametrize("function", [bs.segment_frame, bs.detect_frame])
#: Interleaved groups, each in falling order of position.
WIDE = {
    "g": list("baba" * 2),
    "t": [3, 3, 2, 2, 1, 1, 0, 0],
    "y": [9, 4, 1, 4, 1, 4, 1, 2],
    "x": [5.5, 8, 5.5, 7, 0, 7, 0, 7],
}
ROLES = {"by": "g", "position": "t", "n_segments": 2}


def names(table):
    return nw.from_native(table).columns


def test_series_come_group_by_group_in_the_order_given(make):
    result = bs.segment_frame(make(**WIDE), ["y", "x"], separately=True, **ROLES)
    assert names(result) == [
        "g",
        "series",
        "start",
        "end",
        "start_position",
        "end_position",
        "mean",
    ]
    assert column(result, "g") == list("bbbbaaaa")
    assert column(result, "series") == list("yyxxyyxx")
    assert column(result, "start_position") == [0, 3, 0, 2, 0, 1, 0, 3]
    assert column(result, "mean") == [1, 9, 0, 5.5, 2, 4, 7, 8]


@both
def test_one_series_is_named_too_even_without_rows(make, function):
    frame = make(**WIDE)
    full, empty = (function(table, "y", separately=True) for table in (frame, frame[:0]))
    assert set(column(full, "series")) == {"y"}
    assert [dtype(empty, name) for name in names(full)] == [dtype(full, n) for n in names(full)]
    with pytest.raises(ValueError, match=r"'series'.*Rename"):
        function(make(series=[1], y=[1]), "y", by="series", separately=True)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (bs.segment_frame, {"validation": "held", "penalty": "validation", "weight": "w"}),
        (bs.segment_frame, {"folds": 3}),
        (bs.segment_frame, {"loss": "poisson", "exposure": "w"}),
        (bs.detect_frame, {"weight": "w"}),
    ],
)
def test_each_series_gets_what_it_would_alone(function, options):
    random, rows = np.random.default_rng(0), np.arange(120)
    frame = pd.DataFrame({"g": rows % 2, "t": rows**2, "w": 1 + rows % 3, "held": rows % 5 == 4})
    for name, change in ((7, 30), ("b", 80)):
        frame[name] = random.poisson(np.where(rows < change, 5, 60)).astype(float)
    frame.loc[[29, 30], 7] = np.nan
    frame, options = frame.sample(frac=1, random_state=0), options | {"by": "g", "position": "t"}
    result = function(frame, [7, "b"], separately=True, nan="omit", **options)
    for name in (7, "b"):
        own = result[result["series"] == name].drop(columns="series").reset_index(drop=True)
        pd.testing.assert_frame_equal(own, function(frame, name, nan="omit", **options))


def test_all_series_go_in_one_call_without_a_copy(monkeypatch):
    calls, original = [], bs.binseg_batch
    monkeypatch.setattr(
        segmenting, "binseg_batch", lambda *a, **k: calls.append(a) or original(*a, **k)
    )
    frame = pd.DataFrame({"g": [2, 2, 1], "x": [1.0, 2, 3], "y": [4.0, 5, 6]})
    bs.segment_frame(frame, ["x", "y"], by="g", separately=True)
    ((sequences,),) = calls
    assert np.shares_memory(sequences[3], frame["y"].to_numpy())


def test_a_bad_cell_spoils_only_the_series_that_use_it():
    frame = pl.DataFrame(WIDE | {"x": [5, 8, 5, None, 0, 7, 0, 7], "w": [-1] + [1] * 7})
    options = {"value": ["y", "x"], "separately": True, **ROLES}
    place = r"Column 'x' at row 3 \(group g='a'\) is missing"
    with pytest.raises(bs.DataError, match=place):
        bs.segment_frame(frame, **options)
    with pytest.warns(bs.BinsegWarning, match=f"A series was skipped. {place}"):
        result = bs.segment_frame(frame, errors="skip", **options)
    assert result.select("g", "series").rows()[::2] == [("b", "y"), ("b", "x"), ("a", "y")]
    with pytest.raises(bs.DataError, match=r"'w' at row 0 \(group g='b', series='y'\) is -1"):
        bs.segment_frame(frame, weight="w", **options)
    with pytest.raises(bs.DataError, match="Column 'x' at row 3 is missing"):
        bs.segment_frame(frame, ["y", "x"], separately=True)


@pytest.mark.parametrize(("spoiled", "kept"), [("x", [2, 2, 2, 0]), ("t", [2, 2, 0, 0])])
def test_so_does_a_fault_that_a_reader_found(spoiled, kept):
    fault = BadCells(spoiled, np.array([5]), lambda _: "is 'oops'", "Mend it.")
    columns = ColumnRoles(("y", "x"), ("g",), "t", separately=True)
    batch = FrameBatch(pl.DataFrame(WIDE), columns, "line {}".format, [fault])
    result = segmenting.segment_groups(batch, {"max_segments": 2, "errors": "skip", "nan": "omit"})
    assert result.n_segments.tolist() == kept
    assert len(result.skipped) == kept.count(0)
    assert all(f"{spoiled!r} at line 5 (group g='a'" in str(error) for error in result.skipped)


def test_a_warning_names_the_series():
    frame = pd.DataFrame({"flat": 0, "steps": np.repeat([0, 9, 30], 20)})
    with pytest.warns(bs.BinsegWarning, match="max_segments=2.*first in group series='steps'"):
        bs.segment_frame(frame, ["flat", "steps"], separately=True, max_segments=2)


@both
def test_rows_come_back_in_their_own_order(make, function):
    frame = make(**WIDE)
    result = function(frame, "y", per_row=True, **ROLES, **exact(function))
    assert type(result) is type(frame)
    assert names(result) == [*WIDE, "segment", "fitted"]
    assert {name: column(result, name) for name in names(frame)} == WIDE
    assert column(result, "segment") == [1, 1, 0, 1, 0, 1, 0, 0]
    assert column(result, "fitted") == WIDE["y"]
    empty = function(frame[:0], "y", per_row=True)
    assert [dtype(empty, n) for n in names(result)] == [dtype(result, n) for n in names(result)]


def exact(function):
    return {"outliers": "keep", "min_segment_length": 1} if function is bs.detect_frame else {}


def test_rows_of_channels_and_of_series(make):
    frame = make(**WIDE)
    shared = bs.segment_frame(frame, ["y", "x"], per_row=True, loss="l1", **ROLES)
    assert names(shared)[4:] == ["segment", "y_fitted", "x_fitted"]
    assert column(shared, "y_fitted") == WIDE["y"]
    assert column(shared, "x_fitted") == [5.5, 7, 0, 7, 0, 7, 0, 7]
    apart = bs.segment_frame(frame, ["y", "x"], per_row=True, separately=True, **ROLES)
    assert names(apart)[4:] == ["y_segment", "y_fitted", "x_segment", "x_fitted"]
    assert column(apart, "x_segment") == [1, 1, 1, 0, 0, 0, 0, 0]
    assert (column(apart, "y_fitted"), column(apart, "x_fitted")) == (WIDE["y"], WIDE["x"])


def test_rows_outside_the_fit_have_a_segment_and_skipped_ones_have_none(make):
    frame = make(
        g=[1, 2, 1, 1, 1], t=[9, 0, 8, 0, 1], y=[5, None, None, 1, 70], v=[False] * 4 + [True]
    )
    with pytest.warns(bs.BinsegWarning, match="g=2"):
        result = bs.segment_frame(
            frame, "y", validation="v", nan="omit", errors="skip", per_row=True, **ROLES
        )
    assert column(result, "segment") == [1, None, 1, 0, 0]
    assert column(result, "fitted") == [5, None, 5, 1, 1]
    with pytest.warns(bs.BinsegWarning):
        result = bs.segment_frame(frame, "y", errors="skip", per_row=True)
    assert column(result, "segment") == [None] * 5


def test_rows_keep_a_pandas_index_and_gain_no_column_from_it():
    frame = pd.DataFrame(WIDE).rename(columns={"g": "start", "y": 0}).set_index("start")
    before = frame.copy()
    result = bs.segment_frame(frame, 0, by="start", position="t", n_segments=2, per_row=True)
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(result.iloc[:, :3], before)
    assert result["fitted"].tolist() == WIDE["y"]


def test_no_column_is_overwritten(make):
    with pytest.raises(ValueError, match=r"'fitted'.*Rename or drop"):
        bs.detect_frame(make(y=[1, 2], fitted=[0, 0]), "y", per_row=True)
