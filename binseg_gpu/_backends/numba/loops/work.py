"""What a compiled loss is given, and what it provides."""

from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._backends.numba.layout import DATA, HAS_SPREAD, TAKES_COUNTS
from binseg_gpu._backends.numba.loops.arguments import extent, fields, floats
from binseg_gpu._backends.numba.loops.compiler import inlined
from binseg_gpu._backends.numba.loops.primitives import Pointer, advance, floats_at


class Work(NamedTuple):
    """One sequence. Indices count from its first point."""

    values: Pointer
    weights: Pointer | None
    channels: int
    channel_stride: int
    length: int
    min_length: int
    takes_counts: bool
    has_spread: bool
    state: Pointer  # what `Kernels.prepare` left
    notes: Pointer  # see `notes`
    scratch: Pointer  # rows of temporaries
    row_stride: int


class Cut(NamedTuple):
    """A segment's best."""

    left_size: int  # 0 if it has none
    gain: float
    loss: float  # of the whole segment, or NaN if the scan did not come by it


class Kernels(NamedTuple):
    """The compiled functions of a family of losses.

    ``prepare(work, start, stop)`` readies a range of points. Threads may share a long sequence.
    ``scan(work, start, size, parameters)`` gives a segment's `Cut`.
    ``describe(work, start, size, parameters)`` gives a segment's loss.
    The last two write the segment's parameters, and may change its own part of the state.
    """

    prepare: Callable[..., None]
    scan: Callable[..., Cut]
    describe: Callable[..., float]
    uses_ranks: bool


@inlined
def open_sequence(
    arrays: int, weights: Pointer | None, traits: int, min_length: int, start: int, length: int
) -> Work:
    """The tuple begins with the values, the weights, the state, the notes and the scratch."""
    return Work(
        advance(floats(arrays, 0), start),
        advance(weights, start),
        extent(arrays, 0, 0),
        extent(arrays, 0, 1),
        length,
        min_length,
        traits & TAKES_COUNTS != 0,
        traits & HAS_SPREAD != 0,
        floats(arrays, 2),
        floats(arrays, 3),
        floats_at((fields(arrays, 4)[DATA] + 63) & -64),
        extent(arrays, 4, 1),
    )


@inlined
def points_of(work: Work, channel: int, start: int) -> Pointer:
    return advance(work.values, channel * work.channel_stride + start)


@inlined
def row(work: Work, number: int) -> Pointer:
    return advance(work.scratch, number * work.row_stride)
