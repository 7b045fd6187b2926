"""The square loss: changes in the mean under noise of one variance."""

import numpy as np

from binseg_gpu._losses.base import Fit, Scores
from binseg_gpu._losses.levels import DeviationLoss
from binseg_gpu._losses.means import (
    ConvexGain,
    Means,
    between_squares,
    centre,
    mean_and_squares,
    side_means,
    squares_error,
)
from binseg_gpu._losses.registry import register
from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._losses.tuning import Tuning
from binseg_gpu._typing import Array, Floats, Namespace

#: From this size on, rounding errors that build up along a row could be enough to break a tie.
LONG_ROW = 1 << 13


class SquareGain(ConvexGain):
    min_skipping_size = 1024

    def exact(self, contrasts: Floats, left: Floats, right: Floats, means: Means) -> Floats:
        gains: Floats = between_squares(contrasts, left, right, left + right)
        return gains

    def bracket(
        self, contrasts: Floats, margin: Floats, left: Floats, right: Floats, means: Means
    ) -> tuple[Floats, Floats]:
        both = np.array([contrasts, np.abs(contrasts) + margin])
        gains, bounds = self.exact(both, left, right, means)
        return gains, bounds

    def variances(self, means: Means) -> Floats:
        return np.ones_like(means.shifts)


@register
class MeanNorm(DeviationLoss):
    name = "mean_norm"
    known_elsewhere_as = ("l2",)
    tuning = Tuning(
        temporaries=12,
        candidate_seconds=2e-8,
        convex_gain=SquareGain(),
        numba="squares",
        cuda_paths="MeanNorm",
        cuda_levels="MeanNorm",
        jax="squares",
    )

    def score(self, tile: Tile, sides: Sides) -> Scores:
        anchors, centred = centre(tile)
        errors = sum_channels(squares_error(tile, sides, centred))
        score_cuts = _unweighted_gains if tile.weights is None else _weighted_gains
        gains, shifts = score_cuts(tile, sides, centred)
        return Scores(gains, errors, (anchors + shifts,))

    def fit(self, tile: Tile) -> Fit:
        means, squares = mean_and_squares(tile, tile.total_weight())
        return Fit(sum_channels(squares), (means,))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        return sum_channels((values - parameters[0]) ** 2)

    def pair_losses(
        self, xp: Namespace, values: Array, others: Array, weights: Array, other_weights: Array
    ) -> Array:
        differences = others - values
        reduced_weights = weights * (other_weights / (weights + other_weights))
        return sum_channels(differences * differences) * reduced_weights


def _unweighted_gains(tile: Tile, sides: Sides, centred: Array) -> tuple[Array, Array]:
    """Give the gains, and the mean of each row of ``centred``.

    A gain is (n·left sum − left·total)² / (n·left·right), whose subtraction is exact for integers.
    """
    xp = tile.xp

    def reciprocal_if_allowed(count: Array) -> Array:
        return xp.where(count >= sides.min_length, 1 / count, 0.0)

    # The cumulative sums of n·x − total are those differences, and stay small along the row.
    totals = tile.weighted_sum(centred)
    centred *= sides.total
    centred -= totals
    excess = tile.cumsum(centred, reuse=True)
    if tile.width >= LONG_ROW:
        # They should end at 0. The remainder is the total's rounding error, added once per point.
        drifts = xp.where(tile.sizes >= LONG_ROW, tile.take_last(excess) / sides.total, 0.0)
        excess -= drifts * sides.left
    gains = excess * reciprocal_if_allowed(sides.left)
    excess *= tile.map_points_after(reciprocal_if_allowed)
    excess *= 1 / sides.total
    gains *= excess
    return sum_channels(gains), totals / sides.total


def _weighted_gains(tile: Tile, sides: Sides, centred: Array) -> tuple[Array, Array]:
    shifts = 0.0
    if tile.width >= LONG_ROW:
        # Centred on the mean itself, the sums stay small along the row.
        means = tile.weighted_sum(centred) / sides.total
        shifts = tile.xp.where(tile.sizes >= LONG_ROW, means, 0.0)
        centred -= shifts
    contrasts, right_means = side_means(tile, sides, centred)
    shifts += tile.take_last(contrasts)
    contrasts -= right_means
    gains = sum_channels(between_squares(contrasts, sides.left, sides.right, sides.total))
    return tile.library.keep_where(sides.allowed(), gains, 0.0), shifts
