"""`_detection.partition` for one sequence, which skips the segments that cannot win.

The losses of a segment's parts sum to no more than its own loss. That sum therefore serves as a
lower bound, and the exact loss is computed only where the bound does not rule the segment out.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import RING
from binseg_gpu._backends.numba.loops.memo import Memo
from binseg_gpu._backends.numba.loops.plain_squares import choose_spans
from binseg_gpu._backends.numba.loops.workspace import Workspace, is_cancelled
from binseg_gpu._detection.rules import MAX_SHIFT, MAX_SPAN, tolerance

#: A span takes this many bits, so that one word holds the spans of all states.
_SPAN_BITS = 4
#: Under a target: the numbers of segments added so far. They fit in two vectors.
_STATES = 2 * MAX_SHIFT + 1


class Target(NamedTuple):
    """A given number of segments."""

    is_given: bool
    lacking: int  # in the current model


class Candidates(NamedTuple):
    """The candidate cuts in order, from position 0 to the sequence's end."""

    positions: Pointer
    segments_before: Pointer  # the segments of the current model that begin before each
    spans: Pointer  # for each state, the cells in the last segment of the best model up to each
    rings: Pointer  # ring buffers over the recent candidates: see `_totals_at` and `_loss_at`
    memo: Memo
    last: int


@inlined
def _totals_at(rings: Pointer, index: int) -> Pointer:
    """The best total up to a recent candidate, by state."""
    return advance(rings, RING * (RING + (index & (RING - 1))))


@inlined
def _loss_at(rings: Pointer, first: int, index: int) -> Pointer:
    """The loss between two recent candidates, or a lower bound on it."""
    return advance(rings, RING * (index & (RING - 1)) + (first & (RING - 1)))


@inlined
def _tighten(rings: Pointer, first: int, index: int) -> float:
    """Raise the bound on a span's loss to the best that any two parts give, and return it."""
    bound = _loss_at(rings, first, index)[0]
    for cut in range(first + 1, index - 1):
        bound = max(bound, _loss_at(rings, first, cut)[0] + _loss_at(rings, cut, index)[0])
    _loss_at(rings, first, index)[0] = bound
    return float(bound)


@inlined
def _totals_before(cuts: Candidates, first: int, index: int) -> tuple[Vector, Vector]:
    """For each state at ``index``, the best total up to a last segment from ``first``."""
    shift = cuts.segments_before[index] - cuts.segments_before[first] - 1
    totals = _totals_at(cuts.rings, first)
    low = simd.masked_load(totals, shift, _STATES, math.inf)
    high = simd.masked_load(totals, shift + WIDTH, _STATES, math.inf)
    # A shift of −1 reads the float before the first state.
    return simd.if_less(simd.lane_indices(), float(-shift), math.inf, low), high


@inlined
def _is_tied(totals: Vector, best: Vector, penalty: float) -> Vector:
    """1 where a total is possible and within `tolerance` of the best or below it, and else 0."""
    limits = best + (tolerance(1.0, 0.0) * simd.abs(best) + tolerance(0.0, penalty))
    return simd.if_less(limits, totals, 0.0, simd.if_less(totals, math.inf, 1.0, 0.0))


@inlined
def _packed(spans: Vector) -> int:
    word = 0
    for lane in range(WIDTH):
        word |= int(simd.lane_at(spans, lane)) << _SPAN_BITS * lane
    return word


