"""The buffers of the search, and its lists of knots.

A *knot* is the index of a segment's first point. At a *jump* the fit may break. At a *kink* two
lines meet, at the time of the point before the knot. Both ends of a sequence count as jumps.
"""

from typing import Any, NamedTuple, TypeAlias

#: A memoryview in Python, and a pointer in compiled code.
Buffer: TypeAlias = Any

#: The rows of `Work.scratch`, the lists in `Work.knots`, and the floats of one line.
SCRATCH_ROWS, LISTS, LINE_FLOATS = 5, 3, 6
#: What `Work.marks` holds for a point that begins a segment, other than a sequence's first.
KINK, JUMP = 1, 2
#: Keeps a divisor from 0, and is otherwise lost in it.
TINY = 1e-290


class Work(NamedTuple):
    # For each point of the chunk. Those with channels have them `points` apart.
    values: Buffer
    times: Buffer  # in steps of about 1
    weights: Buffer
    fitted: Buffer
    gains: Buffer  # at a knot: what the loss would rise by without it
    marks: Buffer  # of integers, with one more for the end
    # For each point of the longest sequence. Rows and lists are `capacity` apart.
    scratch: Buffer
    knots: Buffer  # of integers, as are the next two
    is_jump: Buffer  # beside `knots`
    links: Buffer
    cells: Buffer  # `lines` and `drift` each lay out this and the next in their own way
    messages: Buffer
    counters: Buffer  # those of `JobStatus`
    # Numbers.
    channels: int
    points: int
    capacity: int
    min_length: int
    is_drift: bool
    has_knots: bool  # whether `marks` has the model already, which is then only fitted


class Knots(NamedTuple):
    """A list in `Work.knots`, from a sequence's start at index ``first`` to its end at ``last``."""

    first: int
    last: int


class Penalties(NamedTuple):
    kink: float
    jump: float


class Cut(NamedTuple):
    """The best place for one more knot in an interval; its start if there is no room."""

    place: int
    is_jump: bool
    gain: float  # less the penalty
