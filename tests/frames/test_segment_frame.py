import subprocess
import sys
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from importlib import import_module

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import binseg_gpu as bs
from binseg_gpu._errors import BinsegWarning, DataError
from binseg_gpu._frames import segmenting


def column(table, name):
    series = nw.from_native(table)[name]
    return [
        None if gap else item for item, gap in zip(series.to_list(), series.is_null(), strict=True)
    ]


def dtype(table, name):
    return table.schema.field(name).type if isinstance(table, pa.Table) else table[name].dtype


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"penalty": 3.0}, {"min_gain": 3.0}, {"loss": "laplace", "min_segment_length": 4}],
    ids=str,
)
def test_each_group_gets_what_binseg_gives_it(make, shuffled, options):
    random = np.random.default_rng(0)
    group, position = np.repeat([30, 10, 20], [40, 25, 1]), np.arange(66) * 3
    values = random.normal(size=66) + 6 * (np.arange(66) // 15 % 2)
    weights = random.uniform(1, 2, 66)
    rows = random.permutation(66) if shuffled else np.arange(66)
    frame = make(g=group[rows], t=position[rows], y=values[rows], w=weights[rows])
    result = bs.segment_frame(frame, "y", by="g", position="t", weight="w", **options)

    assert type(result) is type(frame)
    options = options if "min_gain" in options else {"penalty": "auto", **options}
    expected = {}
    for label in dict.fromkeys(group[rows]):
        own = group == label
        path = bs.binseg(values[own], weights=weights[own], positions=position[own], **options)
        for name, cells in {"g": [label] * len(path), **path.segments()}.items():
            expected.setdefault(name, []).extend(cells)
    assert {name: column(result, name) for name in nw.from_native(result).columns} == expected
    assert nw.from_native(result).columns == list(expected)


def test_all_groups_go_in_one_call_and_a_tidy_column_is_not_copied(monkeypatch):
    calls, original = [], bs.binseg_batch
    monkeypatch.setattr(
        segmenting, "binseg_batch", lambda *a, **k: calls.append(a) or original(*a, **k)
    )
    frame = pd.DataFrame({"g": [2, 2, 1, 1], "t": [1, 2, 1, 2], "y": [1.0, 2, 3, 4]})
    bs.segment_frame(frame, "y", by="g", position="t")
    assert len(calls) == 1
    assert np.shares_memory(calls[0][0], frame["y"].to_numpy())


@pytest.mark.parametrize(
    "keys",
    [
        pa.array(["b", None, "a", "b", None]),
        pa.array(["b", None, "a", "b", None]).dictionary_encode(),
        pa.array([2.5, None, 1.5, 2.5, None]),
        pa.array([True, None, False, True, None]),
        pa.array([date(2024, 2, 1), None, date(2024, 1, 1), date(2024, 2, 1), None]),
    ],
    ids=lambda keys: str(keys.type),
)
def test_a_missing_key_is_a_group_and_keys_keep_their_type(make, keys):
    frame = make(g=keys, y=[1, 10, 100, 3, 30])
    result = bs.segment_frame(frame, "y", by="g", n_segments=1)
    assert column(result, "g") == keys.to_pylist()[:3]
    assert column(result, "mean") == [2, 20, 100]
    assert dtype(result, "g") == dtype(frame, "g")


def test_several_keys(make):
    frame = make(a=["x", "y", "x", "y", "x"], b=[2, 1, 1, 1, 2], y=[1, 10, 100, 30, 3])
    result = bs.segment_frame(frame, "y", by=["a", "b"], n_segments=1)
    assert [column(result, name) for name in ("a", "b", "mean")] == [
        ["x", "y", "x"],
        [2, 1, 1],
        [2, 20, 100],
    ]


def test_more_groups_than_sixteen_bits_hold():
    labels = np.tile(np.arange(70_000)[::-1], 2)
    frame = pl.DataFrame({"g": labels, "t": -np.arange(140_000), "y": labels})
    result = bs.segment_frame(frame, "y", by="g", position="t", n_segments=1)
    assert result["g"].to_list() == result["mean"].to_list() == labels[:70_000].tolist()


@pytest.mark.parametrize(
    "positions",
    [
        # The clocks go back between these, so that the later time reads earlier.
        pa.array(
            [datetime(2024, 10, 27, 0, 45, tzinfo=UTC), datetime(2024, 10, 27, 1, 15, tzinfo=UTC)],
            pa.timestamp("us", "Europe/Paris"),
        ),
        pa.array([2**60, 2**60 + 1], pa.timestamp("ns")),
        pa.array([date(1500, 1, 1), date(2024, 1, 1)]),
        pa.array([timedelta(1), timedelta(2)]),
        pa.array([time(9), time(10)]),
        pa.array([2**63 + 1, 2**63 + 2], pa.uint64()),
        pa.array([Decimal("1.5"), Decimal("10.5")]),
    ],
    ids=lambda positions: str(positions.type),
)
def test_positions_order_the_rows_and_keep_their_type(make, positions):
    frame = make(t=positions[::-1], y=[2.0, 1.0])
    result = bs.segment_frame(frame, "y", position="t", n_segments=2)
    assert column(result, "mean") == [1, 2]
    assert column(result, "start_position") == column(frame, "t")[::-1]
    assert dtype(result, "end_position") == dtype(frame, "t")
    gapped = make(t=pa.concat_arrays([positions, pa.nulls(1, positions.type)]), y=[1, 2, 3])
    with pytest.raises(DataError, match="'t' at row 2 is missing"):
        bs.segment_frame(gapped, "y", position="t")


def test_rows_at_one_position_keep_their_order(make):
    frame = make(t=[1] * 40 + [0], y=[*range(1, 41), 0])
    result = bs.segment_frame(frame, "y", position="t", n_segments=41)
    assert column(result, "mean") == list(range(41))


def test_channels(make):
    frame = make(a=[0, 1, 8, 9], b=[5.0, 7.0, 0.0, 4.0])
    result = bs.segment_frame(frame, ["a", "b"], n_segments=2, loss="meanvar_norm")
    assert nw.from_native(result).columns[4:] == ["a_mean", "a_var", "b_mean", "b_var"]
    assert column(result, "b_var") == [1, 4]


def test_intervals_are_weighted_by_width(make):
    frame = make(a=[10, 0, 40], b=[40, 10, 50], y=[2, 1, 9])
    result = bs.segment_frame(frame, "y", start="a", end="b", n_segments=2)
    assert column(result, "start_position") == [0, 40]
    assert column(result, "end_position") == [40, 50]
    assert column(result, "mean") == [1.75, 9]


def test_omitted_and_held_out_rows_join_the_nearer_position(make):
    frame = make(t=[0, 8, 9], y=[1, None, 5], z=[1, 100, 5], v=[False, True, False])
    omitted = bs.segment_frame(frame, "y", position="t", n_segments=2, nan="omit")
    held_out = bs.segment_frame(frame, "z", position="t", n_segments=2, validation="v")
    for result in (omitted, held_out):
        assert (column(result, "end"), column(result, "mean")) == ([1, 3], [1, 5])


def test_cross_validation_chooses_for_each_group(make):
    values = [*[0] * 20, *[5] * 20, *[2] * 20, *[1] * 30, *[None] * 9]
    frame = make(g=[1] * 60 + [2] * 30 + [3] * 9, y=values)
    with pytest.warns(BinsegWarning, match="g=3"):
        result = bs.segment_frame(frame, "y", by="g", folds=5, errors="skip")
    assert (column(result, "g"), column(result, "end")) == ([1, 1, 1, 2], [20, 40, 60, 30])


def test_a_table_without_rows_has_the_usual_columns(make):
    frame = make(g=["a", "a"], t=[date(2024, 1, 1)] * 2, a=[1, 2], b=[3, 4])
    full, empty = (
        bs.segment_frame(table, ["a", "b"], by="g", position="t") for table in (frame, frame[:0])
    )
    assert len(empty) == 0
    names = nw.from_native(full).columns
    assert [dtype(empty, name) for name in names] == [dtype(full, name) for name in names]


def test_an_error_names_the_group_and_the_users_row(make):
    frame = make(g=["a", "b", "a", "b"], t=[2, 2, 1, 1], x=[1] * 4, y=[1, None, 1, 1], w=[0, 1] * 2)
    with pytest.raises(DataError, match=r"'y' at row 1 \(group g='b'\) is missing.*omit"):
        bs.segment_frame(frame, ["x", "y"], by="g", position="t")
    with pytest.raises(DataError, match=r"'w' at row 2 \(group g='a'\) is 0"):
        bs.segment_frame(frame, "x", by="g", position="t", weight="w")


def test_skipping_reports_each_bad_group(make):
    frame = make(g=list("abcdab"), t=[1, 1, None, 1, 2, 2], y=[1, 2, 3, 4, None, 4])
    with pytest.warns(BinsegWarning) as caught:
        result = bs.segment_frame(frame, "y", by="g", position="t", n_segments=1, errors="skip")
    assert (column(result, "g"), column(result, "mean")) == (["b", "d"], [3, 4])
    first, second = (str(warning.message) for warning in caught)
    assert "'y' at row 4 (group g='a')" in first
    assert "'t' at row 2 (group g='c')" in second
    with pytest.warns(BinsegWarning):
        assert len(bs.segment_frame(make(y=[1, None]), "y", errors="skip")) == 0


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"value": "Levl"}, ValueError, "Did you mean 'level'"),
        ({"value": []}, ValueError, "no column"),
        ({"value": "site"}, TypeError, "such as '1'"),
        ({"position": "site"}, TypeError, "numbers, dates or times"),
        ({"weight": [1, 2]}, TypeError, "column's name"),
        ({"validation": "level"}, DataError, "row 1 is neither"),
        ({"by": "level"}, ValueError, "another part"),
        ({"by": "mean"}, ValueError, "Rename"),
        ({"start": "level"}, ValueError, "both or neither"),
        ({"n_segments": 2, "penalty": 1}, ValueError, "penalty"),
        ({"n_segments": 0}, ValueError, "n_segments is 0"),
        ({"n_segments": 1.5}, TypeError, "n_segments is 1.5"),
    ],
    ids=str,
)
def test_bad_arguments(make, arguments, error, words):
    frame = make(site=["1", "2"], level=[1, 2], mean=[1, 1])
    with pytest.raises(error, match=words):
        bs.segment_frame(frame, **{"value": "level", **arguments})


