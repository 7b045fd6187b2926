"""Tell where steps are the wrong model, and which keyword would suit the sequence.

The first test takes one pass over the residuals. The others run only where that gives cause.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.cleaning import Noise
from binseg_gpu._detection.preprocessor import ShapeSums
from binseg_gpu._detection.rules import AR1_SHRINK_SE
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.periods import are_dates
from binseg_gpu._losses import DeviationLoss
from binseg_gpu._offsets import offsets_of
from binseg_gpu._trends.periodogram import find_periods
from binseg_gpu._trends.periods import calendar, snap
from binseg_gpu._trends.series import Series
from binseg_gpu._trends.stairs import Steps
from binseg_gpu._typing import Array, Bools, Floats, Ints

#: Residuals are correlated from this χ² of the lags 1 and 2 on. With dates, cycles are likelier.
_CORRELATION_CHI2 = {False: 18.0, True: 6.0}
#: The level wanders if the slopes and curvatures within segments gain this many standard errors
#: more than noise would, and this many times as much. A step that was missed gains less.
_WANDER_SE, _WANDER_RATIO = 7.0, 2.0
#: So it does if residuals are this correlated, and a segment is under so many correlation times.
_STRONG_CORRELATION, _MIN_REVERSIONS = 0.8, 7.0
#: A walk is told from this many segments on. Most of its steps have a strength below the second.
_WALK_SEGMENTS, _WEAK = 11, 4.0
#: Steps that follow four cycles have more segments than this. If they are so short on average,
#: they are suspect whatever their residuals.
_CYCLE_SEGMENTS, _SHORT_SEGMENT = 8, 4.5
#: Lines that go up and down fewer times may be what the user is after, unless by the calendar.
_ZIGZAGS = 10
#: Changes follow the calendar if this many, and half of all, come again one period later.
_MIN_RECURRING = 4
#: A peak of the periodogram is off by up to this many cycles over the whole sequence.
_PEAK_ERROR = 0.15
#: Residual squares below this share of the levels' are rounding.
_ROUNDING = 2.0**-80


class _Residuals(NamedTuple):
    """Of each sequence about its steps. Those with channels are ``(channels, sequences)``."""

    lengths: Floats
    segments: Ints
    mean_weights: Floats
    variances: Floats
    correlations: Floats  # (2, channels, sequences), at the lags 1 and 2
    shapes: Floats  # the squares that a slope and a curvature in each segment explain,
    dof: Floats  # and how many parameters those are


def advise(
    changes: Changes,
    sums: ShapeSums,
    noise: Noise,
    options: DetectOptions,
    take: Callable[[Ints], Series] | None,
    dtype: Any,
) -> Changes:
    """Fill in the doubts about the steps. ``dtype`` is that of the positions.

    ``take`` gives the points of some sequences. Without it no cycle is looked for.
    """
    is_deviation = isinstance(options.loss, DeviationLoss)
    residuals = _sum_up(changes, sums, is_deviation * noise.quanta_squared / 12)
    # Under other losses the noise may grow with the level, and only a gross trend can be told.
    if is_deviation:
        has_slope, has_trend = _find_trends(changes, sums, residuals)
        changes = changes._replace(has_slope=has_slope, has_trend=changes.has_trend | has_trend)
    if take is None:
        return changes
    lengths, segments = residuals.lengths, residuals.segments
    # Choosing the ends of segments takes from the correlations too.
    excess = np.maximum(np.abs(residuals.correlations) - segments / lengths, 0.0)
    chi2 = lengths * (excess * excess).sum(axis=0).max(axis=0)
    has_cause = chi2 > _CORRELATION_CHI2[are_dates(dtype)]
    # The odd days of a week are passed over as spikes.
    has_cause |= noise.wild_rates > np.maximum(0.01, _MIN_RECURRING / lengths)
    has_cause |= (segments > _CYCLE_SEGMENTS) & (lengths < _SHORT_SEGMENT * segments)
    # Steps may follow a cycle so closely that they leave no cause.
    is_wanted = segments > _CYCLE_SEGMENTS * np.where(changes.has_trend, 1, 2)
    periods = _suggest_periods(
        changes, segments, has_cause, is_wanted | (options.period == "auto"), take, dtype
    )
    return changes._replace(has_trend=changes.has_trend | (periods > 0), periods=periods)


def advise_on_lines(changes: Changes, take: Callable[[Ints], Series], dtype: Any) -> Changes:
    """Look for a cycle that the lines zigzag along."""
    periods, segments = changes.periods.copy(), changes.model.counts(len(changes.periods))
    if len(chosen := np.flatnonzero(segments > _CYCLE_SEGMENTS)):
        found, is_square = find_periods(series := take(chosen))
        found, is_calendar = snap(found, _PEAK_ERROR, series.usual_steps(), series.spans, dtype)
        periods[chosen] = found * (is_calendar | (~is_square & (_ZIGZAGS * found < series.spans)))
    return changes._replace(has_trend=periods > 0, periods=periods)


def _sum_up(changes: Changes, sums: ShapeSums, min_variances: Floats) -> _Residuals:
    segments = changes.model.counts(len(changes.penalties))
    firsts, sizes = offsets_of(segments)[:-1], changes.model.sizes.astype(np.float64)

    def total(array: Array) -> Floats:
        return np.add.reduceat(array, firsts, axis=-1)

    n, squares = total(sizes), sizes * sizes
    spreads = np.maximum(sizes * (squares - 1) / 12, 0.5)
    shapes = (sums.tilts**2 + sums.bends**2 * (15 / np.maximum(squares - 4, 5))) / spreads
    floors = _ROUNDING * total(sums.weights * sums.levels**2) + n * min_variances
    squares = np.maximum(total(sums.squares), floors) + 1e-300
    # Fitting a level takes about one variance from each lag's sum.
    correlations = np.array([total(sums.lag_one), total(sums.lag_two)]) / squares + segments / n
    variances, dof = squares / np.maximum(n - 2 * segments, 1), total(np.minimum(sizes - 1, 2))
    return _Residuals(
        n, segments, total(sums.weights) / n, variances, correlations, total(shapes), dof
    )


def _find_trends(changes: Changes, sums: ShapeSums, residuals: _Residuals) -> tuple[Bools, Bools]:
    """Tell where steps on one slope are better than these, and where any trend is."""
    n, segments, lag_one = residuals.lengths, residuals.segments, residuals.correlations[0]
    rho = np.clip(lag_one - AR1_SHRINK_SE / np.sqrt(n), 0.0, 1 - 1 / n)
    long_run = residuals.variances * (1 + rho) / (1 - rho)
    gains, dof = (residuals.shapes / long_run).sum(axis=0), residuals.dof * len(long_run)
    has_trend = gains > np.maximum(dof + _WANDER_SE * np.sqrt(2 * dof), _WANDER_RATIO * dof)
    has_trend &= segments > 2
    is_slow = (1 - lag_one) * n < _MIN_REVERSIONS * segments
    has_trend |= (is_slow & (lag_one > _STRONG_CORRELATION)).any(axis=0)

    scales = 1 / np.sqrt(long_run)
    levels = sums.levels * np.repeat(scales * np.sqrt(residuals.mean_weights), segments, axis=1)
    tilts = sums.tilts * np.repeat(scales, segments, axis=1)
    steps = Steps(segments, changes.model.sizes.astype(np.float64), levels, tilts)
    has_slope = np.zeros_like(has_trend)
    if len(chosen := np.flatnonzero(steps.look_like_stairs())):
        has_slope[chosen], are_lines = steps.take(chosen).compare_with_slopes()
        has_trend[chosen] |= are_lines
    if (has_many := segments >= _WALK_SEGMENTS).any():
        is_weak = changes.gains < _WEAK * changes.penalties[steps.sequences]
        if len(chosen := np.flatnonzero(has_many & (2 * steps.sum(1 * is_weak) > segments))):
            has_trend[chosen] |= steps.take(chosen).walk()
    return has_slope, has_trend


def _suggest_periods(
    changes: Changes,
    segments: Ints,
    has_cause: Bools,
    is_wanted: Bools,
    take: Callable[[Ints], Series],
    dtype: Any,
) -> Floats:
    """Give the period of each sequence that has a cycle which its steps do not explain; else 0."""
    periods = np.zeros(len(segments))
    if len(calendar(dtype)) and len(chosen := np.flatnonzero(segments > _MIN_RECURRING + 1)):
        periods[chosen] = _recurring(take(chosen), changes.model.take(chosen), calendar(dtype))
        has_cause = has_cause | (periods > 0)
    if not len(chosen := np.flatnonzero(has_cause | is_wanted)):
        return periods
    series = take(chosen)
    found, is_square = find_periods(series)
    if found.any():
        per_cycle = (segments[chosen] - 1) * found / series.spans
        found, is_calendar = snap(found, _PEAK_ERROR, series.usual_steps(), series.spans, dtype)
        # Stairs have a peak too, but a change in each cycle leaves nothing of it.
        are_stairs = ~(has_cause | changes.has_trend)[chosen] & (np.abs(per_cycle - 1) < 0.5)
        is_cycle = (found > 0) & ~are_stairs & (is_calendar | ~is_square)
        periods[chosen[is_cycle]] = found[is_cycle]
    return periods


def _recurring(series: Series, model: Segments, lengths: Floats) -> Floats:
    """Give the one of these periods after which the most changes come again; 0 if few do."""
    is_change, spans, steps = ~model.is_first, series.spans, series.usual_steps()
    owners = model.sequences[is_change]
    times, changes = series.times[model.starts[is_change]], np.bincount(owners)
    # As complex numbers, the changes are in order by sequence and then by time.
    keys, periods = owners + 1j * times, np.zeros(len(series))
    most = np.maximum(changes / 2, _MIN_RECURRING) - 0.5
    for length in lengths:
        margins = np.maximum(0.6 * steps, length / 100)
        low, high = (
            np.searchsorted(keys, keys + 1j * (length + side * margins[owners])) for side in (-1, 1)
        )
        again = np.bincount(owners, high > low)
        # Where changes are dense, many come again by chance.
        is_best = (again > most) & (16 * margins * changes < spans) & (length > 4 * steps)
        periods, most = np.where(is_best, length, periods), np.where(is_best, again, most)
    return periods
