"""Signals and comparisons that several test files use."""

import numpy as np
import pytest

from binseg_gpu._losses import LOSSES

#: In place of the ``loss`` fixture, which has only those that take counts.
every_loss = pytest.mark.parametrize("loss", sorted(LOSSES))


def fit_for(loss, integers):
    """The same integers, unless the loss takes only zeros and ones."""
    return np.asarray(integers) % 2 if loss == "bernoulli" else integers


def noisy_steps(rng, length, loss="mean_norm", segments=4):
    changes = np.sort(rng.integers(0, length, segments - 1))
    levels = np.repeat(rng.normal(0, 2, segments), np.diff([0, *changes, length]))
    if loss == "bernoulli":
        return (levels + rng.logistic(size=length) > 0).astype(float)
    if loss == "poisson":
        return rng.poisson(np.exp(levels / 2) * 3).astype(float)
    return levels + rng.normal(size=length)


def assert_same_path(path, other, rtol=0.0):
    """With no tolerance, the two must be equal bit for bit."""
    for name in ("ends", "depths", "candidates", "container_sizes"):
        np.testing.assert_array_equal(getattr(path, name), getattr(other, name), err_msg=name)
    np.testing.assert_allclose(path.gains, other.gains, rtol=rtol)
    np.testing.assert_allclose(path.losses, other.losses, rtol=rtol)
    if other.validation_losses is not None:
        np.testing.assert_allclose(path.validation_losses, other.validation_losses, rtol=rtol)
    for k in {1, (len(path) + 1) // 2, len(path)}:
        for name, column in other.segments(k).items():
            np.testing.assert_allclose(path.segments(k)[name], column, rtol=rtol, err_msg=name)