@pytest.mark.parametrize(
    ("frame", "words"), [(pl.LazyFrame({"y": [1]}), "collect"), (np.ones(3), "binseg_batch")]
)
def test_what_is_no_table(frame, words):
    with pytest.raises(TypeError, match=words):
        bs.segment_frame(frame, "y")


@pytest.mark.parametrize("namespace", ["narwhals", "narwhals.stable.v1", "narwhals.stable.v2"])
@pytest.mark.parametrize("per_row", [False, True])
def test_a_narwhals_frame_gives_what_its_native_table_gives(make, namespace, per_row):
    days = [datetime(2024, 1, day, tzinfo=UTC) for day in (3, 1, 2, 1)]
    table = make(g=list("aaab"), t=days, y=[9, 1, 1, 4])
    wrapped = import_module(namespace).from_native(table)
    options = {"by": "g", "position": "t", "n_segments": 2, "per_row": per_row}
    for function in (bs.segment_frame, bs.detect_frame):
        result = function(wrapped, "y", **options)
        assert type(result) is type(table)
        assert result.equals(function(table, "y", **options))


@pytest.mark.parametrize("namespace", ["narwhals", "narwhals.stable.v1", "narwhals.stable.v2"])
def test_a_narwhals_frame_may_name_an_index_level_but_not_be_lazy(namespace):
    wrap = import_module(namespace).from_native
    frame = pd.DataFrame({"y": [9, 1]}, index=pd.Index([7, 3], name="t"))
    result = bs.segment_frame(wrap(frame), "y", position="t", n_segments=2)
    assert result["start_position"].tolist() == [3, 7]
    with pytest.raises(TypeError, match="collect"):
        bs.segment_frame(wrap(pl.LazyFrame({"y": [1]})), "y")


