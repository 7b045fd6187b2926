"""Numba's scans for the linear loss, at lengths past one set of lanes."""

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._backends.numba import layout
from binseg_gpu._losses import LOSSES
from tests.core.helpers import noisy_steps
from tests.core.test_properties import check_path

#: On either side of the vector width.
LENGTHS = [1, 2, 3, 7, 8, 9, 16, 17, 200, 1030]
POSITIONS = {
    "even": lambda rng, length: np.arange(length),
    "repeated": lambda rng, length: np.cumsum(rng.integers(0, 2, length)),
    "equal": lambda rng, length: np.full(length, 5),
    "far-out": lambda rng, length: 10**15 + np.cumsum(rng.integers(1, 50, length)),
    "fractions": lambda rng, length: 1e9 + np.cumsum(rng.integers(1, 50, length)) / 64,
}


def assert_same_splits(path, expected):
    np.testing.assert_array_equal(path.ends, expected.ends)
    np.testing.assert_allclose(path.gains, expected.gains, rtol=1e-9)
    np.testing.assert_allclose(path.losses, expected.losses, rtol=1e-9)


@pytest.mark.parametrize("positions", POSITIONS)
@pytest.mark.parametrize(("channels", "min_length", "weighted"), [(1, 1, False), (3, 4, True)])
def test_the_paths_are_those_of_the_array_engine(positions, channels, min_length, weighted):
    rng = np.random.default_rng(0)
    data = [noisy_steps(rng, n * channels, segments=9).reshape(channels, n).T for n in LENGTHS]
    options = {
        "positions": [POSITIONS[positions](rng, n) for n in LENGTHS],
        "weights": [2.0 ** rng.integers(-10, 10, n) for n in LENGTHS] if weighted else None,
        "min_segment_length": min_length,
        "max_segments": 30,
    }
    fused, arrays = (
        bs.binseg_batch(data, "linear", backend=b, **options) for b in ("numba", "numpy")
    )
    assert fused.backend == "numba"
    for path, expected in zip(fused, arrays, strict=True):
        assert_same_splits(path, expected)
        for name, column in expected.segments(len(path)).items():
            np.testing.assert_allclose(path.segments(len(path))[name], column, rtol=1e-9)


@pytest.mark.parametrize("weights", [None, [1, 0.5, 100] * 9])
@pytest.mark.parametrize(
    ("offset", "slope", "step"), [(1e15, 0, 1), (0, 1e9, 1), (1e9, -1e9, 1), (0, 1e9, 10**9 + 7)]
)
def test_offsets_and_steep_slopes_cost_no_digits(offset, slope, step, weights):
    rng = np.random.default_rng(1)
    ticks = np.cumsum(rng.integers(0, 3, 27))
    values = offset + slope * ticks + rng.integers(0, 4, 27)
    options = {"min_segment_length": 1, "max_segments": 6, "weights": weights}
    options["positions"] = (10**12 + step * ticks).tolist()
    check_path(values[:, None], "linear", options, "numba")


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("step", [1, 3, 10**9 + 7])
@pytest.mark.parametrize("slope", [0, 7, -(10**9)])
def test_a_line_has_no_loss_and_is_cut_in_the_middle(slope, step, weighted):
    rng = np.random.default_rng(2)
    ticks = np.cumsum(rng.integers(0, 4, 5001))
    options = {
        "positions": step * ticks,
        "weights": rng.uniform(0.1, 9, 5001) if weighted else None,
    }
    path = bs.binseg(1e9 + slope * ticks, "linear", max_segments=4, backend="numba", **options)
    assert path.ends[1] == 2500
    assert path.losses.tolist() == path.gains.tolist() == [0] * 4
    np.testing.assert_allclose(path.segments(4)["slope"], slope / step, rtol=1e-14)


def test_of_two_mirrored_cuts_the_left_one_wins():
    half = np.rint(3 * noisy_steps(np.random.default_rng(3), 2000, segments=9))
    data = np.append(half, half[::-1]) + 50 * (np.abs(np.arange(4000) - 1999.5) > 1700)
    path = bs.binseg(data, "linear", max_segments=2, backend="numba")
    assert path.ends[1] == 300
    assert path.segments(1)["slope"] == pytest.approx(0, abs=1e-16)


@pytest.mark.parametrize("scale", [2.0**-400, 2.0**400])
@pytest.mark.parametrize("step", [2.0**-160, 2.0**150])
def test_scales_at_the_edges_of_float64(scale, step):
    data = noisy_steps(np.random.default_rng(4), 300)
    options = {"loss": "linear", "max_segments": 12, "backend": "numba"}
    scaled = bs.binseg(data * scale, positions=step * np.arange(300), **options)
    np.testing.assert_array_equal(scaled.ends, bs.binseg(data, **options).ends)


def test_both_searches_share_one_module():
    needed = (layout.modules_needed(LOSSES["linear"], False, s) for s in ("greedy", "seeded"))
    assert set(needed) == {("general-lines", layout.INPUT)}
