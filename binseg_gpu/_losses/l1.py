"""The absolute loss: changes in the median, unmoved by outliers."""

from binseg_gpu._losses.base import Fit, Loss, Scores
from binseg_gpu._losses.medians import median_and_deviation, scan_medians
from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._typing import Array, Namespace


class L1(Loss):
    name = "l1"
    parameter_names = ("median",)
    uses_ranks = True
    temporaries = 64
    candidate_seconds = 3e-7

    def score(self, tile: Tile, sides: Sides) -> Scores:
        medians, _, gains, noise = scan_medians(tile)
        gains = tile.library.keep_where(sides.allowed(), sum_channels(gains), 0.0)
        return Scores(gains, sum_channels(noise), (medians,))

    def fit(self, tile: Tile) -> Fit:
        medians, deviations = median_and_deviation(tile)
        return Fit(sum_channels(deviations), (medians,))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        return sum_channels(xp.abs(values - parameters[0]))
