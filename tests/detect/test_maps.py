"""`Detections.to_xarray`."""

import pickle
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import binseg_gpu as bs

DAYS = pd.date_range("2020-12-12", periods=40)
LEVELS = [[[10, 12, 6, 7], [5, 5, 5, 5], [nan] * 4], [[4, 4, 8, 8], [8, 4, 4, 4], [1, 3, 3, 1]]]
detect = partial(bs.detect_batch, backend="numpy", errors="skip")


@pytest.fixture
def cube():
    coords = {"lat": ("lat", [20, 10], {"units": "degrees_north"}), "lon": [5, 6, 7], "time": DAYS}
    values = np.repeat(LEVELS, 10, axis=2)
    return xr.DataArray(values, coords, [*coords], attrs={"units": "K"}).transpose("time", ...)


def test_the_first_the_last_and_the_largest(cube):
    maps = detect(cube, dim="time").to_xarray()
    assert_array_equal(maps["n_changes"], [[3, 0, nan], [1, 1, 2]])
    assert_array_equal(maps["first_difference"], [[2, nan, nan], [4, -4, 2]])
    assert_array_equal(maps["last_difference"], [[1, nan, nan], [4, -4, -2]])
    assert_array_equal(maps["largest_difference"], [[-6, nan, nan], [4, -4, 2]])
    assert_array_equal(maps["largest_percent"], [[-50, nan, nan], [100, -50, 200]])
    assert_array_equal(maps["last_day"], [[30, nan, nan], [20, 10, 30]])
    assert_array_equal(maps["first_position"][1], DAYS[[20, 10, 10]])
    assert maps["first_position"][0, 1:].isnull().all()
    assert_allclose(maps["last_year"][1] - 2020, [1, 356 / 366, 1 + 10 / 365])
    assert maps["last_difference"].attrs == {"long_name": "size of the last change", "units": "K"}
    assert maps["first_day"].attrs == {"long_name": "first change, in days from 2020-12-12"}


def test_a_direction_chooses_before_the_changes_are_counted(cube):
    found = detect(cube, dim="time")
    maps = found.to_xarray("up")
    assert_array_equal(maps["n_changes"], [[2, 0, nan], [1, 0, 1]])
    assert_array_equal(maps["largest_difference"], [[2, nan, nan], [4, nan, 2]])
    with pytest.raises(ValueError, match="direction"):
        found.to_xarray("left")


@pytest.mark.parametrize(
    "reshape",
    [
        lambda cube: cube,
        lambda cube: cube.transpose("lon", "time", "lat"),
        lambda cube: cube.drop_vars(["lat", "lon"]),
        lambda cube: cube.stack(cell=["lat", "lon"]),
        lambda cube: cube.isel(lat=0, lon=0),
        lambda cube: cube.assign_coords(lon=pd.interval_range(0, 3), lat=[1, 1]),
        lambda cube: cube.assign_coords(
            area=(cube.lon * cube.lat).assign_attrs(units="km2"),
            depth=((), 5, {"units": "m"}),
            month=cube.time.dt.month,
        ),
    ],
    ids=["plain", "order", "unlabelled", "stacked", "one cell", "odd labels", "more"],
)
@pytest.mark.parametrize("is_lazy", [False, True])
def test_maps_have_the_coordinates_of_the_cube(cube, reshape, is_lazy):
    cube = reshape(cube)
    found = detect(cube.chunk(time=15) if is_lazy else cube, dim="time")
    found = pickle.loads(pickle.dumps(found.compute(scheduler="sync") if is_lazy else found))
    expected = (cube.diff("time") != 0).sum("time").where(cube.notnull().all("time"))
    counts = found[:].to_xarray()["n_changes"]
    xr.testing.assert_equal(counts, expected)
    assert list(counts.xindexes) == list(expected.xindexes)
    assert all(counts[name].attrs == cube[name].attrs for name in counts.coords)


def test_a_cube_without_cells(cube):
    assert detect(cube.isel(lat=slice(0)), dim="time").to_xarray()["n_changes"].shape == (0, 3)


def test_a_result_shares_nothing_with_its_cube_or_its_maps(cube):
    cube = cube.assign_coords(area=cube.lat * 1.0)
    found = detect(cube, dim="time")
    cube["area"].values[:] = found.to_xarray()["area"].values[:] = 0
    assert_array_equal(found.to_xarray()["area"], [20, 10])


def test_a_coordinate_gives_way_to_a_variable(cube):
    maps = detect(cube.rename(lon="first_year"), dim="time").to_xarray()
    assert maps["first_year"].dims == ("lat", "first_year_label")


