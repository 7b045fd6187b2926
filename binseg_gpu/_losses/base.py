"""What a loss must say of itself. No piece has a default, and a loss that lacks one is refused."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import UnionType
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._typing import Array, Floats, Ints, Namespace

Kernel = TypeVar("Kernel")


class Scores(NamedTuple):
    """Every cut of a tile.

    A cut that is not allowed has a gain of −∞, or of 0 under a loss without a spread. So may one
    that is known to be far from the best.
    """

    gains: Array  # (rows, width)
    noise: Array  # (rows, 1) or a number: a best gain up to this is rounding error
    parameters: tuple[Array, ...]  # of the whole segment, each (channels, rows, 1)


class Fit(NamedTuple):
    """Each row of a tile as one segment."""

    losses: Array  # (rows, 1)
    parameters: tuple[Array, ...]  # each (channels, rows, 1)


class Domain(NamedTuple):
    """The finite values that a loss takes, from ``least`` to ``most``."""

    least: float
    most: float
    is_integral: bool
    wording: str  # completes "the loss takes ..."
    remedy: str  # for a user who has other values
    #: Whether they may come with an exposure. The formulas must then hold for values ÷ exposure.
    takes_exposure: bool = False


REAL_NUMBERS = Domain(-math.inf, math.inf, False, "real numbers", "Pass finite numbers.")


class Kernels(NamedTuple):
    """The fused code that computes a loss. Where it is None, the array engine runs."""

    numba: str | None  # in `_backends.numba.layout.KERNELS`
    cuda_paths: str | None  # a struct in ``kernels/losses``, for ``paths.cu``
    cuda_levels: str | None  # the same for ``segments.cu``
    jax: str | None  # in `_backends.jax.routes`


NO_KERNELS = Kernels(numba=None, cuda_paths=None, cuda_levels=None, jax=None)


class Means(NamedTuple):
    """The means of some segments, in two parts that keep the digits of a mean near its anchor."""

    anchors: Floats
    shifts: Floats

    @property
    def values(self) -> Floats:
        return self.anchors + self.shifts


class ConvexGain(ABC):
    """A channel's gain as a function that is convex in the left side's weight and sum.

    With it, a scan on NumPy skips most of a long segment. ``contrasts`` are the left mean less the
    right, and ``left`` and ``right`` the weights.
    """

    @property
    @abstractmethod
    def skip_from(self) -> int:
        """A shorter segment is scanned whole. The dearer a gain, the sooner skipping pays."""

    @abstractmethod
    def exact(self, contrasts: Floats, left: Floats, right: Floats, means: Means) -> Floats:
        """Give the gains, without cancellation."""

    @abstractmethod
    def bracket(
        self, contrasts: Floats, play: Floats, left: Floats, right: Floats, means: Means
    ) -> tuple[Floats, Floats]:
        """Give no more than each gain, and no less than any within ``play`` of its contrast."""

    @abstractmethod
    def variances(self, means: Means) -> Floats:
        """Give what to divide explained squares by, for about a small gain."""


@dataclass(frozen=True)
class Loss(ABC):
    """A loss. Its methods use no branch on values, so that JAX can trace them.

    Subclass `KnownNoiseLoss`, `UnknownScaleLoss` or `SpreadLoss`, which decides how the named
    penalties judge it.
    """

    name: ClassVar[str]
    #: Its names in other libraries, from which an error message leads here.
    known_elsewhere_as: ClassVar[tuple[str, ...]]
    #: The centre, and under a `SpreadLoss` the spread. They name columns of the segments.
    parameter_names: ClassVar[tuple[str, ...]]
    has_spread: ClassVar[bool]
    domain: ClassVar[Domain]
    #: The power of the deviations that it sums.
    deviation_power: ClassVar[int]
    #: The loss of a model that no other can beat, whatever the data.
    perfect_loss: ClassVar[float]
    #: What ``"auto"`` charges for a change beyond ``"bic"``, in parameters. Medians and the spreads
    #: of short segments gain more from noise than means do.
    auto_surcharge: ClassVar[int]
    #: Whether it sorts: its tiles then have a power of two as their width.
    uses_ranks: ClassVar[bool]
    #: The most float64 temporaries that `score` holds for each value in a tile.
    temporaries: ClassVar[int]
    #: Roughly what NumPy spends on one candidate.
    candidate_seconds: ClassVar[float]
    #: The same gain as `score` gives, in a form that lets long scans skip; or None.
    convex_gain: ClassVar[ConvexGain | None]
    #: Fused code for the same formula, or `NO_KERNELS`.
    kernels: ClassVar[Kernels]

    def __new__(cls) -> Self:
        # Before Python lists the abstract methods, which a wrong base class would explain.
        if fault := _fault_of(cls):
            raise TypeError(f"The loss {cls.__name__} {fault}. See {__name__}.")
        return super().__new__(cls)

    @abstractmethod
    def score(self, tile: Tile, sides: Sides) -> Scores:
        """Give the gain of every cut, without cancellation.

        Bar those that ``sides.allowed()`` does not have, the padding among them. None may be NaN.
        """

    @abstractmethod
    def fit(self, tile: Tile) -> Fit:
        """Give the loss and parameters of each row."""

    @abstractmethod
    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        """Give the loss of each point, summed over the leading channel axis, before its weight."""

    @abstractmethod
    def unit(self, scale: float) -> float:
        """Give the loss, at a weight of 1 and this noise, that is one unit of −2 log likelihood."""

    @abstractmethod
    def variances(self, parameters: Floats) -> Floats:
        """Give the variance of a point, but for a constant factor. The first axis is by name."""

    def find_kernel(self, backend: str, kernels: Mapping[str, Kernel]) -> Kernel:
        """Give the one of a backend's kernels that this loss names."""
        if (name := getattr(self.kernels, backend)) not in kernels:
            raise LookupError(
                f"The loss {self.name} names the {backend} kernel {name!r}, which does not exist. "
                f"Name one of {', '.join(kernels)}, or None."
            )
        return kernels[name]


