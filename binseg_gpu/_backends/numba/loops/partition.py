"""`_detection.partition` for one sequence, which skips the segments that cannot win.

The losses of a segment's parts sum to no more than its own loss. That sum therefore serves as a
lower bound, and the exact loss is computed only where the bound does not rule the segment out.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import RING
from binseg_gpu._backends.numba.loops.plain_squares import choose_spans
from binseg_gpu._backends.numba.loops.workspace import Workspace, is_cancelled
from binseg_gpu._detection.rules import MAX_SHIFT, MAX_SPAN, tolerance

#: A span takes this many bits, so that one word holds the spans of all states.
_SPAN_BITS = 4


class Target(NamedTuple):
    """A given number of segments."""

    is_given: bool
    lacking: int  # in the current model


class Candidates(NamedTuple):
    """The candidate cuts in order, from position 0 to the sequence's end."""

    positions: Pointer
    segments_before: Pointer  # the segments of the current model that begin before each
    spans: Pointer  # for each state, the cells in the last segment of the best model up to each
    rings: Pointer  # see `partition_with`
    last: int


@inlined
def _totals_at(rings: Pointer, index: int) -> Pointer:
    return advance(rings, RING * (1 + (index & (RING - 1))))


def partition_with(
    loss_of: Callable[..., float], is_plain_squares: Callable[..., bool]
) -> Callable[..., tuple[int, float]]:
    """Make a function that writes the best model's ends, and gives their count and penalised loss.

    ``rings`` has ring buffers over the recent candidates. Row 0 has the loss from each to the
    current one, or its lower bound. Each further row has the best total up to one, by state.
    """

    @inlined
    def advance_penalised(work: Workspace, cuts: Candidates, index: int, penalty: float) -> None:
        stop, rings = cuts.positions[index], cuts.rings
        earliest, best = max(index - MAX_SPAN, 0), math.inf
        # Try the previous winner first: it is the likeliest, and rules most others out.
        likely = max(index - 1 - cuts.spans[index - 1], earliest)
        for turn in range(earliest - 1, index):
            first = likely if turn < earliest else turn
            before, start = _totals_at(rings, first)[0], cuts.positions[first]
            bound = before + rings[first & (RING - 1)]
            if turn == likely or bound > best + tolerance(best, penalty):
                continue
            if stop - start < work.min_length and stop - start < work.length:
                continue
            if first < index - 1 and before < math.inf:
                rings[first & (RING - 1)] = loss_of(work, start, stop - start)
            best = min(best, before + rings[first & (RING - 1)])
        first, limit = earliest, best + tolerance(best, penalty)
        while first < index - 1 and _totals_at(rings, first)[0] + rings[first & (RING - 1)] > limit:
            first += 1
        _totals_at(rings, index)[0], cuts.spans[index] = best + penalty, index - first

    @compiled
    def advance_with_target(work: Workspace, cuts: Candidates, index: int, penalty: float) -> None:
        stop, rings = cuts.positions[index], cuts.rings
        best, spans = _totals_at(rings, index), 0
        for state in range(2 * MAX_SHIFT + 1):
            best[state] = math.inf
        # The first pass finds each state's minimum, and the second the longest span that ties.
        for is_choosing in range(2):
            for first in range(max(index - MAX_SPAN, 0), index):
                start, slot = cuts.positions[first], first & (RING - 1)
                if stop - start < work.min_length and stop - start < work.length:
                    break
                shift = cuts.segments_before[index] - cuts.segments_before[first] - 1
                before, is_exact = advance(_totals_at(rings, first), shift), first == index - 1
                for state in range(max(-shift, 0), 2 * MAX_SHIFT + 1 - max(shift, 0)):
                    total = before[state] + rings[slot]
                    limit = best[state] + tolerance(best[state], penalty)
                    if not total < math.inf or total > limit:
                        continue
                    if is_choosing:
                        if not spans >> _SPAN_BITS * state & (1 << _SPAN_BITS) - 1:
                            spans |= index - first << _SPAN_BITS * state
                        continue
                    if not is_exact:
                        rings[slot], is_exact = loss_of(work, start, stop - start), True
                    best[state] = min(best[state], before[state] + rings[slot])
        cuts.spans[index] = spans

    @compiled
    def partition(
        work: Workspace, cuts: Candidates, penalty: float, target: Target, ends: Pointer
    ) -> tuple[int, float]:
        (has_target, lacking), rings = target, cuts.rings
        state, cuts.spans[0] = MAX_SHIFT * has_target, 0
        for other in range(RING):
            _totals_at(rings, 0)[other] = 0.0 if other == state else math.inf
        unread = cuts.last
        if is_plain_squares(work) and not has_target:
            total, unread = choose_spans(work, cuts.positions, cuts.spans, cuts.last, penalty), 0
            _totals_at(rings, cuts.last)[0] = total
        for index in range(1, unread + 1):
            if is_cancelled(work):
                ends[0] = work.length
                return 1, 0.0
            start = cuts.positions[index - 1]
            cell_loss = loss_of(work, start, cuts.positions[index] - start)
            rings[(index - 1) & (RING - 1)] = 0.0
            for slot in range(RING):
                rings[slot] += cell_loss
            if has_target:
                advance_with_target(work, cuts, index, penalty)
            else:
                advance_penalised(work, cuts, index, penalty)

        totals, miss = _totals_at(rings, cuts.last), abs(lacking) + 2 * MAX_SHIFT
        for other in range((2 * MAX_SHIFT + 1) * has_target):
            if totals[other] < math.inf and abs(other - MAX_SHIFT - lacking) < miss:
                state, miss = other, abs(other - MAX_SHIFT - lacking)
        total, index, count = totals[state], cuts.last, 0
        while index > 0:
            ends[count], count = cuts.positions[index], count + 1
            first = index - max(cuts.spans[index] >> _SPAN_BITS * state & (1 << _SPAN_BITS) - 1, 1)
            state += (cuts.segments_before[index] - cuts.segments_before[first] - 1) * has_target
            index = first
        for number in range(count >> 1):
            ends[number], ends[count - 1 - number] = ends[count - 1 - number], ends[number]
        return count, total

    return partition
