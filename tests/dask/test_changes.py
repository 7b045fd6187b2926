"""Lazy calls give the table of changes that the same data gives in memory."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import binseg_gpu as bs
from tests.dask.tables import partitioned
from tests.frames.benchmarks import SECONDS, SLOWER, TIMES, runs

OPTIONS = {"min_change": "5%", "confidence": 0.95, "min_segment_length": "3h", "backend": "numpy"}


@pytest.mark.parametrize(
    ("options", "indices"),
    [
        ({}, [50, 20]),
        ({"loss": "linear", "direction": "down"}, [20]),
        ({"loss": "linear", "min_change": "90%"}, []),
        ({"value": ["seconds", "twice"]}, [50, 20]),
        ({"value": ["seconds", "twice"], "separately": True}, [50, 50, 20, 20]),
    ],
)
@pytest.mark.parametrize("is_interleaved", [False, True])
def test_a_data_frame_knows_its_columns_in_advance(options, indices, is_interleaved):
    table = runs().eval("twice = 2 * seconds")
    table["time"] = table["time"].dt.tz_localize("Asia/Tokyo")
    table = table if is_interleaved else table.iloc[np.argsort(table.index % 4, kind="stable")]
    roles = {"value": "seconds", "by": "benchmark", "position": "time", "per_change": True}
    lazy = bs.detect_frame(partitioned(table, 3), **roles | OPTIONS | options)
    expected = bs.detect_frame(table, **roles | OPTIONS | options)
    assert expected["index"].tolist() == indices
    assert lazy.dtypes.to_dict() == expected.dtypes.to_dict()
    pd.testing.assert_frame_equal(lazy.compute(), expected)


def test_the_kind_is_text_in_parquet(tmp_path):
    frame = dd.from_pandas(runs(), npartitions=3)
    lazy = bs.detect_frame(frame, "seconds", position="time", loss="linear", **SLOWER | OPTIONS)
    lazy.to_parquet(tmp_path / "changes")
    rows = pd.read_parquet(tmp_path / "changes")[["benchmark", "index", "kind"]]
    assert rows.to_numpy().tolist() == [["parse", 50, "jump"]]


@pytest.mark.parametrize("loss", ["mean_norm", "linear"])
@pytest.mark.parametrize("is_cube", [False, True])
def test_blocks_are_joined_even_if_one_is_skipped(is_cube, loss):
    rows = np.vstack([np.full(80, np.nan), SECONDS])
    options = OPTIONS | {"errors": "skip", "loss": loss}

    def detect(data):
        if not is_cube:
            return bs.detect_batch(data, positions=TIMES, **options)
        cube = xr.DataArray(data.T, {"time": TIMES, "test": list("abcde")}, ("time", "test"))
        return bs.detect_batch(cube, dim="time", **options)

    changes = detect(da.from_array(rows, chunks=(1, 50))).compute().changes().to_pandas()
    assert changes[["sequence", "index"]].to_numpy().tolist() == [[2, 50], [4, 20]]
    pd.testing.assert_frame_equal(changes, detect(rows).changes().to_pandas())


@pytest.mark.usefixtures("no_computing")
def test_mistakes_are_refused_at_the_call():
    frame = dd.from_pandas(runs().assign(index=0), npartitions=2)
    with pytest.raises(ValueError, match="no dates"):
        bs.detect_batch(da.from_array(SECONDS), min_segment_length="3h")
    with pytest.raises(ValueError, match="'number' holds numbers"):
        bs.detect_frame(frame, "seconds", position="number", min_segment_length="3h")
    with pytest.raises(ValueError, match="'index', but the result has its own"):
        bs.detect_frame(frame, "seconds", by="index", per_change=True)