def test_a_pandas_index_is_named_and_can_be_the_position():
    index = pd.period_range("2024-01", periods=3, freq="M", name="month")[::-1]
    frame = pd.DataFrame({0: [9, 1, 1], 1: [1, np.nan, 1]}, index=index)
    before = frame.copy()
    result = bs.segment_frame(frame, 0, position="month", n_segments=2)
    assert result["start_position"].astype(str).tolist() == ["2024-01", "2024-03"]
    assert result.index.tolist() == [0, 1]
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(DataError, match=r"row 1 \(index 'b'\)"):
        bs.segment_frame(frame.set_axis(list("aba")), 1)


def test_pandas_needs_neither_pyarrow_nor_polars():
    program = """
import sys
sys.modules["pyarrow"] = sys.modules["polars"] = None
import pandas as pd, binseg_gpu as bs
days = pd.date_range("2024-01-01", periods=4, tz="Asia/Tokyo")
frame = pd.DataFrame({"g": ["a", None] * 2, "t": days, "y": pd.array([1, None, 3, 4])})
frame["c"] = frame["g"].astype("category")
result = bs.segment_frame(frame, "y", by=["g", "c"], position="t", n_segments=1, nan="omit")
print(result["mean"].tolist(), result["end_position"].dt.tz)
"""
    output = subprocess.check_output([sys.executable, "-W", "error", "-c", program], text=True)
    assert output == "[2.0, 4.0] Asia/Tokyo\n"
