"""Scanning a long segment while skipping, exactly, the blocks that cannot hold its best cut.

`binseg_gpu._engine.blocks` explains the bound.
"""

import math

from binseg_gpu._backends.numba.compiler import kernel
from binseg_gpu._backends.numba.lanes import (
    WIDTH,
    if_less,
    larger,
    largest_of,
    load,
    load_before,
    running_sums,
    spread,
    spread_last,
    store,
)
from binseg_gpu._backends.numba.mean_gains import (
    PIECE_ROWS,
    Part,
    anchor_of,
    count_gain,
    score_piece,
    square_gain,
    sum_piece,
)
from binseg_gpu._backends.numba.primitives import Pointer, advance
from binseg_gpu._backends.numba.sums import sum_backward, sum_forward, total_about, total_weight
from binseg_gpu._backends.numba.ties import best_tie, greatest, left_size_of
from binseg_gpu._backends.numba.work import BLOCK, Work
from binseg_gpu._engine.blocks import SAFE_SHARE
from binseg_gpu._engine.ties import TIE_SHARE

#: A shorter segment is scanned whole. Blocks are longer here than on NumPy, being cheaper.
SKIP_FROM = 512
#: A block's summary is its anchor, its sum about that, its weight and its radius.
SUMMARY = 4
#: What a row needs past its end, for the lanes that overshoot.
_ROOM = WIDTH + 1
_PIECE_STRIDE = BLOCK + 2 * WIDTH


@kernel
def summarise_blocks(work: Work, start: int, stop: int) -> None:
    if work.channels > 1 or work.length < SKIP_FROM:
        return
    for block in range(start // BLOCK, stop // BLOCK):
        values, weights = advance(work.values, block * BLOCK), advance(work.weights, block * BLOCK)
        _summarise(values, weights, work.takes_counts, advance(work.state, block * SUMMARY))


@kernel
def _summarise(values: Pointer, weights: Pointer | None, takes_counts: bool, out: Pointer) -> None:
    anchor = anchor_of(values, weights, BLOCK, takes_counts)
    total, weight = total_about(values, weights, BLOCK, anchor), total_weight(weights, BLOCK)
    shift = total / weight
    sums = radius = spread(0.0)
    for i in range(0, BLOCK, WIDTH):
        deviations = ((load(values, i) - anchor) - shift) * load_before(weights, i, BLOCK, 0.0)
        sums = spread_last(sums) + running_sums(deviations)
        radius = larger(radius, larger(sums, 0.0 - sums))
    out[0], out[1], out[2], out[3] = anchor, total, weight, largest_of(radius)


@kernel
def scan_blocks(work: Work, start: int, size: int) -> tuple[int, float, float, Part]:
    """Give a segment's left size and gain, its anchor, and its sum about that.

    The segment is read as *pieces*: whole blocks between a head and a tail of 1 to 64 points.
    """
    first_block = start // BLOCK + 1
    pieces = (start + size - 1) // BLOCK - first_block + 2
    head = first_block * BLOCK - start
    values, weights = advance(work.values, start), advance(work.weights, start)
    summaries = advance(work.state, (first_block - 1) * SUMMARY)
    gains, rows = work.scratch, advance(work.scratch, work.row_stride)
    # Rows by piece: the sums and weights from the left, then those from the right.
    edges, stride = advance(rows, PIECE_ROWS * _PIECE_STRIDE), pieces + _ROOM
    bounds, peaks = advance(edges, 4 * stride), advance(edges, 5 * stride)

    anchor = float(values[0])
    if work.takes_counts:
        whole = _sum_edges(values, weights, size, head, summaries, pieces, 0.0, edges)
        anchor = float(math.floor(whole.total / whole.weight + 0.5))
    whole = _sum_edges(values, weights, size, head, summaries, pieces, anchor, edges)
    rate = anchor + whole.total / whole.weight if work.takes_counts else 0.0
    _bound_edges(edges, summaries, pieces, whole, rate, peaks, bounds)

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
        out = advance(gains, begin)
        score_piece(weights, end - begin, before.weight, whole, rate, rows, _PIECE_STRIDE, out)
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
    values: Pointer,
    weights: Pointer | None,
    size: int,
    head: int,
    summaries: Pointer,
    pieces: int,
    anchor: float,
    edges: Pointer,
) -> Part:
    stride, tail = pieces + _ROOM, head + (pieces - 2) * BLOCK
    totals, sizes = edges, advance(edges, stride)
    for piece in range(1, pieces - 1):
        summary = advance(summaries, piece * SUMMARY)
        totals[piece] = summary[1] + (summary[0] - anchor) * summary[2]
        sizes[piece] = summary[2]
    totals[0], sizes[0] = total_about(values, weights, head, anchor), total_weight(weights, head)
    values, weights = advance(values, tail), advance(weights, tail)
    totals[pieces - 1] = total_about(values, weights, size - tail, anchor)
    sizes[pieces - 1] = total_weight(weights, size - tail)
    for row in range(2):
        terms = advance(edges, row * stride)
        sum_backward(terms, None, pieces, 0.0, 0.0, advance(terms, 2 * stride))
        sum_forward(terms, None, pieces, 0.0, 0.0, terms)
    return Part(totals[pieces - 1], sizes[pieces - 1])


@kernel
def _bound_edges(
    edges: Pointer,
    summaries: Pointer,
    pieces: int,
    whole: Part,
    rate: float,
    gains: Pointer,
    bounds: Pointer,
) -> None:
    """Give the gain at the end of each piece, and the most at the corners that meet there."""
    stride, per_weight = pieces + _ROOM, 1 / whole.weight
    for piece in range(pieces - 1):
        before = summaries[max(piece, 1) * SUMMARY + 3]
        bounds[piece] = max(before, summaries[min(piece + 1, pieces - 2) * SUMMARY + 3])
    for piece in range(0, pieces - 1, WIDTH):
        left, right = load(edges, stride + piece), load(edges, 3 * stride + piece + 1)
        per_left, per_right = 1.0 / left, 1.0 / right
        contrast = load(edges, piece) * per_left - load(edges, 2 * stride + piece + 1) * per_right
        play = load(bounds, piece) * (per_left + per_right)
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
            farthest = larger(contrast, 0.0 - contrast) + play
            store(bounds, piece, square_gain(farthest, left, right, per_weight))
