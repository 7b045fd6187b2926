"""Sequences on the host, with a weight and a time for each point, and lines through their parts."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.segments import Segments
from binseg_gpu._offsets import indices_in_runs, offsets_of, run_indices, run_numbers
from binseg_gpu._typing import Array, Floats, Ints

#: Time steps within this share of their median count as regular, as the lengths of months do.
_STEP_TOLERANCE = 0.25


@dataclass
class Series(Sequences):
    weights: Floats
    times: Floats  # since each sequence's first point

    @classmethod
    def of(cls, points: Sequences, times: Array) -> Self:
        """Bring the points to the host. Weights default to 1."""
        to_host = points.library.to_host
        values, times = np.ascontiguousarray(to_host(points.values)), to_host(times)
        weights = np.ones(len(times)) if points.weights is None else to_host(points.weights)
        return cls(
            NUMPY,
            points.offsets,
            values,
            weights,
            times - np.repeat(times[points.starts], points.lengths),
        )

    def take_points(self, index: Array, offsets: Ints) -> Self:
        return replace(super().take_points(index, offsets), times=self.times[index])

    def points_of(self, sequences: Ints) -> Ints:
        return run_indices(self.offsets[sequences], self.lengths[sequences])

    def sum(self, array: Floats) -> Floats:
        return np.add.reduceat(array, self.starts, axis=-1)

    @property
    def spans(self) -> Floats:
        return self.times[self.offsets[1:] - 1]

    def split(self, values: Floats) -> Array:
        """An object array with a ``(channels, points)`` view of ``values`` for each sequence."""
        column, bounds = np.empty(len(self), object), self.offsets.tolist()
        for number in range(len(self)):
            column[number] = values[:, bounds[number] : bounds[number + 1]]
        return column

    def longest_stretch(self) -> Self:
        """Up to twice, cut at a gap of over a quarter of the span, and keep the fuller side."""
        series = self
        for _ in range(2):
            gaps = np.diff(series.times, prepend=0.0)
            widest = series.reduce("max", gaps)
            if not (is_cut := 4 * widest > series.spans).any():
                break
            index = np.where(gaps == series.repeat(widest), np.arange(len(gaps)), 0)
            cuts, stops = np.maximum.reduceat(index, series.starts), series.offsets[1:]
            keeps_left = 2 * (cuts - series.starts) >= series.lengths
            starts = np.where(is_cut & ~keeps_left, cuts, series.starts)
            part = series.take_runs(starts, np.where(is_cut & keeps_left, cuts, stops) - starts)
            series = type(self).of(part, part.times)
        return series

    def within_fences(self, reach: float = 1.0) -> Self:
        """Clip values that lie outside a robust range by more than ``reach`` times its width.

        Of a sequence's eighths, that range omits the two lowest minima and the two highest maxima.
        """
        firsts = (self.starts[:, None] + np.arange(8) * self.lengths[:, None] // 8).ravel()
        lows, highs = (
            np.sort(extreme.reduceat(self.values, firsts, axis=1).reshape(self.channels, -1, 8))
            for extreme in (np.minimum, np.maximum)
        )
        low, high = lows[..., 2], highs[..., -3]
        fences = self.repeat(low - reach * (high - low)), self.repeat(high + reach * (high - low))
        return replace(self, values=np.clip(self.values, *fences))

    def by_channel(self) -> Self:
        """Each channel as a sequence of its own: all the first channels, then all the second."""
        if (channels := self.channels) == 1:
            return self
        offsets = offsets_of(np.tile(self.lengths, channels))
        weights, times = np.tile(self.weights, channels), np.tile(self.times, channels)
        return type(self)(NUMPY, offsets, self.values.reshape(1, -1), weights, times)

    def usual_steps(self) -> Floats:
        """The mean of the steps in time that are near the median one; 1 if there is no step."""
        steps = np.append(0.0, self.times[1:] - self.times[:-1])
        is_step = steps > 0
        counts = np.add.reduceat(is_step, self.starts, dtype=np.int64)
        usual = np.where(counts > 0, self.spans / np.maximum(counts, 1), 1.0)
        uneven = np.flatnonzero(np.maximum.reduceat(steps, self.starts) > usual * (1 + 1e-9))
        if len(uneven):
            runs = offsets_of(counts)[uneven], counts[uneven]
            usual[uneven] = NUMPY.reduce_runs("median", steps[is_step], *runs)
            is_near = np.abs(steps / self.repeat(usual) - 1) <= _STEP_TOLERANCE
            usual[uneven] = (self.sum(steps * is_near) / self.sum(1.0 * is_near))[uneven]
        return usual


class Gaps(NamedTuple):
    """Relates a series with missing values to the points that remain."""

    given: Series  # with the missing points
    fitted_index: Ints  # of the remaining points in `given`

    def fill(self, curve: Floats, model: Segments, starts: Ints, slopes: Floats | None) -> Floats:
        """Extend a curve to all points, within each segment: along ``slopes``, or interpolated.

        ``starts`` are those of the model's segments among the given points.
        """
        times, index = self.given.times, self.fitted_index
        sizes = np.diff(starts, append=len(times))
        firsts, lasts = np.repeat([model.starts, model.stops - 1], sizes, axis=1)
        after = np.searchsorted(index, np.arange(len(times)))
        before, after = np.clip([after - 1, after], firsts, lasts)
        if slopes is None:
            runs = times[index[after]] - times[index[before]]
            rates = np.where(runs > 0, (curve[:, after] - curve[:, before]) / runs, 0.0)
        else:
            rates = self.given.repeat(slopes)
        return np.asarray(curve[:, after] + rates * (times - times[index[after]]))


def subtract_means(values: Floats, weights: Floats, model: Segments) -> Floats:
    """Subtract each segment's weighted mean, along the last axis."""
    sums = np.add.reduceat(weights * values, model.starts, axis=-1)
    return values - np.repeat(sums / np.add.reduceat(weights, model.starts), model.sizes, axis=-1)


