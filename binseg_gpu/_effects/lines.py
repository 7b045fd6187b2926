"""The profile likelihood of a change between two lines. `profiles` defines the windows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._detection.segments import Segments
from binseg_gpu._effects.noise import measure_residuals, slow_dispersions
from binseg_gpu._effects.profiles import Feature, Pick, Profile, Size, Windows
from binseg_gpu._losses.tile import sum_channels
from binseg_gpu._trends.series import Detrender, Series
from binseg_gpu._typing import Array, Floats

#: Times with a spread below this share of their squares are equal but for rounding.
_EQUAL_TIMES = 2.0**-40


class _Side(NamedTuple):
    """The line through the points on one side of each place. Variances are for a noise of 1."""

    explained: Array
    value: Array  # at the corner
    value_variance: Array
    slope: Array
    slope_variance: Array


class Lines(Feature):
    """The far ends of a window's lines are free, as if its neighbours were jumps."""

    min_length = 2

    def __init__(
        self, series: Series, despiked: Floats, model: Segments, preprocessor: Preprocessor
    ) -> None:
        """``series`` has the winsorised values."""
        detrend = Detrender(series.times, series.weights, model, has_slopes=True)
        self._residuals = np.array([detrend(row) for row in series.values])
        self.points, zeros = series, np.zeros((series.channels, len(model.starts)))
        rest = replace(series, values=np.array([detrend(row) for row in despiked]))
        self.noise, size_noise = (
            measure_residuals(own, model, zeros, preprocessor, n_free=2)
            for own in (replace(series, values=self._residuals), rest)
        )
        self._times = series.times
        self.size_variances = slow_dispersions(rest, model, zeros, size_noise, n_free=2)

    def profile(self, windows: Windows, needs_scores: bool) -> Profile:
        tile, pair = windows.tile, np.array([windows.right - 1, windows.right])
        weights, times, values = (
            tile.point_weights(),
            *map(windows.read, (self._times, self.points.values)),
        )
        first, last = times[:, :1], tile.take_last(times)
        # Sums are taken about the chord, which keeps their digits.
        values -= values[..., :1]
        values -= tile.take_last(values) * (times - first) / np.where(last > first, last - first, 1)

        def side(runs: Array, is_left: bool) -> _Side:
            """Each side counts its times from its own end of the window."""
            add = tile.cumsum if is_left else tile.sums_after
            by_time = weights * runs
            total, t, tt = add(weights), add(by_time), add(by_time * runs)
            y, ty = add(weights * values), add(by_time * values)
            time, mean = t / total, y / total
            per_spread = 1 / (np.maximum(tt - time * t, _EQUAL_TIMES * tt) + _EQUAL_TIMES**2)
            product, reach = ty - time * y, runs - time
            slope = product * per_spread
            at_corner = mean + slope * reach, 1 / total + reach * reach * per_spread
            return _Side(mean * y + slope * product, *at_corner, slope, per_spread)

        left, right = side(times - first, True), side(times - last, False)
        scales, before, after = windows.columns(
            self.noise.long_run[:, pair].max(axis=1),
            *self.size_variances[:, pair].transpose(1, 0, 2),
        )
        gaps = right.value - left.value
        gains = sum_channels((left.explained + right.explained) / scales)
        closing = sum_channels(gaps * gaps / scales) / (left.value_variance + right.value_variance)

        def sizes(pick: Pick) -> list[Size]:
            one, other = (_Side(*map(pick, own)) for own in (left, right))
            variances = [pick(np.broadcast_to(own, gaps.shape)) for own in (before, after)]
            of_levels = variances[0] * one.value_variance + variances[1] * other.value_variance
            of_slopes = variances[0] * one.slope_variance + variances[1] * other.slope_variance
            return [
                Size(other.value - one.value, of_levels),
                Size(other.slope - one.slope, of_slopes),
            ]

        scores = None
        if needs_scores:
            # A change shows in the channels in proportion to its clearer part.
            jumps, bends = (own / np.sqrt(variances) for own, variances in sizes(windows.at_cut))
            is_jump = sum_channels(jumps * jumps) > sum_channels(bends * bends)
            pulls = np.where(is_jump, jumps, bends)
            deviations = np.sqrt(windows.columns(self.noise.dispersions[:, pair].max(axis=1))[0])
            residuals = windows.read(self._residuals) / deviations
            scores = sum_channels(residuals * pulls), sum_channels(pulls * pulls)
        return Profile(gains, sizes, scores, gains - closing)
