"""Scanning a long segment while skipping, exactly, the blocks that cannot hold its best cut.

`binseg_gpu._engine.blocks` explains the bound.
"""

import math

import numpy as np

from binseg_gpu._backends.numba.layout import BLOCK, SUMMARY
from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.lanes import (
    WIDTH,
    if_less,
    larger,
    largest_of,
    load,
    magnitude,
    running_sums,
    spread,
    spread_last,
    store,
    sum_of,
)
from binseg_gpu._backends.numba.loops.mean_gains import (
    PIECE_ROWS,
    Part,
    anchor_of,
    count_gain,
    score_piece,
    square_gain,
    sum_piece,
)
from binseg_gpu._backends.numba.loops.primitives import Pointer, advance, copy_floats, if_weighted
from binseg_gpu._backends.numba.loops.sums import (
    heaviest_value,
    sum_backward,
    sum_forward,
    total_about,
    total_weight,
    weights_at,
)
from binseg_gpu._backends.numba.loops.ties import best_tie, greatest, left_size_of
from binseg_gpu._backends.numba.loops.work import Work, row
from binseg_gpu._engine.blocks import SAFE_SHARE
from binseg_gpu._engine.ties import TIE_SHARE

#: A shorter segment is scanned whole. Blocks are longer here than on NumPy, being cheaper.
SKIP_FROM = 512
#: The rows of the state, with a number for each block. A block's sum is about its anchor.
_ANCHORS, _TOTALS, _WEIGHTS, _RADII = range(SUMMARY)
#: What a row needs past its end, for the lanes that overshoot.
_ROOM = WIDTH + 1
_PIECE_STRIDE = BLOCK + 2 * WIDTH


