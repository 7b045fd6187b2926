"""`_detection.partition` for one sequence. It describes only the segments that could win."""

import math
from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import RING
from binseg_gpu._backends.numba.loops.plain_squares import choose_spans
from binseg_gpu._backends.numba.loops.workspace import Workspace
from binseg_gpu._detection.rules import SLACK, SPAN, tolerance

#: A span takes this many bits, so one word holds that of each state.
_SPAN_BITS = 4


class Knots(NamedTuple):
    """The candidates in order, from 0 to the sequence's end."""

    places: Pointer
    begun: Pointer  # the present segments that begin before each
    spans: Pointer  # for each state, the gaps in the last segment of the best model up to here
    last: int


@inlined
def _states_at(rings: Pointer, knot: int) -> Pointer:
    return advance(rings, RING * (1 + (knot & (RING - 1))))


def partition_with(
    loss_of: Callable[..., float], is_plain_squares: Callable[..., bool]
) -> Callable[..., tuple[int, float]]:
    """Make a function that writes the best model's ends, and gives their count and its total.

    The first of the ``rings`` has, for each recent knot, no more than the loss from there on:
    the parts of a segment never lose more than the whole. The others have each knot's states.
    """

    @inlined
    def price_knot(work: Workspace, knots: Knots, rings: Pointer, knot: int, price: float) -> None:
        stop, lowest, least = knots.places[knot], max(knot - SPAN, 0), math.inf
        # The last winner is the likeliest, and rules most others out.
        likely = max(knot - 1 - knots.spans[knot - 1], lowest)
        for turn in range(lowest - 1, knot):
            first = likely if turn < lowest else turn
            before, start = _states_at(rings, first)[0], knots.places[first]
            bound = before + rings[first & (RING - 1)]
            if turn == likely or bound > least + tolerance(least, price):
                continue
            if stop - start < work.min_length and stop - start < work.length:
                continue
            if first < knot - 1 and before < math.inf:
                rings[first & (RING - 1)] = loss_of(work, start, stop - start)
            least = min(least, before + rings[first & (RING - 1)])
        first, limit = lowest, least + tolerance(least, price)
        while first < knot - 1 and _states_at(rings, first)[0] + rings[first & (RING - 1)] > limit:
            first += 1
        _states_at(rings, knot)[0], knots.spans[knot] = least + price, knot - first

    @compiled
    def count_knot(work: Workspace, knots: Knots, rings: Pointer, knot: int) -> None:
        stop, own, spans = knots.places[knot], _states_at(rings, knot), 0
        for state in range(2 * SLACK + 1):
            own[state] = math.inf
        for is_choosing in range(2):
            for first in range(max(knot - SPAN, 0), knot):
                start, shift = knots.places[first], knots.begun[knot] - knots.begun[first] - 1
                if stop - start < work.min_length and stop - start < work.length:
                    break
                before, is_exact = advance(_states_at(rings, first), shift), first == knot - 1
                for state in range(max(-shift, 0), 2 * SLACK + 1 - max(shift, 0)):
                    total = before[state] + rings[first & (RING - 1)]
                    if not total < math.inf or total > own[state] + tolerance(own[state], 0.0):
                        continue
                    if is_choosing:
                        if not spans >> _SPAN_BITS * state & (1 << _SPAN_BITS) - 1:
                            spans |= knot - first << _SPAN_BITS * state
                        continue
                    if not is_exact:
                        rings[first & (RING - 1)], is_exact = (
                            loss_of(work, start, stop - start),
                            True,
                        )
                    own[state] = min(own[state], before[state] + rings[first & (RING - 1)])
        knots.spans[knot] = spans

    @compiled
    def partition(
        work: Workspace,
        knots: Knots,
        rings: Pointer,
        price: float,
        is_counted: bool,
        wanted_gain: int,
        ends: Pointer,
    ) -> tuple[int, float]:
        state, knots.spans[0] = SLACK * is_counted, 0
        for other in range(RING):
            _states_at(rings, 0)[other] = 0.0 if other == state else math.inf
        unread = knots.last
        if is_plain_squares(work) and not is_counted:
            total, unread = choose_spans(work, knots.places, knots.spans, knots.last, price), 0
            _states_at(rings, knots.last)[0] = total
        for knot in range(1, unread + 1):
            start = knots.places[knot - 1]
            piece, rings[(knot - 1) & (RING - 1)] = (
                loss_of(work, start, knots.places[knot] - start),
                0.0,
            )
            for place in range(RING):
                rings[place] += piece
            if is_counted:
                count_knot(work, knots, rings, knot)
            else:
                price_knot(work, knots, rings, knot, price)

        totals, miss = _states_at(rings, knots.last), abs(wanted_gain) + 2 * SLACK
        for other in range((2 * SLACK + 1) * is_counted):
            if totals[other] < math.inf and abs(other - SLACK - wanted_gain) < miss:
                state, miss = other, abs(other - SLACK - wanted_gain)
        total, knot, count = totals[state], knots.last, 0
        while knot > 0:
            ends[count], count = knots.places[knot], count + 1
            first = knot - max(knots.spans[knot] >> _SPAN_BITS * state & (1 << _SPAN_BITS) - 1, 1)
            state += (knots.begun[knot] - knots.begun[first] - 1) * is_counted
            knot = first
        for number in range(count >> 1):
            ends[number], ends[count - 1 - number] = ends[count - 1 - number], ends[number]
        return count, total

    return partition
