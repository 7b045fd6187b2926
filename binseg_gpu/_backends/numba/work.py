"""What a compiled loss is given, and what it provides."""

from collections.abc import Callable
from typing import Any, NamedTuple

from binseg_gpu._backends.numba.compiler import inlined
from binseg_gpu._backends.numba.primitives import Pointer, advance, pointer

#: A sequence is prepared in ranges that begin at multiples of this.
BLOCK = 64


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
    state: Pointer  # what `Kernels.prepare` left; shared by all threads
    scratch: Pointer  # rows of temporaries; this thread's own
    row_stride: int


class Kernels(NamedTuple):
    """The compiled functions of a family of losses.

    ``prepare(work, start, stop)`` fills the state for a range of points.
    ``scan(work, start, size, parameters)`` gives a segment's left size, 0 if none, and gain.
    ``describe(work, start, size, parameters)`` gives a segment's loss.
    The last two write the segment's parameters, and may change its own part of the state.
    """

    name: str
    prepare: Callable[..., None]
    scan: Callable[..., tuple[int, float]]
    describe: Callable[..., float]
    state_per_value: float
    scratch_rows: int


@inlined
def open_sequence(inputs: Any, start: int, length: int, state: Any, scratch: Any) -> Work:
    values, weights, min_length, takes_counts, has_spread = inputs
    return Work(
        advance(pointer(values), start),
        advance(pointer(weights), start),
        values.shape[0],
        values.shape[1],
        length,
        min_length,
        takes_counts,
        has_spread,
        pointer(state),
        pointer(scratch),
        scratch.shape[1],
    )
