"""The Laplace likelihood: changes in the median, the scale or both."""

from binseg_gpu._losses.base import Fit, Scores
from binseg_gpu._losses.levels import SpreadLoss
from binseg_gpu._losses.medians import rank_rows, scan_medians
from binseg_gpu._losses.registry import register
from binseg_gpu._losses.spreads import SPREAD_NOISE, spread_gains, sum_held_out, sum_varying
from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._losses.tuning import Tuning
from binseg_gpu._typing import Array, Namespace


@register
class Laplace(SpreadLoss):
    name = "laplace"
    parameter_names = ("median", "scale")
    deviation_power = 1
    # For normal noise, log(scale) − E log|difference|, plus a point's expected loss minus
    # log(scale). Laplace noise gives nearly the same.
    spread_constant = 0.0628 + 1.6931
    tuning = Tuning(
        temporaries=64,
        candidate_seconds=3e-7,
        uses_ranks=True,
        numba="scaled_deviations",
        cuda_paths="Laplace",
    )

    def score(self, tile: Tile, sides: Sides) -> Scores:
        xp = tile.xp
        medians, sums, savings, errors = scan_medians(tile)
        gains = spread_gains(tile, sides, sums, lambda left, right, saving: saving, (savings,))
        scales = sums.whole / sides.total
        errors = sum_varying(xp, errors / scales, scales, 0.0) + SPREAD_NOISE * sides.total
        return Scores(gains, errors, (medians, scales))

    def fit(self, tile: Tile) -> Fit:
        xp, weight = tile.xp, tile.total_weight()
        ranking = rank_rows(tile)
        scales = ranking.deviation / weight
        losses = weight * (xp.log(2 * scales) + 1)
        return Fit(sum_varying(xp, losses, scales, -xp.inf), (ranking.median, scales))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        medians, scales = parameters
        residuals = xp.abs(values - medians)
        return sum_held_out(xp, xp.log(2 * scales) + residuals / scales, residuals, scales)
