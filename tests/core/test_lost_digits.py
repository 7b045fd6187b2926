"""Inputs on which sums about a badly chosen value lose their digits."""

import numpy as np
import pytest

import binseg_gpu as bs
from tests.core.helpers import assert_same_path, noisy_steps
from tests.core.test_properties import check_path

pytestmark = pytest.mark.optimised_on_jax
STEP = [1, 2, 1, 3, 2, 11, 12, 11, 14, 12]


def with_light_points(values, places, huge, loss):
    """Each light point adds about 1 to the squares."""
    # No two sets of these weights balance, where a median would be a matter of rounding.
    values, weights = np.array(values, dtype=float), 1 + 1 / (np.pi + np.arange(len(values)))
    if loss == "poisson":
        huge = min(huge, 1e15)
    else:
        values /= 10
    values[places], weights[places] = huge, huge**-2
    return values, weights


def test_a_huge_first_value_of_tiny_weight(backend):
    data, weights = [1e15, 0.1, 0.2, 0.1, 0.2, 1.1, 1.2, 1.1, 1.2], [1e-30] + [1] * 8
    path = bs.binseg(data, weights=weights, min_segment_length=2, max_segments=2, backend=backend)
    assert path.ends[1] == 5
    np.testing.assert_allclose(path.losses, [3.02, 1.02], rtol=1e-12)


@pytest.mark.parametrize("channels", [1, 2])
def test_light_points_against_exact_arithmetic(backend, loss, channels):
    for places in ([0], [9], [5], [0, 1], [0, 4, 8, 9]):
        for huge in (1e6, 1e15, 1e60):
            values, weights = with_light_points(STEP, places, huge, loss)
            rows = np.array([values, np.roll(STEP, 1)][:channels]).T
            options = {"weights": weights.tolist(), "min_segment_length": 3, "max_segments": 3}
            check_path(rows, loss, options, backend)


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["mean_norm", "poisson", "meanvar_norm"])
def test_light_points_at_the_starts_of_blocks(fast_backend, loss):
    data = noisy_steps(np.random.default_rng(0), 9000, loss)
    places = [0, 32, 64, 2048, 4096, 8992, 8999]
    values, weights = with_light_points(data, places, 1e60, loss)
    weights[places] *= 1e-20
    options = {"weights": weights, "min_segment_length": 5, "max_segments": 4}
    path = bs.binseg(values, loss, backend=fast_backend, **options)
    values[places] = 1
    assert_same_path(path, bs.binseg(values, loss, backend="numpy", **options), rtol=1e-9)


def test_a_huge_light_count_does_not_pass_gains_off_as_rounding(backend):
    values, weights = [9e15, 0, 0, 0, 1, 1, 1], [1e-16] + [1] * 6
    options = {"weights": weights, "min_segment_length": 2, "max_segments": 2}
    check_path(np.array([values]).T, "poisson", options, backend)


def test_a_light_end_changes_no_other_row(array_backend):
    rng = np.random.default_rng(0)
    plain, weights = rng.normal(size=10), rng.uniform(0.5, 2, 10)
    values, light = with_light_points(STEP, [0], 1e15, "meanvar_norm")
    options = {"loss": "meanvar_norm", "backend": array_backend}
    paths = bs.binseg_batch([plain, values], weights=[weights, light], **options)
    assert_same_path(paths[0], bs.binseg(plain, weights=weights, **options))


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("seed", "channels", "first", "weighted", "sign"),
    [
        (14, 1, None, False, 1),
        (22, 1, None, False, 1),
        (40, 1, None, False, 1),
        (3, 2, None, False, 1),
        (4, 2, None, False, 1),
        (0, 1, 300, False, 1),
        (2, 1, 300, False, 1),
        (3, 1, 300, False, 1),
        (1, 1, 300, False, -1),
        (1, 2, 300, False, 1),
        (1, 1, 300, True, 1),
        (0, 1, 300, True, -1),
        (0, 2, 300, True, 1),
        (3, 2, 300, True, -1),
    ],
)
def test_the_left_of_two_mirrored_cuts_wins(fast_backend, seed, channels, first, weighted, sign):
    rng, half = np.random.default_rng(seed), 500_000 + 7 * (seed % 2)
    values, options = rng.normal(size=(half, channels)), {}
    if first is not None:
        # The minimum length keeps the far value from being cut off on its own.
        values[0], options["min_segment_length"] = first, 100_000
    if weighted:
        weights = np.append(3, rng.uniform(0.5, 2, half)[1:])
        options["weights"] = np.append(weights, weights[::-1])
    data = np.concatenate([values, sign * values[::-1]]).squeeze()
    path = bs.binseg(data, max_segments=2, backend=fast_backend, **options)
    cut, weights = path.ends[1], options.get("weights", np.ones(2 * half))
    assert cut <= half
    columns = np.ascontiguousarray(data.T)
    left = np.average(columns[..., :cut], axis=-1, weights=weights[:cut])
    right = np.average(columns[..., cut:], axis=-1, weights=weights[cut:])
    gain = np.sum((left - right) ** 2) / (1 / weights[:cut].sum() + 1 / weights[cut:].sum())
    assert path.gains[1] == pytest.approx(gain, rel=2.0**-38, abs=0)
