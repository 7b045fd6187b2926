"""Lazy calls and cubes with a trend or a period give what `detect` gives."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import binseg_gpu as bs
from tests.frames.trends import DATES, MODEL, STEPS, VALUES, weekly


@pytest.mark.parametrize("per_row", [False, True])
def test_a_data_frame_knows_its_columns_in_advance(per_row):
    table = weekly().reset_index(drop=True).astype({"site": "category"})
    options = MODEL | {"by": "site", "position": "day", "per_row": per_row}
    lazy = bs.detect_frame(dd.from_pandas(table, npartitions=2), "y", **options)
    expected = bs.detect_frame(table, "y", **options)
    assert lazy.dtypes.to_dict() == expected.dtypes.to_dict()
    pd.testing.assert_frame_equal(lazy.compute(), expected)


@pytest.mark.parametrize("form", ["array", "cube", "lazy cube"])
def test_blocks_are_joined_even_if_one_is_skipped(form):
    rows = np.vstack([np.full(84, np.nan), VALUES])
    data = rows if form == "cube" else da.from_array(rows, chunks=(1, 50))
    options = MODEL | {"errors": "skip"}
    if form == "array":
        found = bs.detect_batch(data, positions=DATES, **options)
    else:
        cube = xr.DataArray(data.T, {"time": DATES}, ("time", "site"))
        found = bs.detect_batch(cube, dim="time", **options)
    found = found if form == "cube" else found.compute()
    assert found.changepoints().values.tolist() == STEPS
    assert_allclose(found.segments()["slope"], 0.5, atol=0.01)
    for number, values in enumerate(VALUES, 1):
        alone = bs.detect(values, positions=DATES, **MODEL)
        assert found[number].periods == (np.timedelta64(7, "D"),)
        assert_allclose(found[number].fitted(), alone.fitted())
        assert_allclose(found[number].cycle(), alone.cycle())


@pytest.mark.usefixtures("no_computing")
def test_a_duration_without_dates_is_refused_at_the_call():
    with pytest.raises(ValueError, match="no dates"):
        bs.detect_batch(da.from_array(VALUES), period="7D")
    with pytest.raises(ValueError, match="no dates"):
        bs.detect_frame(dd.from_pandas(weekly(), npartitions=2), "y", by="site", period="7D")
