"""Fit cycles together with the levels or lines of given segments, by robust least squares.

A cycle has only the harmonics that stand above the noise. On uneven times, and across changes, they
are not orthogonal, so conjugate gradients solve for them.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from binseg_gpu._detection.segments import Segments
from binseg_gpu._job_status import stop_if_cancelled
from binseg_gpu._offsets import lengths_of, run_indices, take_rows
from binseg_gpu._trends.phases import Phases, Tables
from binseg_gpu._trends.series import Detrender, Series
from binseg_gpu._typing import Bools, Floats, Ints

#: A harmonic is kept if its power is this many times the noise's. One of noise
#: alone is so in 2% of draws.
_MIN_POWER = 4.0
#: A residual beyond this many standard deviations counts as much as one that is at it.
_OUTLIER_SD = 3.5
#: A round takes at most so many gradient steps, and a fit so many rounds.
_MAX_STEPS, _MAX_ROUNDS = 6, 30
#: In noise variances: the gains below which no more steps follow, and no more rounds.
_MIN_STEP_GAIN, _MIN_ROUND_GAIN = 0.1, 10.0
#: Another round also follows if new weights have cut the residual squares to this share.
_OUTLIERS_REMAIN = 0.7
#: In one round the logarithm of a rate rises by at most this, since it is linearised.
_MAX_LOG_RISE, _MIN_LOG_FACTOR = 1.5, -30.0
#: Noise below this share of the values' squares is rounding.
_ROUNDING = 2.0**-80


class Cycles:
    """The cycles of sequences of one channel. Under ``is_rate`` they are logarithms of factors."""

    def __init__(self, series: Series, tables: Tables, is_rate: bool) -> None:
        self.series, self.tables, self.is_rate = series, tables, is_rate
        self.table = np.zeros(tables.offsets[-1])
        #: At each point: the sum of its cycles, and its weight once outliers have lost theirs.
        self.values, self.weights = np.zeros(len(series.times)), series.weights.copy()
        #: Of the noise in each sequence, at a weight of 1.
        self.variances = np.zeros(len(series))

    @cached_property
    def phases(self) -> Phases:
        return Phases(self.tables, self.series.times, self.series.lengths)

    def refit(self, model: Segments, has_slopes: bool, rounds: int = _MAX_ROUNDS) -> None:
        """Run rounds from the present fit. Each is on the sequences that the last has changed."""
        stop_if_cancelled()
        if not len(chosen := np.flatnonzero(self._improve(model, has_slopes))) or rounds == 1:
            return
        self.refit_some(chosen, model.take(chosen), has_slopes, rounds - 1)

    def refit_some(
        self, chosen: Ints, model: Segments, has_slopes: bool, rounds: int = _MAX_ROUNDS
    ) -> None:
        """``model`` has the segments of the ``chosen`` sequences alone."""
        if len(chosen) == len(self.series):
            self.refit(model, has_slopes, rounds)
            return
        part = Cycles(self.series.take(chosen), take_rows(self.tables, chosen), self.is_rate)
        points, bounds = self.series.points_of(chosen), self._bounds
        entries = run_indices(bounds[chosen], lengths_of(bounds)[chosen])
        part.table, part.values = self.table[entries], self.values[points]
        part.weights = self.weights[points]
        part.refit(model, has_slopes, rounds)
        self.table[entries], self.variances[chosen] = part.table, part.variances
        self.values[points], self.weights[points] = part.values, part.weights

    @cached_property
    def _bounds(self) -> Ints:
        """Of each sequence's entries in the table."""
        return self.tables.offsets[:: self.tables.sizes.shape[1]]

    def _improve(self, model: Segments, has_slopes: bool) -> Bools:
        """Weigh the points, choose the harmonics, and solve. Tell which sequences need more."""
        series, (values,) = self.series, self.series.values
        if self.is_rate:
            factors = np.exp(self.values)
            totals = np.add.reduceat(
                series.weights * np.stack([values, factors]), model.starts, axis=1
            )
            means = factors * np.repeat(totals[0] / totals[1], model.sizes)
            rest = np.where(means > 0, values / means - 1, 0.0)
            self.weights = series.weights * np.maximum(means, 1e-100)
        else:
            rest = values - self.values
        detrend = Detrender(series.times, self.weights, model, has_slopes)
        noise, dof = self._without_phase_means(rest := detrend(rest))
        dof = np.maximum(dof - model.counts(len(series)) * (1 + has_slopes), series.lengths / 8)
        before = squares = series.sum(self.weights * noise * noise)
        if not self.is_rate:
            squares = self._reweigh(noise, squares / dof, dof)
            detrend = Detrender(series.times, self.weights, model, has_slopes)
        self.variances = squares / dof + self._min_variances
        gains = np.zeros(len(series))
        if self.tables.harmonics.any():
            gains = self._solve(detrend, detrend(rest), self._innovations(noise, squares))
        has_gained: Bools = gains > _MIN_ROUND_GAIN * self.variances
        return has_gained | (squares < _OUTLIERS_REMAIN * before)

    @cached_property
    def _min_variances(self) -> Floats:
        series = self.series
        sizes = series.values[0] if self.is_rate else series.values[0] ** 2
        return np.asarray(_ROUNDING * series.sum(series.weights * sizes) / series.lengths + 1e-300)

    @cached_property
    def _folds(self) -> tuple[Ints, Ints]:
        """Number the points by their step in the longest cycle. Also count the steps in use."""
        tables, series = self.tables, self.series
        longest = np.argmax(tables.periods * (tables.sizes > 1), axis=1)
        rows, points = np.arange(len(series)), np.arange(len(series.times))
        entries = self.phases.entries[series.repeat(longest), points]
        starts = series.repeat(tables.offsets[:-1].reshape(tables.sizes.shape)[rows, longest])
        shares = np.minimum((2 * tables.harmonics + 1) / tables.sizes, 1.0)[rows, longest]
        folds = starts + ((entries - starts) * series.repeat(shares)).astype(np.int64)
        is_used = np.bincount(folds, minlength=self._bounds[-1]) > 0
        return folds, np.add.reduceat(is_used, self._bounds[:-1], dtype=np.int64)

    def _without_phase_means(self, residuals: Floats) -> tuple[Floats, Ints]:
        """Give what no cycle could explain, and its degrees of freedom.

        Judged by this, a peak that comes in each cycle is neither an outlier nor noise.
        """
        if not self.tables.harmonics.any():
            return residuals, self.series.lengths
        folds, used = self._folds
        means = np.bincount(folds, self.weights * residuals) / np.bincount(folds, self.weights)
        means = np.where(self.series.repeat(used > 1), means[folds], 0.0)
        return residuals - means, self.series.lengths - used + 1

    def _reweigh(self, noise: Floats, variances: Floats, dof: Floats) -> Floats:
        """Cap each point's weighted square, and give their sums."""
        series = self.series
        squares = series.weights * noise * noise
        for _ in range(2):
            caps = series.repeat(_OUTLIER_SD**2 * (variances + self._min_variances))
            sums = series.sum(np.minimum(squares, caps))
            variances = sums / dof
        self.weights = series.weights * (caps / np.maximum(squares, caps))
        return sums

    def _innovations(self, noise: Floats, squares: Floats) -> Floats:
        """Their variance under AR(1). Unlike the noise's own, a missing change hardly raises it."""
        scores = np.sqrt(self.weights) * noise
        products = scores * np.roll(scores, 1)
        products[self.series.starts] = 0.0
        rho = np.clip(self.series.sum(products) / (squares + 1e-300), 0.0, 0.999)
        return np.asarray(self.variances * (1 - rho * rho))

    @cached_property
    def _groups(self) -> list[tuple[Ints, Ints]]:
        """For each size of table: the tables that have it, and their entries as rows."""
        sizes, offsets = self.tables.sizes.ravel(), self.tables.offsets
        groups = (np.flatnonzero(sizes == size) for size in np.unique(sizes[sizes > 1]))
        return [(own, offsets[own, None] + np.arange(sizes[own[0]])) for own in groups]

    def _choose(self, gradient: Floats, totals: Floats, variances: Floats) -> Iterator[Bools]:
        """For each group, mark the harmonics that would stand out after one more iteration."""
        # Where points crowd into a few phases, many harmonics look alike and share one wave.
        sizes = np.repeat(self.tables.sizes, self.tables.sizes.ravel())
        in_table = np.add.reduceat(self.table**2 / sizes, self._bounds[:-1])
        crowding = np.fmax(self.series.sum(self.weights * self.values**2) / totals / in_table, 1.0)
        for own, entries in self._groups:
            size, sequences = entries.shape[1], own // self.tables.sizes.shape[1]
            weight, noise = totals[sequences, None], variances[sequences, None]
            present = self.table[entries] * crowding[sequences, None] / size
            terms = np.fft.rfft(present + gradient[entries] / weight)
            numbers = np.arange(terms.shape[1])
            is_allowed = (numbers > 0) & (numbers <= self.tables.harmonics.ravel()[own, None])
            yield is_allowed & (weight * np.abs(terms) ** 2 > _MIN_POWER * noise)

    def _solve(
        self, detrend: Callable[[Floats], Floats], residuals: Floats, variances: Floats
    ) -> Floats:
        """Take gradient steps within the chosen harmonics, and give what they gain."""
        series, phases, weights = self.series, self.phases, self.weights
        totals, counts = series.sum(weights), lengths_of(self._bounds)
        masks = list(self._choose(phases.collect(weights * residuals), totals, variances))

        def restrict(table: Floats) -> Floats:
            kept = np.zeros_like(table)
            for (_, entries), mask in zip(self._groups, masks, strict=True):
                kept[entries] = np.fft.irfft(np.fft.rfft(table[entries]) * mask, entries.shape[1])
            return kept

        before, table = series.sum(weights * residuals * residuals), restrict(self.table)
        residuals = residuals + detrend(self.values - phases.read(table))
        # With even phases, this makes the first step the last.
        scales = np.repeat(self.tables.sizes / totals[:, None], self.tables.sizes.ravel())
        if self.is_rate:
            # A phase weighs as much as its rate.
            factors = np.exp(np.maximum(self.table, _MIN_LOG_FACTOR))
            means = np.add.reduceat(factors, self.tables.offsets[:-1]) / self.tables.sizes.ravel()
            scales *= np.repeat(means, self.tables.sizes.ravel()) / factors
        direction, last_norms = np.zeros_like(table), np.ones(len(series))
        is_active = np.ones(len(series), np.bool_)
        for _ in range(_MAX_STEPS):
            gradient = phases.collect(weights * residuals)
            ascent = restrict(gradient) * scales
            ascent = restrict(ascent) if self.is_rate else ascent
            norms = np.add.reduceat(gradient * ascent, self._bounds[:-1])
            is_active &= norms > _MIN_STEP_GAIN * self.variances
            if not is_active.any():
                break
            norms = np.where(is_active, norms, 1.0)
            direction = ascent + np.repeat(is_active * norms / last_norms, counts) * direction
            change, last_norms = detrend(phases.read(direction)), norms
            curvatures = series.sum(weights * change * change)
            lengths = np.where(is_active & (curvatures > 0), norms / curvatures, 0.0)
            table += np.repeat(lengths, counts) * direction
            residuals -= series.repeat(lengths) * change
        if self.is_rate:
            rises = np.maximum.reduceat(table - self.table, self._bounds[:-1])
            shares = _MAX_LOG_RISE / np.maximum(rises, _MAX_LOG_RISE)
            table = self.table + np.repeat(shares, counts) * (table - self.table)
        self.table, self.values = table, phases.read(table)
        return np.asarray(before - series.sum(weights * residuals * residuals))

    def frequency_steps(self, model: Segments, has_slopes: bool) -> tuple[Floats, Floats]:
        """For each period, a Gauss–Newton step in its frequency times its precision, and that."""
        series = self.series
        detrend = Detrender(series.times, self.weights, model, has_slopes)
        residuals = detrend(series.values[0] - self.values) * self.weights
        slopes = np.zeros_like(self.table)
        for _, entries in self._groups:
            rows = self.table[entries]
            slopes[entries] = (np.roll(rows, -1, axis=1) - rows) * entries.shape[1]
        times = series.times - series.repeat(series.sum(series.times) / series.lengths)
        changes = np.array([detrend(times * slopes[entries]) for entries in self.phases.entries])
        products, squares = series.sum(changes * residuals), series.sum(self.weights * changes**2)
        return (products / self.variances).T, (squares / self.variances).T