@pytest.mark.parametrize("direction", [None, "down"])
def test_all_but_the_dates_can_be_drawn_and_all_can_be_saved(cube, direction, tmp_path):
    maps = detect(cube.isel(time=slice(19)).cumsum("lat"), dim="time").to_xarray(direction)
    for name in maps.drop_vars(["first_position", "last_position", "largest_position"]):
        mesh = maps[name].plot(ax=Figure().add_subplot())
        assert mesh.colorbar.ax.get_ylabel().replace("\n", " ").startswith(maps[name].long_name)
    maps.to_netcdf(tmp_path / "maps.nc", engine="scipy")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "maps.nc"), maps)


@pytest.mark.filterwarnings("ignore:Every sequence was skipped")
@pytest.mark.parametrize("loss", ["mean_norm", "linear", "meanvar_norm"])
@pytest.mark.parametrize("fill", [0, nan])
def test_a_cube_without_a_change(cube, loss, fill):
    maps = detect(xr.full_like(cube, fill), loss, dim="time").to_xarray()
    assert_array_equal(maps["n_changes"], np.full((2, 3), fill))
    assert maps["largest_year"].isnull().all()


@pytest.mark.parametrize(
    ("positions", "expected"),
    [
        (None, {"position": 10}),
        (np.arange(40, dtype=np.uint8) * 2, {"position": 20}),
        (np.arange(40).astype("m8[h]"), {"position": np.timedelta64(10, "h"), "day": 10 / 24}),
        (np.arange(40).astype("M8[Y]"), {"year": 1980, "day": 3652}),
        (np.datetime64("1500-01-01") + np.arange(40), {"year": 1500 + 10 / 365, "day": 10}),
        (DAYS.tz_localize("Asia/Tokyo"), {"position": np.datetime64("2020-12-21T15")}),
    ],
)
def test_kinds_of_position(cube, positions, expected):
    maps = detect(cube.drop_vars("time"), dim="time", positions=positions).to_xarray()
    assert {name: maps[f"first_{name}"].values[0, 0] for name in expected} == expected


def test_units_follow_the_positions_and_are_not_those_of_a_rate(cube):
    depths = xr.DataArray(np.arange(40), dims="time", attrs={"units": "m"})
    maps = detect(cube, "linear", dim="time", positions=depths).to_xarray()
    assert (maps["first_position"].units, maps["first_slope_difference"].units) == ("m", "K / m")
    rates = detect(cube, "poisson", dim="time", exposure=np.full(40, 2.0)).to_xarray()
    assert "units" not in rates["first_difference"].attrs


@pytest.mark.parametrize(
    ("positions", "step"),
    [(None, 1), (np.arange(120) / 8, 1 / 8), (np.arange(120).astype("M8[h]"), 1 / 24)],
)
def test_a_kink_is_as_large_as_it_moves_the_level(positions, step):
    # The turns of 2, -3 and 1 last for 20, 20 and 60 points.
    kinks = np.repeat([0.0, 2, -1, 0], [20, 20, 20, 60]).cumsum()
    longer = np.repeat([0.0, 2, -1, 0.5], [20, 20, 20, 60]).cumsum()
    sharper = np.repeat([0.0, 2, -2, -1], [20, 20, 20, 60]).cumsum()
    jumps = [kinks + size * (np.arange(120) >= 110) for size in (500, 5)]
    maps = detect([longer, sharper, *jumps], "linear", positions=positions).to_xarray()
    assert_allclose(maps["largest_slope_difference"] * step, [1.5, -4, 0, -3], atol=1e-9)
    assert_allclose(maps["largest_difference"], [0, 0, 500, 0], atol=1e-9)


def test_a_spread_has_its_ratio():
    maps = detect([np.tile([1, -1], 50) * np.repeat([1, 5], 50)], "meanvar_norm").to_xarray()
    assert_allclose(maps["largest_var_ratio"], [25])


def test_a_slice_lies_along_its_sequences(cube):
    maps = detect(cube, dim="time")[2:5].to_xarray()
    assert dict(maps.sizes) == {"sequence": 3}
    assert_array_equal(maps["n_changes"], [nan, 1, 1])
    assert_array_equal(maps["lon"], [7, 5, 6])


def test_channels_are_compared_by_their_noise():
    noise = np.tile([[0.1, 100], [-0.1, -100]], (45, 1))
    levels = np.repeat([[0, 0], [0, 1000], [50, 1000]], 30, axis=0)
    maps = detect([levels + noise]).to_xarray()
    assert maps["largest_difference"].dims == ("sequence", "channel")
    assert_allclose(maps["largest_difference"], [[50, 0]], atol=1e-9)


def test_without_xarray_the_error_says_to_install_it(monkeypatch):
    found = detect([[1, 1, 5, 5]])
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        found.to_xarray()
