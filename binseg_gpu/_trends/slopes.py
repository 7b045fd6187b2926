"""One slope for all the segments of a sequence."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.rules import PENALTY_OFFSET, chi2_threshold
from binseg_gpu._detection.segments import Segments
from binseg_gpu._trends.series import Series, subtract_means
from binseg_gpu._typing import Floats

#: The false steps that a slightly wrong slope leaves seldom gain more than this many penalties.
_MAX_STAIR_GAIN = 3.0
#: Residual squares below this share of the values' squares are rounding error.
_ROUNDING = 2.0**-90


class Slopes(NamedTuple):
    values: Floats  # (channels, sequences), for each unit of the times
    errors: Floats  # their cluster-robust standard errors, with the segments as clusters
    #: For each sequence: −2 log likelihood under AR(1) noise, plus a penalty for each change.
    criteria: Floats


def best_slopes(series: Series, changes: Changes, best: Slopes | None = None) -> Slopes:
    """Fit with all changes, then only strong ones. Replace ``best`` where the criterion falls."""
    model = changes.model
    is_strong = changes.gains > _MAX_STAIR_GAIN * changes.penalties[model.sequences]
    for tried in (model, model.keep_cuts(is_strong), changes.strongest()):
        fit = fit_slopes(series, tried)
        best = best or fit
        is_better = fit.criteria < best.criteria
        best = Slopes(*(np.where(is_better, new, old) for new, old in zip(fit, best, strict=True)))
    assert best is not None
    return best


def fit_slopes(series: Series, model: Segments) -> Slopes:
    """Pool the least squares slopes within the segments."""
    times = subtract_means(series.times, series.weights, model)
    values = subtract_means(series.values, series.weights, model)
    weighted = series.weights * times
    time_squares = np.add.reduceat(weighted * times, model.starts)
    products = np.add.reduceat(weighted * values, model.starts, axis=-1)
    totals = model.reduce(np.add, time_squares) + 1e-300
    slopes = model.reduce(np.add, products) / totals
    scores = products - slopes[:, model.sequences] * time_squares
    errors = np.sqrt(model.reduce(np.add, scores * scores)) / totals

    residuals = (values - series.repeat(slopes) * times) * np.sqrt(series.weights)
    lagged = np.roll(residuals, 1, axis=1)
    lagged[:, model.starts] = 0.0
    squares = series.sum(residuals * residuals) + 1e-300
    rho = np.clip(series.sum(residuals * lagged) / squares, 0.0, 1 - 1 / series.lengths)
    n, changes = series.lengths, model.counts(len(series)) - 1
    chi2 = 2 * np.log(n / np.maximum(changes, 1)) + PENALTY_OFFSET
    # Each change also takes about three degrees of freedom from the estimate of the noise.
    penalties = (
        changes * chi2_threshold(chi2, series.channels) * n / np.maximum(n - 2 - 3 * changes, 1)
    )
    floors = _ROUNDING * series.sum(series.weights * series.values**2)
    criteria = n * np.log(np.maximum(squares * (1 - rho * rho), floors)).sum(axis=0) + penalties
    return Slopes(slopes, errors, criteria)
