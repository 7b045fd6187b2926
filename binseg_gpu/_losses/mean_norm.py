"""The square loss: changes in the mean under noise of one variance."""

from binseg_gpu._losses.base import Fit, Loss, Scores
from binseg_gpu._losses.means import (
    between_squares,
    mean_and_squares,
    mean_contrasts,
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
        # One of the row's own values takes off a large offset, and leaves a constant row at 0.
        anchors = tile.values[..., :1]
        centred = tile.values - anchors
        contrasts, shift = mean_contrasts(tile, sides, centred)
        noise = 0.0 if sides.all_allowed else sum_channels(squares_noise(tile, centred))
        gains = sum_channels(between_squares(sides, contrasts))
        return Scores(gains, sides.allowed, noise, (anchors + shift,))

    def fit(self, tile: Tile) -> Fit:
        means, squares = mean_and_squares(tile, tile.total_weight())
        return Fit(sum_channels(squares), (means,))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        return sum_channels((values - parameters[0]) ** 2)
