"""Scanning a long segment while skipping, exactly, the blocks that cannot hold its best cut.

`binseg_gpu._scanning.skipping` explains the bound.
"""

import math

from binseg_gpu._backends.numba.layout import BLOCK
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
    magnitude,
    spread,
    store,
)
from binseg_gpu._backends.numba.loops.primitives import (
    Pointer,
    advance,
    as_integers,
    unless_none,
)
from binseg_gpu._backends.numba.loops.scans.gains import (
    PIECE_ROWS,
    Part,
    count_anchor,
    count_gain,
    count_gain_ceiling,
    gain_of_zeros,
    score_piece,
    square_gain,
    sum_piece,
)
from binseg_gpu._backends.numba.loops.scans.summaries import list_pieces, read_pieces
from binseg_gpu._backends.numba.loops.scans.ties import best_tie, greatest, left_size_of
from binseg_gpu._backends.numba.loops.sums import (
    heaviest_value,
    sum_backward,
    sum_forward,
    total_about,
    total_weight,
)
from binseg_gpu._backends.numba.loops.workspace import (
    Workspace,
    row,
)
from binseg_gpu._losses.poisson import MOST_DEFICIT
from binseg_gpu._scanning.contract import TIE_SHARE
from binseg_gpu._scanning.skipping import SAFE_SHARE

#: A shorter segment is scanned whole. Blocks are longer here than on NumPy, being cheaper.
SKIP_FROM = 512
#: A node that may hold the best cut gives way to this many smaller ones.
_PARTS = 16
#: What a row needs past its end, for the lanes that overshoot.
_ROOM = WIDTH + 1
_PIECE_STRIDE = BLOCK + 2 * WIDTH
#: On one channel, a longer segment costs less by skipping blocks than by bounding every cut.
MOST_BOUNDED = 1024


@kernel
def scan_blocks(
    work: Workspace, start: int, size: int, of_events: bool | None
) -> tuple[int, float, float, Part]:
    """Give a segment's left size and gain, its anchor, and its sum about that.

    ``of_events`` is True for zeros and ones, and otherwise None, with which their code is left out.
    """
    values, weights = advance(work.values, start), advance(work.weights, start)
    gains, rows = work.scratch, row(work, 1)
    lists, room = advance(rows, PIECE_ROWS * _PIECE_STRIDE), size // BLOCK + 2
    ends, finer = as_integers(lists), as_integers(advance(lists, room))
    # Rows by piece: the sums and weights from the left, then those from the right.
    edges = advance(lists, 2 * room)
    low, high = work.min_length - 1, size - work.min_length
    pieces = list_pieces(work, start, size, ends)
    while True:
        stride = pieces + _ROOM
        bounds, peaks = advance(edges, 4 * stride), advance(edges, 5 * stride)
        anchor, whole = _sum_edges(work, start, ends, pieces, edges)
        rate = anchor + whole.total / whole.weight if work.takes_counts else 0.0
        zeros = unless_none(of_events, (1 - anchor) - whole.total / whole.weight)
        first, last = 0, pieces - 1
        while ends[first] <= low:
            first += 1
        while last > 0 and ends[last - 1] >= high:
            last -= 1
        floor = _best_edge(edges, pieces, whole, rate, zeros, first, last)
        _bound_edges(edges, pieces, whole, rate, zeros, floor * SAFE_SHARE, bounds)
        if ends[pieces - 2] - ends[0] == (pieces - 2) * BLOCK:
            break
        count = _refine(ends, pieces, first, last, bounds, floor * SAFE_SHARE, finer)
        if count == pieces:
            break
        pieces, ends, finer = count, finer, ends

    best = 0.0
    for piece in range(first, last + 1):
        peaks[piece] = -1.0
        if _is_beaten(bounds, piece, pieces, floor * SAFE_SHARE):
            continue
        begin, end = ends[piece - 1] if piece else 0, ends[piece]
        before = Part(edges[piece - 1], edges[stride + piece - 1]) if piece else Part(0.0, 0.0)
        after = Part(edges[2 * stride + piece + 1], edges[3 * stride + piece + 1])
        own, own_weights = advance(values, begin), advance(weights, begin)
        sum_piece(own, own_weights, end - begin, anchor, before, after, rows, _PIECE_STRIDE)
        out, count, bar = advance(gains, begin), end - begin, floor * SAFE_SHARE
        score_piece(
            weights, count, before.weight, whole, rate, zeros, rows, _PIECE_STRIDE, out, False, bar
        )
        begin, end = max(begin, low), min(end, high)
        peaks[piece] = greatest(advance(gains, begin), end - begin)
        best = max(best, peaks[piece])
        floor = max(floor, best)

    rank = 0
    for piece in range(first, last + 1):
        if peaks[piece] >= best * TIE_SHARE:
            begin, end = max(ends[piece - 1] if piece else 0, low), min(ends[piece], high)
            tie = best_tie(advance(gains, begin), end - begin, begin + 1, size, best * TIE_SHARE)
            rank = max(rank, tie)
    return left_size_of(rank, size), best, anchor, whole


@inlined
def _is_beaten(bounds: Pointer, piece: int, pieces: int, bar: float) -> bool:
    """The head and the tail have no bound."""
    return bool(0 < piece < pieces - 1 and max(bounds[piece - 1], bounds[piece]) <= bar)


