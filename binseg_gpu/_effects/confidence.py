"""Confidence intervals: choose the likelihoods to profile, and convert back to the data's units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._detection.segments import Segments
from binseg_gpu._effects.intervals import Intervals, find_intervals
from binseg_gpu._effects.lines import Lines
from binseg_gpu._effects.profiles import Chance, Feature, Level, Rate, Spread
from binseg_gpu._effects.spikes import despike
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.points import Points
from binseg_gpu._losses import KnownNoiseLoss, Poisson
from binseg_gpu._trends.series import Series
from binseg_gpu._trends.spikes import without_spikes
from binseg_gpu._typing import Array, Floats, Ints

#: The margin of `_clip`, as a share of the spike limit of 3 standard deviations. That makes 1.5, as
#: is usual for Huber's estimator.
_CLIP_SHARE = 0.5


class ChunkFit(NamedTuple):
    """A chunk's changes, with their `sides`."""

    points: Points  # less any cycle and any one slope
    changes: Changes
    mean_weights: Floats  # without an exposure
    periods: Floats | None  # (sequences, periods), with 0 for none


class _Features(NamedTuple):
    features: list[Feature]
    units: Floats  # (sequences, parameters, channels): factors back to the data's units
    despiked: Array  # the values without their spikes


def confidence_intervals(
    fit: ChunkFit, options: DetectOptions, preprocessor: Preprocessor
) -> Intervals:
    """Bound each change's place, its difference in level, and that in slope or ratio of spreads."""
    changes, loss = fit.changes, options.loss
    model, sides = changes.model, changes.sides
    assert sides is not None
    assert options.confidence is not None
    if model.is_first.all():
        return Intervals(np.repeat(model.starts[:, None], 2, axis=1), np.zeros(sides.shape))
    build = _line_features if loss.takes_times else _step_features
    features, units, despiked = build(fit, options, preprocessor)
    places, bounds = find_intervals(features, changes, options.confidence, _cycle_inflations(fit))
    bounds *= units[model.sequences, None]
    estimates = sides[:, 1] - sides[:, 0]
    if not loss.takes_times:
        # The bounds on a step are relative to its estimate.
        bounds[:, :, 0] += estimates[:, None, 0]
    max_difference = loss.domain.maximum - loss.domain.minimum
    bounds[:, :, 0] = np.clip(bounds[:, :, 0], -max_difference, max_difference)
    if despiked is not fit.points.values:
        places = _widen_over_spikes(places, fit.points, despiked, model)
    if loss.has_spread:
        bounds[:, :, 1] = np.exp(loss.deviation_power * bounds[:, :, 1])
        estimates[:, 1] = sides[:, 1, 1] / sides[:, 0, 1]
    lows, highs = np.fmin(bounds[:, 0], estimates), np.fmax(bounds[:, 1], estimates)
    return Intervals(places, np.stack([lows, highs], 1))


def _widen_over_spikes(places: Ints, points: Points, despiked: Array, model: Segments) -> Ints:
    """Widen each interval over up to two spikes at each end, which could be of either level."""
    library, places = points.library, places.copy()
    despiked, right = library.to_device(despiked), np.flatnonzero(~model.is_first)
    allowed = model.starts[right - 1, None] + 1, model.stops[right, None] - 1
    for _ in range(2):
        beside = library.to_device(places[right] - np.array([1, 0]))
        is_spike = library.to_host((points.values[:, beside] != despiked[:, beside]).any(axis=0))
        places[right] = np.clip(places[right] + is_spike * np.array([-1, 1]), *allowed)
    return places


def _cycle_inflations(fit: ChunkFit) -> Floats:
    """Variance factors (K / (K − 1))²: a cycle seen K times absorbs 1 / K of noise and change."""
    points = fit.points
    if fit.periods is None:
        return np.ones(len(points))
    spans = points.times_at(points.offsets[1:] - 1)
    shares = np.fmin(fit.periods.max(axis=1) / spans, 0.5) * fit.periods.any(axis=1)
    return np.asarray((1 - shares) ** -2)


def _units(points: Sequences) -> Floats:
    """Powers of two near the ranges, ``(channels, sequences)``, so that no square underflows."""
    ranges = points.reduce("max", points.values) - points.reduce("min", points.values)
    return np.ldexp(1.0, np.maximum(np.frexp(ranges)[1], -1022))


def _line_features(fit: ChunkFit, options: DetectOptions, preprocessor: Preprocessor) -> _Features:
    series = Series.of(fit.points, fit.points.times)
    despiked = winsorised = series.values
    if (limits := fit.changes.spike_limits) is not None:
        is_weighted = fit.points.weights is not None
        despiked, winsorised, _ = without_spikes(series, limits.T, preprocessor, is_weighted)
    units = _units(replace(series, values=despiked))
    spans, scales = np.where(series.spans > 0, series.spans, 1.0), series.repeat(1 / units)
    weights = series.weights / series.repeat(fit.mean_weights)
    times = series.times / series.repeat(spans)
    series = replace(series, values=winsorised * scales, weights=weights, times=times)
    lines = Lines(series, despiked * scales, fit.changes.model, preprocessor)
    return _Features([lines], np.stack([units.T, (units / spans).T], axis=1), despiked)


