"""The paper's examples, and the inputs that trouble users of other libraries."""

import numpy as np
import pytest

import binseg_gpu as bs

nan = np.nan

pytestmark = pytest.mark.optimised_on_jax


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def test_the_papers_ties_between_segments(backend):
    x = np.sqrt(8 / 3)
    path = bs.binseg([1, -1, 1, -1, 12 + x, 12, 8, 8 - x], max_segments=6, backend=backend)
    assert path.ends.tolist() == [8, 4, 6, 5, 7, 1]
    assert np.cumsum(path.candidates)[-2:].tolist() == [15, 17]


def test_the_papers_ties_within_a_segment(backend):
    assert bs.binseg(range(1, 9), "l1", backend=backend).ends.tolist() == [8, 4, 2, 6, 1, 3, 5, 7]


def test_the_papers_worst_case(backend):
    path = bs.binseg([-1, 1] * 4, max_segments=6, backend=backend)
    assert path.ends.tolist() == [8, 1, 2, 3, 4, 5]
    assert np.cumsum(path.candidates)[-2:].tolist() == [25, 27]


def test_the_two_ends_of_a_long_run_of_small_integers_tie(fast_backend):
    path = bs.binseg(np.tile([-1, 1], 500_000), max_segments=4, backend=fast_backend)
    assert path.ends[1:].tolist() == [1, 2, 3]


@pytest.mark.parametrize("weights", [None, [0.1] * 6])
def test_a_gain_that_is_only_rounding_is_zero(backend, weights):
    data = [0.1, 0.7, 0.4, 0.4, 0.7, 0.1]
    path = bs.binseg(data, min_segment_length=2, weights=weights, backend=backend)
    assert (path.ends.tolist(), path.gains.tolist()) == ([6, 3], [0, 0])


def test_a_constant_stretch(backend, loss):
    data = [7] * 6 + [20, 23, 21, 24, 22, 20]
    # A side of equal values has no spread, so those losses keep one other point with it.
    expected = 7 if loss in ("meanvar_norm", "laplace") else 6
    path = bs.binseg(data, loss, backend=backend)
    assert path.ends[1] == expected
    assert np.isfinite(path.losses).all()


def test_a_constant_sequence(backend, loss):
    path = bs.binseg([3] * 8, loss, backend=backend)
    if loss in ("meanvar_norm", "laplace"):
        assert path.losses.tolist() == [-np.inf]
    else:
        assert path.ends.tolist() == [8, 4, 2, 1, 3, 6, 5, 7]
        assert not path.gains.any()


def test_all_zero_counts(backend):
    path = bs.binseg([0, 0, 2, 0], "poisson", validation=np.arange(4) == 2, backend=backend)
    assert path.losses.tolist() == [0, 0, 0]
    assert path.validation_losses.tolist() == [np.inf] * 3


@pytest.mark.parametrize(("unit", "offset"), [(1, 1e9), (1e-9, 0)])
@pytest.mark.parametrize("loss", ["mean_norm", "meanvar_norm", "l1", "laplace"])
def test_offsets_and_units_change_no_cut(backend, loss, unit, offset):
    # In steps of 2^-10, which an offset of 10^9 leaves intact.
    data = np.round((noise(16) + np.repeat([0, 6], 8)) * 1024) / 1024
    moved = bs.binseg(data * unit + offset, loss, backend=backend)
    assert moved.ends.tolist() == bs.binseg(data, loss, backend=backend).ends.tolist()
    assert moved.ends[1] == 8


def test_missing_points_first_last_and_in_runs(backend):
    data = [nan, nan, 1, 1, nan, nan, nan, 5, 5, nan]
    path = bs.binseg(data, nan="omit", max_segments=2, backend=backend)
    assert (path.n_fitted, path.ends.tolist()) == (4, [10, 6])
    assert path.fitted().tolist() == [1] * 6 + [5] * 4


def test_l1_ignores_an_outlier(backend):
    data = np.repeat([0.0, 1.0], 8)
    data[3] = 1e18
    options = {"max_segments": 2, "min_segment_length": 3, "backend": backend}
    path = bs.binseg(data, "l1", **options)
    assert (path.ends[1], path.gains[1]) == (8, 6)
    assert bs.binseg(data, "mean_norm", **options).ends[1] == 4


@pytest.mark.parametrize("loss", ["meanvar_norm", "laplace"])
def test_a_change_of_variance_alone(backend, loss):
    data = np.tile([-1, 1], 8) * np.repeat([1, 20], 8)
    assert bs.binseg(data, loss, max_segments=2, backend=backend).ends[1] == 8


def test_a_huge_held_out_loss_leaves_no_trace_in_later_models(backend):
    data = np.array([0, 1, 0, 1, 1e12, 1e12 + 1, 1e12, 1e12 + 1])
    path = bs.binseg(data, validation=data % 2 == 1, max_segments=2, backend=backend)
    assert path.validation_losses[1] == 4


@pytest.mark.parametrize("weight", [1e16, 1e32, 1e60])
def test_counts_beside_heavy_zeros(backend, weight):
    weights = [weight] * 3 + [1] * 3
    path = bs.binseg([0, 0, 0, 5, 5, 5], "poisson", weights=weights, min_gain=1, backend=backend)
    assert path.ends.tolist() == [6, 3]
    assert path.gains[1] == pytest.approx(15 * np.log1p(weight))
