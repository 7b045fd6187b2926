"""The normal likelihood: changes in the mean, the variance or both."""

import math

from binseg_gpu._losses.base import Fit, Loss, Scores
from binseg_gpu._losses.means import between_squares, centre, mean_and_squares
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
        xp, weights = tile.xp, 1.0 if tile.weights is None else tile.weights
        # Each scan is anchored at its own end, so a constant side has exactly no spread.
        last = tile.last(tile.values)
        falling = tile.library.keep_where(tile.inside(), tile.values - last, 0.0)
        first, rising = centre(tile)
        left_means, right_means = tile.forward(tile.weigh(rising)), tile.after(tile.weigh(falling))
        left_means /= sides.left
        right_means /= sides.right

        # Welford's update: a point adds a share of its squared distance from those it joins.
        def share(joined: Array) -> Array:
            return xp.where(joined > 0, weights * (joined / (joined + weights)), 0.0)

        rising -= _delayed(xp, left_means)
        rising *= rising
        rising *= share(_delayed(xp, sides.left))
        falling -= right_means
        falling *= falling
        falling *= sides.of_right(share)
        left = tile.accumulate(rising)
        sums = Deviations(left, tile.after(falling), tile.last(left))

        def explained(before: Array, after: Array, gap: Array, left: Array, right: Array) -> Array:
            return between_squares(gap + (left - right), before, after, before + after)

        gains = spread_gains(tile, sides, sums, explained, (first - last, left_means, right_means))
        gains *= 0.5
        parameters = (first + tile.last(left_means), sums.whole / sides.total)
        return Scores(gains, SPREAD_NOISE * sides.total, parameters)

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


def _delayed(xp: Namespace, array: Array) -> Array:
    """Each column's predecessor, and 0 for the first."""
    return xp.concatenate([xp.zeros_like(array[..., :1]), array[..., :-1]], axis=-1)
