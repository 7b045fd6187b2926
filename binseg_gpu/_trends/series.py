"""Sequences on the host, with a weight and a time for each point, and lines through their parts."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.segments import Segments
from binseg_gpu._offsets import indices_in_runs, offsets_of, run_indices, run_numbers
from binseg_gpu._typing import Array, Floats, Ints

#: Steps within this share of the median one are the same step, as months are.
_SAME_STEP = 0.25


@dataclass
class Series(Sequences):
    weights: Floats
    times: Floats  # from each sequence's first

    @classmethod
    def of(cls, points: Sequences, times: Array) -> Self:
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
        """An array of each sequence's ``(channels, points)``."""
        column, bounds = np.empty(len(self), object), self.offsets.tolist()
        for number in range(len(self)):
            column[number] = values[:, bounds[number] : bounds[number + 1]]
        return column

    def longest_stretch(self) -> Self:
        """Where one gap is over a quarter of the span, keep the side with more points."""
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
        """Clip what lies outside the range of most stretches by ``reach`` times that range."""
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
        if len(
            uneven := np.flatnonzero(np.maximum.reduceat(steps, self.starts) > usual * (1 + 1e-9))
        ):
            runs = offsets_of(counts)[uneven], counts[uneven]
            usual[uneven] = NUMPY.reduce_runs("median", steps[is_step], *runs)
            is_near = np.abs(steps / self.repeat(usual) - 1) <= _SAME_STEP
            usual[uneven] = (self.sum(steps * is_near) / self.sum(1.0 * is_near))[uneven]
        return usual


class Gaps(NamedTuple):
    """Where points are missing: all those that were given, and the index of the fitted ones."""

    given: Series
    fitted: Ints

    def fill(self, curve: Floats, model: Segments, starts: Ints, slopes: Floats | None) -> Floats:
        """Extend a curve to all points, within each segment: along ``slopes``, or interpolated.

        ``starts`` are those of the model's segments among the given points.
        """
        times, index = self.given.times, self.fitted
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


def about_means(values: Floats, weights: Floats, model: Segments) -> Floats:
    """Subtract each segment's weighted mean, along the last axis."""
    sums = np.add.reduceat(weights * values, model.starts, axis=-1)
    return values - np.repeat(sums / np.add.reduceat(weights, model.starts), model.sizes, axis=-1)


def in_blocks(series: Series, widths: Floats) -> Segments:
    """Cut each sequence into equal blocks of at least so many points."""
    counts = np.maximum(series.lengths // np.maximum(widths, 1), 1).astype(np.int64)
    sequences = run_numbers(counts)
    starts = (
        series.starts[sequences]
        + indices_in_runs(counts) * series.lengths[sequences] // counts[sequences]
    )
    return Segments(starts, np.diff(starts, append=series.offsets[-1]), sequences)


def for_each_channel(model: Segments, channels: int) -> Segments:
    """The segments of `Series.by_channel`."""
    firsts = np.arange(channels)[:, None] * (model.sequences[-1] + 1)
    return Segments.end_to_end(np.tile(model.sizes, channels), (model.sequences + firsts).ravel())


class Detrender:
    """Subtracts each segment's weighted mean, or its line."""

    def __init__(self, times: Floats, weights: Floats, model: Segments, has_slopes: bool) -> None:
        self._weights, self._model, self._has_slopes = weights, model, False
        self._totals = self._sum(weights)
        if has_slopes:
            self.times = self(times - np.repeat(times[model.starts], model.sizes))
            self._weighted_times = weights * self.times
            spreads = self._sum(self._weighted_times * self.times)
            self._spreads, self._has_slopes = np.where(spreads > 0, spreads, np.inf), True

    def _sum(self, array: Floats) -> Floats:
        return np.add.reduceat(array, self._model.starts)

    def __call__(self, values: Floats) -> Floats:
        sizes = self._model.sizes
        rest: Floats = values - np.repeat(self._sum(self._weights * values) / self._totals, sizes)
        if self._has_slopes:
            slopes = self._sum(self._weighted_times * rest) / self._spreads
            rest -= np.repeat(slopes, sizes) * self.times
        return rest
