"""Tell where steps are the wrong model, and which keyword would suit the sequence.

The first test takes one pass over the residuals. The others run only where that gives cause.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.periods import are_dates
from binseg_gpu._losses import DeviationLoss
from binseg_gpu._trends.periodogram import find_periods
from binseg_gpu._trends.periods import calendar, snap
from binseg_gpu._trends.residuals import Residuals, find_trends
from binseg_gpu._trends.series import Series
from binseg_gpu._typing import Array, Bools, Floats, Ints

#: Residuals are correlated from this χ² of the lags 1 and 2 on. With dates, cycles are likelier.
_CHI2, _CHI2_WITH_DATES = 10.0, 6.0
#: Among several changes, or in fewer points, a missed one is the likelier cause, so it takes more.
_CLEAR_LENGTH, _CHI2_AMONG_STEPS = 100, 25.0
#: Plain steps look for a cycle in so many of a sequence's first points, which bounds the memory.
CYCLE_POINTS = 1 << 15
#: Nothing is said of a shorter sequence, in which any pattern is soon there.
_MIN_LENGTH = 32
#: The odd days of a week are passed over as spikes. This many, and 1% of the points, are a cause.
_MANY_SPIKES = 20
#: Steps that follow four cycles have more segments than this. If they are so short on average,
#: they are suspect whatever their residuals.
_CYCLE_SEGMENTS, _SHORT_SEGMENT = 8, 4.5
#: Lines that go up and down fewer times may be what the user is after, unless by the calendar.
_ZIGZAGS = 10
#: Changes follow the calendar if this many, and half of all, come again one period later.
_MIN_RECURRING = 4
#: A peak of the periodogram is off by up to this many cycles over the whole sequence.
_PEAK_ERROR = 0.15


class CycleSigns(NamedTuple):
    """What each sequence's steps and residuals suggest, before its points are read again."""

    lengths: Floats
    segments: Array
    spikes: Floats
    has_trend: Bools
    has_cause: Bools  # the residuals are correlated, or the segments very short
    is_suspect: Bools  # for that or another reason
    may_recur: Bools  # it has dates, and enough changes to follow the calendar

    @classmethod
    def of(
        cls,
        lengths: Floats,
        segments: Array,
        spikes: Floats,
        correlations: Floats,
        has_trend: Bools,
        dtype: Any,
    ) -> Self:
        """The first four are as in `Residuals`, and ``dtype`` is that of the positions."""
        # Choosing the ends of segments takes from the correlations too.
        excess = np.maximum(np.abs(correlations) - segments / lengths, 0.0)
        chi2 = lengths * (excess * excess).sum(axis=0).max(axis=0)
        bounds = np.where((segments > 2) | (lengths < _CLEAR_LENGTH), _CHI2_AMONG_STEPS, _CHI2)
        has_cause = chi2 > (_CHI2_WITH_DATES if are_dates(dtype) else bounds)
        has_cause |= (segments > _CYCLE_SEGMENTS) & (lengths < _SHORT_SEGMENT * segments)
        has_spikes = spikes >= np.maximum(lengths / 100, _MANY_SPIKES)
        # Steps may follow a cycle so closely that they leave no cause.
        has_many = segments > _CYCLE_SEGMENTS * np.where(has_trend, 1, 2)
        is_suspect = (lengths >= _MIN_LENGTH) & (has_cause | has_spikes | has_many)
        may_recur = are_dates(dtype) & (segments > _MIN_RECURRING + 1)
        return cls(lengths, segments, spikes, has_trend, has_cause, is_suspect, may_recur)

    @property
    def need_points(self) -> Bools:
        return self.is_suspect | self.may_recur


def advise(
    changes: Changes,
    residuals: Residuals,
    options: DetectOptions,
    take: Callable[[Ints], Series] | None,
    dtype: Any,
) -> Changes:
    """Fill in the doubts about the steps. ``dtype`` is that of the positions.

    ``take`` gives the points of some sequences. Without it no cycle is looked for.
    """
    is_long = residuals.lengths >= _MIN_LENGTH
    # Under other losses the noise may grow with the level, and only a gross trend can be told.
    if isinstance(options.loss, DeviationLoss):
        has_slope, has_trend = (is_long & own for own in find_trends(changes, residuals))
        changes = changes._replace(has_slope=has_slope, has_trend=changes.has_trend | has_trend)
    if take is None:
        return changes
    sizes = residuals.lengths, residuals.segments, residuals.spikes
    signs = CycleSigns.of(*sizes, residuals.correlations, changes.has_trend, dtype)
    periods = suggest_periods(signs, changes.model, take, dtype, options.period == "auto")
    return changes._replace(has_trend=changes.has_trend | (periods > 0), periods=periods)


