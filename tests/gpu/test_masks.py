"""Missing and held-out points of device input: what crosses the bus, and the waits."""

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._arrays import load_library
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._cross_validation.folds import assign_folds, draw_pattern
from binseg_gpu._input.points import Points, Positions
from binseg_gpu._input.prepare import _set_aside
from binseg_gpu._offsets import run_indices
from binseg_gpu._run.held_out import find_borders
from binseg_gpu._selection.lookahead import Pairs

SEQUENCES = 6


def gappy(length):
    """Clear steps, with gaps that span them."""
    rng = np.random.default_rng(0)
    data = np.repeat([3.0, 30, 10, 50], length // 4) + rng.normal(size=(SEQUENCES, length))
    data[rng.random(data.shape) < 0.1] = np.nan
    data[:, length // 4 - 9 : length // 4 + 4] = np.nan
    data[1, :7] = data[2, -5:] = np.nan
    return data


def held_out(length):
    return np.random.default_rng(1).random((SEQUENCES, length)) < 0.2


def uneven_positions(length):
    return np.random.default_rng(2).integers(0, 9, (SEQUENCES, length)).cumsum(axis=1)


def assert_same_paths(found, expected):
    assert found.ends.values.tolist() == expected.ends.values.tolist()
    assert found.lengths.tolist() == expected.lengths.tolist()
    assert found.change_positions().values.tolist() == expected.change_positions().values.tolist()
    if expected.validation_losses is not None:
        np.testing.assert_allclose(
            found.validation_losses.values, expected.validation_losses.values, rtol=1e-9
        )


def moved(record):
    return sum(record.uploads) + sum(record.downloads)


@pytest.mark.parametrize(
    "case",
    ["omit", "positions", "device-positions", "validation", "penalty", "spread-penalty", "skip"],
)
def test_the_traffic_does_not_grow_with_the_points(cupy_arrays, case):
    length = 40_000
    data, options, validation = gappy(length), {"max_segments": 4, "nan": "omit"}, None
    if case.endswith("positions"):
        options["positions"] = uneven_positions(length)
    elif case == "validation":
        validation = held_out(length)
    elif case == "skip":
        data[3], options["errors"] = np.nan, "skip"
    elif case != "omit":
        options = {"penalty": "auto", "nan": "omit"}
        options["loss"] = "mean_norm" if case == "penalty" else "meanvar_norm"
    expected = bs.binseg_batch(data, validation=validation, backend="numpy", **options)
    data = cupy_arrays.asarray(data)
    if case == "device-positions":
        options["positions"] = cupy_arrays.asarray(options["positions"])
    validation = None if validation is None else cupy_arrays.asarray(validation)
    record = cupy_arrays.machine.new_record()
    found = bs.binseg_batch(data, validation=validation, backend="cupy", **options)
    assert_same_paths(found, expected)
    # A mask takes a byte a point.
    assert moved(record) < data.size / 2


def test_folds_send_only_the_draws_for_one_sequence(cupy_arrays):
    length, options = 60_000, {"nan": "omit", "max_segments": 12, "folds": 3}
    expected = bs.cross_validate_batch(gappy(length), backend="numpy", **options)
    data, record = cupy_arrays.asarray(gappy(length)), cupy_arrays.machine.new_record()
    found = bs.cross_validate_batch(data, backend="cupy", **options)
    np.testing.assert_allclose(found.fold_losses.values, expected.fold_losses.values, rtol=1e-9)
    assert max(record.uploads) == length
    assert moved(record) < data.size / 2


@pytest.mark.parametrize("has_mask", [False, True])
def test_setting_points_aside_waits_once_and_so_does_restating_the_cuts(cupy_arrays, has_mask):
    library, record = load_library("cupy"), cupy_arrays.machine.record
    values = cupy_arrays.asarray([[np.nan, 1, np.nan, np.nan, np.nan, 2, 3, np.nan, 4, 5]])
    mask = cupy_arrays.arange(10) == 9 if has_mask else None
    points = Points(library, np.array([0, 6, 10]), values, None, validation=mask)
    _, kept, held = _set_aside(points, omits=True)
    assert record.waits == 1
    borders = find_borders(points, kept.index, np.array([2, 1, kept.offsets[2], 3]), np.r_[0, 2, 4])
    assert record.waits == 2
    assert borders.tolist() == [6, 4, 10, 8]
    assert kept.index.tolist() == [1, 5, 6, 8, 9][: 5 - has_mask]
    assert (held and held.index.tolist()) == ([9] if has_mask else None)


def test_taking_pairing_and_folding_never_wait(cupy_arrays):
    library, offsets = load_library("cupy"), np.array([0, 3, 4, 9])
    values, record = cupy_arrays.arange(9.0)[None], cupy_arrays.machine.new_record()
    points = Points(library, offsets, values, None).take(np.array([0, 2]))
    pairs = Pairs.within(points, np.array([3, 8, 5]))
    repeated = pairs.by_point(np.array([1.0, 2.0]))
    folds = assign_folds(library, offsets, values[0] != 5, np.array([1, 0, 0, 1, 1, 0]))
    assert record.waits == 0
    assert points.values.tolist() == [[0, 1, 2, 4, 5, 6, 7, 8]]
    assert np.flatnonzero(~pairs.is_open.get()).tolist() == [2, 4, 7]
    assert repeated.tolist() == [1, 1, 1, 2, 2, 2, 2, 2]
    assert folds.tolist() == [1, 0, 0, -1, 1, -1, 0, 0, 1]


@pytest.fixture
def library(array_backend):
    library = load_library(array_backend)
    with library.scope():
        yield library


def test_runs_and_masks_in_every_library(library):
    starts, lengths = np.array([7, 0, 2, 9]), np.array([2, 0, 3, 0])
    indices = library.run_indices(starts, lengths)
    assert indices.tolist() == run_indices(starts, lengths).tolist()
    mask = library.mark(indices, 10)
    assert library.find_true(mask, 5).tolist() == [2, 3, 4, 7, 8]
    assert library.find_true(mask & ~mask, 0).tolist() == []
    counts = library.count_before([mask, ~mask], np.array([0, 2, 4, 10]))
    assert counts.tolist() == [[0, 0, 2, 5], [0, 2, 2, 5]]


def test_folds_in_every_library(library):
    offsets, pattern = np.array([0, 0, 9, 11, 30]), draw_pattern(19, 4, 0)
    present = np.arange(30) % 5 > 0
    expected = assign_folds(NUMPY, offsets, present, pattern)
    assert expected[9:11].tolist() == [-1, -1]
    found = assign_folds(library, offsets, library.to_device(present), pattern)
    assert found.tolist() == expected.tolist()


@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.uint64, np.float32, np.float64])
def test_a_gap_is_parted_where_the_later_neighbour_gets_nearer(library, dtype):
    limits = np.finfo(dtype) if np.dtype(dtype).kind == "f" else np.iinfo(dtype)
    inner = np.sort(np.random.default_rng(0).integers(0, 25, 30)).tolist()
    values = np.array([limits.min, *inner, limits.max], dtype=dtype)
    exact = [int(value) for value in values]
    before, after = np.triu_indices(len(values), 1)
    if np.dtype(dtype).kind == "f":
        # Between the two extremes of a float, the points in the middle round to a tie.
        before, after = (np.delete(index, len(values) - 2) for index in (before, after))
    expected = [
        next((i for i in range(a + 1, b) if exact[b] - exact[i] < exact[i] - exact[a]), b)
        for a, b in zip(before.tolist(), after.tolist(), strict=True)
    ]
    positions = Positions(library, library.to_device(values))
    assert positions.first_nearer(before, after).tolist() == expected
