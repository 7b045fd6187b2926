"""The square loss: changes in the mean under noise of one variance."""

from binseg_gpu._losses.base import Fit, Loss, Scores
from binseg_gpu._losses.means import (
    LONG_ROW,
    between_squares,
    centre,
    mean_and_squares,
    side_means,
    squares_noise,
)
from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._typing import Array, Namespace


class MeanNorm(Loss):
    name = "mean_norm"
    parameter_names = ("mean",)
    temporaries = 12
    candidate_seconds = 2e-8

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
