"""The periods that a call asks for, in the units of each sequence's times."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.periods import YEAR_DAYS, Period, are_dates
from binseg_gpu._input.times import time_unit
from binseg_gpu._trends.cycles import Cycles
from binseg_gpu._trends.periodogram import find_periods
from binseg_gpu._trends.phases import Tables
from binseg_gpu._trends.series import Series, equal_blocks, for_each_channel
from binseg_gpu._typing import Bools, Floats

#: ``period="auto"`` finds at most this many, such as a week and a year.
AUTO_PERIODS = 2
#: An hour, a day, a week and a year.
_CALENDAR_DAYS = np.array([1 / 24, 1.0, 7.0, YEAR_DAYS])
#: Real noise is far from independent, so a period this many cycles in all from one of those is it.
_CALENDAR_PULL = 0.15
#: Before changes are known, a cycle is fitted within blocks of two periods, or of this many points.
_MIN_BLOCK = 16
#: The Gauss–Newton steps for a period. None moves it by more than this many cycles in all.
_TUNING_STEPS, _MAX_MOVE = 4, 0.25
#: After a move of under this many cycles in all, no step follows. Each takes so many rounds of fit.
_SETTLED, _TUNING_ROUNDS = 0.005, 3
#: They take only so many harmonics, since higher ones could lock on to a second, short cycle.
_TUNED_HARMONICS = 16


def given_periods(series: Series, periods: tuple[Period, ...], dtype: Any) -> Floats:
    """Give them as ``(sequences, periods)``. With dates, a plain number counts the usual step."""
    units = np.ones((len(series), len(periods)))
    if are_dates(dtype):
        is_duration = [period.is_duration for period in periods]
        units = np.where(
            is_duration, time_unit(dtype), _exact(series.usual_steps(), dtype)[:, None]
        )
    return units * [period.length for period in periods]


def _exact(steps: Floats, dtype: Any) -> Floats:
    """The mean of some months is not quite a twelfth of a year. Make it so."""
    if not are_dates(dtype):
        return steps
    month = YEAR_DAYS / 12 * time_unit(dtype)
    months = np.rint(steps / month) * month
    return np.where(np.abs(steps - months) < 0.002 * months, months, steps)


def calendar(dtype: Any) -> Floats:
    """The periods of the calendar in the units of such positions; none unless they are dates."""
    return _CALENDAR_DAYS * time_unit(dtype) if are_dates(dtype) else np.empty(0)


def snap(
    periods: Floats, errors: Floats | float, steps: Floats, spans: Floats, dtype: Any
) -> tuple[Floats, Bools]:
    """Move each period to one of the calendar, or else to whole steps, if within its error.

    ``errors`` are in cycles over the sequence's span. Also tell which are those of the calendar.
    """
    steps = _exact(steps, dtype)
    whole, is_calendar = np.rint(periods / steps) * steps, np.zeros(periods.shape, np.bool_)
    snapped = np.where(np.abs(whole - periods) * spans <= errors * periods**2, whole, periods)
    for length in calendar(dtype):
        is_near = (
            np.abs(length - periods) * spans <= np.maximum(errors, _CALENDAR_PULL) * periods**2
        )
        is_near &= periods > 0
        snapped, is_calendar = np.where(is_near, length, snapped), is_calendar | is_near
    return snapped, is_calendar


def block_widths(series: Series, periods: Floats) -> Floats:
    """See `_MIN_BLOCK`."""
    cycles = np.maximum((series.spans + 1e-300) / (periods.max(axis=1) + 1e-300), 1.0)
    return np.asarray(np.maximum(2 * (series.lengths - 1) / cycles, _MIN_BLOCK))


def complete(
    series: Series, firsts: Floats, dtype: Any, find_steps: Callable[[Series], Changes]
) -> Floats:
    """Refine the first period of each sequence, and look for a second in what its cycle leaves."""
    series, periods = series.within_fences(), np.zeros((len(series), AUTO_PERIODS))
    no_cuts = Segments.unsplit(series.offsets)
    firsts, _, rest = _tune(series, firsts[:, None], no_cuts, turns=2)
    seconds, firsts = find_periods(replace(series, values=rest).longest_stretch())[0], firsts[:, 0]
    # The first may leave its higher harmonics, and if it changes in size, peaks beside its lower.
    numbers = np.rint(firsts / seconds)
    distances = np.abs(1 / seconds - numbers / firsts) * series.spans
    seconds[(numbers > 0) & (distances < np.where(numbers > _TUNED_HARMONICS, 0.5, 2.0))] = 0.0
    # A step would bias the periods.
    cuts = find_steps(replace(series, values=rest)).strongest()
    for count, has_count in ((1, seconds == 0), (2, seconds > 0)):
        if len(chosen := np.flatnonzero(has_count)):
            part, own = series.take(chosen), np.column_stack([firsts, seconds])[chosen, :count]
            own, errors, _ = _tune(part, own, cuts.take(chosen), _TUNING_STEPS)
            steps, spans = part.usual_steps()[:, None], part.spans[:, None]
            periods[chosen, :count] = snap(own, errors, steps, spans, dtype)[0]
    return periods


def _tune(
    series: Series, periods: Floats, cuts: Segments, turns: int
) -> tuple[Floats, Floats, Floats]:
    """Fit the periods by least squares. Also give their errors, and the values less the cycles."""
    each, channels, spans = series.by_channel(), series.channels, series.spans[:, None]
    blocks = equal_blocks(series, block_widths(series, periods)).split_at(cuts.starts)
    blocks = for_each_channel(blocks, channels)
    tables = Tables.plan(each, np.tile(periods, (channels, 1)), max_harmonics=_TUNED_HARMONICS)
    cycles = Cycles(each, tables, is_rate=False)
    cycles.refit(blocks, has_slopes=True, rounds=_TUNING_ROUNDS)
    products, precisions = (
        sums.reshape(channels, *periods.shape).sum(axis=0)
        for sums in cycles.frequency_steps(blocks, has_slopes=True)
    )
    # These are in cycles over the whole sequence.
    moves = np.clip(
        np.where(precisions > 0, products / precisions, 0.0) * spans, -_MAX_MOVE, _MAX_MOVE
    )
    errors = np.sqrt(2 * np.log(series.lengths[:, None]) / precisions) * spans
    periods, errors = 1 / (1 / periods + moves / spans), np.clip(errors, _SETTLED / 2, _MAX_MOVE)
    rest = series.values - cycles.values.reshape(series.values.shape)
    if turns > 1 and len(
        far := np.flatnonzero((np.abs(moves) > np.maximum(errors, _SETTLED)).any(axis=1))
    ):
        again = _tune(series.take(far), periods[far], cuts.take(far), turns - 1)
        periods[far], errors[far], rest[:, series.points_of(far)] = again
    return periods, errors, rest