def advise_on_lines(changes: Changes, take: Callable[[Ints], Series], dtype: Any) -> Changes:
    """Look for a cycle that the lines zigzag along."""
    periods, segments = changes.periods.copy(), changes.model.counts(len(changes.periods))
    if len(chosen := np.flatnonzero(segments > _CYCLE_SEGMENTS)):
        found, is_square = find_periods(series := take(chosen).longest_stretch())
        found, is_calendar = snap(found, _PEAK_ERROR, series.usual_steps(), series.spans, dtype)
        periods[chosen] = found * (is_calendar | (~is_square & (_ZIGZAGS * found < series.spans)))
    return changes._replace(has_trend=periods > 0, periods=periods)


def suggest_periods(
    signs: CycleSigns,
    model: Segments,
    take: Callable[[Ints], Series],
    dtype: Any,
    is_asked: bool = False,
) -> Floats:
    """Give the period of each sequence that has a cycle which its steps do not explain; else 0."""
    lengths, segments, periods = signs.lengths, signs.segments, np.zeros(len(signs.lengths))
    if len(chosen := np.flatnonzero(signs.may_recur)):
        periods[chosen] = _recurring(take(chosen), model.take(chosen), calendar(dtype))
    has_cause = signs.has_cause | (periods > 0)
    is_suspect = signs.is_suspect | (has_cause & (lengths >= _MIN_LENGTH))
    if not len(chosen := np.flatnonzero(is_suspect | is_asked)):
        return periods
    series = take(chosen).longest_stretch()
    found, is_square = find_periods(series)
    if found.any():
        points_per_cycle, steps = found * series.lengths / series.spans, series.usual_steps()
        per_cycle = np.rint(((segments - 1) / lengths)[chosen] * points_per_cycle)
        found, is_calendar = snap(found, _PEAK_ERROR, steps, series.spans, dtype)
        # Stairs have a peak too, and spikes can hide that a wave is square.
        are_steps = (per_cycle == 1) & ~(has_cause | signs.has_trend)[chosen]
        is_wild = (signs.spikes > lengths / 100)[chosen]
        is_square |= (per_cycle == 2) & is_wild & (points_per_cycle > 2 * _SHORT_SEGMENT)
        is_cycle = (found > 0) & ~are_steps & (is_calendar | ~is_square)
        # Points that alternate are correlated noise, for all that steps need to know.
        is_cycle &= is_asked | is_calendar | (found > 2 * steps)
        periods[chosen[is_cycle]] = found[is_cycle]
    return periods


def _recurring(series: Series, model: Segments, lengths: Floats) -> Floats:
    """Give the one of these periods after which the most changes come again; 0 if few do."""
    index = model.starts - model.starts[model.is_first][model.sequences]
    is_change = (index > 0) & (index < series.lengths[model.sequences])
    owners, spans, steps = model.sequences[is_change], series.spans, series.usual_steps()
    times = series.times[series.starts[owners] + index[is_change]]
    changes = np.bincount(owners, minlength=len(series))
    # As complex numbers, the changes are in order by sequence and then by time.
    keys, periods = owners + 1j * times, np.zeros(len(series))
    most = np.maximum(changes / 2, _MIN_RECURRING) - 0.5
    for length in lengths:
        margins = np.maximum(0.6 * steps, length / 100)
        low, high = (
            np.searchsorted(keys, keys + 1j * (length + side * margins[owners])) for side in (-1, 1)
        )
        again = np.bincount(owners, high > low, len(series))
        # Where changes are dense, many come again by chance.
        is_best = (again > most) & (16 * margins * changes < spans) & (length > 4 * steps)
        periods, most = np.where(is_best, length, periods), np.where(is_best, again, most)
    return periods
