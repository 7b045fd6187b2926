"""The periods that a call asks for, in the units of each sequence's times."""

from dataclasses import replace
from typing import Any

import numpy as np

from binseg_gpu._input.periods import YEAR_DAYS, Period, are_dates
from binseg_gpu._input.times import time_unit
from binseg_gpu._trends.cycles import Cycles
from binseg_gpu._trends.periodogram import find_periods
from binseg_gpu._trends.phases import Tables
from binseg_gpu._trends.series import Series, for_each_channel, in_blocks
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
        units = np.where(is_duration, time_unit(dtype), series.usual_steps()[:, None])
    return units * [period.length for period in periods]


def calendar(dtype: Any) -> Floats:
    """The periods of the calendar in the units of such positions; none unless they are dates."""
    return _CALENDAR_DAYS * time_unit(dtype) if are_dates(dtype) else np.empty(0)


def snap(
    periods: Floats, errors: Floats | float, steps: Floats, spans: Floats, dtype: Any
) -> tuple[Floats, Bools]:
    """Move each period to one of the calendar, or else to whole steps, if within its error.

    ``errors`` are in cycles over the sequence's span. Also tell which are those of the calendar.
    """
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


def complete(series: Series, firsts: Floats, dtype: Any) -> Floats:
    """Refine the first period of each sequence, and look for a second in what its cycle leaves."""
    series, periods = series.within_fences(), np.zeros((len(series), AUTO_PERIODS))
    periods[:, :1], rest = _tune(series, firsts[:, None], dtype)
    seconds, firsts = find_periods(replace(series, values=rest))[0], periods[:, 0]
    # The first may leave its higher harmonics, and if it changes in size, peaks beside its lower.
    numbers = np.rint(firsts / seconds)
    distances = np.abs(1 / seconds - numbers / firsts) * series.spans
    seconds[(numbers > 0) & (distances < np.where(numbers > _TUNED_HARMONICS, 0.5, 2.0))] = 0.0
    if len(chosen := np.flatnonzero(seconds)):
        both = np.column_stack([firsts, seconds])[chosen]
        periods[chosen] = _tune(series.take(chosen), both, dtype)[0]
    return periods


def _tune(
    series: Series, periods: Floats, dtype: Any, turns: int = _TUNING_STEPS
) -> tuple[Floats, Floats]:
    """Fit the periods by least squares. Also give the values less the cycles."""
    each, channels, limits = series.by_channel(), series.channels, _MAX_MOVE / series.spans[:, None]
    blocks = for_each_channel(in_blocks(series, block_widths(series, periods)), channels)
    tables = Tables.plan(each, np.tile(periods, (channels, 1)), max_harmonics=_TUNED_HARMONICS)
    cycles = Cycles(each, tables, is_rate=False)
    cycles.refit(blocks, has_slopes=True, rounds=_TUNING_ROUNDS)
    products, precisions = (
        sums.reshape(channels, *periods.shape).sum(axis=0)
        for sums in cycles.frequency_steps(blocks, has_slopes=True)
    )
    moves = np.clip(np.where(precisions > 0, products / precisions, 0.0), -limits, limits)
    moved = np.where(periods > 0, 1 / (1 / periods + moves), 0.0)
    rest = series.values - cycles.values.reshape(series.values.shape)
    # Changes within the blocks bias the fit, so a hundredth of a cycle in all is always in doubt.
    spans, steps = series.spans[:, None], series.usual_steps()[:, None]
    errors = np.sqrt(2 * np.log(series.lengths[:, None]) / precisions) * spans + 0.01
    tuned = snap(moved, np.minimum(errors, _MAX_MOVE), steps, spans, dtype)[0]
    is_far = (np.abs(moves) * spans > _SETTLED) & (np.abs(moves) * np.sqrt(precisions) > 3)
    if turns > 1 and len(far := np.flatnonzero(is_far.any(axis=1))):
        again = _tune(series.take(far), moved[far], dtype, turns - 1)
        tuned[far], rest[:, series.points_of(far)] = again
    return tuned, rest
