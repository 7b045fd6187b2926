"""What the scans of a sequence leave for one another in ``Work.notes``.

A screen that cannot settle a segment is work lost, as on ties or on a quiet stretch beside huge
values. So it runs on *credit*, which it earns by succeeding and which time restores.
"""

from binseg_gpu._backends.numba.layout import NOTES
from binseg_gpu._backends.numba.loops.compiler import inlined
from binseg_gpu._backends.numba.loops.primitives import Pointer, advance, unlikely
from binseg_gpu._backends.numba.loops.work import Work

#: The last is kept from one sequence to the next.
CREDIT, HAS_SUMS, HAS_BLOCKS, LEAST_WEIGHT, TOTAL_WEIGHT, LOW_ERROR, HAS_RECIPROCALS = range(7)
#: Of each point that is scanned without the screen.
_INTEREST = 1 / 8


@inlined
def start_notes(work: Work, wait: float) -> None:
    """The first screen comes after ``wait`` points have been scanned without one.

    Otherwise it may fail for free: a sequence's first cut often parts levels that lie far apart.
    """
    work.notes[CREDIT] = -wait * _INTEREST if wait else 2.0 * work.length
    work.notes[HAS_SUMS] = work.notes[HAS_BLOCKS] = 0


@inlined
def channel_notes(work: Work, channel: int) -> Pointer:
    return advance(work.notes, NOTES + 2 * channel)


@inlined
def may_screen(work: Work, size: int) -> bool:
    if work.notes[CREDIT] >= 0:
        return True
    work.notes[CREDIT] += _INTEREST * size
    return False


@inlined
def settle(work: Work, size: int, has_succeeded: bool) -> None:
    work.notes[CREDIT] += size
    if unlikely(not has_succeeded):
        work.notes[CREDIT] -= 3 * size
