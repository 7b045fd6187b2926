"""The square loss: changes in the mean under noise of one variance."""

import numpy as np

from binseg_gpu._losses.base import (
    REAL_NUMBERS,
    ConvexGain,
    Fit,
    Kernels,
    Means,
    Scores,
    UnknownScaleLoss,
    register,
)
from binseg_gpu._losses.means import (
    LONG_ROW,
    between_squares,
    centre,
    mean_and_squares,
    side_means,
    squares_noise,
)
from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._typing import Array, Floats, Ints, Namespace


class SquareGain(ConvexGain):
    skip_from = 1024

    def exact(self, contrasts: Floats, left: Floats, right: Floats, means: Means) -> Floats:
        gains: Floats = between_squares(contrasts, left, right, left + right)
        return gains

    def bracket(
        self, contrasts: Floats, play: Floats, left: Floats, right: Floats, means: Means
    ) -> tuple[Floats, Floats]:
        gains, bounds = self.exact(
            np.array([contrasts, np.abs(contrasts) + play]), left, right, means
        )
        return gains, bounds

    def variances(self, means: Means) -> Floats:
        return np.ones_like(means.shifts)


@register
class MeanNorm(UnknownScaleLoss):
    name = "mean_norm"
    known_elsewhere_as = ("l2",)
    parameter_names = ("mean",)
    domain = REAL_NUMBERS
    deviation_power = 2
    auto_surcharge = 1
    uses_ranks = False
    temporaries = 12
    candidate_seconds = 2e-8
    convex_gain = SquareGain()
    kernels = Kernels(numba="squares", cuda_paths="MeanNorm", cuda_levels="MeanNorm", jax="squares")

    def score(self, tile: Tile, sides: Sides) -> Scores:
        anchors, centred = centre(tile)
        noise = sum_channels(squares_noise(tile, sides, centred))
        score_cuts = _unweighted_gains if tile.weights is None else _weighted_gains
        gains, shifts = score_cuts(tile, sides, centred)
        return Scores(gains, noise, (anchors + shifts,))

    def fit(self, tile: Tile) -> Fit:
        means, squares = mean_and_squares(tile, tile.total_weight())
        return Fit(sum_channels(squares), (means,))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        return sum_channels((values - parameters[0]) ** 2)

    def unit(self, scale: float) -> float:
        return scale * scale

    def rounding(self, steps: Floats, weights: Floats, points: Ints) -> tuple[Floats, None]:
        return weights * (steps * steps).sum(axis=1) / 12, None

    def pair_losses(
        self, xp: Namespace, values: Array, others: Array, weights: Array, other_weights: Array
    ) -> Array:
        differences, reduced = (
            others - values,
            weights * (other_weights / (weights + other_weights)),
        )
        return sum_channels(differences * differences) * reduced


def _unweighted_gains(tile: Tile, sides: Sides, centred: Array) -> tuple[Array, Array]:
    """(n·left sum − left·total)² / (n·left·right), whose subtraction is exact for integers."""
    xp = tile.xp

    def reciprocal_if_allowed(count: Array) -> Array:
        return xp.where(count >= sides.shortest, 1 / count, 0.0)

    # The sums of n·x − total are those differences, and they stay small along the row.
    totals = tile.total(centred)
    centred *= sides.total
    centred -= totals
    excess = tile.accumulate(centred)
    if tile.width >= LONG_ROW:
        # They should end at 0. What is left is the total's rounding, which grew at each point.
        drifts = xp.where(tile.sizes >= LONG_ROW, tile.last(excess) / sides.total, 0.0)
        excess -= drifts * sides.left
    gains = excess * reciprocal_if_allowed(sides.left)
    excess *= tile.by_points_after(reciprocal_if_allowed)
    excess *= 1 / sides.total
    gains *= excess
    return sum_channels(gains), totals / sides.total


def _weighted_gains(tile: Tile, sides: Sides, centred: Array) -> tuple[Array, Array]:
    shifts = 0.0
    if tile.width >= LONG_ROW:
        # About the mean, the sums stay small along the row.
        shifts = tile.xp.where(tile.sizes >= LONG_ROW, tile.total(centred) / sides.total, 0.0)
        centred -= shifts
    contrasts, right_means = side_means(tile, sides, centred)
    shifts += tile.last(contrasts)
    contrasts -= right_means
    gains = sum_channels(between_squares(contrasts, sides.left, sides.right, sides.total))
    return tile.library.keep_where(sides.allowed(), gains, 0.0), shifts