class SharedNoiseLoss(Loss):
    """A loss whose segments have no spread of their own. Arrays have a leading channel axis."""

    has_spread = False

    @abstractmethod
    def pair_losses(
        self, xp: Namespace, values: Array, others: Array, weights: Array, other_weights: Array
    ) -> Array:
        """Judge from two neighbours what noise adds to a point's loss: on average, no more."""

    @abstractmethod
    def lone_losses(self, xp: Namespace, values: Array) -> Array | None:
        """Give the loss of each point as a segment of its own, before its weight; None for 0."""


class KnownNoiseLoss(SharedNoiseLoss):
    """A likelihood whose noise follows from the mean. Penalties are in its own units."""

    def unit(self, scale: float) -> float:
        return scale * scale / 2


class UnknownScaleLoss(SharedNoiseLoss):
    """A sum of deviations. Penalties estimate the scale of the noise, unless it is given."""

    perfect_loss = 0.0

    def lone_losses(self, xp: Namespace, values: Array) -> None:
        return None

    def variances(self, parameters: Floats) -> Floats:
        return np.ones(parameters.shape[1:])

    @abstractmethod
    def rounding(
        self, steps: Floats, weights: Floats, points: Ints
    ) -> tuple[Floats, Floats | None]:
        """Give the ``floors`` and ``jumps`` of `Logarithmic`, for each sequence.

        Its channels are taken as rounded to ``steps``, and ``weights`` is its total weight.
        """


class SpreadLoss(Loss):
    """A likelihood that fits a spread to each segment."""

    has_spread = True
    perfect_loss = -math.inf
    #: The loss of a point of noise, less the mean logarithm of the distance between two.
    spread_constant: ClassVar[float]

    def unit(self, scale: float) -> float:
        return 0.5

    def variances(self, parameters: Floats) -> Floats:
        return np.asarray(parameters[1] ** (2 / self.deviation_power))


_FORMS: dict[str, type | UnionType] = {
    "name": str,
    "known_elsewhere_as": tuple,
    "parameter_names": tuple,
    "domain": Domain,
    "convex_gain": ConvexGain | None,
    "kernels": Kernels,
}
#: What kernels restate.
_FORMULAS = ("score", "fit", "pair_losses", "lone_losses", "variances")
_OTHER_COLUMNS = {"sequence", "start", "end", "start_position", "end_position"}


def _fault_of(kind: type[Loss]) -> str | None:
    if not issubclass(kind, KnownNoiseLoss | UnknownScaleLoss | SpreadLoss):
        return "is no KnownNoiseLoss, UnknownScaleLoss or SpreadLoss, so no penalty can judge it"
    declared = (name for base in kind.__mro__ for name in inspect.get_annotations(base))
    if missing := [name for name in declared if not hasattr(kind, name)]:
        return f"does not set {', '.join(missing)}"
    for name, form in _FORMS.items():
        if not isinstance(getattr(kind, name), form):
            return f"has {getattr(kind, name)!r} as its {name}, which is of the wrong type"
    if len(set(kind.parameter_names) - _OTHER_COLUMNS) != 1 + issubclass(kind, SpreadLoss):
        return "needs in parameter_names a new name for its centre, and one for a spread it has"
    for name in ("kernels", "convex_gain"):
        nearest = next(base for base in kind.__mro__ if {name, *_FORMULAS} & set(vars(base)))
        if name not in vars(nearest) and getattr(kind, name) not in (None, NO_KERNELS):
            return f"has a formula of its own, but inherits the {name} of another. Set {name}"
    return None


LOSSES: dict[str, Loss] = {}
LossClass = TypeVar("LossClass", bound=type[Loss])


def register(kind: LossClass) -> LossClass:
    """Make a loss known by its name, to every function and to the command line."""
    loss = kind()
    if loss.name in LOSSES:
        raise TypeError(f"The loss {kind.__name__} has the name {loss.name!r}, which is taken.")
    LOSSES[loss.name] = loss
    return kind