@inlined
def _summaries(work: Work, kind: int, block: int) -> Pointer:
    return advance(work.state, kind * (work.length // BLOCK) + block)


@kernel
def summarise_blocks(work: Work, start: int, stop: int) -> None:
    for block in range(start // BLOCK, stop // BLOCK):
        values, weights = advance(work.values, block * BLOCK), advance(work.weights, block * BLOCK)
        anchor = anchor_of(values, weights, BLOCK, work.takes_counts)
        sums = weight_sums = spread(0.0)
        for i in range(0, BLOCK, WIDTH):
            own = weights_at(weights, i)
            sums, weight_sums = sums + (load(values, i) - anchor) * own, weight_sums + own
        total, weight = sum_of(sums), sum_of(weight_sums)
        shift, sums, radius = total / weight, spread(0.0), spread(0.0)
        for i in range(0, BLOCK, WIDTH):
            own = running_sums(((load(values, i) - anchor) - shift) * weights_at(weights, i))
            sums, radius = sums + spread_last(own), larger(magnitude(sums + own), radius)
        _summaries(work, _ANCHORS, block)[0], _summaries(work, _TOTALS, block)[0] = anchor, total
        _summaries(work, _WEIGHTS, block)[0] = weight
        _summaries(work, _RADII, block)[0] = largest_of(radius)


@kernel
def scan_blocks(work: Work, start: int, size: int) -> tuple[int, float, float, Part]:
    """Give a segment's left size and gain, its anchor, and its sum about that.

    The segment is read as *pieces*: whole blocks between a head and a tail of 1 to 64 points.
    """
    pieces = (start + size - 1) // BLOCK - start // BLOCK + 1
    head = BLOCK - start % BLOCK
    values, weights = advance(work.values, start), advance(work.weights, start)
    gains, rows = work.scratch, row(work, 1)
    # Rows by piece: the sums and weights from the left, then those from the right.
    edges, stride = advance(rows, PIECE_ROWS * _PIECE_STRIDE), pieces + _ROOM
    bounds, peaks = advance(edges, 4 * stride), advance(edges, 5 * stride)
    anchor, whole = _sum_edges(work, start, size, pieces, edges)
    rate = anchor + whole.total / whole.weight if work.takes_counts else 0.0
    _bound_edges(edges, pieces, whole, rate, peaks, bounds)

    low, high = work.min_length - 1, size - work.min_length
    first, last = (low - head + BLOCK) // BLOCK, (high - 1 - head + BLOCK) // BLOCK
    floor, best = greatest(advance(peaks, first), last - first), 0.0
    for piece in range(first, last + 1):
        peaks[piece] = -1.0
        if 0 < piece < pieces - 1 and max(bounds[piece - 1], bounds[piece]) <= floor * SAFE_SHARE:
            continue
        begin, end = max(head + (piece - 1) * BLOCK, 0), min(head + piece * BLOCK, size)
        before = Part(edges[piece - 1], edges[stride + piece - 1]) if piece else Part(0.0, 0.0)
        after = Part(edges[2 * stride + piece + 1], edges[3 * stride + piece + 1])
        own, own_weights = advance(values, begin), advance(weights, begin)
        sum_piece(own, own_weights, end - begin, anchor, before, after, rows, _PIECE_STRIDE)
        out, count = advance(gains, begin), end - begin
        score_piece(weights, count, before.weight, whole, rate, rows, _PIECE_STRIDE, out, False)
        begin, end = max(begin, low), min(end, high)
        peaks[piece] = greatest(advance(gains, begin), end - begin)
        best = max(best, peaks[piece])
        floor = max(floor, best)

    rank = 0
    for piece in range(first, last + 1):
        if peaks[piece] >= best * TIE_SHARE:
            begin, end = max(head + (piece - 1) * BLOCK, low), min(head + piece * BLOCK, high)
            tie = best_tie(advance(gains, begin), end - begin, begin + 1, size, best * TIE_SHARE)
            rank = max(rank, tie)
    return left_size_of(rank, size), best, anchor, whole


@kernel
def _sum_edges(
    work: Work, start: int, size: int, pieces: int, edges: Pointer
) -> tuple[float, Part]:
    """Fill four rows, and leave each piece's radius in the fifth. Give the anchor and the whole."""
    stride, tail = pieces + _ROOM, (start + size - 1) // BLOCK * BLOCK
    totals, sizes = edges, advance(edges, stride)
    anchors, radii = advance(edges, 2 * stride), advance(edges, 4 * stride)
    for kind, target in (
        (_ANCHORS, anchors),
        (_TOTALS, totals),
        (_WEIGHTS, sizes),
        (_RADII, radii),
    ):
        copy_floats(advance(target, 1), _summaries(work, kind, start // BLOCK + 1), pieces - 2)
    for piece, begin, count in (
        (0, start, BLOCK - start % BLOCK),
        (pieces - 1, tail, start + size - tail),
    ):
        values, weights = advance(work.values, begin), advance(work.weights, begin)
        anchors[piece], radii[piece] = anchor_of(values, weights, count, work.takes_counts), 0.0
        totals[piece] = total_about(values, weights, count, anchors[piece])
        sizes[piece] = total_weight(weights, count)

    # About the mean, the sums stay too small for their rounding to break a tie.
    anchor = heaviest_value(anchors, if_weighted(work.weights, sizes), pieces)
    excess = total_about(anchors, sizes, pieces, anchor) + total_about(totals, None, pieces, 0.0)
    anchor += excess / total_weight(sizes, pieces)
    anchor = np.rint(anchor) if work.takes_counts else anchor
    for piece in range(0, pieces, WIDTH):
        moved = (load(anchors, piece) - anchor) * load(sizes, piece)
        store(totals, piece, load(totals, piece) + moved)
    for terms in (totals, sizes):
        sum_backward(terms, None, pieces, 0.0, 0.0, advance(terms, 2 * stride))
        sum_forward(terms, None, pieces, 0.0, 0.0, terms)
    return anchor, Part(totals[pieces - 1], sizes[pieces - 1])


@kernel
def _bound_edges(
    edges: Pointer, pieces: int, whole: Part, rate: float, gains: Pointer, bounds: Pointer
) -> None:
    """Give the gain at the end of each piece, and the most at the corners that meet there.

    ``bounds`` comes with the radii.
    """
    stride, per_weight = pieces + _ROOM, 1 / whole.weight
    for piece in range(0, pieces - 1, WIDTH):
        left, right = load(edges, stride + piece), load(edges, 3 * stride + piece + 1)
        per_left, per_right = 1.0 / left, 1.0 / right
        contrast = load(edges, piece) * per_left - load(edges, 2 * stride + piece + 1) * per_right
        play = larger(load(bounds, piece), load(bounds, piece + 1)) * (per_left + per_right)
        if rate > 0:
            per_count = per_weight / rate
            store(gains, piece, count_gain(contrast, left, right, per_count, rate))
            lower = count_gain(contrast - play, left, right, per_count, rate)
            upper = count_gain(contrast + play, left, right, per_count, rate)
            # A corner with a negative count lies where the gain is not convex.
            deficit = larger((play - contrast) * right, (play + contrast) * left) * per_count
            store(bounds, piece, if_less(1 + 2.0**-30, deficit, math.inf, larger(lower, upper)))
        else:
            store(gains, piece, square_gain(contrast, left, right, per_weight))
            store(bounds, piece, square_gain(magnitude(contrast) + play, left, right, per_weight))
