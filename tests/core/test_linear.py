"""Lines in the positions. `test_properties` has their paths against exact arithmetic."""

import pickle

import numpy as np
import pytest

import binseg_gpu as bs
from tests.core.test_properties import check_path

OPTIONS = {"min_segment_length": 2, "max_segments": None, "weights": None}


def noise_and_steps(length=16):
    rng = np.random.default_rng(0)
    return rng.integers(-9, 9, length), rng.integers(0, 5, length).cumsum()


@pytest.mark.optimised_on_jax
@pytest.mark.parametrize(
    ("offset", "start", "slope"),
    [(10**15, 0, 3), (0, 2**62, 3), (10**12, -(2.0**50), -7), (0, 1.7e9, 10**12 + 1)],
)
def test_offsets_and_steep_slopes_cost_no_digits(backend, offset, start, slope):
    noise, steps = noise_and_steps()
    rows = (offset + slope * steps + noise).astype(float)[:, None]
    check_path(rows, "linear", OPTIONS | {"positions": (start + steps).tolist()}, backend)


@pytest.mark.parametrize("unit", [3, 1_000_000_007])
def test_points_on_a_line_have_no_loss_and_no_gain(backend, unit):
    _, steps = noise_and_steps()
    path = bs.binseg(7 - 5 * steps, "linear", positions=unit * steps, backend=backend)
    assert not path.losses.any()
    assert path.ends[:2].tolist() == [16, 8]


@pytest.mark.parametrize("has_positions", [False, True])
def test_the_fitted_values_are_each_segments_line_at_every_input_point(has_positions):
    rng = np.random.default_rng(1)
    positions = [
        np.sort(rng.uniform(0, 50, n)) if has_positions else np.arange(n) for n in (40, 3, 25)
    ]
    data = [np.column_stack([abs(t - 15), t]) + rng.normal(size=(len(t), 2)) for t in positions]
    data[0][[0, 7]], data[1][:] = np.nan, np.nan
    weights = [rng.uniform(1, 3, len(t)) for t in positions]
    options = {"nan": "omit", "errors": "skip", "max_segments": 3, "weights": weights}
    given = [10**9 * has_positions + t for t in positions]
    paths = bs.binseg_batch(data, "linear", positions=given if has_positions else None, **options)
    paths = pickle.loads(pickle.dumps(paths))
    assert len(paths.fitted()[1]) == 0
    for number in (0, 2):
        path, x, t, w = (
            paths[number],
            data[number],
            given[number] - given[number][0],
            weights[number],
        )
        table = path.segments()
        assert np.array_equal(path.fitted(), paths.fitted()[number])
        for start, end, slopes in zip(table["start"], table["end"], table["slope"], strict=True):
            kept = start + np.flatnonzero(~np.isnan(x[start:end, 0]))
            line = np.polyfit(t[kept], x[kept], 1, w=np.sqrt(w[kept]))
            np.testing.assert_allclose(slopes, line[0], rtol=1e-9)
            expected = np.outer(t[start:end], line[0]) + line[1]
            np.testing.assert_allclose(path.fitted()[start:end], expected, atol=1e-10)


def test_sequences_that_share_positions_keep_them_once():
    positions, data = np.arange(500) ** 2, np.random.default_rng(0).normal(size=(40, 500))
    paths = bs.binseg_batch(data, "linear", positions=positions, max_segments=2)
    assert len(pickle.dumps(paths)) < data.nbytes / 4
    alone = bs.binseg(data[7], "linear", positions=positions, max_segments=2)
    np.testing.assert_allclose(paths.fitted()[7], alone.fitted(), rtol=1e-9)


@pytest.mark.parametrize(
    "dtype", ["M8[W]", "M8[D]", "M8[6h]", "M8[s]", "M8[ns]", "m8[ms]", "M8[M]"]
)
def test_with_dates_the_slope_is_per_day(dtype):
    months = np.arange("2020-01", "2022-01", dtype="M8[M]")
    positions = (
        months.astype("M8[D]") - np.datetime64("2020") if dtype[0] == "m" else months
    ).astype(dtype)
    days = positions.astype(f"{dtype[0]}8[D]").astype(float)
    path = bs.binseg(3 * days, "linear", positions=positions, max_segments=1)
    assert path.segments()["slope"] == pytest.approx([3], rel=1e-12)
    np.testing.assert_allclose(path.fitted(), 3 * days, atol=1e-9)


@pytest.mark.parametrize("penalty", ["auto", "bic", "mbic"])
def test_a_named_penalty_judges_the_noise_and_not_the_slope(penalty):
    time, noise = np.arange(300), np.random.default_rng(0).normal(size=300)
    assert len(bs.binseg(100 * time + noise, "linear", penalty=penalty)) == 1
    path = bs.binseg(100 * time + 8 * (time >= 120) + noise, "linear", penalty=penalty)
    assert path.changepoints().tolist() == [120]


@pytest.mark.parametrize("step", [1e-200, 1e200])
def test_positions_whose_squares_leave_float64_are_refused(step):
    with pytest.raises(bs.DataError, match=r"positions spans .* rescale"):
        bs.binseg([1, 2, 4], "linear", positions=np.arange(3) * step)


def test_a_named_penalty_takes_no_rounding_of_a_line_for_changes():
    lines = [np.linspace(start, 1, length) for start in (0, -7) for length in range(50, 550, 10)]
    assert set(bs.binseg_batch(lines, "linear", penalty="auto").lengths) == {1}
    assert set(bs.detect_batch(lines, "linear").n_segments) == {1}