def _step_features(fit: ChunkFit, options: DetectOptions, preprocessor: Preprocessor) -> _Features:
    points, model, loss = fit.points, fit.changes.model, options.loss
    despiked = despike(points, fit.changes, preprocessor)
    if points.weights is not None:
        points = replace(points, weights=points.weights / points.repeat(fit.mean_weights))
    if isinstance(loss, KnownNoiseLoss):
        family = Rate if isinstance(loss, Poisson) else Chance
        rate = family(points, model, preprocessor)
        return _Features([rate], np.ones((len(points), 1, 1)), despiked)
    units = _units(replace(points, values=despiked))
    scales = points.repeat(1 / units)
    scaled = replace(points, values=despiked * scales)
    level = unclipped = Level(scaled, model, preprocessor, is_pooled=not loss.has_spread)
    if (limits := fit.changes.spike_limits) is not None:
        # The place is judged on clipped points, which would bias the size.
        limits = limits.T / units / np.sqrt(fit.mean_weights)
        clipped = replace(points, values=_clip(points.values * scales, level, limits, model))
        level = Level(clipped, model, preprocessor, size_variances=unclipped.size_variances)
    if loss.fits_medians:
        level.size_variances = _variances_of_medians(unclipped, model)
    if options.trend == "slope":
        level.added_variances = _variances_from_slope(level, points, model)
    if not loss.has_spread:
        return _Features([level], units.T[:, None], despiked)
    spread = Spread(unclipped, model, preprocessor)
    return _Features([level, spread], np.stack([units.T, np.ones(units.T.shape)], axis=1), despiked)


def _clip(values: Array, level: Level, limits: Floats, model: Segments) -> Array:
    """Clip each segment to a margin about its own level and its neighbours'.

    A running median would not do: it removes an outlier anywhere but beside a change, which is
    where the noise moves the place.
    """
    points, means, is_first = level.points, level.means, model.is_first
    before = np.where(is_first, means, np.roll(means, 1, axis=1))
    after = np.where(np.roll(is_first, -1), means, np.roll(means, -1, axis=1))
    # The limits are from differences, which understate correlated noise.
    margins = _CLIP_SHARE * limits[:, model.sequences] / np.sqrt(1 - level.noise.correlations)
    segments, xp = model.divide(points), points.library.xp
    lows = np.minimum(np.minimum(before, after), means)
    highs = np.maximum(np.maximum(before, after), means)
    if points.weights is None:
        values = xp.maximum(values, segments.repeat(lows - margins))
        return xp.minimum(values, segments.repeat(highs + margins))
    reach = segments.repeat(margins) / xp.sqrt(points.weights)
    return xp.clip(values, segments.repeat(lows) - reach, segments.repeat(highs) + reach)


def _variances_of_medians(level: Level, model: Segments) -> Floats:
    """For each segment, its size times the variance of its median, allowing for correlation.

    That is 1 / (2 f)², where f is the density at the median, but no less than under normal noise.
    """
    segments, noise = model.divide(level.points), level.noise
    medians = segments.reduce("median", segments.values)
    xp, residuals = segments.library.xp, segments.values - segments.repeat(medians)
    distances = abs(residuals)
    bandwidths = np.sqrt(noise.dispersions) * model.sizes**-0.2
    is_near = distances <= segments.repeat(bandwidths)
    densities = segments.reduce("sum", is_near * 1.0) / (2 * bandwidths * model.sizes)
    variances = np.maximum(np.pi / 2 * noise.dispersions, 1 / (2 * densities) ** 2)
    # In coarsely rounded data a median can hop to the next value, unless its ties reach three
    # standard errors past the middle. With gap² / 3 added, two standard errors cover that hop.
    inflations = level.size_variances / noise.dispersions
    larger_side = segments.reduce("sum", xp.stack([residuals < 0, residuals > 0]) * 1.0).max(axis=0)
    may_hop = larger_side > (model.sizes - 3 * np.sqrt(model.sizes * inflations)) / 2
    gaps = segments.reduce("min", xp.where(distances > 0, distances, xp.inf))
    hops = np.where(may_hop & (gaps < np.inf), gaps * gaps / 3, 0.0)
    return np.asarray(variances * inflations + hops * level.weights)


def _variances_from_slope(level: Level, points: Points, model: Segments) -> Floats:
    """An error in the common slope enters a jump times the distance between segment middles."""
    segments = model.divide(points)
    middles = segments.reduce("sum", points.weigh(points.times)) / level.weights
    squares = segments.reduce("sum", points.weigh((points.times - segments.repeat(middles)) ** 2))
    totals = model.reduce(np.add, squares)
    variances = model.reduce(np.add, squares * level.size_variances) / totals / totals
    runs = middles - np.roll(middles, 1)
    return np.where(totals[model.sequences] > 0, variances[:, model.sequences] * runs * runs, 0.0)
