"""What the engine asks of a loss."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._typing import Array, Namespace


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


@dataclass(frozen=True)
class Loss(ABC):
    """A loss. Its methods use no branch on values, so that JAX can trace them."""

    name: ClassVar[str]
    #: The centre first, then the spread if there is one.
    parameter_names: ClassVar[tuple[str, ...]]
    takes_counts: ClassVar[bool] = False
    #: Whether the loss sorts: its tiles then have a power of two as their width.
    uses_ranks: ClassVar[bool] = False
    #: The most float64 temporaries that `score` holds for each value in a tile.
    temporaries: ClassVar[int]
    #: Roughly what NumPy spends on one candidate.
    candidate_seconds: ClassVar[float]

    @property
    def has_spread(self) -> bool:
        return len(self.parameter_names) == 2

    @abstractmethod
    def score(self, tile: Tile, sides: Sides) -> Scores:
        """Give the gain of every cut, without cancellation."""

    @abstractmethod
    def fit(self, tile: Tile) -> Fit:
        """Give the loss and parameters of each row."""

    @abstractmethod
    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        """Give the loss of each point, summed over the leading channel axis, before its weight."""
