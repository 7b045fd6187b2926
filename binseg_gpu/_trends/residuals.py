"""What the residuals about each sequence's steps show, and whether that is a trend.

``kernels/detect/advice.cuh`` restates the plain case.
"""

from typing import NamedTuple

import numpy as np

from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.cleaning import Noise
from binseg_gpu._detection.preprocessor import ShapeSums
from binseg_gpu._detection.rules import AR1_SHRINK_SE
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._losses import DeviationLoss
from binseg_gpu._offsets import offsets_of
from binseg_gpu._trends.stairs import Steps
from binseg_gpu._typing import Array, Bools, Floats, Ints

#: The level wanders if the slopes and curvatures within segments gain this many standard errors
#: more than noise would, and this many times as much. A step that was missed gains less.
_WANDER_SE, _WANDER_RATIO = 7.0, 2.0
#: A shorter segment may have been cut from noise of its own, so its shape does not count.
_MIN_SHAPED = 10
#: Residuals also wander if they are this correlated, in segments of so few correlation times.
_STRONG_CORRELATION, _MIN_REVERSIONS = 0.8, 7.0
#: A walk is told from this many segments on. Most of its steps have a strength below the second.
_WALK_SEGMENTS, _WEAK = 11, 4.0
#: With more spikes for each value, cleaning has left runs that tilt like slopes.
_MAX_SPIKES = 0.1
#: Residual squares below this share of the levels' are rounding.
_ROUNDING = 2.0**-80


class Residuals(NamedTuple):
    # For each sequence.
    lengths: Floats
    segments: Ints
    spikes: Floats  # the wild points, which were pulled in
    dof: Floats  # the parameters of a slope and a curvature in each segment
    # (channels, sequences)
    shapes: Floats  # the squares that those explain
    variances: Floats  # where segments differ, near that of the noisiest
    correlations: Floats  # with a leading axis for the lags 1 and 2
    # (channels, segments)
    levels: Floats  # times the root of the mean weight
    tilts: Floats


def sum_up(
    model: Segments,
    levels: Floats,
    sums: ShapeSums,
    mean_weights: Floats,
    noise: Noise,
    options: DetectOptions,
) -> Residuals:
    segments, sizes = model.counts(len(mean_weights)), model.sizes.astype(np.float64)
    firsts = offsets_of(segments)[:-1]

    def total(array: Array) -> Floats:
        return np.add.reduceat(array, firsts, axis=-1)

    n, levels = total(sizes), levels * np.repeat(np.sqrt(mean_weights), segments)
    spreads = np.maximum(sizes * (sizes * sizes - 1) / 12, 0.5)
    shapes = (sums.tilts**2 + sums.bends**2 * (15 / np.maximum(sizes * sizes - 4, 5))) / spreads
    shapes *= sizes >= _MIN_SHAPED
    # About a median, the residuals have a mean.
    by_means = sums.totals**2 / sizes
    own = np.maximum(sums.squares - by_means, 0.0)
    floors = _ROUNDING * total(sizes * levels * levels) + 1e-300
    if isinstance(options.loss, DeviationLoss):
        floors += n * np.maximum(noise.quanta_squared / 12, noise.hidden)
    squares = np.maximum(total(own), floors)
    # Fitting a level takes about one variance from each lag's sum.
    lags = np.array([total(sums.lag_one), total(sums.lag_two)]) - total(by_means)
    correlations = lags / squares + segments / n
    # Weighted by their squares, the segments' variances have a mean that is too high by 2 points.
    loudest = total(own / np.repeat(squares, segments, axis=1) * own / (sizes + 1))
    variances = np.maximum(squares / np.maximum(n - 2 * segments, 1), loudest)
    dof, spikes = total(2.0 * (sizes >= _MIN_SHAPED)), noise.wild_rates * n
    return Residuals(
        n, segments, spikes, dof, total(shapes), variances, correlations, levels, sums.tilts
    )


def find_trends(changes: Changes, residuals: Residuals) -> tuple[Bools, Bools]:
    """Tell where steps on one slope are better than these, and where any trend is."""
    n, segments, lag_one = residuals.lengths, residuals.segments, residuals.correlations[0]
    rho = np.clip(lag_one - AR1_SHRINK_SE / np.sqrt(n), 0.0, 1 - 1 / n)
    long_run = residuals.variances * (1 + rho) / (1 - rho)
    gains, dof = (residuals.shapes / long_run).sum(axis=0), residuals.dof * len(long_run)
    has_trend = gains > np.maximum(dof + _WANDER_SE * np.sqrt(2 * dof), _WANDER_RATIO * dof)
    has_trend &= segments > 2
    is_slow = (1 - lag_one) * n < _MIN_REVERSIONS * segments
    has_trend |= (is_slow & (lag_one - segments / n > _STRONG_CORRELATION)).any(axis=0)

    scales, sizes = (
        np.repeat(long_run**-0.5, segments, axis=1),
        changes.model.sizes.astype(np.float64),
    )
    steps = Steps(segments, sizes, residuals.levels * scales, residuals.tilts * scales)
    has_slope, is_tame = np.zeros_like(has_trend), residuals.spikes < _MAX_SPIKES * n * len(scales)
    if len(chosen := np.flatnonzero(steps.look_like_stairs() & is_tame)):
        has_slope[chosen], are_lines = steps.take(chosen).compare_with_slopes()
        has_trend[chosen] |= are_lines
    if (has_many := segments >= _WALK_SEGMENTS).any():
        is_weak = changes.gains < _WEAK * changes.penalties[steps.sequences]
        if len(chosen := np.flatnonzero(has_many & (2 * steps.sum(1 * is_weak) > segments))):
            has_trend[chosen] |= steps.take(chosen).look_like_walk()
    return has_slope, has_trend