@kernel
def _refine(
    ends: Pointer, pieces: int, first: int, last: int, bounds: Pointer, bar: float, finer: Pointer
) -> int:
    """List the pieces again, with those from ``first`` to ``last`` in parts unless beaten."""
    count = begin = 0
    for piece in range(pieces):
        end = ends[piece]
        if first <= piece <= last and not _is_beaten(bounds, piece, pieces, bar):
            step = max((end - begin) // _PARTS, BLOCK)
            for inner in range(begin + step, end, step):
                finer[count], count = inner, count + 1
        finer[count], count, begin = end, count + 1, end
    return count


@kernel
def _sum_edges(
    work: Workspace, start: int, ends: Pointer, pieces: int, edges: Pointer
) -> tuple[float, Part]:
    """Fill four rows, and leave each piece's radius in the fifth. Give the anchor and the whole."""
    stride = pieces + _ROOM
    totals, sizes = edges, advance(edges, stride)
    anchors, radii = advance(edges, 2 * stride), advance(edges, 4 * stride)
    read_pieces(work, start, ends, pieces, (anchors, totals, sizes, radii))

    # About the mean, the sums stay too small for their rounding to break a tie.
    anchor = heaviest_value(anchors, unless_none(work.weights, sizes), pieces)
    excess = total_about(anchors, sizes, pieces, anchor) + total_about(totals, None, pieces, 0.0)
    anchor += excess / total_weight(sizes, pieces)
    anchor = count_anchor(anchor, anchors[0], work.weights) if work.takes_counts else anchor
    for piece in range(0, pieces, WIDTH):
        moved = (load(anchors, piece) - anchor) * load(sizes, piece)
        store(totals, piece, load(totals, piece) + moved)
    for terms in (totals, sizes):
        sum_backward(terms, None, pieces, 0.0, 0.0, advance(terms, 2 * stride))
        sum_forward(terms, None, pieces, 0.0, 0.0, terms)
    return anchor, Part(totals[pieces - 1], sizes[pieces - 1])


@inlined
def _edges_at(edges: Pointer, pieces: int, piece: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The contrast at the ends of eight pieces, the two weights, and their reciprocals' sum."""
    stride = pieces + _ROOM
    left, right = load(edges, stride + piece), load(edges, 3 * stride + piece + 1)
    per_left, per_right = 1.0 / left, 1.0 / right
    contrast = load(edges, piece) * per_left - load(edges, 2 * stride + piece + 1) * per_right
    return contrast, left, right, per_left + per_right


@kernel
def _best_edge(
    edges: Pointer,
    pieces: int,
    whole: Part,
    rate: float,
    zeros: float | None,
    first: int,
    stop: int,
) -> float:
    """The greatest gain at the end of a piece in this range."""
    best, per_weight = spread(0.0), 1 / whole.weight
    for piece in range(first, stop, WIDTH):
        contrast, left, right, _ = _edges_at(edges, pieces, piece)
        if rate > 0:
            gains = count_gain(contrast, left, right, per_weight / rate, rate)
            gains = gains + gain_of_zeros(contrast, left, right, per_weight, zeros)
        else:
            gains = square_gain(contrast, left, right, per_weight)
        best = larger(if_less(lane_numbers(), float(stop - piece), gains, 0.0), best)
    return float(largest_of(best))


@kernel
def _bound_edges(
    edges: Pointer,
    pieces: int,
    whole: Part,
    rate: float,
    zeros: float | None,
    bar: float,
    bounds: Pointer,
) -> None:
    """Turn the radii into the most that is gained at the corners that meet at each piece's end.

    A bound below ``bar`` may be loose.
    """
    per_weight = 1 / whole.weight
    for piece in range(0, pieces - 1, WIDTH):
        contrast, left, right, leverage = _edges_at(edges, pieces, piece)
        play = larger(load(bounds, piece), load(bounds, piece + 1)) * leverage
        if not rate > 0:
            most = square_gain(magnitude(contrast) + play, left, right, per_weight)
        elif zeros is None:
            most = _bound_counts(contrast, play, left, right, per_weight, rate, bar)
        else:
            # Of a small gain, the ones have a share that is the rate of the zeros.
            most = _bound_counts(contrast, play, left, right, per_weight, rate, bar * zeros)
            most = most + _bound_counts(
                0.0 - contrast, play, left, right, per_weight, zeros, bar * rate
            )
        store(bounds, piece, most)


@inlined
def _bound_counts(
    contrast: Lanes,
    play: Lanes,
    left: Lanes,
    right: Lanes,
    per_weight: float,
    rate: float,
    bar: float,
) -> Lanes:
    per_count = per_weight / rate
    deficit = larger((play - contrast) * right, (play + contrast) * left) * per_count
    most = count_gain_ceiling(magnitude(contrast) + play, deficit, left, right, per_count)
    if not all_less(most, bar):
        lower = count_gain(contrast - play, left, right, per_count, rate)
        upper = count_gain(contrast + play, left, right, per_count, rate)
        most = larger(lower, upper)
    return if_less(MOST_DEFICIT, deficit, math.inf, most)
