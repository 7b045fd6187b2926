"""`detect_frame` with a row for each change, and with thresholds in the user's units."""

from datetime import timedelta

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import binseg_gpu as bs
from tests.frames.benchmarks import COLUMNS, NUMBERS, SECONDS, SLOWER, TIMES, runs

POSITIONS = {"position": "index", "earliest_position": "earliest", "latest_position": "latest"}


def detect(frame, value="seconds", **options):
    return bs.detect_frame(frame, value, backend="numpy", **options)


def in_library(make, time_type):
    rows = runs()
    times = pa.array(rows["time"]).cast(time_type)
    return make(benchmark=list(rows["benchmark"]), time=times, seconds=rows["seconds"])


def test_one_call_says_which_benchmarks_got_slower(make):
    frame = in_library(make, pa.timestamp("ms", "Europe/Paris"))
    result = detect(frame, position="time", confidence=0.95, **SLOWER)
    assert type(result) is type(frame)
    table = nw.from_native(result)
    assert table.columns[:8] == ["benchmark", *COLUMNS]
    assert table.select("benchmark", "index", "earliest", "latest").rows() == [
        ("parse", 50, 50, 50)
    ]
    assert_allclose(table["percent"], 12, atol=0.2)
    for name in POSITIONS:
        assert table[name].dtype == nw.Datetime("ms", "Europe/Paris")
        assert table[name].to_list() == [pd.Timestamp(TIMES[50], tz="UTC")]


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({}, ["parse", "load", "save"]),
        ({"direction": "up"}, ["parse", "load"]),
        ({"direction": "down"}, ["save"]),
        ({"min_change": "5%"}, ["parse", "save"]),
        ({"min_change": 0.3}, ["save"]),
    ],
)
def test_thresholds_choose_the_rows(options, names):
    table = detect(runs(), by="benchmark", position="number", per_change=True, **options)
    assert table["benchmark"].tolist() == names
    assert_array_equal(table["position"], NUMBERS[table["index"]])


def test_min_change_also_merges_segments():
    options = {"by": "benchmark", "position": "number", "min_change": "5%"}
    assert detect(runs(), **options)["start"].tolist() == [0, 0, 50, 0, 0, 20]
    labelled = detect(runs(), **options, per_row=True)
    assert labelled.groupby("benchmark", sort=False)["segment"].max().tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    "model", [{}, {"loss": "linear"}, {"loss": "meanvar_norm"}, {"trend": "slope", "period": "6h"}]
)
def test_the_table_is_that_of_the_batch_even_with_gaps(model):
    values = SECONDS + np.random.default_rng(1).normal(0, 0.1, SECONDS.shape)
    values[:, [0, 19, 20, 21, 49, 79]] = np.nan
    options = model | {"nan": "omit", "confidence": 0.99, "n_segments": 2}
    frame = runs().assign(seconds=values.T[::-1].ravel())
    table = detect(frame, by="benchmark", position="time", per_change=True, **options)
    expected = bs.detect_batch(values, positions=TIMES, backend="numpy", **options).changes()
    expected = expected.to_pandas()
    assert (table["earliest"] < table["latest"]).any()
    pd.testing.assert_frame_equal(table.iloc[:, 1:], expected.iloc[:, 1:])


@pytest.mark.parametrize("loss", ["mean_norm", "linear"])
def test_no_change_and_no_rows_give_the_same_columns_and_types(make, loss):
    frame = nw.from_native(in_library(make, pa.timestamp("us", "Asia/Tokyo")))
    options = SLOWER | {"position": "time", "confidence": 0.9, "min_segment_length": "3h"}
    full, unchanged, empty = (
        nw.from_native(detect(rows, loss=loss, **options))
        for rows in (frame, frame.filter(nw.col("benchmark") == "flat"), frame.head(0))
    )
    assert (len(full), len(unchanged), len(empty)) == (1, 0, 0)
    assert full.schema == unchanged.schema == empty.schema
    if loss == "linear":
        assert (full["kind"].dtype, full["kind"].to_list()) == (nw.String, ["jump"])


