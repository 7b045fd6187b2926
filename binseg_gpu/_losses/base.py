"""What a loss is: its cost for a segment, the parameters that it fits, and their prediction."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._losses.tuning import Tuning
from binseg_gpu._typing import Array, Bools, Floats, Ints, Namespace


class Scores(NamedTuple):
    """The gain of every cut of a tile: how much it lowers the loss of its segment.

    A cut that is not allowed has a gain of −∞, or of 0 unless the loss `bars_cuts`. So may one
    that is known to be far from the best. A gain of +∞ says that the loss is undefined there.
    """

    gains: Array  # (rows, width)
    rounding_error: Array  # (rows, 1) or a number: a best gain up to this counts as 0
    parameters: tuple[Array, ...]  # of the whole segment, each (channels, rows, 1)


class Fit(NamedTuple):
    """The loss and the fitted parameters of each row of a tile, taken as one segment."""

    losses: Array  # (rows, 1)
    parameters: tuple[Array, ...]  # each (channels, rows, 1)


class Domain(NamedTuple):
    """The finite values that a loss takes, from ``minimum`` to ``maximum``."""

    minimum: float
    maximum: float
    is_integral: bool
    wording: str  # completes "the loss takes ..."
    remedy: str  # for a user who has other values; may name the argument {exposure}
    #: Whether they may come with an exposure. The formulas must then hold for values ÷ exposure.
    takes_exposure: bool = False


REAL_NUMBERS = Domain(-math.inf, math.inf, False, "real numbers", "Pass finite numbers.")


class Loss(ABC):
    """By default a negative log likelihood. No method branches on values, so JAX can trace them."""

    name: str
    #: Its names in other libraries. The error for such a name suggests this loss.
    known_elsewhere_as: tuple[str, ...] = ()
    #: The parameters that become columns of the segments. The first is a segment's centre.
    parameter_names: tuple[str, ...] = ("mean",)
    domain = REAL_NUMBERS
    #: 2 if it measures noise by squared deviations, and 1 if by absolute ones.
    deviation_power = 2
    #: Whether each segment has a spread of its own.
    has_spread = False
    #: Whether the data can bar a cut, as where a side's likelihood has no maximum.
    bars_cuts = False
    #: Whether it gets each point's *time* as one more channel, the last. That is its position, less
    #: an offset for each sequence. The parameters then have that channel too.
    takes_times = False
    #: A lower bound on the loss of any model, whatever the data.
    perfect_loss = -math.inf
    #: How many more parameters ``"auto"`` counts for a change than ``"bic"`` does. Medians and the
    #: spreads of short segments gain more from noise than means do.
    auto_extra_parameters = 1
    tuning = Tuning()

    @abstractmethod
    def score(self, tile: Tile, sides: Sides) -> Scores:
        """Give the gain of every cut, without catastrophic cancellation and without NaN.

        Where ``sides.allowed()`` is false, as in the padding, mark the cut as `Scores` describes.
        """

    @abstractmethod
    def fit(self, tile: Tile) -> Fit:
        """Give the loss and parameters of each row."""

    @abstractmethod
    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        """Give the loss of each point, summed over the leading channel axis, before its weight."""

    def predict(self, parameters: Floats, repeat: Callable[[Floats], Array], times: Array) -> Array:
        """Give the expected value of each point, as ``(channels, points)``, without the times.

        ``parameters`` is ``(parameters, channels, segments)``, and ``repeat`` turns an axis of
        segments into one of points. ``times`` is read only if the loss `takes_times`.
        """
        return repeat(parameters[0])

    def report(self, parameters: Floats, time_unit: float) -> dict[str, Floats]:
        """Name the parameters for a result, in which a step of ``time_unit`` counts as 1."""
        return dict(zip(self.parameter_names, parameters, strict=False))

    def n_stored(self, channels: int) -> int:
        """How many parameters `fit` gives. Any beyond the named ones are for `held_out`."""
        return len(self.parameter_names)

    def n_free(self, channels: Array) -> Array:
        """The degrees of freedom that a segment's fit takes from these numbers of channels."""
        return channels * len(self.parameter_names)

    def overfit(self, channels: Array, size: Array) -> Floats:
        """The χ² that a fit to so many points is expected to gain from noise: `n_free` at best."""
        # Bartlett's correction for a variance, of a size that suits the usual families.
        return np.asarray(self.n_free(channels) * (1 + 1 / size))

    def ranks(self, parameters: Floats) -> Ints:
        """How many channels count in the fits ``(segments, parameters, channels)``."""
        return np.full(len(parameters), parameters.shape[2])

    def find_copies(self, parameters: Floats) -> Bools:
        """Mark the channels of those fits that add nothing to the others but rounding."""
        return np.zeros_like(parameters[:, 0], np.bool_)

    def default_length(self, channels: int) -> int:
        """The ``min_segment_length`` of a call that gives none."""
        return len(self.parameter_names)

    def fewest_points(self, channels: int) -> int:
        """The length below which no segment has a fit, whatever ``min_segment_length`` is."""
        return 1

    def dispersion(self, noise_scale: float) -> float:
        """Give the loss per unit of −2 log likelihood, at a weight of 1 and this noise scale.

        This default is for a negative log likelihood, whose noise scale is 1 unless overdispersed.
        """
        return noise_scale * noise_scale / 2

    def variances(self, parameters: Floats) -> Floats:
        """Give a point's variance, up to a constant factor, from the parameters of `predict`."""
        return np.ones_like(parameters[0, : parameters.shape[1] - self.takes_times])

    @property
    def fits_medians(self) -> bool:
        return self.deviation_power == 1

    def for_channels(self, channels: int) -> "Loss":
        """This loss, tuned for data with so many channels."""
        return self

    def portable(self) -> "Loss":
        """What a result's pickle keeps of this loss."""
        return self

    # JAX compiles again for a loss that is not equal, and Dask's workers get copies.
    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.name)


class UnknownScaleLoss(Loss):
    """A sum of deviations. Penalties estimate the scale of the noise, unless it is given."""

    perfect_loss = 0.0

    def dispersion(self, noise_scale: float) -> float:
        """This and `quantisation` are for squared deviations."""
        return noise_scale * noise_scale

    def quantisation(
        self, resolutions: Floats, weights: Floats, points: Ints
    ) -> tuple[Floats, Floats | None]:
        """Give each sequence's ``loss_floors`` and ``chance_factors`` for `Logarithmic`.

        Its channels are taken as rounded to ``resolutions``, and ``weights`` is its total weight.
        """
        # A rounding error is uniform, so its variance is resolution² / 12.
        return weights * (resolutions * resolutions).sum(axis=1) / 12, None