def equal_blocks(series: Series, widths: Floats) -> Segments:
    """Cut each sequence into near-equal blocks of at least ``widths`` points, or leave it whole."""
    counts = np.maximum(series.lengths // np.maximum(widths, 1), 1).astype(np.int64)
    sequences = run_numbers(counts)
    starts = (
        series.starts[sequences]
        + indices_in_runs(counts) * series.lengths[sequences] // counts[sequences]
    )
    return Segments(starts, np.diff(starts, append=series.offsets[-1]), sequences)


def for_each_channel(model: Segments, channels: int) -> Segments:
    """Repeat the model for each channel, to match `Series.by_channel`."""
    firsts = np.arange(channels)[:, None] * (model.sequences[-1] + 1)
    return Segments.end_to_end(np.tile(model.sizes, channels), (model.sequences + firsts).ravel())


class Detrender:
    """Subtracts each segment's weighted mean, or its line."""

    def __init__(self, times: Floats, weights: Floats, model: Segments, has_slopes: bool) -> None:
        self._weights, self._model, self._has_slopes = weights, model, False
        self._totals = self._sum(weights)
        if has_slopes:
            # `_has_slopes` is still False, so this call only centres the times.
            self._times = self(times - np.repeat(times[model.starts], model.sizes))
            self._weighted_times = weights * self._times
            squares = self._sum(self._weighted_times * self._times)
            self._time_squares, self._has_slopes = np.where(squares > 0, squares, np.inf), True

    def _sum(self, array: Floats) -> Floats:
        return np.add.reduceat(array, self._model.starts)

    def __call__(self, values: Floats) -> Floats:
        sizes = self._model.sizes
        means = self._sum(self._weights * values) / self._totals
        residuals: Floats = values - np.repeat(means, sizes)
        if self._has_slopes:
            slopes = self._sum(self._weighted_times * residuals) / self._time_squares
            residuals -= np.repeat(slopes, sizes) * self._times
        return residuals
