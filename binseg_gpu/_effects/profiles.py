"""Profile likelihoods of a change's place, between its two neighbours.

A *window* is the two segments beside a change, and is one row of a `Tile`. Column j stands for the
change after the window's point j. All likelihoods are quasi-likelihoods: they take their
scale from the residuals, and not from the loss.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._detection.segments import Segments
from binseg_gpu._effects.noise import (
    MIN_VARIANCE,
    SegmentNoise,
    measure_residuals,
    slow_dispersions,
)
from binseg_gpu._losses.poisson import count_gains
from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._typing import Array, Floats, Ints, Namespace

#: A deviation of exactly 0 would have an infinite likelihood, so this share of the quieter side's
#: mean deviation is added to all.
_DEVIATION_OFFSET = 0.1


class Windows(NamedTuple):
    """Those of some changes, padded to one width."""

    tile: Tile  # without values
    sides: Sides
    starts: Array
    right: Ints  # the segment after each change
    cuts: Array  # (rows, 1): the column of the change as found

    def read(self, array: Array) -> Array:
        return self.tile.library.windows(array, self.starts, self.tile.width)

    def columns(self, *arrays: Array) -> Array:
        """From ``(..., changes)`` on the host to ``(arrays, ..., rows, 1)``."""
        return self.tile.library.to_device(np.array(arrays)[..., None])

    def at_cut(self, array: Array) -> Array:
        return self.tile.take_column(array, self.cuts)


#: Gathers an array that broadcasts to ``(..., rows, width)`` at some places, on the host.
Pick: TypeAlias = Callable[[Array], Floats]


class Size(NamedTuple):
    """A measure of the change if it were at each of some places, as ``(channels, places)``."""

    estimates: Floats
    variances: Floats


class Profile(NamedTuple):
    gains: Array  # (rows, width): twice the log likelihood, up to a constant
    sizes: Callable[[Pick], list[Size]]
    #: What each point's noise adds to the gains, and its variance if channels were independent.
    scores: tuple[Array, Array] | None
    kink_gains: Array | None = None  # as `gains`, with the lines joined


class Feature(ABC):
    """A quantity at each point, whose fit may change. Its ``points`` have a range of about 1."""

    points: Sequences
    noise: SegmentNoise
    #: The fewest points that a side needs.
    min_length = 1

    @abstractmethod
    def profile(self, windows: Windows, needs_scores: bool) -> Profile: ...


class Level(Feature):
    """A mean under normal noise. Other families differ in their variance function and gain."""

    #: No segment is taken to have a lower dispersion.
    min_dispersion = 0.0

    def __init__(
        self,
        points: Sequences,
        model: Segments,
        preprocessor: Preprocessor,
        is_pooled: bool = True,
        size_variances: Floats | None = None,
    ) -> None:
        segments = model.divide(points)
        self.points, self.weights = points, segments.total_weights()
        self.means = means = segments.reduce("sum", points.weigh(points.values)) / self.weights
        variances = self.variance_function(means)
        noise = measure_residuals(
            points, model, means, preprocessor, variances=variances, is_pooled=is_pooled
        )
        self.noise = noise._replace(dispersions=np.maximum(noise.dispersions, self.min_dispersion))
        if size_variances is None:
            size_variances = slow_dispersions(points, model, means, self.noise, variances)
        #: The long-run variance of each segment's points, for the size.
        self.size_variances = size_variances
        #: What each change's size is unsure by beyond that, as from a fitted slope.
        self.added_variances = np.zeros(self.means.shape)

    def variance_function(self, means: Floats) -> Floats:
        return np.ones_like(means)

    def profile(self, windows: Windows, needs_scores: bool) -> Profile:
        tile, sides, xp = windows.tile, windows.sides, windows.tile.xp
        pair = np.array([windows.right - 1, windows.right])
        means, weights = self.means[:, pair], self.weights[pair]
        steps = means[:, 1] - means[:, 0]
        centres = means[:, 0] + steps * weights[1] / weights.sum(axis=0)
        dispersions, rho = self.noise.dispersions[:, pair], self.noise.correlations[:, pair[0]]
        # The noisier side sets the scale, since the points in doubt could belong to either.
        by_side = np.maximum(dispersions * self.variance_function(means), MIN_VARIANCE)
        variances = by_side.max(axis=1)
        inflations = (1 + rho) / (1 - rho)
        centres, precisions, suddenness, before, after, added, lowest = windows.columns(
            centres,
            1 / (dispersions.max(axis=1) * inflations),
            2 * steps * rho / (variances * (1 - rho * rho)),
            *self.size_variances[:, pair].transpose(1, 0, 2),
            self.added_variances[:, windows.right],
            means.min(axis=1),
        )
        values = windows.read(self.points.values)
        values -= centres
        sums = tile.cumsum(tile.weigh(values))
        per_right = sides.map_right(lambda weight: xp.where(weight > 0, 1 / weight, 1.0))
        contrasts = sums * (1 / sides.left + per_right)
        gains = self.gains(windows, sums, contrasts, centres, lowest)
        gains *= precisions
        if rho.any():
            # The exact likelihood under AR(1) noise is that at the long-run variance, plus this
            # reward for a sudden step.
            rises = xp.roll(values, -1, axis=-1)
            rises -= values
            if tile.weights is not None:
                rises *= xp.minimum(tile.weights, xp.roll(tile.weights, -1, axis=-1))
            rises *= suddenness
            gains += rises

        def sizes(pick: Pick) -> list[Size]:
            left, right = pick(sides.left), pick(sides.right)
            own = pick(sums) / left, -pick(sums) / right
            estimates = self.size(*own, pick(centres), pick(windows.at_cut(contrasts)))
            return [Size(estimates, pick(before) / left + pick(after) / right + pick(added))]

        scores = None
        if needs_scores:
            deviations = np.sqrt(by_side)
            pulls = steps / np.sqrt(variances * inflations)
            left, right, *factors, shown = windows.columns(
                *means.transpose(1, 0, 2), *(pulls / deviations.transpose(1, 0, 2)), pulls * pulls
            )
            is_before = xp.arange(tile.width) <= windows.cuts
            residuals = values - (xp.where(is_before, left, right) - centres)
            scores = sum_channels(residuals * xp.where(is_before, *factors)), sum_channels(shown)
        return Profile(sum_channels(gains), sizes, scores)

    def gains(
        self, windows: Windows, sums: Array, contrasts: Array, centres: Array, lowest: Array
    ) -> Array:
        """The fall in deviance, from the left sides' ``sums`` about the windows' ``centres``."""
        return sums * contrasts

    def size(self, left: Floats, right: Floats, centres: Floats, found: Floats) -> Floats:
        """From the sides' means less the ``centres``, and the contrast at the change as ``found``.

        It is the difference less that one, for which the caller has a better estimate.
        """
        return right - left + found


class Rate(Level):
    """Counts, which are taken to vary at least as much as Poisson's do."""

    min_dispersion = 1.0

    def __init__(self, points: Sequences, model: Segments, preprocessor: Preprocessor) -> None:
        super().__init__(points, model, preprocessor)
        # That dispersion is known, however few the points.
        is_known = (self.noise.dispersions == self.min_dispersion).all(axis=0)
        self.noise = self.noise._replace(dof=np.where(is_known, np.inf, self.noise.dof))
        # One more event keeps the interval of a low rate from being too short, as Agresti and
        # Coull's does for a proportion.
        self.size_variances *= self.with_events(self.size_variances / self.weights)

    def variance_function(self, means: Floats) -> Floats:
        return means

    def with_events(self, rates: Floats) -> Floats:
        """The variance function, at the means with an event of this rate added."""
        return self.means + rates

    def gains(
        self, windows: Windows, sums: Array, contrasts: Array, centres: Array, lowest: Array
    ) -> Array:
        xp, sides = windows.tile.xp, windows.sides
        rates = xp.where(centres > 0, centres, 1.0)
        return 2 * count_gains(xp, contrasts, sides.left, sides.right, rates)


