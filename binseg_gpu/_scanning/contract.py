"""The interface between a search and a scanner, and the rule for ties between cuts."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._job_status import JobStatus
from binseg_gpu._losses import Loss
from binseg_gpu._typing import Array, Floats, Ints, Namespace

#: Within a segment, a cut ties with the best if it has at least this fraction of the best gain.
TIE_SHARE = 1 - 2.0**-36


@dataclass
class Problem(Sequences):
    """The points to fit, how to fit them, and the call that they are a chunk of."""

    loss: Loss
    min_segment_length: int
    status: JobStatus = field(default_factory=JobStatus)
    threads: int = 1  # that this chunk may use

    @property
    def parameter_shape(self) -> tuple[int, int]:
        """That of one interval's parameters. Here `channels` counts the times, if there are any."""
        return self.loss.n_stored(self.channels), self.channels


class UndefinedCostError(Exception):
    """A user's cost is NaN on these intervals. The caller knows whose points they are."""

    def __init__(self, starts: Ints, sizes: Ints) -> None:
        self.starts, self.sizes = starts, sizes


class Cuts(NamedTuple):
    """The best cut of each interval."""

    left_sizes: Ints  # points before the cut; 0 where the loss allows no cut
    gains: Floats
    parameters: Floats  # (intervals, parameters, channels), of the whole interval


class Fits(NamedTuple):
    """The loss and the fitted parameters of each interval, taken as one segment."""

    losses: Floats
    parameters: Floats  # (intervals, parameters, channels)


class Scanner(Protocol):
    """Scans or fits many intervals of one `Problem` at once.

    Each interval lies within one sequence. They may overlap, and come in any order. Arguments and
    results are on the host. A result depends on its own sequence alone, bit for bit: not on where
    that lies, nor on the other intervals.
    """

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        """Find the best cuts of one or more intervals of at least twice the minimum length."""

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        """Fit one or more intervals of at least one point."""


def tie_ranks(xp: Namespace, left_sizes: Array, sizes: Array) -> Array:
    """Rank tied cuts. The one farthest from both ends ranks highest, then the leftmost."""
    return xp.minimum(2 * left_sizes + 1, 2 * (sizes - left_sizes))


def left_sizes_of(xp: Namespace, ranks: Array, sizes: Array) -> Array:
    """Undo `tie_ranks`."""
    ranks = ranks.astype(xp.int64)
    return xp.where(ranks & 1 == 1, ranks >> 1, sizes - (ranks >> 1))
