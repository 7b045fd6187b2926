"""What a model of steps leaves: the size of its residuals, and of their differences."""

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._detection.rules import Scatter
from binseg_gpu._detection.segments import Segments
from binseg_gpu._offsets import offsets_of
from binseg_gpu._scanning.contract import Fits, Problem
from binseg_gpu._typing import Array, Floats, Ints


def scatter_of(problem: Problem, library: ArrayLibrary, model: Segments, fits: Fits) -> Scatter:
    """Give that of each segment."""
    xp, firsts = library.xp, offsets_of(model.sizes)[:-1]
    values, weights = _points_in(problem, library, model)
    residuals = values - library.repeat_runs(fits.parameters[:, 0].T, model.sizes)
    squares = residuals * residuals
    steps = squared_steps(library, residuals, weights, firsts)
    terms = xp.concatenate([squares if weights is None else squares * weights, steps])
    sums = library.reduce_runs("sum", terms, firsts, model.sizes).reshape(2, len(values), -1)
    variances = problem.loss.variances(fits.parameters.transpose(1, 2, 0))
    return Scatter(bounded(fits.losses), *np.where(variances > 0, sums / variances, 0).sum(axis=1))


def bounded(losses: Floats) -> Floats:
    """A sequence of one point has no spread, and so a loss of −∞. Any number will do for it."""
    return np.where(losses == -np.inf, 0.0, losses)


def signed_steps(library: ArrayLibrary, values: Array, firsts: Ints) -> Array:
    """Each point's difference from the one before; 0 for the ``firsts``."""
    steps = library.xp.concatenate([values[:, :1], values[:, 1:] - values[:, :-1]], axis=1)
    return library.put(steps, firsts, 0.0)


def squared_steps(
    library: ArrayLibrary, values: Array, weights: Array | None, firsts: Ints
) -> Array:
    """The squares of the `signed_steps`.

    Each counts at the harmonic mean of the two weights. Where heavy points are as noisy as light
    ones, that makes them look correlated, which raises the price as it should.
    """
    xp, steps = library.xp, signed_steps(library, values, firsts)
    steps *= steps
    if weights is not None:
        before = xp.concatenate([weights[:1], weights[:-1]])
        steps *= 2 * weights * (before / (weights + before))
    return steps


def _points_in(
    problem: Problem, library: ArrayLibrary, model: Segments
) -> tuple[Array, Array | None]:
    if model.sizes.sum() == problem.offsets[-1]:
        return problem.values, problem.weights
    xp, index = library.xp, library.run_indices(model.starts, model.sizes)
    weights = None if problem.weights is None else xp.take(problem.weights, index, axis=0)
    return xp.take(problem.values, index, axis=1), weights