class Chance(Rate):
    """Events of 0 and 1."""

    def variance_function(self, means: Floats) -> Floats:
        return means * (1 - means)

    def with_events(self, rates: Floats) -> Floats:
        return self.variance_function((self.means + rates) / (1 + 2 * rates))

    def gains(
        self, windows: Windows, sums: Array, contrasts: Array, centres: Array, lowest: Array
    ) -> Array:
        of_ones = super().gains(windows, sums, contrasts, centres, lowest)
        return of_ones + super().gains(windows, -sums, -contrasts, 1 - centres, lowest)


class Spread(Level):
    """The mean absolute deviation, as a gamma variable. Squares would not bear heavy tails."""

    #: That of normal noise. A few deviations can agree by chance, as any two do.
    min_dispersion = np.pi / 2 - 1

    def __init__(self, level: Level, model: Segments, preprocessor: Preprocessor) -> None:
        points = level.points
        deviations = abs(points.values - model.divide(points).repeat(level.means))
        super().__init__(replace(points, values=deviations), model, preprocessor)

    def variance_function(self, means: Floats) -> Floats:
        return means * means

    def gains(
        self, windows: Windows, sums: Array, contrasts: Array, centres: Array, lowest: Array
    ) -> Array:
        xp, sides = windows.tile.xp, windows.sides
        shares = sums / (centres + _DEVIATION_OFFSET * lowest + MIN_VARIANCE)
        left, right = _log_ratios(xp, shares / sides.left), _log_ratios(xp, -shares / sides.right)
        return -2 * (sides.left * left + sides.right * right)

    def size(self, left: Floats, right: Floats, centres: Floats, found: Floats) -> Floats:
        """The logarithm of the ratio."""
        before, after = _log_ratios(np, np.array([left, right]) / (centres + MIN_VARIANCE))
        return np.asarray(after - before)


def _log_ratios(xp: Namespace, excess: Array) -> Array:
    """Of means that exceed another by this share of it. A mean of 0 may have rounded to less."""
    return xp.log1p(xp.maximum(excess, 2.0**-40 - 1))
