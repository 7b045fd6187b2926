"""Tell where steps are the wrong model, and which keyword would suit the sequence.

Each test but the first, which is one pass over the residuals, runs only where that gives cause.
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
from binseg_gpu._losses import DeviationLoss
from binseg_gpu._trends.periodogram import find_periods
from binseg_gpu._trends.periods import calendar, snap
from binseg_gpu._trends.series import Series
from binseg_gpu._trends.stairs import Steps, compare_with_slopes
from binseg_gpu._typing import Bools, Floats, Ints

#: Residuals are correlated, at a lag of one or two, from this many standard errors on.
_CORRELATION_SE = 4.0
#: The level wanders if the slopes and curvatures within segments gain this many standard errors
#: more than noise would, and this many times as much. A step that was missed gains less.
_WANDER_SE, _WANDER_RATIO = 7.0, 2.0
#: So it does if residuals are this correlated, and a segment is under so many correlation times.
_STRONG_CORRELATION, _MIN_REVERSIONS = 0.8, 7.0
#: Most of the steps that follow a random walk have a strength below this.
_WEAK = 4.0
#: So many changes, so close together on average, may be a short cycle. Twice as many may be any.
_MANY_CHANGES, _SHORT_SEGMENT = 8, 4.5
#: Changes follow the calendar if this many, and half of all, come again one period later.
_MIN_RECURRING = 4
#: A peak of the periodogram is off by up to this many cycles over the whole sequence.
_PEAK_ERROR = 0.15
#: Residual squares below this share of the levels' are rounding.
_ROUNDING = 2.0**-80


class _Residuals(NamedTuple):
    """What the residuals about each sequence's steps show."""

    are_correlated: Bools
    wander: Bools  # within the segments
    share_slope: Bools  # steps on one slope explain the sequence better, and leave no wandering


def advise(
    changes: Changes,
    sums: ShapeSums,
    noise: Noise,
    options: DetectOptions,
    take: Callable[[Ints], Series] | None,
    dtype: Any,
) -> Changes:
    """Fill in the doubts about the steps. ``take`` gives the points of some sequences.

    Without it no cycle is looked for. ``dtype`` is that of the positions.
    """
    model, is_deviation = changes.model, isinstance(options.loss, DeviationLoss)
    lengths = model.reduce(np.add, model.sizes)
    floors = _ROUNDING * model.reduce(np.add, sums.weights * sums.levels**2)
    floors += is_deviation * lengths * noise.quanta_squared / 12
    # Under other losses the noise may grow with the level, and only a gross trend can be told.
    residuals = _judge_residuals(changes, sums, floors, tries_lines=is_deviation)
    has_slope = residuals.share_slope
    has_trend = changes.has_trend | has_slope | residuals.wander
    periods = changes.periods
    if take is not None:
        # The odd days of a week are passed over as spikes.
        has_spikes = noise.wild_rates * lengths > np.maximum(lengths / 100, _MIN_RECURRING)
        has_cause = residuals.are_correlated | residuals.wander | has_spikes
        # Steps may follow a cycle so closely that they leave no cause.
        most = _MANY_CHANGES * np.where(has_trend, 1, 2)
        is_wanted = (model.counts(len(lengths)) > most) | (options.period == "auto")
        periods = _suggest_periods(model, has_cause, is_wanted, take, dtype)
    return changes._replace(
        has_trend=has_trend | (periods > 0), has_slope=has_slope, periods=periods
    )


