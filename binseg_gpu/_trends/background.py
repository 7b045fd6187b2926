"""The *background* is what lies under the changes and is the same across them: a slope, cycles."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._losses import Poisson
from binseg_gpu._offsets import take_rows
from binseg_gpu._trends.cycles import Cycles
from binseg_gpu._trends.periods import block_widths
from binseg_gpu._trends.phases import Phases, Tables
from binseg_gpu._trends.series import Gaps, Series, equal_blocks, for_each_channel, subtract_means
from binseg_gpu._trends.slopes import best_slopes, fit_slopes
from binseg_gpu._typing import Floats, Ints

#: Before changes are known, a slope is fitted within so many blocks, of at least so many points.
_SLOPE_BLOCKS, _MIN_SLOPE_BLOCK = 16, 8
#: The slopes to start from, in standard errors from that of the blocks.
_STARTS = (0.0, -1.5, 1.5)
#: The changes are searched again if the background has moved by this many noise variances in all.
_MIN_MOVE = 2.0
#: As shares of its size: how finely a cycle is known if its table is interpolated, and if not.
_INTERPOLATED, _TABULATED = 2.0**-9, 2.0**-22
#: The same for a value in float64, after a few operations.
_RESOLUTION = 2.0**-46
#: A point this many ranges out, such as a fill value of 10³⁶, is clipped before any fit. However
#: low its weight, it would take all the digits of a sum.
_FILL_REACH = 2.0**36
#: With channels, no rate is taken to be below this share of its level.
_MIN_FACTOR = 0.01


class Background:
    """That of each sequence of a chunk. ``periods`` is ``(sequences, periods)``."""

    def __init__(
        self, series: Series, gaps: Gaps | None, periods: Floats, options: DetectOptions
    ) -> None:
        self._series, self._gaps, self._options = series, gaps, options
        self.is_rate, self.has_slope = isinstance(options.loss, Poisson), options.trend == "slope"
        tables = Tables.plan(series, periods, given=gaps.given if gaps else None)
        self.periods, self.has_cycles = tables.periods, np.asarray(tables.harmonics.any(axis=1))
        tables = take_rows(tables, np.tile(np.arange(len(series)), series.channels))
        fenced = series if self.is_rate else series.within_fences(_FILL_REACH)
        # Phases count from the first point that was given, even if that is missing.
        timed = replace(fenced, times=gaps.given.times[gaps.fitted_index]) if gaps else fenced
        self._cycles = Cycles(timed.by_channel(), tables, self.is_rate)
        if not self.is_rate:
            # A huge spike would take many rounds to lose its weight.
            self._cycles.weights[(series.within_fences().values != series.values).ravel()] *= 1e-30
        #: ``(channels, sequences)``, for each unit of the times.
        self.slopes = np.zeros((series.channels, len(series)))
        self._searched = np.zeros(series.values.shape)
        #: The sequences that have a background.
        self.sequences = np.flatnonzero(self.has_cycles | self.has_slope)
        widths = np.maximum(series.lengths / _SLOPE_BLOCKS, _MIN_SLOPE_BLOCK)
        self._blocks = equal_blocks(
            series, np.where(self.has_cycles, block_widths(series, self.periods), widths)
        )
        if len(self.sequences):
            self._fit(self.sequences, self._blocks)

    def try_slopes(self, search: Callable[[], Changes]) -> None:
        """Search at several slopes, and keep that of the best model.

        A wrong slope and its false or missing steps support each other, so one start is too few.
        """
        series = self._robust(self.sequences)
        first = fit_slopes(series, self._blocks)
        best = fit_slopes(series, Segments.unsplit(series.offsets))
        for start in _STARTS:
            self.slopes = first.values + start * first.errors
            best = best_slopes(series, search(), best)
        self.slopes = best.values

    def _robust(self, chosen: Ints) -> Series:
        """These sequences less their cycles. A point has the least weight of its channels."""
        series, cycles = self._series, self._cycles
        values = (cycles.series.values[0] - cycles.values).reshape(series.values.shape)
        weights = cycles.weights.reshape(values.shape).min(axis=0)
        return replace(series, values=values, weights=weights).take(chosen)

    def refit_to_strong(self, changes: Changes) -> Ints:
        """Refit the cycles with only the strongest changes. Give the sequences that moved."""
        if self._options.loss.has_spread:
            # Such gains are logarithms, so rank the changes by their jumps.
            series, model = self._robust(np.arange(len(self._series))), changes.model
            sums = np.add.reduceat(series.weights * series.values, model.starts, axis=1)
            weights = np.add.reduceat(series.weights, model.starts)
            variances = self._cycles.variances.reshape(series.channels, -1)[:, model.sequences]
            jumps = np.diff(sums / weights, prepend=0.0) ** 2 / np.where(
                variances > 0, variances, 1.0
            )
            gains = jumps.sum(axis=0) / (1 / weights + 1 / np.roll(weights, 1))
            changes = changes._replace(gains=np.where(model.is_first, 0.0, gains))
        model = self._blocks.split_at(changes.strongest().starts)
        return self._refit(np.flatnonzero(self.has_cycles), model)

    def refit(self, changes: Changes, chosen: Ints) -> Ints:
        """Refit these sequences' backgrounds to their changes. Give those that moved."""
        model = changes.model
        if self._options.trend == "drift":
            model = model.split_at(self._blocks.starts)
        return self._refit(chosen, model, changes if self.has_slope else None)

    def _refit(self, chosen: Ints, model: Segments, for_slopes: Changes | None = None) -> Ints:
        if not len(chosen):
            return chosen
        self._fit(chosen, model)
        if for_slopes is not None:
            self.slopes[:, chosen] = best_slopes(
                self._robust(chosen), for_slopes.take(chosen)
            ).values
        series, rows = self._series, self._rows(chosen)
        weights = self._cycles.weights
        moves = (self._values() - self._searched).ravel()
        moves = subtract_means(moves, weights, for_each_channel(model, series.channels))
        squares = (
            self._cycles.series.sum(weights * moves * moves)[rows] / self._cycles.variances[rows]
        )
        return chosen[(squares > _MIN_MOVE).reshape(series.channels, -1).any(axis=0)]

    def _rows(self, chosen: Ints) -> Ints:
        """The numbers of these sequences' channels in `Series.by_channel`."""
        return (len(self._series) * np.arange(self._series.channels)[:, None] + chosen).ravel()

    def _fit(self, chosen: Ints, model: Segments) -> None:
        cycles, rows, options = self._cycles, self._rows(chosen), self._options
        model, has_slopes = model.take(chosen), options.trend is not None or options.takes_slopes
        cycles.refit_some(rows, for_each_channel(model, self._series.channels), has_slopes)

    def _values(self) -> Floats:
        series = self._series
        cycle = self._cycles.values.reshape(series.values.shape)
        return cycle + series.repeat(self.slopes) * series.times if self.has_slope else cycle

    def to_search(self, chosen: Ints) -> tuple[Series, Floats]:
        """Give these sequences without their background, and how finely that leaves them known."""
        series, background = self._series.take(chosen), self._values()
        if len(chosen) < len(self._series):
            points = self._series.points_of(chosen)
            self._searched[:, points] = background = background[:, points]
        else:
            self._searched = background.copy()
        if self.is_rate:
            return self.without(series, np.exp(background)), np.zeros((len(chosen), 1))
        cycles, rows = self._cycles, self._rows(chosen)
        sizes = cycles.series.reduce("max", np.abs(cycles.values))[rows]
        sizes *= np.where(cycles.tables.is_on_steps[rows].all(axis=1), _TABULATED, _INTERPOLATED)
        slopes = np.abs(self.slopes[:, chosen]) * series.spans
        has_any = self.has_cycles[chosen] | self.has_slope
        firsts = np.abs(series.values[:, series.starts]) * has_any
        resolutions = sizes.reshape(series.channels, -1) + _RESOLUTION * (slopes + firsts)
        return self.without(series, background), resolutions.T

    def without(self, series: Series, background: Floats) -> Series:
        """A factor of a rate is one more exposure. Channels share one, their harmonic mean."""
        if not self.is_rate:
            return replace(series, values=series.values - background)
        factors = background if series.channels == 1 else np.maximum(background, _MIN_FACTOR)
        return replace(
            series,
            values=series.values / factors,
            weights=series.weights / (1 / factors).mean(axis=0),
        )

    def periods_in_use(self) -> Floats:
        """One that was found is not in use if nothing is left of its cycle."""
        if self._options.period != "auto":
            return self.periods
        sizes = np.maximum.reduceat(np.abs(self._cycles.table), self._cycles.tables.offsets[:-1])
        return np.asarray(self.periods * sizes.reshape(-1, *self.periods.shape).any(axis=0))

    def cycle(self) -> Floats:
        """At every given point. A factor has a mean of 1 over the fitted points."""
        series, cycles = self._series, self._cycles
        given = self._gaps.given if self._gaps else series
        values = fitted = cycles.values.reshape(series.values.shape)
        if self._gaps:
            each = given.by_channel()
            values = Phases(cycles.tables, each.times, each.lengths).read(cycles.table)
            values = values.reshape(given.values.shape)
        if not self.is_rate:
            return values
        means = series.sum(np.exp(fitted)) / series.lengths
        return np.asarray(np.exp(values) / given.repeat(means))
