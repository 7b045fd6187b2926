"""The absolute loss: changes in the median, unmoved by outliers."""

import numpy as np

from binseg_gpu._losses.base import REAL_NUMBERS, Fit, Kernels, Scores, UnknownScaleLoss, register
from binseg_gpu._losses.medians import median_and_deviation, scan_medians
from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._typing import Array, Floats, Ints, Namespace

#: The mean absolute difference of two Laplace values, in scales. Normal ones give less.
LAPLACE_DIFFERENCE = 1.5


@register
class L1(UnknownScaleLoss):
    name = "l1"
    known_elsewhere_as = ()
    parameter_names = ("median",)
    domain = REAL_NUMBERS
    deviation_power = 1
    auto_surcharge = 2
    uses_ranks = True
    temporaries = 64
    candidate_seconds = 3e-7
    convex_gain = None
    kernels = Kernels(numba="deviations", cuda_paths="L1", cuda_levels=None, jax=None)

    def score(self, tile: Tile, sides: Sides) -> Scores:
        medians, _, gains, noise = scan_medians(tile)
        gains = tile.library.keep_where(sides.allowed(), sum_channels(gains), 0.0)
        return Scores(gains, sum_channels(noise), (medians,))

    def fit(self, tile: Tile) -> Fit:
        medians, deviations = median_and_deviation(tile)
        return Fit(sum_channels(deviations), (medians,))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        return sum_channels(xp.abs(values - parameters[0]))

    def unit(self, scale: float) -> float:
        return scale / 2

    def rounding(self, steps: Floats, weights: Floats, points: Ints) -> tuple[Floats, Floats]:
        weighted_steps = weights * steps.sum(axis=1)
        return weighted_steps / 4, weighted_steps / points * np.log(points) / 2

    def pair_losses(
        self, xp: Namespace, values: Array, others: Array, weights: Array, other_weights: Array
    ) -> Array:
        reduced = weights * (other_weights / (weights + other_weights))
        return sum_channels(xp.abs(others - values)) * (reduced * (2 / LAPLACE_DIFFERENCE))
