"""Signals and comparisons that several test files use."""

import numpy as np
import pytest

from binseg_gpu._losses import LOSSES, LevelLoss

#: In place of the ``loss`` fixture, which has only those that take counts. The first is
#: the one that the quick tier runs where each case compiles.
every_loss = pytest.mark.parametrize("loss", sorted(LOSSES, key=lambda name: name != "mean_norm"))
#: For the tests of Numba's loops. Under any other loss they would compare NumPy with itself.
every_compiled_loss = pytest.mark.parametrize(
    "loss", [name for name in every_loss.args[1] if LOSSES[name].tuning.numba]
)

every_level_loss = pytest.mark.parametrize(
    "loss", [name for name in every_loss.args[1] if isinstance(LOSSES[name], LevelLoss)]
)


def fit_for(loss, values):
    """The same values if the loss takes them all, or else their remainders within its domain."""
    least, most, is_integral = LOSSES[loss].domain[:3]
    fitting = np.round(values) if is_integral else np.asarray(values)
    if np.any(fitting < least) or np.any(fitting > most):
        fitting = np.maximum(np.abs(fitting), least)
        return least + (fitting - least) % (most - least + is_integral)
    return values if np.array_equal(fitting, values, equal_nan=True) else fitting


def noisy_steps(rng, length, loss="mean_norm", segments=4):
    changes = np.sort(rng.integers(0, length, segments - 1))
    levels = np.repeat(rng.normal(0, 2, segments), np.diff([0, *changes, length]))
    if loss == "bernoulli":
        return (levels + rng.logistic(size=length) > 0).astype(float)
    if loss == "poisson":
        return rng.poisson(np.exp(levels / 2) * 3).astype(float)
    return fit_for(loss, levels + rng.normal(size=length))


def hard_values(rng, length):
    steps, middle = noisy_steps(rng, length), np.arange(length) > length // 3
    return [
        steps,
        steps + 1e9,
        steps - 1e15,
        steps + 1e9 * middle,
        steps * 1e-3 + 1e9 * middle,
        steps * 1e-9 + 1e9 * middle,
        steps * np.where(middle, 1e-40, 1),
        np.where(np.arange(length) == 7, 1e30, steps),
        steps * 1e-140,
        steps * 1e150,
        np.round(steps, 1) + 50,
        np.repeat([0.1, 0.7, 0.3], length // 3),
        np.full(length, 0.1),
        1 + 2.0**-52 * rng.integers(0, 3, length),
        np.arange(length) % 2,
    ]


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