def partition_with(
    loss_of: Callable[..., float], is_squares: Callable[..., bool]
) -> Callable[..., tuple[int, float]]:
    """Make a function that writes the best model's ends, and gives their count and penalised loss.

    Short spans go first, since one that shows a change rules out the longer ones that hold it.
    """

    @inlined
    def span_loss(work: Workspace, cuts: Candidates, first: int, index: int) -> float:
        start = cuts.positions[first]
        loss = loss_of(work, cuts.memo, start, cuts.positions[index] - start)
        _loss_at(cuts.rings, first, index)[0] = loss
        return loss

    @inlined
    def is_too_short(work: Workspace, cuts: Candidates, first: int, index: int) -> bool:
        size = cuts.positions[index] - cuts.positions[first]
        return bool(size < min(work.min_length, work.length))

    @inlined
    def advance_penalised(work: Workspace, cuts: Candidates, index: int, penalty: float) -> None:
        rings, earliest, best = cuts.rings, max(index - MAX_SPAN, 0), math.inf
        # Try the previous winner before all: it is the likeliest, and rules most others out.
        likely = max(index - 1 - cuts.spans[index - 1], earliest)
        for turn in range(index, earliest - 1, -1):
            first = likely if turn == index else turn
            before, loss = _totals_at(rings, first)[0], _loss_at(rings, first, index)[0]
            limit = best + tolerance(best, penalty)
            if turn == likely or before + loss > limit or is_too_short(work, cuts, first, index):
                continue
            if first < index - 1 and before < math.inf:
                if before + _tighten(rings, first, index) > limit:
                    continue
                loss = span_loss(work, cuts, first, index)
            best = min(best, before + loss)
        first, limit = earliest, best + tolerance(best, penalty)
        while first < index - 1:
            if not _totals_at(rings, first)[0] + _loss_at(rings, first, index)[0] > limit:
                break
            first += 1
        _totals_at(rings, index)[0], cuts.spans[index] = best + penalty, index - first

    @compiled
    def advance_with_target(work: Workspace, cuts: Candidates, index: int, penalty: float) -> None:
        rings, earliest = cuts.rings, max(index - MAX_SPAN, 0)
        low = high = broadcast(math.inf)  # the best totals of the first eight states, and the rest
        for first in range(index - 1, earliest - 1, -1):
            if is_too_short(work, cuts, first, index):
                continue
            before, loss = _totals_before(cuts, first, index), _tighten(rings, first, index)
            ties = simd.maximum(
                _is_tied(before[0] + loss, low, penalty), _is_tied(before[1] + loss, high, penalty)
            )
            if not simd.all_less(ties, 1.0):
                loss = span_loss(work, cuts, first, index)
                low = simd.minimum(before[0] + loss, low)
                high = simd.minimum(before[1] + loss, high)
        # For each state, the longest span that ties.
        spans = broadcast(0.0), broadcast(0.0)
        for first in range(earliest, index):
            if is_too_short(work, cuts, first, index):
                break
            before, loss = _totals_before(cuts, first, index), _loss_at(rings, first, index)[0]
            span = float(index - first)
            spans = (
                simd.maximum(span * _is_tied(before[0] + loss, low, penalty), spans[0]),
                simd.maximum(span * _is_tied(before[1] + loss, high, penalty), spans[1]),
            )
        store(_totals_at(rings, index), 0, low)
        store(_totals_at(rings, index), WIDTH, high)
        cuts.spans[index] = _packed(spans[0]) | _packed(spans[1]) << _SPAN_BITS * WIDTH

    @compiled
    def partition(
        work: Workspace, cuts: Candidates, penalty: float, target: Target, ends: Pointer
    ) -> tuple[int, float]:
        (has_target, lacking), rings = target, cuts.rings
        state, cuts.spans[0] = MAX_SHIFT * has_target, 0
        for other in range(RING):
            _totals_at(rings, 0)[other] = 0.0 if other == state else math.inf
        unread = cuts.last
        if is_squares(work) and work.weights is None and not has_target:
            total, unread = choose_spans(work, cuts.positions, cuts.spans, cuts.last, penalty), 0
            _totals_at(rings, cuts.last)[0] = total
        for index in range(1, unread + 1):
            if is_cancelled(work):
                ends[0] = work.length
                return 1, 0.0
            _loss_at(rings, index - 1, index - 1)[0] = 0.0
            cell_loss = span_loss(work, cuts, index - 1, index)
            for slot in range(RING):
                _loss_at(rings, slot, index)[0] = _loss_at(rings, slot, index - 1)[0] + cell_loss
            if has_target:
                advance_with_target(work, cuts, index, penalty)
            else:
                advance_penalised(work, cuts, index, penalty)

        totals, miss = _totals_at(rings, cuts.last), abs(lacking) + 2 * MAX_SHIFT
        for other in range(_STATES * has_target):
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
