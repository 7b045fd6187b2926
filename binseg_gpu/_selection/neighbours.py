"""How low a loss could still fall, judged by the differences between neighbouring points.

Changes that a model has missed add to its loss, but hardly to those differences. The points stay
on their device: only a few sums for each sequence come to the host.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from binseg_gpu._input.points import Points
from binseg_gpu._losses import Loss
from binseg_gpu._losses.tile import sum_channels
from binseg_gpu._runs import lengths_of
from binseg_gpu._typing import Array, Floats

#: Each estimate is lowered by about this many of its standard errors.
MARGIN = 3.0
#: Shares of the break-even gain above which a difference is taken for a change. The lower one
#: serves where so many outliers remain that they inflate the noise, and that gain with it.
OUTLIER_SHARES = (1.0, 1 / 16)
#: The mean absolute difference of two Laplace values, in scales. Normal ones give less.
LAPLACE_DIFFERENCE = 1.5
#: For normal noise, log(spread) less the mean of log|difference|; and what the loss of a point
#: adds to log(spread). Laplace noise gives nearly the same under its own loss.
SPREAD_CONSTANTS = {"meanvar_norm": 0.2886 + 1.4189, "laplace": 0.0628 + 1.6931}
#: The relative error of a Poisson loss, which may dwarf its part that depends on the model.
LOSS_ERROR = 2.0**-40


@dataclass(frozen=True)
class Pairs:
    """Each point with the next. A pair is open if the two lie in one segment."""

    points: Points
    is_open: Array

    @classmethod
    def within(cls, points: Points, ends: Array) -> "Pairs":
        """``ends`` has the end of every segment, counted over all the points."""
        library = points.library
        return cls(points, ~library.mark(library.to_device(ends - 1), int(points.offsets[-1])))

    def following(self, array: Array) -> Array:
        return self.points.library.xp.concatenate([array[..., 1:], array[..., :1]], axis=-1)

    def differences(self) -> Array:
        return self.following(self.points.values) - self.points.values

    def weights(self) -> tuple[Array, Array]:
        weights = self.points.weights
        return (1.0, 1.0) if weights is None else (weights, self.following(weights))

    def if_open(self, terms: Array) -> Array:
        return self.points.library.xp.where(self.is_open, terms, 0.0)

    def total(self, terms: Array) -> Floats:
        """Sum over each sequence."""
        offsets = self.points.offsets
        return self.points.library.reduce_runs("sum", terms, offsets[:-1], lengths_of(offsets))

    def by_point(self, values: Floats) -> Array:
        """Repeat ``(..., sequences)`` for each point, or so that it broadcasts."""
        if len(self.points) == 1:
            return self.points.library.to_device(values)
        return self.points.library.repeat_runs(values, lengths_of(self.points.offsets))


def reachable_losses(pairs: Pairs, loss: Loss, gains: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Give low estimates of a later model's loss, each with the changes that it would add.

    For a loss without a spread. ``gains`` is what a change must gain to pay for itself.
    """
    xp = pairs.points.library.xp
    least, terms = _least_losses(pairs, loss), pairs.if_open(_pair_losses(pairs, loss))
    sizes = lengths_of(pairs.points.offsets)
    trust = np.maximum(1 - MARGIN / np.sqrt(sizes), 0.0)
    for share in OUTLIER_SHARES:
        is_noise = (terms <= pairs.by_point(share * gains)).astype(xp.float64)
        yield least + trust * pairs.total(terms * is_noise), trust * (sizes - pairs.total(is_noise))


def reachable_spread_losses(
    pairs: Pairs, loss: Loss, steps: Floats, weights: Floats, last_losses: Floats
) -> Floats:
    """Give a low estimate of a later model's loss, from each sequence's least steps and weight.

    Averaging logarithms lets the spread differ from place to place, as that model's would.
    """
    xp, sizes = pairs.points.library.xp, lengths_of(pairs.points.offsets)
    varies = np.isfinite(steps)
    # Equal neighbours count as the least spread that a segment can have. A constant channel's
    # logarithm becomes 0, which leaves it out.
    floors = np.where(varies, steps / np.sqrt(sizes)[:, None], 1.0)
    distances = xp.maximum(xp.abs(pairs.differences()), pairs.by_point(floors.T))
    logarithms = sum_channels(xp.log(distances))
    own = pairs.if_open(pairs.weights()[0])
    pair_weights = pairs.total(own)
    channels = varies.sum(axis=1)
    per_weight = pairs.total(own * logarithms) / pair_weights
    estimates = weights * (per_weight + channels * SPREAD_CONSTANTS[loss.name])
    errors = weights * channels * np.sqrt(pairs.total(own * own)) / pair_weights
    # A model that has begun to fit the noise is below the estimate, and later ones are lower yet.
    reachable: Floats = np.minimum(estimates, last_losses) - MARGIN * errors
    return reachable


def _pair_losses(pairs: Pairs, loss: Loss) -> Array:
    """Give for each pair what, on average, noise adds to the loss of one point."""
    xp, (own, other) = pairs.points.library.xp, pairs.weights()
    if loss.takes_counts:
        counts = pairs.points.values
        following = pairs.following(counts)
        means = (own * counts + other * following) / (own + other)

        def deviance(values: Array) -> Array:
            return xp.where(values > 0, values * xp.log1p((values - means) / means), 0.0)

        return sum_channels(own * deviance(counts) + other * deviance(following))
    weights, differences = own * (other / (own + other)), pairs.differences()
    if loss.uses_ranks:
        return sum_channels(xp.abs(differences)) * (weights * (2 / LAPLACE_DIFFERENCE))
    return sum_channels(differences * differences) * weights


def _least_losses(pairs: Pairs, loss: Loss) -> Floats | float:
    """Give the loss with every point as its own segment, which no model can beat."""
    if not loss.takes_counts:
        return 0.0
    xp, counts = pairs.points.library.xp, pairs.points.values
    terms = sum_channels(counts * (1 - xp.log(xp.maximum(counts, 1.0))))
    losses = pairs.total(terms * pairs.weights()[0])
    return losses - LOSS_ERROR * np.abs(losses)