def test_channels_share_a_row_and_separate_series_do_not():
    frame = pd.DataFrame({"a": SECONDS[1], "b": -10 * SECONDS[1][::-1], "n": NUMBERS})
    joint = detect(frame, ["a", "b"], per_change=True, confidence=0.95)
    sides = [f"{name}_{part}" for name in "ab" for part in COLUMNS[2:6]]
    bounds = [f"{name}_difference_{end}" for name in "ab" for end in ("low", "high")]
    places = ["earliest", "latest", "earliest_position", "latest_position"]
    assert list(joint) == ["index", "position", *sides, "strength", *places, *bounds]
    assert joint["index"].tolist() == joint["position"].tolist() == [30, 50]
    assert_allclose(joint[["a_difference", "b_difference"]], [[0, 2.4], [0.24, 0]], atol=0.04)
    apart = detect(frame, ["a", "b"], position="n", separately=True, per_change=True)
    assert list(apart) == ["series", *COLUMNS]
    assert apart[["series", "position"]].to_numpy().tolist() == [["a", 1150], ["b", 1090]]


@pytest.mark.parametrize("loss", ["mean_norm", "linear"])
def test_a_change_among_intervals_is_at_a_start(loss):
    frame = pd.DataFrame({"from": TIMES, "to": TIMES + np.timedelta64(40, "m"), "y": SECONDS[1]})
    options = {"start": "from", "end": "to", "confidence": 0.95, "min_segment_length": "3h"}
    table = detect(frame, "y", loss=loss, per_change=True, **options)
    assert table["index"].tolist() == [50]
    for position, index in POSITIONS.items():
        assert_array_equal(table[position], TIMES[table[index]])


@pytest.mark.parametrize("loss", ["mean_norm", "linear"])
@pytest.mark.parametrize("where", [{"position": "from"}, {"start": "from", "end": "to"}])
def test_a_duration_is_the_least_that_a_segment_lasts(where, loss):
    values = SECONDS[0] + (abs(np.arange(80) - 42) <= 2)
    frame = pd.DataFrame({"from": TIMES, "to": TIMES + np.timedelta64(1, "h"), "y": values})

    def lengths(least):
        table = detect(frame, "y", loss=loss, min_segment_length=least, **where)
        return (table["end"] - table["start"]).tolist()

    assert lengths("5h") == [40, 5, 35]
    assert min(lengths(timedelta(hours=6))) >= 6


@pytest.mark.parametrize("n_rows", [0, 320])
def test_a_duration_needs_dates(n_rows):
    with pytest.raises(ValueError, match=r"min_segment_length= is a .* with position="):
        detect(runs()[:n_rows], min_segment_length="3h")
    with pytest.raises(ValueError, match=r"'number' holds numbers\. Pass a number of rows"):
        detect(runs()[:n_rows], position="number", min_segment_length="3h")


def test_a_skipped_group_has_no_rows():
    frame = runs()
    frame.loc[1, "seconds"] = np.inf
    options = {"position": "time", "per_change": True, "confidence": 0.9, "errors": "skip"}
    with pytest.warns(bs.BinsegWarning, match="benchmark='parse'"):
        table = detect(frame, by="benchmark", **options)
    assert table[["benchmark", "index"]].to_numpy().tolist() == [["load", 30], ["save", 20]]
    with pytest.warns(bs.BinsegWarning) as warned:
        nothing = detect(frame[1::4], by="benchmark", min_segment_length="3h", **options)
    assert "has no changes" in str(warned[-1].message)
    pd.testing.assert_frame_equal(nothing, table[:0])


@pytest.mark.parametrize("n_rows", [0, 320])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"direction": "up"}, "direction= is for the table of changes. Pass per_change=True, or"),
        ({"confidence": 0.9, "per_row": True}, "per_change=True in place of per_row=True"),
        ({"per_change": True, "per_row": True}, "Leave one out"),
        ({"per_change": True, "direction": "upp"}, 'Did you mean "up"'),
        ({"per_change": True, "by": "index"}, "'index', but the result has its own"),
        ({"per_change": True, "by": "kind", "loss": "linear"}, "'kind', but the result has"),
        ({"per_change": True, "value": ["a", "a_slope"], "loss": "linear"}, "'a_slope_before'"),
    ],
)
def test_mistakes_name_the_way_out(options, words, n_rows):
    frame = runs()[::4].assign(index=0, kind="x", a=1.0, a_slope=2.0)[:n_rows]
    with pytest.raises(ValueError, match=words):
        detect(frame, **options)


def test_text_is_no_position():
    with pytest.raises(TypeError, match="in order already need no position"):
        detect(runs().assign(commit="d9c2825"), position="commit", **SLOWER)
