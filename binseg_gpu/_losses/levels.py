"""The losses that fit a constant level to each segment, so that neighbours differ by noise alone.

So pairs of them show a penalty where a path can end, and `detect` can remove spikes and fuse its
search.
"""

from abc import abstractmethod

import numpy as np

from binseg_gpu._losses.base import Loss, UnknownScaleLoss
from binseg_gpu._typing import Array, Floats, Namespace


class LevelLoss(Loss):
    """Subclass `KnownNoiseLoss`, `DeviationLoss` or `SpreadLoss`."""


class SharedNoiseLoss(LevelLoss):
    """Its segments have no spread of their own. Arrays have a leading channel axis."""

    @abstractmethod
    def pair_losses(
        self, xp: Namespace, values: Array, others: Array, weights: Array, other_weights: Array
    ) -> Array:
        """Estimate from two neighbours a point's loss from noise, above its `saturated_losses`."""

    def saturated_losses(self, xp: Namespace, values: Array) -> Array | None:
        """Give the loss of each point as a segment of its own, before its weight; None for 0."""
        return None


class KnownNoiseLoss(SharedNoiseLoss):
    """A likelihood whose noise follows from the mean."""

    @abstractmethod
    def variances(self, parameters: Floats) -> Floats: ...


class DeviationLoss(SharedNoiseLoss, UnknownScaleLoss):
    """A sum of deviations from the level."""


class SpreadLoss(LevelLoss):
    """A likelihood whose second parameter is the segment's spread."""

    has_spread = bars_cuts = True
    auto_extra_parameters = 2
    #: On pure noise, the expected loss of a point minus the expected log|difference| of two.
    spread_constant: float

    def variances(self, parameters: Floats) -> Floats:
        return np.asarray(parameters[1] ** (2 / self.deviation_power))