def _judge_residuals(
    changes: Changes, sums: ShapeSums, floors: Floats, tries_lines: bool
) -> _Residuals:
    """No channel's squares count as less than its sequence's ``floors``."""
    model, sizes = changes.model, changes.model.sizes.astype(np.float64)
    spreads = sizes * (sizes * sizes - 1) / 12
    bends = spreads * (sizes * sizes - 4) / 15
    shapes = sums.tilts**2 / np.maximum(spreads, 0.5) + sums.bends**2 / np.maximum(bends, 0.5)
    terms = np.stack([sums.squares, sums.lag_one, sums.lag_two, shapes])
    squares, lag_one, lag_two, shapes = model.reduce(np.add, terms)
    counts = np.stack([sizes, sums.weights, np.ones_like(sizes), np.minimum(sizes - 1, 2)])
    n, weights, segments, dof = model.reduce(np.add, counts)
    squares, no_flags = np.maximum(squares, floors) + 1e-300, np.zeros(len(n), np.bool_)
    # Fitting a level takes about one variance from each lag's sum, and choosing its ends as much.
    lags = np.stack([lag_one, lag_two]) / squares + segments / n
    are_correlated = (np.abs(lags) > _CORRELATION_SE / np.sqrt(n) + segments / n).any(axis=(0, 1))
    if not tries_lines:
        return _Residuals(are_correlated, no_flags, no_flags)

    rho = np.clip(lags[0] - AR1_SHRINK_SE / np.sqrt(n), 0.0, 1 - 1 / n)
    noise = squares / np.maximum(n - 2 * segments, 1) * (1 + rho) / (1 - rho)
    gains, dof = (shapes / noise).sum(axis=0), dof * len(noise)
    wander = gains > np.maximum(dof + _WANDER_SE * np.sqrt(2 * dof), _WANDER_RATIO * dof)
    wander &= segments > 2
    wander |= (
        (lags[0] > _STRONG_CORRELATION) & ((1 - lags[0]) * n < _MIN_REVERSIONS * segments)
    ).any(axis=0)
    # From here on the noise is 1, and so is the mean weight.
    scales = (noise**-0.5)[:, model.sequences]
    levels = sums.levels * scales * np.sqrt(weights / n)[model.sequences]
    steps = Steps(model, levels, sums.tilts * scales)
    share_slope = no_flags.copy()
    if len(chosen := np.flatnonzero(steps.look_like_stairs())):
        share_slope[chosen], are_lines = compare_with_slopes(steps.take(chosen))
        wander[chosen] |= are_lines
    if len(chosen := np.flatnonzero(segments > _MANY_CHANGES + 2)):
        is_weak = changes.gains < _WEAK * changes.penalties[model.sequences]
        wander[chosen] |= (2 * model.reduce(np.add, 1 * is_weak) > segments)[chosen] & steps.take(
            chosen
        ).walk()
    return _Residuals(are_correlated, wander & ~share_slope, share_slope)


def _suggest_periods(
    model: Segments, has_cause: Bools, is_wanted: Bools, take: Callable[[Ints], Series], dtype: Any
) -> Floats:
    """Give the period of each sequence that has a cycle which its steps do not explain; else 0."""
    count = len(has_cause)
    segments, periods = model.counts(count), np.zeros(count)
    lengths = model.reduce(np.add, model.sizes)
    has_cause = has_cause | ((segments > _MANY_CHANGES) & (lengths < _SHORT_SEGMENT * segments))
    if len(calendar(dtype)) and len(chosen := np.flatnonzero(segments > _MIN_RECURRING + 1)):
        periods[chosen] = _recurring(take(chosen), model.take(chosen), calendar(dtype))
        has_cause |= periods > 0
    if len(chosen := np.flatnonzero(has_cause | is_wanted)):
        series = take(chosen)
        found, is_square = find_periods(series)
        steps, cycles = series.usual_steps(), series.spans / found
        found, is_calendar = snap(found, _PEAK_ERROR, steps, series.spans, dtype)
        # Stairs have a peak too, but a change in most cycles leaves nothing of it.
        per_cycle = (segments[chosen] - 1) / cycles
        are_stairs = ~has_cause[chosen] & (per_cycle > 0.5) & (per_cycle < 1.5)
        are_steps = are_stairs | (is_square & ~is_calendar)
        periods[chosen] = np.where((found > 0) & ~are_steps, found, periods[chosen])
    return periods


def _recurring(series: Series, model: Segments, lengths: Floats) -> Floats:
    """Give the one of these periods after which the most changes come again; 0 if few do."""
    is_change, spans, steps = ~model.is_first, series.spans + 1e-300, series.usual_steps()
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
