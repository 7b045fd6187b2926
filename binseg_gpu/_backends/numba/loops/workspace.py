"""What compiled scans are given, what they provide, and what they leave for one another."""

from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._backends.numba.layout import DATA, FITS_POINTS, HAS_SPREAD, NOTES, TAKES_COUNTS
from binseg_gpu._backends.numba.loops.compiler import inlined
from binseg_gpu._backends.numba.loops.lanes import Lanes
from binseg_gpu._backends.numba.loops.primitives import (
    Pointer,
    advance,
    extent,
    fields,
    floats,
    floats_at,
)

#: The places in the notes. The last is kept from one sequence to the next.
CREDIT, HAS_SUMS, HAS_BLOCKS, HAS_TREE = range(4)
LEAST_WEIGHT, TOTAL_WEIGHT, LOW_ERROR, HAS_RECIPROCALS = range(4, NOTES)


class Workspace(NamedTuple):
    """One sequence. Indices count from its first point."""

    values: Pointer
    weights: Pointer | None
    channels: int
    channel_stride: int
    length: int
    min_length: int
    takes_counts: bool
    has_spread: bool
    fits_points: bool
    state: Pointer  # what `Scans.prepare` left
    notes: Pointer  # what one scan leaves for the next
    scratch: Pointer  # rows of temporaries
    row_stride: int


class Cut(NamedTuple):
    """A segment's best."""

    left_size: int  # 0 if it has none
    gain: float
    loss: float  # of the whole segment, or NaN if the scan did not come by it


class Scans(NamedTuple):
    """The compiled functions of a family of losses.

    ``prepare(work, start, stop)`` readies a range of points. Threads may share a long sequence.
    ``scan(work, start, size, parameters)`` gives a segment's `Cut`.
    ``describe(work, start, size, parameters)`` gives a segment's loss.
    Those two write the segment's parameters, and may change its own part of the state.
    ``pair_losses(work, values, others, weights, other_weights)`` and ``lone_losses(work, values)``
    are those of `SharedNoiseLoss`, on lanes. Each is None where no loss of the family has any.
    ``variance(work, parameters)`` is `Loss.variances` of the channel at that pointer.
    ``is_plain(work)`` tells whether the loss is the unweighted squares of one channel.
    Under ``spends_state``, a range must be prepared again before another that overlaps it is read.
    """

    prepare: Callable[..., None]
    scan: Callable[..., Cut]
    describe: Callable[..., float]
    pair_losses: Callable[..., Lanes] | None
    lone_losses: Callable[..., Lanes] | None
    variance: Callable[..., float]
    is_plain: Callable[..., bool] = inlined(lambda work: False)
    spends_state: bool = False


def weights_reader(is_weighted: bool) -> Callable[[int], Pointer | None]:
    """Whether there are weights is decided when compiling."""
    return inlined((lambda arrays: floats(arrays, 1)) if is_weighted else lambda _: None)


@inlined
def open_sequence(
    arrays: int, weights: Pointer | None, traits: int, min_length: int, start: int, length: int
) -> Workspace:
    """The tuple begins with the values, the weights, the state, the notes and the scratch."""
    return Workspace(
        advance(floats(arrays, 0), start),
        advance(weights, start),
        extent(arrays, 0, 0),
        extent(arrays, 0, 1),
        length,
        min_length,
        traits & TAKES_COUNTS != 0,
        traits & HAS_SPREAD != 0,
        traits & FITS_POINTS != 0,
        floats(arrays, 2),
        floats(arrays, 3),
        floats_at((fields(arrays, 4)[DATA] + 63) & -64),
        extent(arrays, 4, 1),
    )


@inlined
def points_of(work: Workspace, channel: int, start: int) -> Pointer:
    return advance(work.values, channel * work.channel_stride + start)


@inlined
def row(work: Workspace, number: int) -> Pointer:
    return advance(work.scratch, number * work.row_stride)


@inlined
def channel_notes(work: Workspace, channel: int) -> Pointer:
    return advance(work.notes, NOTES + 2 * channel)
