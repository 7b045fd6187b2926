"""Labelled objects in and out: xarray cubes, data frames and periods."""

import datetime
import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import binseg_gpu as bs

DAYS = pd.date_range("2020-01-01", periods=24)
#: Where each cell of the cube changes.
CHANGES = np.array([[5, 7, 9], [11, 13, 15]])
STEP = [1.0, 1.0, 5.0, 5.0]
each_search = pytest.mark.parametrize(
    "search",
    [bs.detect_batch, lambda *data, **given: bs.binseg_batch(*data, max_segments=2, **given)],
    ids=["detect", "binseg"],
)


@pytest.fixture
def cube():
    values = np.where(np.arange(24)[:, None, None] < CHANGES, 10.0, 90.0)
    return xr.DataArray(values, {"time": DAYS, "lat": [10, 20], "lon": ["a", "b", "c"]})


def computed(result):
    return result.compute(scheduler="sync") if hasattr(result, "compute") else result


each_form = pytest.mark.parametrize(
    "form", [lambda cube: cube, lambda cube: cube.chunk(lat=1)], ids=["in memory", "dask"]
)


@each_search
@each_form
@pytest.mark.parametrize("errors", ["raise", "skip"])
def test_a_time_axis_out_of_order_is_an_error_that_says_to_sort(cube, search, form, errors):
    shuffled = form(cube.roll(time=3, roll_coords=True))
    with pytest.raises(bs.DataError, match=r"index 3 is 2020-01-01.*sortby"):
        computed(search(shuffled, dim="time", errors=errors))
    found = computed(search(shuffled.sortby("time"), dim="time", errors=errors))
    assert found.changepoints().values.tolist() == CHANGES.ravel().tolist()


@each_search
@each_form
def test_only_a_cube_with_no_good_cell_warns(cube, search, form):
    options = {"dim": "time", "nan": "omit", "errors": "skip"}
    assert list(computed(search(form(cube.where(cube.lat > 10)), **options)).skipped) == [0, 1, 2]
    with pytest.warns(bs.BinsegWarning, match="Every sequence was skipped") as caught:
        computed(search(form(cube * np.nan), **options))
    assert len(caught) == 1


@each_search
@pytest.mark.parametrize("order", [("time", "lat", "lon"), ("lon", "time", "lat")])
def test_dim_gives_a_labelled_sequence_for_each_cell(cube, search, order):
    table = search(cube.transpose(*order), dim="time").segments().to_pandas()
    assert list(table)[:4] == ["sequence", *(name for name in order if name != "time"), "start"]
    later = table[table["start"] > 0].set_index(["lat", "lon"]).sort_index()
    assert later["start"].to_xarray().values.tolist() == CHANGES.tolist()
    assert later["start_position"].tolist() == DAYS[CHANGES.ravel()].tolist()


def test_labels_follow_slices_pickles_and_cross_validation(cube):
    paths = pickle.loads(pickle.dumps(bs.binseg_batch(cube, dim="time")))[4:1:-2]
    assert paths.coords.to_polars().rows() == [(20, "b"), (10, "c")]
    assert paths.penalty_ranges()["lon"].tolist() == list("bbcc")
    outcome = bs.cross_validate_batch(cube, dim="time")
    assert outcome.n_segments.tolist() == [2] * 6
    assert outcome.coords["lat"].tolist() == [10, 10, 10, 20, 20, 20]
    assert not bs.binseg_batch([STEP]).coords


def test_every_coordinate_of_the_cells_is_a_label(cube):
    cube = cube.drop_vars("lat").assign_coords(
        mean=(("lon", "lat"), CHANGES.T), month=cube.time.dt.month, run=1
    )
    found = bs.detect_batch(cube, dim="time")
    assert list(found.coords) == ["lat", "lon", "mean"]
    assert found.coords["lat"].tolist() == [0, 0, 0, 1, 1, 1]
    assert found.segments()["mean_label"][::2].tolist() == CHANGES.ravel().tolist()
    assert found.segments()["mean"].tolist() == [10, 90] * 6
    stacked = bs.detect_batch(cube.stack(cell=["lat", "lon"]), dim="time")
    assert stacked.segments().to_polars()["lon"].to_list() == list("aabbcc") * 2
    assert bs.detect_batch(cube[:, 0, 0], dim="time").changepoints()[0].tolist() == [5]


@each_search
@pytest.mark.parametrize("is_lazy", [False, True])
def test_empty_cells_are_skipped_also_under_dask(cube, search, is_lazy):
    cube[:, 0, 1] = cube[0, 1, 1] = np.nan
    cube = cube.chunk(time=10, lon=2) if is_lazy else cube
    given = {"exposure": xr.full_like(cube, 2).T, "nan": "omit", "errors": "skip"}
    found = search(cube, "poisson", dim="time", **given)
    found = found.compute() if is_lazy else found
    assert [own.tolist() for own in found.changepoints()] == [[5], [], [9], [11], [13], [15]]
    assert found.coords.to_polars().row(*found.skipped) == (10, "b")
    assert found.segments()["mean"].tolist() == [5, 45] * 5


def test_per_point_arguments_are_matched_by_name(cube):
    def rates(exposure):
        paths = bs.binseg_batch(cube, "poisson", dim="time", exposure=exposure)
        return paths.segments(2)["mean"][::2].tolist()

    by_cell = xr.DataArray([[1, 2], [5, 10], [20, 40]], dims=("lon", "lat"))
    expected = pytest.approx([10, 2, 0.5, 5, 1, 0.25])
    assert rates(by_cell) == expected
    assert rates((xr.ones_like(cube) * by_cell).values) == expected
    assert rates(cube.lat) == [1, 1, 1, 0.5, 0.5, 0.5]
    assert rates(xr.DataArray(np.full(24, 2), {"time": DAYS})) == rates([2] * 24) == [5] * 6


