"""One slope for all the segments of a sequence."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.rules import PENALTY_OFFSET, chi2_threshold
from binseg_gpu._detection.segments import Segments
from binseg_gpu._trends.series import Series, about_means
from binseg_gpu._typing import Floats

#: The stairs that a slightly wrong slope leaves are seldom stronger than this.
_STAIR_STRENGTH = 3.0


class Slopes(NamedTuple):
    values: Floats  # (channels, sequences), for each unit of the times
    errors: Floats  # their standard errors, from how the segments disagree
    #: For each sequence: −2 log likelihood under AR(1) noise, plus a penalty for each change.
    criteria: Floats


def best_slopes(series: Series, changes: Changes, best: Slopes | None = None) -> Slopes:
    """Fit with all the changes, and without those that may be stairs. Keep what beats ``best``."""
    model = changes.model
    is_strong = changes.gains > _STAIR_STRENGTH * changes.penalties[model.sequences]
    for tried in (model, model.keep_cuts(is_strong), changes.strongest()):
        own = fit_slopes(series, tried)
        pairs = zip(own, best or own, strict=True)
        best = Slopes(*(np.where(own.criteria < (best or own).criteria, *pair) for pair in pairs))
    assert best is not None
    return best


def fit_slopes(series: Series, model: Segments) -> Slopes:
    """Pool the least squares slopes within the segments."""
    times, values = (
        about_means(own, series.weights, model) for own in (series.times, series.values)
    )
    weighted = series.weights * times
    spreads, products = (
        np.add.reduceat(weighted * own, model.starts, axis=-1) for own in (times, values)
    )
    totals = model.reduce(np.add, spreads) + 1e-300
    slopes = model.reduce(np.add, products) / totals
    misses = products - slopes[:, model.sequences] * spreads
    errors = np.sqrt(model.reduce(np.add, misses * misses)) / totals

    residuals = (values - series.repeat(slopes) * times) * np.sqrt(series.weights)
    before = np.roll(residuals, 1, axis=1)
    before[:, model.starts] = 0.0
    squares = series.sum(residuals * residuals) + 1e-300
    rho = np.clip(series.sum(residuals * before) / squares, 0.0, 1 - 1 / series.lengths)
    n, changes = series.lengths, model.counts(len(series)) - 1
    levels = 2 * np.log(n / np.maximum(changes, 1)) + PENALTY_OFFSET
    # Each change also takes about three points from those that tell the noise.
    penalties = (
        changes * chi2_threshold(levels, series.channels) * n / np.maximum(n - 2 - 3 * changes, 1)
    )
    # No fit counts as better than rounding lets the values be.
    floors = 2.0**-90 * series.sum(series.weights * series.values**2)
    criteria = n * np.log(np.maximum(squares * (1 - rho * rho), floors)).sum(axis=0) + penalties
    return Slopes(slopes, errors, criteria)
