"""The normal likelihood: changes in the mean, the variance or both."""

import math

from binseg_gpu._losses.base import Fit, Loss, Scores
from binseg_gpu._losses.means import between_squares, mean_and_squares
from binseg_gpu._losses.spreads import (
    SPREAD_NOISE,
    Deviations,
    spread_gains,
    sum_held_out,
    sum_varying,
)
from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._typing import Array, Namespace

LOG_TAU = math.log(math.tau)


class MeanVarNorm(Loss):
    name = "meanvar_norm"
    parameter_names = ("mean", "var")
    temporaries = 22
    candidate_seconds = 7e-8

    def score(self, tile: Tile, sides: Sides) -> Scores:
        xp = tile.xp
        weights = tile.point_weights()
        # Each scan is anchored at its own end, so a constant side has exactly no spread.
        first, last = tile.values[..., :1], tile.last(tile.values)
        rising, falling = tile.values - first, tile.values - last
        before = tile.forward(tile.weigh(rising))
        left_means = before[..., :-1] / sides.left
        right = xp.where(sides.right > 0, sides.right, 1.0)
        right_means = tile.backward(falling * weights)[..., 1:] / right

        joins_left = _joining(rising[..., 1:] - left_means, weights[:, 1:], sides.left)
        left_squares = tile.forward(xp.concatenate([rising[..., :1], joins_left], axis=-1))
        joins_right = _joining(falling[..., :-1] - right_means, weights[:, :-1], right)
        joins_right = xp.concatenate([joins_right, rising[..., :1]], axis=-1)
        sums = Deviations(
            left=left_squares[..., :-1],
            right=tile.backward(joins_right)[..., 1:],
            whole=tile.last(left_squares),
            explained=between_squares(sides, (first - last) + (left_means - right_means)),
        )
        gains, allowed = spread_gains(xp, sides, sums)
        parameters = (first + tile.last(before) / sides.total, sums.whole / sides.total)
        return Scores(gains / 2, allowed, SPREAD_NOISE * sides.total, parameters)

    def fit(self, tile: Tile) -> Fit:
        xp, weight = tile.xp, tile.total_weight()
        means, squares = mean_and_squares(tile, weight)
        variances = squares / weight
        losses = weight / 2 * (xp.log(variances) + (LOG_TAU + 1))
        return Fit(sum_varying(xp, losses, variances, -xp.inf), (means, variances))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        means, variances = parameters
        residuals = values - means
        losses = (xp.log(variances) + LOG_TAU + residuals * residuals / variances) / 2
        return sum_held_out(xp, losses, residuals, variances)


def _joining(residuals: Array, weights: Array, joined_weights: Array) -> Array:
    """What a point adds to the squares of the points that it joins (Welford's update)."""
    return residuals * (weights * (joined_weights / (joined_weights + weights))) * residuals
