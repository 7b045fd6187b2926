"""Lines, covariances and a user's sums give through Dask what they give in memory."""

from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

import binseg_gpu as bs
from tests.dask.tables import partitioned
from tests.frames.losses import EXPONENTIAL, LOSSES, ramps

each_loss = pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
TABLE = ramps()
ROWS = TABLE.sort_values(["site", "time"])[["y", "z"]].to_numpy().reshape(4, 20, 2)
DAYS = np.datetime64("2024-01-01", "ns") + (np.arange(20) ** 2).astype("m8[D]")


def assert_same(found, expected):
    assert_frame_equal(found.segments().to_pandas(), expected.segments().to_pandas())
    np.testing.assert_array_equal(found.fitted().values, expected.fitted().values)
    assert found.loss == expected.loss
    assert list(map(str, found.skipped.values())) == list(map(str, expected.skipped.values()))


def check_arrays(loss, compute):
    rows = ROWS.copy()
    rows[2, 5] = -1e4 if loss is EXPONENTIAL else np.nan
    options = {"positions": DAYS, "errors": "skip", "backend": "numpy"}
    for function, stop in ((bs.detect_batch, "n_segments"), (bs.binseg_batch, "max_segments")):
        found = compute(
            function(da.from_array(rows, chunks=(1, 9, 1)), loss, **options, **{stop: 3})
        )
        assert_same(found, function(rows, loss, **options, **{stop: 3}))
        assert list(found.skipped) == [2]


def check_frames(loss, compute):
    options = {"by": "site", "position": "time", "loss": loss, "backend": "numpy"}
    for function, per_row in ((bs.detect_frame, True), (bs.segment_frame, False)):
        lazy = function(partitioned(TABLE, 2), ["y", "z"], per_row=per_row, **options)
        assert_frame_equal(compute(lazy), function(TABLE, ["y", "z"], per_row=per_row, **options))


@each_loss
@pytest.mark.parametrize("check", [check_arrays, check_frames])
def test_a_lazy_call(check, loss):
    check(loss, lambda lazy: lazy.compute())


@each_loss
def test_a_cube_follows_its_dates(loss):
    cube = xr.DataArray(ROWS, dims=("site", "time", "probe"), coords={"time": DAYS})
    options = {"loss": loss, "backend": "numpy"}
    found = bs.detect_batch(cube.chunk(site=3), dim="time", **options).compute()
    assert_same(found, bs.detect_batch(cube, dim="time", **options))
    alone = bs.detect(ROWS[3, :, 1], positions=DAYS, **options)
    np.testing.assert_array_equal(found[7].fitted(), alone.fitted())
    scores = bs.cross_validate_batch(cube, dim="time", **options).losses[7]
    expected = bs.cross_validate(ROWS[3, :, 1], positions=DAYS, **options).losses
    np.testing.assert_allclose(scores, expected)


def test_two_losses_of_one_name_are_two_tasks():
    flat = replace(EXPONENTIAL, cost=lambda xp, sums, weight: 0 * weight)
    frame, options = partitioned(TABLE, 2), {"position": "time", "min_gain": 1, "backend": "numpy"}
    lazy = [bs.segment_frame(frame, "y", loss=loss, **options) for loss in (flat, EXPONENTIAL)]
    one, many = dask.compute(*lazy)
    assert len(one) == 1 < len(many)


def test_nan_from_a_users_loss_is_located():
    options = {"loss": EXPONENTIAL, "backend": "numpy"}
    rows = np.concatenate([ROWS, -ROWS])[:5]
    with pytest.raises(bs.DataError, match="data at sequence 4, index 0 made the function cost"):
        bs.detect_batch(da.from_array(rows, chunks=2), **options).compute()
    table = TABLE.assign(y=TABLE["y"].where(TABLE["site"] == "a", -1))
    with pytest.raises(bs.DataError, match=r"of partition 0 .*site='b'\) made the function cost"):
        bs.detect_frame(partitioned(table, 2), "y", by="site", **options).compute()
