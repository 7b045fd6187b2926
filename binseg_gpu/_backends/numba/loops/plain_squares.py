"""Two shortcuts of the seeded search, for the unweighted square loss on one channel."""

import math

from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.lanes import (
    WIDTH,
    Lanes,
    all_less,
    if_less,
    lane_numbers,
    larger,
    largest_of,
    load,
    load_before,
    predecessors,
    running_sums,
    smaller,
    smallest_of,
    spread,
    spread_last,
    store,
)
from binseg_gpu._backends.numba.loops.primitives import Pointer, advance
from binseg_gpu._backends.numba.loops.sums import Moments, moments_of
from binseg_gpu._backends.numba.loops.workspace import Workspace
from binseg_gpu._detection.rules import MAX_SPAN, tolerance

kernel(tolerance, is_inlined=True)

#: For eight recent knots: the best total up to each, and of the points from there on their
#: number, a value near their mean, the mean less that, and their loss.
Band = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]


@inlined
def could_gain(work: Workspace, start: int, size: int, least: float) -> bool:
    """False only if no cut gains ``least``. It tells no more, so it is cheaper than a scan."""
    values, sums, total = advance(work.values, start), work.scratch, spread(0.0)
    for i in range(0, size, WIDTH):
        own = running_sums(load_before(values, i, size, values[0]) - values[0])
        store(sums, i, total + own)
        total = total + spread_last(own)
    means, bar, lefts = total * (1 / size), least / size * (1 - 2.0**-10), lane_numbers() + 1.0
    most = spread(-1.0)
    for i in range(0, size - 1, WIDTH):
        excess, rights = load(sums, i) - lefts * means, float(size) - lefts
        most = larger(if_less(rights, 1.0, -1.0, excess * excess - bar * lefts * rights), most)
        lefts = lefts + float(WIDTH)
    return not all_less(most, 0.0)


@inlined
def _shifted(before: Band, band: Band) -> Band:
    return (
        predecessors(before[0], band[0]),
        predecessors(before[1], band[1]),
        predecessors(before[2], band[2]),
        predecessors(before[3], band[3]),
        predecessors(before[4], band[4]),
    )


@inlined
def _extended(band: Band, piece: Moments) -> Band:
    totals, counts, anchors, shifts, losses = band
    contrasts = (piece.anchor - anchors) + (piece.total / piece.weight - shifts)
    moves = contrasts * (piece.weight / (counts + piece.weight))
    losses = losses + (moves * counts * contrasts + piece.squares)
    return totals, counts + piece.weight, anchors, shifts + moves, losses


@kernel
def price_knots(work: Workspace, places: Pointer, spans: Pointer, last: int, price: float) -> float:
    """Write each knot's best span, and give the last one's total. Pieces are joined, not read."""
    zeros, lanes, total = spread(0.0), lane_numbers(), 0.0
    near = far = (spread(math.inf), zeros, spread(work.values[0]), zeros, zeros)
    shortest = float(min(work.min_length, work.length))
    for knot in range(1, last + 1):
        start = places[knot - 1]
        piece = moments_of(advance(work.values, start), None, places[knot] - start)
        newest = spread(total), zeros, spread(piece.anchor), zeros, zeros
        near, far = _extended(_shifted(newest, near), piece), _extended(_shifted(near, far), piece)
        short = if_less(near[1], shortest, math.inf, near[0] + near[4])
        long = if_less(far[1], shortest, math.inf, far[0] + far[4])
        long = if_less(lanes, float(MAX_SPAN - WIDTH), long, math.inf)
        least = smallest_of(smaller(short, long))
        limit, total = least + tolerance(least, price), least + price
        ties = larger(
            if_less(limit, short, 0.0, lanes + 1.0),
            if_less(limit, long, 0.0, lanes + 1.0 + WIDTH * 1.0),
        )
        spans[knot] = min(int(largest_of(ties)), MAX_SPAN)
    return total
