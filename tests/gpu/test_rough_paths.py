"""Whole paths on hard input that is long enough for each thread to screen a run of cuts.

The property tests, which answer to exact arithmetic, stop at 16 points.
"""

import numpy as np
import pytest

import binseg_gpu as bs


def spiked(random, values, height):
    values[random.integers(0, len(values), 3)] = height
    return values


def steps(random, length):
    return np.repeat(random.uniform(1, 4, 5), -(-length // 5))[:length]


VALUES = {
    "an offset": lambda random, n: 1e9 + random.poisson(steps(random, n)),
    "levels far apart": lambda random, n: 1e9 * (steps(random, n) > 2.5) + random.poisson(9, n),
    "spikes": lambda random, n: spiked(random, 1.0 * random.poisson(steps(random, n)), 1e12),
    "mostly zeros": lambda random, n: 1.0 * random.poisson(steps(random, n) / 40),
    "a ramp": lambda random, n: np.arange(n) + random.integers(0, 2, n),
    "a mirror": lambda random, n: np.r_[(half := random.poisson(3, n // 2)), half[::-1]],
    "teeth": lambda random, n: 1e6 * (np.arange(n) % 2) + random.integers(0, 3, n),
    "all scales": lambda random, n: np.rint(10 ** random.uniform(0, 12, n)),
    "a quiet stretch": lambda random, n: (
        1e8 + np.rint(random.normal(size=n) * 10 ** (2 * steps(random, n) - 2))
    ),
}
WEIGHTS = {
    "none": lambda random, n: None,
    "decimals": lambda random, n: random.choice([0.1, 0.3, 1.7], n),
    "twelve orders": lambda random, n: 10 ** random.uniform(-6, 6, n),
    "one heavy": lambda random, n: spiked(random, np.ones(n), 1e11),
}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("values", VALUES)
@pytest.mark.parametrize("channels", [1, 3])
def test_the_path_is_that_of_the_array_code(device, loss, channels, values, weights):
    random = np.random.default_rng(0)
    data = [VALUES[values](random, length) for length in (30, 90, 200, 700)]
    if channels > 1:
        data = [np.c_[row, np.full(len(row), 7), VALUES[values](random, len(row))] for row in data]
    all_weights = [WEIGHTS[weights](random, len(row)) for row in data]
    options = {"weights": None if weights == "none" else all_weights, "max_segments": 40}
    found, expected = (
        bs.binseg_batch(data, loss, backend=name, **options) for name in ("cupy", "numpy")
    )
    for path, reference, point_weights in zip(found, expected, all_weights, strict=True):
        assert path.ends.tolist() == reference.ends.tolist()
        np.testing.assert_allclose(path.losses, reference.losses, 1e-9)
        errors = 1e-9 * reference.gains
        if loss == "meanvar_norm" and point_weights is not None:
            # A gain is a weight times the square of a ratio less 1, and that ratio is rounded.
            errors += 1e-15 * np.sqrt(reference.gains * point_weights.sum())
        assert (abs(path.gains - reference.gains) <= errors).all()
