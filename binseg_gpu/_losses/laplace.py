"""The Laplace likelihood: changes in the median, the scale or both."""

from binseg_gpu._losses.base import Fit, Loss, Scores
from binseg_gpu._losses.medians import median_and_deviation, scan_medians
from binseg_gpu._losses.spreads import SPREAD_NOISE, spread_gains, sum_held_out, sum_varying
from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._typing import Array, Namespace


class Laplace(Loss):
    name = "laplace"
    parameter_names = ("median", "scale")
    uses_ranks = True
    temporaries = 64
    candidate_seconds = 3e-7

    def score(self, tile: Tile, sides: Sides) -> Scores:
        xp = tile.xp
        medians, sums, savings, noise = scan_medians(tile)
        gains = spread_gains(tile, sides, sums, lambda left, right, saving: saving, (savings,))
        scales = sums.whole / sides.total
        noise = sum_varying(xp, noise / scales, scales, 0.0) + SPREAD_NOISE * sides.total
        return Scores(gains, noise, (medians, scales))

    def fit(self, tile: Tile) -> Fit:
        xp, weight = tile.xp, tile.total_weight()
        medians, deviations = median_and_deviation(tile)
        scales = deviations / weight
        losses = weight * (xp.log(2 * scales) + 1)
        return Fit(sum_varying(xp, losses, scales, -xp.inf), (medians, scales))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        medians, scales = parameters
        residuals = xp.abs(values - medians)
        return sum_held_out(xp, xp.log(2 * scales) + residuals / scales, residuals, scales)
