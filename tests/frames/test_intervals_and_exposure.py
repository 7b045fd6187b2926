"""How much each row counts: its width, its weight and its exposure."""

from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest

import binseg_gpu as bs
from tests.frames.test_segment_frame import column

both = pytest.mark.parametrize("function", [bs.segment_frame, bs.detect_frame])
ENDS = {"start": "a", "end": "b"}


@both
def test_closed_intervals_are_one_wider_and_keep_their_coordinates(make, function):
    frame = make(a=[2, 1], b=[4, 1], y=[8, 0])
    result = function(frame, "y", one_based=True, n_segments=1, **ENDS)
    assert [column(result, n) for n in ("start_position", "end_position", "mean")] == [
        [1],
        [4],
        [6],
    ]


@pytest.mark.parametrize(
    ("a", "b", "error", "words"),
    [
        ([5, 0], [6, 4], bs.DataError, "'a' at row 1 is below 1.*one_based=True"),
        ([5, 1], [4, 4], bs.DataError, "'b' at row 0 is below 'a'"),
        ([5, 1], [6.0, 2.5], bs.DataError, "'b' at row 1 is not a whole number"),
        ([5, None], [6, 4], bs.DataError, "'a' at row 1 is missing"),
        ([date(2024, 1, 1)] * 2, [date(2024, 1, 2)] * 2, TypeError, "whole numbers"),
    ],
)
def test_what_one_based_refuses(a, b, error, words):
    with pytest.raises(error, match=words):
        bs.segment_frame(pl.DataFrame({"a": a, "b": b, "y": [1, 2]}), "y", one_based=True, **ENDS)


@pytest.mark.parametrize("rows", [0, 1])
def test_one_based_needs_intervals(rows):
    with pytest.raises(ValueError, match="give start= and end="):
        bs.detect_frame(pd.DataFrame({"y": [1] * rows}), "y", one_based=True)


def test_intervals_that_look_closed_name_the_option():
    starts = np.arange(1, 200, 10)
    frame = pd.DataFrame({"a": starts, "b": starts + 9, "y": 1}).drop(7)
    with pytest.warns(bs.BinsegWarning, match="one_based=True"):
        bs.segment_frame(frame, "y", **ENDS)
    with pytest.raises(bs.DataError, match=r"is not above 'a'.*one_based=True"):
        bs.segment_frame(frame.assign(b=frame["a"]), "y", **ENDS)
    # Warnings are errors here.
    bs.segment_frame(frame, "y", one_based=True, **ENDS)
    bs.segment_frame(frame.assign(b=frame["b"] + frame.index % 2), "y", **ENDS)
    bs.segment_frame(frame.assign(a=frame["a"] + 0.5, b=frame["b"] + 0.5), "y", **ENDS)


def test_closed_intervals_overlap_where_they_touch():
    frame = pd.DataFrame({"a": [10, 1], "b": [20, 10], "y": 1})
    bs.segment_frame(frame, "y", **ENDS)
    with pytest.warns(bs.BinsegWarning, match="row 1 and row 0 overlap"):
        bs.segment_frame(frame, "y", one_based=True, **ENDS)


@both
def test_a_segment_ends_at_the_furthest_end_of_its_rows(make, function):
    frame = make(g=[1, 2, 1, 1], a=[150, 0, 0, 100], b=[160, 5, 100, 300], y=[1, 1, 1, 1])
    with pytest.warns(bs.BinsegWarning, match="row 3 and row 0 overlap"):
        assert column(function(frame, "y", by="g", **ENDS), "end_position") == [300, 5]


def test_the_furthest_end_is_of_each_segment_and_series():
    frame = pd.DataFrame({"a": [0, 1, 2, 3], "b": [2, 90, 50, 4], "x": [0, 9, 9, 9]})
    frame["y"] = [0, 0, 9, 9]
    with pytest.warns(bs.BinsegWarning, match="overlap"):
        result = bs.segment_frame(frame, ["x", "y"], separately=True, n_segments=2, **ENDS)
    assert result["end_position"].tolist() == [2, 90, 90, 50]


def test_a_skipped_group_neither_hides_an_overlap_nor_makes_one():
    frame = pd.DataFrame({"g": [1, 1, 2, 2], "a": [0, None, 0, 3], "b": 5, "y": 1})
    with pytest.warns(bs.BinsegWarning) as caught:
        bs.segment_frame(frame, "y", by="g", errors="skip", **ENDS)
    overlap, _ = caught
    assert "row 2 and row 3 overlap" in str(overlap.message)


@pytest.mark.parametrize(
    ("function", "options"),
    [(bs.segment_frame, {}), (bs.segment_frame, {"folds": 2}), (bs.detect_frame, {})],
)
def test_counts_are_over_their_exposure_and_not_their_width(function, options):
    edges = np.arange(13) ** 2
    exposure = np.tile([1000, 3000], 6)
    counts = exposure * np.repeat([1, 2], 6)
    frame = pl.DataFrame({"a": edges[:-1], "b": edges[1:], "y": counts, "e": exposure}).reverse()
    result = function(frame, "y", loss="poisson", exposure="e", **ENDS, **options)
    assert result.select("end", "mean").rows() == [(6, 1), (12, 2)]
    whole = function(frame, "y", loss="poisson", exposure="e", n_segments=1, **ENDS)
    assert whole["mean"].to_list() == [1.5]


@both
@pytest.mark.parametrize("role", ["weight", "exposure"])
def test_a_row_of_no_weight_is_refused_or_left_out(make, function, role):
    frame = make(t=[3, 2, 1, 0], y=[2, 500, 700, 4], w=[1, 0, None, 1])
    options = {role: "w", "position": "t", "loss": "poisson", "n_segments": 1}
    with pytest.raises(bs.DataError, match="'w' at row 2 is missing"):
        function(frame, "y", **options)
    result = function(frame, "y", nan="omit", **options)
    assert (column(result, "end"), column(result, "mean")) == ([4], [3])