@pytest.mark.parametrize("function", [bs.binseg_batch, bs.detect_batch, bs.cross_validate_batch])
def test_mistakes_with_cubes_are_named(cube, function):
    for data, given, kind, message in [
        (cube, {"dim": "day"}, ValueError, r"'day'.*\('time', 'lat', 'lon'\)"),
        (cube.values, {}, TypeError, "xarray DataArray.*ndarray"),
        (cube.to_dataset(name="sst"), {}, TypeError, "Dataset.*'sst'"),
        (cube.to_dataset(name="sst"), {"dim": None}, TypeError, "Dataset.*'sst'"),
        (cube, {"offsets": [0, 24]}, ValueError, "offsets"),
        (cube, {"weights": cube.sortby("lat", False)}, ValueError, "labels along 'lat'"),
        (cube, {"weights": cube.rename(lat="y")}, ValueError, "weights has the sizes"),
    ]:
        with pytest.raises(kind, match=message):
            function(data, **{"dim": "time", **given})


def test_without_dim_a_cube_is_an_array_with_a_warning_if_time_is_first(cube):
    renamed = cube.rename(time="t")
    # The second has objects, as a calendar of cftime does.
    dated = [renamed.assign_coords(t=own) for own in (DAYS, DAYS.date, DAYS.to_period())]
    for data in (cube.drop_vars("time"), *dated):
        with pytest.warns(bs.BinsegWarning, match=f'dim="{data.dims[0]}"'):
            paths = bs.binseg_batch(data)
        assert paths.losses.values.tolist() == bs.binseg_batch(cube.values).losses.values.tolist()
    assert len(bs.binseg_batch(renamed.drop_vars("t"))) == 24
    assert len(bs.binseg_batch(cube.T)) == 3


@pytest.mark.parametrize(
    "column",
    [
        pl.Series([datetime.date(2020, 1, 1)] * 4),
        pl.Series([datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)] * 4),
        pl.Series([datetime.time(1)] * 4),
        pl.Series([datetime.timedelta(1)] * 4),
        pl.Series(list("1234")),
        pl.Series(list("1234"), dtype=pl.Categorical),
    ],
    ids=lambda column: str(column.dtype.base_type()),
)
def test_a_column_that_is_not_numbers_gets_the_error_that_pandas_does(column):
    frame = pl.DataFrame({"level": STEP, "other": column})
    with pytest.raises(bs.DataError) as of_pandas:
        bs.binseg(frame.to_pandas())
    for table in (frame, frame.to_arrow()):
        for function, data, given, argument in [
            (bs.binseg, table, {}, "data"),
            (bs.cross_validate, frame.to_struct(), {}, "data"),
            (bs.detect_batch, [table], {}, "data"),
            (bs.binseg_batch, np.ones((4, 2)), {"weights": table}, "weights"),
        ]:
            with pytest.raises(of_pandas.type, match=f"^{argument} .*column 'other'"):
                function(data, **given)
        with pytest.raises(of_pandas.type, match=r"^weights "):
            bs.detect(STEP, weights=table["other"])


def test_periods_are_positions_at_their_start():
    months = pd.period_range("2020-01", periods=4, freq="M")
    starts = np.array(["2020-01-01", "2020-03-01"], "datetime64[D]")
    for positions in (months, pd.Series(months), list(months)):
        found = bs.binseg(STEP, positions=positions).segments(2)["start_position"]
        np.testing.assert_array_equal(found, starts)
        for each in (positions, [positions] * 2):
            found = bs.binseg_batch([STEP] * 2, positions=each).segments(2)["start_position"]
            np.testing.assert_array_equal(found, np.tile(starts, 2))


@pytest.mark.parametrize("export", ["to_pandas", "to_polars"])
def test_segments_with_channels_become_a_frame(export):
    data = np.array([[0, 10], [2, 14], [20, 5], [24, 7]])
    alone = getattr(bs.binseg(data, "meanvar_norm").segments(), export)()
    assert list(alone.columns)[4:] == ["mean_0", "mean_1", "var_0", "var_1"]
    assert alone.to_numpy()[:, 4:].tolist() == [[1, 12, 1, 4], [22, 6, 4, 1]]
    many = getattr(bs.detect_batch([data, data], n_segments=2).segments(), export)()
    assert (list(many["sequence"]), list(many["mean_1"])) == ([0, 0, 1, 1], [12, 6, 12, 6])
    assert getattr(bs.binseg_batch(np.empty((0, 4, 2))).segments(), export)().shape == (0, 7)


@pytest.mark.parametrize("export", ["to_pandas", "to_polars"])
@pytest.mark.parametrize(
    "dtype", ["M8[M]", "M8[D]", "M8[s]", "M8[10ms]", "M8[ns]", "m8[D]", "f2", "longdouble", ">i4"]
)
def test_positions_of_any_dtype_become_a_column(export, dtype):
    positions = np.arange(4).astype(dtype)
    frame = getattr(bs.binseg(STEP, positions=positions).segments(2), export)()
    np.testing.assert_array_equal(frame["start_position"].to_numpy(), positions[::2])


def test_an_export_names_the_library_that_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(ImportError, match="pip install polars"):
        bs.binseg(STEP).segments().to_polars()
