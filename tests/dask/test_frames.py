"""A Dask data frame gives what the same table in memory gives, row for row."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import binseg_gpu as bs
from tests.dask.tables import from_parts, partitioned, readings

TABLE = readings()


def check(frame, value="level", **options):
    options = {"backend": "numpy", **options}
    lazy = bs.segment_frame(frame, value, **options)
    assert isinstance(lazy, dd.DataFrame)
    expected = bs.segment_frame(frame.compute(), value, **options)
    assert_frame_equal(lazy.compute(), expected, check_exact=True, check_categorical=False)
    return lazy, expected


@pytest.mark.parametrize("partitions", [1, 2, 7, 33])
def test_groups_that_span_partitions(partitions):
    lazy, expected = check(partitioned(TABLE, partitions), by="site", n_segments=3)
    assert lazy.dtypes.to_dict() == expected.dtypes.to_dict()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"by": ["site", "batch"], "position": "time"},
        {"by": "site", "weight": "width", "loss": "poisson", "min_gain": 1.0},
        {"by": "batch", "value": ["level", "flow"], "loss": "l1", "n_segments": 4},
        {"by": "batch", "validation": "held", "penalty": "validation"},
        {"by": "site", "folds": 2},
        {"by": "site", "folds": 3, "seed": 7},
        {"by": "site", "value": ["level", "flow"], "separately": True, "n_segments": 2},
        {"by": "site", "exposure": "width", "loss": "poisson", "per_row": True},
    ],
)
def test_roles_and_options(options):
    lazy, expected = check(dd.from_pandas(TABLE, npartitions=5), **options)
    assert lazy.dtypes.to_dict() == expected.dtypes.to_dict()


def test_intervals():
    table = TABLE.assign(low=np.arange(240)[::-1] * 5, high=np.arange(240)[::-1] * 5 + 3)
    check(partitioned(table, 4), by="site", start="low", end="high", n_segments=2)


def test_rows_come_back_in_their_partitions():
    table = TABLE.assign(flow=TABLE["flow"].drop(130)).set_axis(np.arange(240) // 7)
    options = {"by": "site", "position": "time", "separately": True, "errors": "skip"}
    frame = dd.from_pandas(table, npartitions=4)
    with pytest.warns(bs.BinsegWarning, match="'flow'"):
        lazy, expected = check(frame, ["level", "flow"], per_row=True, **options)
    assert lazy.divisions == frame.divisions
    assert lazy.dtypes.to_dict() == expected.dtypes.to_dict()
    assert expected["flow_segment"].isna().tolist() == list(table["site"] == TABLE["site"][130])
    check(partitioned(TABLE.head(3), 5), by="site", per_row=True)


def test_rows_of_files_whose_partitions_dask_joins(tmp_path):
    dd.from_pandas(TABLE, npartitions=6).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)
    check(frame, per_row=True)
    lazy, expected = check(frame[["batch", "level"]], by="batch", per_row=True)
    assert lazy["fitted"].compute().tolist() == expected["fitted"].tolist()


@pytest.mark.parametrize("dtype", ["float64", "Int64", "string", "object", "category", "M8[s]"])
def test_a_missing_label_is_a_label(dtype):
    labels = pd.Series([1, None, 2, 3] * 60, dtype="object").astype(dtype)
    _, expected = check(partitioned(TABLE.assign(site=labels), 5), by="site", n_segments=2)
    assert expected["site"].isna().sum() == 2


@pytest.mark.parametrize(
    "spellings",
    [
        [pd.Series([0, 1, 2]), pd.Series([-0.0, 1.0, 2.0]), pd.Series([2, 1, 0], dtype="int8")],
        [pd.Series(["a", None, "b"], dtype=object), pd.Series([np.nan, "b", "a"], dtype=object)],
        [pd.Series(list(names), dtype="category") for names in ("bcc", "abc", "aca")],
    ],
)
def test_labels_stored_differently_in_each_partition(spellings):
    parts = [pd.DataFrame({"site": labels, "level": 1.0}) for labels in spellings * 4]
    lazy = bs.segment_frame(from_parts(parts), "level", by="site", n_segments=1).compute()
    assert len(lazy) == 3
    assert lazy["end"].sum() == 3 * len(parts)


def test_categories_that_are_not_known_beforehand():
    frame = partitioned(TABLE, 6).astype({"site": "category"})
    assert not frame["site"].cat.known
    lazy, expected = check(frame, by="site", n_segments=2)
    assert set(lazy.compute()["site"].cat.categories) == set(expected["site"].cat.categories)


def test_known_categories_keep_their_order():
    kind = pd.CategoricalDtype(["unused", *sorted(set(TABLE["site"]), reverse=True)], ordered=True)
    lazy, _ = check(dd.from_pandas(TABLE.astype({"site": kind}), npartitions=4), by="site")
    assert lazy.compute()["site"].dtype == kind


@pytest.mark.parametrize("name", ["site", "time"])
def test_a_column_in_the_index(name):
    check(dd.from_pandas(TABLE.set_index(name), npartitions=4), by="site", position="time")


def test_columns_named_by_numbers():
    table = TABLE[["site", "level"]].set_axis([0, 1], axis=1)
    check(partitioned(table, 3), 1, by=0, n_segments=2)


@pytest.mark.parametrize("rows", [0, 3])
def test_empty_partitions(rows):
    check(partitioned(TABLE.head(rows), 6), by="site", n_segments=2)


def test_the_result_can_be_worked_on_lazily():
    lazy, expected = check(partitioned(TABLE, 4), by="site", n_segments=2)
    assert len(lazy) == len(expected)
    assert_frame_equal(
        lazy[lazy["start"] > 0][["end"]].compute(), expected[expected["start"] > 0][["end"]]
    )
    parts = [lazy.partitions[number].compute() for number in range(4)]
    assert_frame_equal(pd.concat(parts), expected)


def test_a_fault_names_its_group_partition_and_row():
    table = TABLE.copy()
    table.loc[130, "flow"] = np.nan
    frame, site = partitioned(table, 4), table["site"][130]
    place = rf"'flow' at row 10 of partition 2 \(index 130\) \(group site='{site}'\) is missing"
    with pytest.raises(bs.DataError, match=place):
        bs.segment_frame(frame, "flow", by="site", position="time").compute()
    options = {"by": "site", "n_segments": 2, "backend": "numpy"}
    with pytest.warns(bs.BinsegWarning, match=place):
        segments = bs.segment_frame(frame, "flow", errors="skip", **options).compute()
    assert_frame_equal(segments, bs.segment_frame(table[table["site"] != site], "flow", **options))


def test_the_call_computes_nothing_and_needs_no_backend_here(no_computing):
    lazy = bs.segment_frame(partitioned(TABLE, 3), "level", by="site", backend="cupy")
    assert list(lazy.columns) == ["site", "start", "end", "start_position", "end_position", "mean"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"value": "levle"}, ValueError, "Did you mean 'level'"),
        ({"value": "site"}, TypeError, "Column 'site' holds"),
        ({"position": "site"}, TypeError, "numbers, dates or times"),
        ({"validation": "site"}, TypeError, "Column 'site' holds"),
        ({"loss": "l3"}, ValueError, "loss is 'l3'"),
        ({"backend": "cuda"}, ValueError, "backend is 'cuda'"),
        ({"n_segments": 0}, ValueError, "n_segments is 0"),
        ({"penalty": "validation"}, ValueError, "no points were held out"),
        ({"min_segment_length": 0}, ValueError, "min_segment_length is 0"),
        ({"nan": "drop"}, ValueError, "nan is 'drop'"),
        ({"memory_limit": "lots"}, ValueError, "memory_limit is 'lots'"),
        ({"folds": 1}, ValueError, "folds is 1"),
        ({"folds": 2, "validation": "held"}, ValueError, "folds= chooses"),
        ({"start": "time"}, ValueError, "both or neither"),
        ({"one_based": True}, ValueError, "give start= and end="),
        ({"exposure": "width"}, ValueError, "poisson"),
    ],
)
def test_mistakes_fail_before_anything_is_computed(no_computing, options, error, message):
    # Before pandas 3, text is of dtype object, which shows nothing until it is computed.
    table = TABLE.astype({"site": "string"})
    with pytest.raises(error, match=message):
        bs.segment_frame(partitioned(table, 3), **{"value": "level", **options})


def test_each_kind_of_collection_is_sent_to_its_function(no_computing):
    frame = partitioned(TABLE, 3)
    with pytest.raises(TypeError, match="Dask Series"):
        bs.segment_frame(frame["level"], "level")
    with pytest.raises(TypeError, match="segment_frame"):
        bs.binseg_batch(frame)
