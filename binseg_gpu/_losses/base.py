"""The base classes and the registry of losses. `register` refuses one that lacks a member."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import UnionType
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from binseg_gpu._losses.means import ConvexGain
from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._typing import Array, Floats, Ints, Namespace

Kernel = TypeVar("Kernel")

#: The columns that locate a segment in a result. They precede those of the loss's parameters.
LOCATION_COLUMNS = ("start", "end", "start_position", "end_position")


class Scores(NamedTuple):
    """The gain of every cut of a tile: how much it lowers the loss of its segment.

    A cut that is not allowed has a gain of −∞, or of 0 under a loss without a spread. So may one
    that is known to be far from the best.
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


class Kernels(NamedTuple):
    """The names of a loss's fused kernels. Where one is None, the loss's array code runs."""

    numba: str | None  # in `_backends.numba.layout.KERNELS`
    cuda_paths: str | None  # a struct in ``kernels/losses``, for ``paths.cu``
    cuda_levels: str | None  # the same for ``segments.cu``
    jax: str | None  # in `_backends.jax.routes`


NO_KERNELS = Kernels(numba=None, cuda_paths=None, cuda_levels=None, jax=None)


@dataclass(frozen=True)
class Loss(ABC):
    """A loss. Its methods use no branch on values, so that JAX can trace them.

    Subclass `KnownNoiseLoss`, `UnknownScaleLoss` or `SpreadLoss`, which decides how the named
    penalties judge it.
    """

    name: ClassVar[str]
    #: Its names in other libraries. The error for such a name suggests this loss.
    known_elsewhere_as: ClassVar[tuple[str, ...]]
    #: The centre, and under a `SpreadLoss` the spread. They name columns of the segments.
    parameter_names: ClassVar[tuple[str, ...]]
    domain: ClassVar[Domain]
    #: 2 if it measures noise by squared deviations, and 1 if by absolute ones.
    deviation_power: ClassVar[int]
    #: A lower bound on the loss of any model, whatever the data.
    perfect_loss: ClassVar[float]
    #: How many more parameters ``"auto"`` counts for a change than ``"bic"`` does. Medians and the
    #: spreads of short segments gain more from noise than means do.
    auto_extra_parameters: ClassVar[int]
    #: Whether it sorts: its tiles then have a power of two as their width.
    uses_ranks: ClassVar[bool]
    #: The most float64 temporaries that `score` holds for each value in a tile.
    temporaries: ClassVar[int]
    #: Roughly the time that NumPy takes to score one candidate cut.
    candidate_seconds: ClassVar[float]
    #: The same gain as `score` gives, in a form that lets long scans skip blocks; or None.
    convex_gain: ClassVar[ConvexGain | None]
    #: Fused code for the same formula, or `NO_KERNELS`.
    kernels: ClassVar[Kernels]

    @property
    def has_spread(self) -> bool:
        return isinstance(self, SpreadLoss)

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

    def dispersion(self, noise_scale: float) -> float:
        """Give the loss per unit of −2 log likelihood, at a weight of 1 and this noise scale.

        This default is for a negative log likelihood, whose noise scale is 1 unless overdispersed.
        """
        return noise_scale * noise_scale / 2

    @abstractmethod
    def variances(self, parameters: Floats) -> Floats:
        """Give a point's variance, up to a constant factor. Axis 0 follows `parameter_names`."""

    def find_kernel(self, backend: str, kernels: Mapping[str, Kernel]) -> Kernel:
        """Look up the kernel that this loss names for a backend."""
        if (name := getattr(self.kernels, backend)) not in kernels:
            raise LookupError(
                f"The loss {self.name} names the {backend} kernel {name!r}, which does not exist. "
                f"Name one of {', '.join(kernels)}, or None."
            )
        return kernels[name]


class SharedNoiseLoss(Loss):
    """A loss whose segments have no spread of their own. Arrays have a leading channel axis."""

    @abstractmethod
    def pair_losses(
        self, xp: Namespace, values: Array, others: Array, weights: Array, other_weights: Array
    ) -> Array:
        """Estimate from two neighbours a point's loss from noise, above its `saturated_losses`."""

    @abstractmethod
    def saturated_losses(self, xp: Namespace, values: Array) -> Array | None:
        """Give the loss of each point as a segment of its own, before its weight; None for 0."""


