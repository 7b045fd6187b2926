"""The Bernoulli loss: changes in the rate of events, from zeros and ones.

It is the Poisson loss of the ones plus that of the zeros, minus the weight. Summing them separately
keeps the precision of whichever is rare, which 1 − mean would lose.
"""

from dataclasses import replace

import numpy as np

from binseg_gpu._losses.base import Domain, Fit, Scores
from binseg_gpu._losses.levels import KnownNoiseLoss
from binseg_gpu._losses.means import ConvexGain, Means
from binseg_gpu._losses.poisson import CountGain, Poisson
from binseg_gpu._losses.registry import register
from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._losses.tuning import Tuning
from binseg_gpu._typing import Array, Floats, Namespace

_POISSON, _POISSON_GAIN = Poisson(), CountGain()


class EventGain(ConvexGain):
    min_skipping_size = 128

    def exact(self, contrasts: Floats, left: Floats, right: Floats, means: Means) -> Floats:
        of_ones = _POISSON_GAIN.exact(contrasts, left, right, means)
        return of_ones + _POISSON_GAIN.exact(-contrasts, left, right, _complement(means))

    def bracket(
        self, contrasts: Floats, margin: Floats, left: Floats, right: Floats, means: Means
    ) -> tuple[Floats, Floats]:
        of_ones = _POISSON_GAIN.bracket(contrasts, margin, left, right, means)
        of_zeros = _POISSON_GAIN.bracket(-contrasts, margin, left, right, _complement(means))
        return of_ones[0] + of_zeros[0], of_ones[1] + of_zeros[1]

    def variances(self, means: Means) -> Floats:
        variances = means.values * _complement(means).values
        return np.where(variances > 0, variances, 1.0)


@register
class Bernoulli(KnownNoiseLoss):
    name = "bernoulli"
    known_elsewhere_as = ("binary", "binomial")
    domain = Domain(
        0,
        1,
        is_integral=True,
        wording="only 0 and 1, or False and True",
        remedy='Compare the data with a threshold first, or use "poisson" for counts and '
        '"mean_norm" for shares.',
    )
    perfect_loss = 0.0
    tuning = Tuning(
        temporaries=2 * Poisson.tuning.temporaries + 2,
        candidate_seconds=2 * Poisson.tuning.candidate_seconds,
        convex_gain=EventGain(),
        numba="events",
        cuda_paths="Bernoulli",
        cuda_levels="Bernoulli",
    )

    def score(self, tile: Tile, sides: Sides) -> Scores:
        both = replace(tile, values=tile.xp.concatenate([tile.values, 1 - tile.values]))
        gains, errors, (means,) = _POISSON.score(both, sides)
        return Scores(gains, errors, (means[: len(tile.values)],))

    def fit(self, tile: Tile) -> Fit:
        ones, zeros = tile.weighted_sum(tile.values), tile.weighted_sum(1 - tile.values)
        return Fit(sum_channels(_entropy(tile.xp, ones, zeros)), (ones / (ones + zeros),))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        (means,) = parameters
        return sum_channels(0.0 - xp.where(values > 0, xp.log(means), xp.log1p(-means)))

    def pair_losses(
        self, xp: Namespace, values: Array, others: Array, weights: Array, other_weights: Array
    ) -> Array:
        return sum_channels(xp.abs(others - values)) * _entropy(xp, weights, other_weights)

    def variances(self, parameters: Floats) -> Floats:
        return np.asarray(parameters[0] * (1 - parameters[0]))


def _complement(means: Means) -> Means:
    return Means(1 - means.anchors, -means.shifts)


def _entropy(xp: Namespace, ones: Array, zeros: Array) -> Array:
    """The loss of a segment whose ones and zeros have these weights."""
    losses = ones * xp.log1p(zeros / ones) + zeros * xp.log1p(ones / zeros)
    return xp.where(xp.minimum(ones, zeros) > 0, losses, 0.0)
