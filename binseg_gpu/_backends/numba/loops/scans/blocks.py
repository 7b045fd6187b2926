"""Scanning a long segment while skipping, exactly, the blocks that cannot hold its best cut.

`binseg_gpu._scanning.skipping` explains the bound.
"""

import math

from binseg_gpu._backends.numba.layout import BLOCK, MOST_SUMMED, SUMMARY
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
    running_sums,
    spread,
    spread_last,
    store,
)
from binseg_gpu._backends.numba.loops.primitives import (
    Pointer,
    advance,
    copy_floats,
    unless_none,
)
from binseg_gpu._backends.numba.loops.scans.gains import (
    PIECE_ROWS,
    Part,
    anchor_of,
    count_anchor,
    count_gain,
    count_gain_ceiling,
    gain_of_zeros,
    score_piece,
    square_gain,
    sum_piece,
)
from binseg_gpu._backends.numba.loops.scans.ties import best_tie, greatest, left_size_of
from binseg_gpu._backends.numba.loops.sums import (
    heaviest_value,
    sum_backward,
    sum_forward,
    sums_about,
    total_about,
    total_weight,
    weights_at,
)
from binseg_gpu._backends.numba.loops.workspace import (
    HAS_BLOCKS,
    Workspace,
    row,
)
from binseg_gpu._losses.poisson import MOST_DEFICIT
from binseg_gpu._scanning.contract import TIE_SHARE
from binseg_gpu._scanning.skipping import SAFE_SHARE

#: A shorter segment is scanned whole. Blocks are longer here than on NumPy, being cheaper.
SKIP_FROM = 512
#: The rows of the state, with a number for each block. A block's sum is about its anchor.
_ANCHORS, _TOTALS, _WEIGHTS, _RADII = range(SUMMARY)
#: What a row needs past its end, for the lanes that overshoot.
_ROOM = WIDTH + 1
_PIECE_STRIDE = BLOCK + 2 * WIDTH
#: On one channel, a longer segment costs less by skipping blocks than by bounding every cut.
MOST_BOUNDED = 1024


@inlined
def _summaries(work: Workspace, kind: int, block: int) -> Pointer:
    return advance(work.state, kind * (work.length // BLOCK) + block)


@inlined
def prepare_blocks(work: Workspace, start: int, stop: int) -> None:
    """A shorter sequence is summarised only if a scan comes to need it."""
    if work.length > MOST_SUMMED and work.channels == 1:
        _summarise_blocks(work, start, stop)


@kernel
def _summarise_blocks(work: Workspace, start: int, stop: int) -> None:
    for block in range(start // BLOCK, stop // BLOCK):
        values, weights = advance(work.values, block * BLOCK), advance(work.weights, block * BLOCK)
        anchor = anchor_of(values, weights, BLOCK, work.takes_counts)
        weight, total, _ = sums_about(values, weights, BLOCK, anchor)
        shift, sums, radius = total / weight, spread(0.0), spread(0.0)
        for i in range(0, BLOCK, WIDTH):
            own = running_sums(((load(values, i) - anchor) - shift) * weights_at(weights, i))
            sums, radius = sums + spread_last(own), larger(magnitude(sums + own), radius)
        _summaries(work, _ANCHORS, block)[0], _summaries(work, _TOTALS, block)[0] = anchor, total
        _summaries(work, _WEIGHTS, block)[0] = weight
        _summaries(work, _RADII, block)[0] = largest_of(radius)


@kernel
def scan_blocks(
    work: Workspace, start: int, size: int, of_events: bool | None
) -> tuple[int, float, float, Part]:
    """Give a segment's left size and gain, its anchor, and its sum about that.

    The segment is read as *pieces*: whole blocks between a head and a tail of 1 to 64 points.
    ``of_events`` is True for zeros and ones, and otherwise None, with which their code is left out.
    """
    if work.length <= MOST_SUMMED and not work.notes[HAS_BLOCKS]:
        _summarise_blocks(work, 0, work.length)
        work.notes[HAS_BLOCKS] = 1
    pieces = (start + size - 1) // BLOCK - start // BLOCK + 1
    head = BLOCK - start % BLOCK
    values, weights = advance(work.values, start), advance(work.weights, start)
    gains, rows = work.scratch, row(work, 1)
    # Rows by piece: the sums and weights from the left, then those from the right.
    edges, stride = advance(rows, PIECE_ROWS * _PIECE_STRIDE), pieces + _ROOM
    bounds, peaks = advance(edges, 4 * stride), advance(edges, 5 * stride)
    anchor, whole = _sum_edges(work, start, size, pieces, edges)
    rate = anchor + whole.total / whole.weight if work.takes_counts else 0.0
    zeros = unless_none(of_events, (1 - anchor) - whole.total / whole.weight)

    low, high = work.min_length - 1, size - work.min_length
    first, last = (low - head + BLOCK) // BLOCK, (high - 1 - head + BLOCK) // BLOCK
    floor, best = _best_edge(edges, pieces, whole, rate, zeros, first, last), 0.0
    _bound_edges(edges, pieces, whole, rate, zeros, floor * SAFE_SHARE, bounds)
    for piece in range(first, last + 1):
        peaks[piece] = -1.0
        if 0 < piece < pieces - 1 and max(bounds[piece - 1], bounds[piece]) <= floor * SAFE_SHARE:
            continue
        begin, end = max(head + (piece - 1) * BLOCK, 0), min(head + piece * BLOCK, size)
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
            begin, end = max(head + (piece - 1) * BLOCK, low), min(head + piece * BLOCK, high)
            tie = best_tie(advance(gains, begin), end - begin, begin + 1, size, best * TIE_SHARE)
            rank = max(rank, tie)
    return left_size_of(rank, size), best, anchor, whole


@kernel
def _sum_edges(
    work: Workspace, start: int, size: int, pieces: int, edges: Pointer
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
        sizes[piece], totals[piece], _ = sums_about(values, weights, count, anchors[piece])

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
