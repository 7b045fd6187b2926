"""The interface between the compiled searches and the scans of each family of losses."""

import math
from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._backends.numba import layout
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance, atomic_load, floats_at
from binseg_gpu._backends.numba.compiler.simd import Vector, broadcast
from binseg_gpu._backends.numba.compiler.translation import inlined
from binseg_gpu._backends.numba.layout import DATA, NOTES
from binseg_gpu._backends.numba.loops.arguments import extent, fields, floats, integers
from binseg_gpu._job_status import CANCELLED


class Workspace(NamedTuple):
    """One sequence and its working memory. Indices count from its first point."""

    values: Pointer
    weights: Pointer | None
    channels: int
    channel_stride: int
    length: int
    min_length: int
    takes_counts: bool  # this and the next three are the traits in `layout`
    takes_events: bool
    has_spread: bool
    fits_points: bool
    state: Pointer  # filled by `Scans.prepare`: block summaries, or sorted points
    notes: Pointer  # flags and scalars that one scan leaves for the next
    scratch: Pointer  # row 0 of the temporaries, which has room for the whole sequence
    rows: Pointer  # where that row would start, if it were no longer than the others
    row_stride: int
    counters: Pointer  # of the `JobStatus`


class Cut(NamedTuple):
    """The best cut of a segment."""

    left_size: int  # 0 if it has none
    gain: float
    loss: float  # of the whole segment, or NaN if the scan did not compute it


#: From a screen, this means that it gave up, and another scan must decide.
NO_CUT = Cut(0, 0.0, math.nan)


class Scans(NamedTuple):
    """The compiled functions of a family of losses.

    - ``prepare(work, start, stop)`` fills the state for a range. Threads may take a range each.
    - ``scan(work, start, size, parameters)`` returns a segment's `Cut`, and ``describe``, with the
      same arguments, its loss. Both write its parameters, and may change its part of the state.
    - ``pair_losses(work, values, others, weights, other_weights)`` and ``saturated_losses(work,
      values)`` are those of `SharedNoiseLoss`, on vectors, or None if the family has none.
    - ``variance(work, parameters)`` is `Loss.variances` of the channel at that pointer. It is
      None if the family fits no levels.
    - ``is_squares(work)`` tells whether the loss is squares on one channel.
    - ``reset(work, start, stop)`` is given if a scan consumes the state. It then takes the place of
      ``prepare`` before each read of a range that may overlap an earlier one.
    - ``bound_gains(work, start, size)`` gives upper bounds on the gains of eight adjacent intervals
      of an even size, or ∞ where it has none.
    """

    prepare: Callable[..., None]
    scan: Callable[..., Cut]
    describe: Callable[..., float]
    pair_losses: Callable[..., Vector] | None
    saturated_losses: Callable[..., Vector] | None
    variance: Callable[..., float] | None
    is_squares: Callable[..., bool] = inlined(lambda work: False)
    reset: Callable[..., None] | None = None
    bound_gains: Callable[..., Vector] = inlined(lambda work, start, size: broadcast(math.inf))


def sequence_opener(is_weighted: bool) -> Callable[..., Workspace]:
    """The type of the weights is fixed at compile time: a pointer, or None."""
    weights_of = inlined((lambda arrays: floats(arrays, 1)) if is_weighted else lambda _: None)

    @inlined
    def open_sequence(
        arrays: int, traits: int, min_length: int, start: int, length: int
    ) -> Workspace:
        """The tuple begins with the values, weights, state, notes, scratch and counters."""
        scratch, stride = floats_at((fields(arrays, 4)[DATA] + 63) & -64), extent(arrays, 4, 1)
        return Workspace(
            advance(floats(arrays, 0), start),
            advance(weights_of(arrays), start),
            extent(arrays, 0, 0),
            extent(arrays, 0, 1),
            length,
            min_length,
            traits & layout.TAKES_COUNTS != 0,
            traits & layout.TAKES_EVENTS != 0,
            traits & layout.HAS_SPREAD != 0,
            traits & layout.FITS_POINTS != 0,
            floats(arrays, 2),
            floats(arrays, 3),
            scratch,
            advance(scratch, int(floats(arrays, 3)[layout.EXTRA_STRIDES]) * stride),
            stride,
            integers(arrays, 5),
        )

    return open_sequence


@inlined
def is_cancelled(work: Workspace) -> bool:
    """Once true it stays so, and no result is read. Code may then give any that is in bounds."""
    return bool(atomic_load(work.counters, CANCELLED))


@inlined
def points_of(work: Workspace, channel: int, start: int) -> Pointer:
    return advance(work.values, channel * work.channel_stride + start)


@inlined
def row(work: Workspace, number: int) -> Pointer:
    """A row of scratch. Each starts on a cache line. Where blocks are skipped, 0 is no row."""
    return advance(work.rows, number * work.row_stride)


@inlined
def channel_notes(work: Workspace, channel: int) -> Pointer:
    """Two floats that describe a channel's cumulative sums, for the screen that took them."""
    return advance(work.notes, NOTES + 2 * channel)
