"""The absolute loss: changes in the median, unmoved by outliers."""

import numpy as np

from binseg_gpu._losses.base import Fit, Scores
from binseg_gpu._losses.levels import DeviationLoss
from binseg_gpu._losses.medians import rank_rows, scan_medians
from binseg_gpu._losses.registry import register
from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._losses.tuning import Tuning
from binseg_gpu._typing import Array, Floats, Ints, Namespace

#: The mean absolute difference of two Laplace values, in units of their scale.
#: Normal values give less.
LAPLACE_DIFFERENCE = 1.5


@register
class L1(DeviationLoss):
    name = "l1"
    parameter_names = ("median",)
    deviation_power = 1
    auto_extra_parameters = 2
    tuning = Tuning(
        temporaries=64, candidate_seconds=3e-7, uses_ranks=True, numba="deviations", cuda_paths="L1"
    )

    def score(self, tile: Tile, sides: Sides) -> Scores:
        medians, _, gains, errors = scan_medians(tile)
        gains = tile.library.keep_where(sides.allowed(), sum_channels(gains), 0.0)
        return Scores(gains, sum_channels(errors), (medians,))

    def fit(self, tile: Tile) -> Fit:
        ranking = rank_rows(tile)
        return Fit(sum_channels(ranking.deviation), (ranking.median,))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        return sum_channels(xp.abs(values - parameters[0]))

    def dispersion(self, noise_scale: float) -> float:
        return noise_scale / 2

    def quantisation(
        self, resolutions: Floats, weights: Floats, points: Ints
    ) -> tuple[Floats, Floats]:
        # A rounding error is uniform, so its mean magnitude is resolution / 4.
        weighted = weights * resolutions.sum(axis=1)
        return weighted / 4, weighted / points * np.log(points) / 2

    def pair_losses(
        self, xp: Namespace, values: Array, others: Array, weights: Array, other_weights: Array
    ) -> Array:
        reduced_weights = weights * (other_weights / (weights + other_weights))
        return sum_channels(xp.abs(others - values)) * (reduced_weights * (2 / LAPLACE_DIFFERENCE))