class KnownNoiseLoss(SharedNoiseLoss):
    """A likelihood whose noise follows from the mean. Penalties are in its own units."""


class UnknownScaleLoss(SharedNoiseLoss):
    """A sum of deviations. Penalties estimate the scale of the noise, unless it is given."""

    perfect_loss = 0.0

    def saturated_losses(self, xp: Namespace, values: Array) -> None:
        return None

    def variances(self, parameters: Floats) -> Floats:
        return np.ones(parameters.shape[1:])

    @abstractmethod
    def dispersion(self, noise_scale: float) -> float:
        """See `Loss.dispersion`, whose default does not hold for a sum of deviations."""

    @abstractmethod
    def quantisation(
        self, resolutions: Floats, weights: Floats, points: Ints
    ) -> tuple[Floats, Floats | None]:
        """Give each sequence's ``loss_floors`` and ``chance_factors`` for `Logarithmic`.

        Its channels are taken as rounded to ``resolutions``, and ``weights`` is its total weight.
        """


class SpreadLoss(Loss):
    """A likelihood that fits a spread to each segment."""

    perfect_loss = -math.inf
    #: On pure noise, the expected loss of a point minus the expected log|difference| of two.
    spread_constant: ClassVar[float]

    def variances(self, parameters: Floats) -> Floats:
        return np.asarray(parameters[1] ** (2 / self.deviation_power))


_ATTRIBUTE_TYPES: dict[str, type | UnionType] = {
    "name": str,
    "known_elsewhere_as": tuple,
    "parameter_names": tuple,
    "domain": Domain,
    "convex_gain": ConvexGain | None,
    "kernels": Kernels,
}
#: The methods that `Loss.kernels` and `Loss.convex_gain` implement a second time.
_FORMULAS = ("score", "fit", "pair_losses", "saturated_losses", "variances")


def _fault_of(cls: type[Loss]) -> str | None:
    """Say what is wrong with the definition of a loss, if anything is."""
    if not issubclass(cls, KnownNoiseLoss | UnknownScaleLoss | SpreadLoss):
        return "is no KnownNoiseLoss, UnknownScaleLoss or SpreadLoss, so no penalty can judge it"
    declared = (name for base in cls.__mro__ for name in inspect.get_annotations(base))
    if missing := [name for name in declared if not hasattr(cls, name)]:
        return f"does not set {', '.join(missing)}"
    for name, expected in _ATTRIBUTE_TYPES.items():
        if not isinstance(getattr(cls, name), expected):
            return f"has {getattr(cls, name)!r} as its {name}, which is of the wrong type"
    new_names = set(cls.parameter_names) - {"sequence", *LOCATION_COLUMNS}
    if len(new_names) != 1 + issubclass(cls, SpreadLoss):
        return "needs in parameter_names a new name for its centre, and one for a spread it has"
    for name in ("kernels", "convex_gain"):
        nearest = next(base for base in cls.__mro__ if {name, *_FORMULAS} & set(vars(base)))
        if name not in vars(nearest) and getattr(cls, name) not in (None, NO_KERNELS):
            return f"has a formula of its own, but inherits the {name} of another. Set {name}"
    return None


LOSSES: dict[str, Loss] = {}
LossClass = TypeVar("LossClass", bound=type[Loss])


def register(cls: LossClass) -> LossClass:
    """Make a loss known by its name, to every function and to the command line."""
    # This precedes Python's check for abstract methods, which a wrong base class would explain.
    if fault := _fault_of(cls):
        raise TypeError(f"The loss {cls.__name__} {fault}. See {__name__}.")
    loss = cls()
    if loss.name in LOSSES:
        raise TypeError(f"The loss {cls.__name__} has the name {loss.name!r}, which is taken.")
    LOSSES[loss.name] = loss
    return cls
