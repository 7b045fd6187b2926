"""The contract between the loop that grows trees and whatever reads the points."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from binseg_gpu._losses import Loss
from binseg_gpu._typing import Array, Floats, Ints


@dataclass(frozen=True)
class Problem:
    """The fitted points of some sequences, end to end, where the backend computes.

    Nothing may write to ``values`` or ``weights``: they can be the user's own memory.
    """

    loss: Loss
    values: Array  # (channels, points), float64, C order
    weights: Array | None  # (points,), float64, contiguous
    offsets: Ints  # (sequences + 1,), on the host
    min_segment_length: int


class Cuts(NamedTuple):
    """The best cut of each segment."""

    left_sizes: Ints  # points before the cut; 0 where the loss allows no cut
    gains: Floats
    parameters: Floats  # (segments, parameters, channels), of the whole segment


class Fits(NamedTuple):
    """Each segment as one piece."""

    losses: Floats
    parameters: Floats  # (segments, parameters, channels)


class Scanner(Protocol):
    """Answers for many disjoint segments of one `Problem` at once, in any order.

    Arguments and results are on the host. A segment's result depends on its own points alone,
    bit for bit: not on where they lie, nor on the other segments.
    """

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        """Find the best cuts of one or more segments of at least twice the minimum length."""

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        """Fit one or more segments of at least one point."""
