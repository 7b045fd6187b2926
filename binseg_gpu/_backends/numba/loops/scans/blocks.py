"""Scans a long segment exactly, but skips the blocks that cannot hold its best cut.

`choose_pieces` divides the segment into the pieces of `summaries`, and bounds the gains within each
from the sums at its *edges*, as `binseg_gpu._scanning.skipping` explains. `score_pieces` computes
the gains where the bound is high enough, and `best_of_pieces` picks the best cut.
"""

import math
from typing import NamedTuple

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance, as_int64, unless_none
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import BLOCK
from binseg_gpu._backends.numba.loops.scans.argmax import best_tie, left_size_of, max_gain
from binseg_gpu._backends.numba.loops.scans.gains import (
    PIECE_ROWS,
    Part,
    count_anchor,
    count_gain,
    count_gain_bound,
    gain_of_zeros,
    score_piece,
    square_gain,
    sum_piece,
)
from binseg_gpu._backends.numba.loops.scans.summaries import list_pieces, read_pieces
from binseg_gpu._backends.numba.loops.sums import (
    heaviest_value,
    sum_backward,
    sum_forward,
    total_about,
    total_weight,
)
from binseg_gpu._backends.numba.loops.workspace import Workspace, points_of, row
from binseg_gpu._losses.poisson import MAX_DEFICIT
from binseg_gpu._scanning.contract import TIE_SHARE
from binseg_gpu._scanning.skipping import SAFE_SHARE, SKIP_CHANNELS_FROM

#: A shorter segment is scanned in full.
SKIP_FROM = 512
#: A tree node that may hold the best cut is replaced by this many smaller ones.
_PARTS = 16
#: Extra items at the end of a row, for vectors that pass it.
_PADDING = WIDTH + 1
_PIECE_STRIDE = BLOCK + 2 * WIDTH
#: Above this length, skipping blocks is quicker than the screen.
MAX_BOUNDED = 1024
#: The table of edges has an item for each piece in each row. Rows 0 and 1 have the sum and weight
#: up to the piece's end, and rows 2 and 3 those from its start on. These are the other rows.
_RADII, _GAINS, _BOUNDS = range(4, 7)


class Pieces(NamedTuple):
    """A division of a segment, in which only blocks, the head or the tail can hold the best cut."""

    ends: Pointer
    n_pieces: int
    first: int  # the range of those that have an allowed cut
    last: int
    reached: float  # a gain that some cut reaches
    anchor: float  # of the last channel, whose sums are still in the rows
    whole: Part


@inlined
def skips_blocks(work: Workspace, size: int, on_one_channel: int) -> bool:
    return size >= (on_one_channel if work.channels == 1 else SKIP_CHANNELS_FROM)


@inlined
def _lists(work: Workspace) -> Pointer:
    """Scratch after the rows of `sum_piece`: two lists of ends, and then the table of edges."""
    return advance(row(work, 1), PIECE_ROWS * _PIECE_STRIDE)


@inlined
def _edge_row(work: Workspace, size: int, n_pieces: int, number: int) -> Pointer:
    return advance(_lists(work), 2 * (size // BLOCK + 2) + number * (n_pieces + _PADDING))


@inlined
def _gains_from(work: Workspace, piece: int, cut: int) -> Pointer:
    """Where a piece's gains go. A gap after the head takes the vector that passes its end."""
    return advance(work.scratch, cut + WIDTH * (piece > 0))


@inlined
def _rate(work: Workspace, anchor: float, whole: Part, zero_rate: float | None) -> float:
    """The ``rate`` for `score_piece`: 0 for squares, and for counts or events that cannot gain."""
    rate = anchor + whole.total / whole.weight if work.takes_counts else 0.0
    if zero_rate is None:
        return rate
    return rate if zero_rate > 0 else 0.0


@compiled
def choose_pieces(work: Workspace, start: int, size: int, of_events: bool | None) -> Pieces:
    """Split tree nodes until each that is left is ruled out by its bound.

    ``of_events`` is True for the Bernoulli loss, or else None, which compiles its code away.
    """
    ends, finer = as_int64(_lists(work)), as_int64(advance(_lists(work), size // BLOCK + 2))
    n_pieces, edges = list_pieces(work, start, size, ends), _edge_row(work, size, 0, 0)
    anchor, whole, reached, known = 0.0, Part(0.0, 0.0), 0.0, 0.0
    while True:
        first, last = 0, n_pieces - 1
        while ends[first] < work.min_length:
            first += 1
        while last > 0 and ends[last - 1] >= size - work.min_length:
            last -= 1
        for channel in range(work.channels):
            anchor, whole = _sum_edges(work, channel, start, ends, n_pieces, edges)
            zero_rate = unless_none(of_events, (1 - anchor) - whole.total / whole.weight)
            rate, accumulate = _rate(work, anchor, whole, zero_rate), channel > 0
            best = _best_edge(edges, n_pieces, whole, rate, zero_rate, first, last, accumulate)
            reached = max(best, known)
            threshold = reached * SAFE_SHARE / work.channels
            _bound_edges(edges, n_pieces, whole, rate, zero_rate, threshold, accumulate)
        chosen = Pieces(ends, n_pieces, first, last, reached, anchor, whole)
        if ends[n_pieces - 2] - ends[0] == (n_pieces - 2) * BLOCK:
            return chosen
        bounds = _edge_row(work, size, n_pieces, _BOUNDS)
        count = _refine(chosen, bounds, reached * SAFE_SHARE, finer)
        if count > n_pieces and not known:
            # If the data has a period that divides a block, no edge gains anything, though a cut
            # near an end does. So score the blocks once, for a gain to rule nodes out with.
            for channel in range(work.channels):
                score_pieces(work, channel, start, size, chosen, of_events)
            peaks = _edge_row(work, size, n_pieces, _GAINS)
            reached = known = max(reached, max_gain(advance(peaks, first), last - first + 1))
            count = _refine(chosen, bounds, reached * SAFE_SHARE, finer)
        if count == n_pieces:
            return Pieces(ends, n_pieces, first, last, reached, anchor, whole)
        n_pieces, ends, finer = count, finer, ends


@compiled
def score_pieces(
    work: Workspace, channel: int, start: int, size: int, chosen: Pieces, of_events: bool | None
) -> tuple[float, Part]:
    """Add a channel's gains in the blocks not ruled out, and return its anchor and totals."""
    ends, n_pieces, first, last, reached, anchor, whole = chosen
    values, weights = points_of(work, channel, start), advance(work.weights, start)
    rows, edges, stride = row(work, 1), _edge_row(work, size, n_pieces, 0), n_pieces + _PADDING
    bounds, peaks = advance(edges, _BOUNDS * stride), advance(edges, _GAINS * stride)
    if work.channels > 1:
        anchor, whole = _sum_edges(work, channel, start, ends, n_pieces, edges)
    zero_rate = unless_none(of_events, (1 - anchor) - whole.total / whole.weight)
    rate, accumulate = _rate(work, anchor, whole, zero_rate), channel > 0
    for piece in range(first, last + 1):
        peaks[piece] = -1.0
        begin, end = ends[piece - 1] if piece else 0, ends[piece]
        if _is_ruled_out(bounds, piece, n_pieces, reached * SAFE_SHARE) or end - begin > BLOCK:
            continue
        before = Part(edges[piece - 1], edges[stride + piece - 1]) if piece else Part(0.0, 0.0)
        after = Part(edges[2 * stride + piece + 1], edges[3 * stride + piece + 1])
        run, run_weights = advance(values, begin), advance(weights, begin)
        sum_piece(run, run_weights, end - begin, anchor, before, after, rows, _PIECE_STRIDE)
        out, count = _gains_from(work, piece, begin), end - begin
        # A bound can stand in for a gain only if no other channel is added to it.
        threshold = reached * SAFE_SHARE if work.channels == 1 else 0.0
        score_piece(
            weights,
            count,
            before.weight,
            whole,
            rate,
            zero_rate,
            rows,
            _PIECE_STRIDE,
            out,
            accumulate,
            threshold,
        )
        if channel == work.channels - 1:
            begin, end = max(begin, work.min_length - 1), min(end, size - work.min_length)
            peaks[piece] = max_gain(_gains_from(work, piece, begin), end - begin)
            reached = max(reached, peaks[piece])
    return anchor, whole


@compiled
def best_of_pieces(work: Workspace, size: int, chosen: Pieces, error: float) -> tuple[int, float]:
    """Give the left size and the gain, once all channels are scored."""
    ends, n_pieces, first, last, _, _, _ = chosen
    peaks, rank = _edge_row(work, size, n_pieces, _GAINS), 0
    best = max_gain(advance(peaks, first), last - first + 1)
    if not best > error:
        return size // 2, 0.0
    for piece in range(first, last + 1):
        if peaks[piece] >= best * TIE_SHARE:
            begin = max(ends[piece - 1] if piece else 0, work.min_length - 1)
            count = min(ends[piece], size - work.min_length) - begin
            gains = _gains_from(work, piece, begin)
            rank = max(rank, best_tie(gains, count, begin + 1, size, best * TIE_SHARE))
    return left_size_of(rank, size), best


@inlined
def _is_ruled_out(bounds: Pointer, piece: int, n_pieces: int, threshold: float) -> bool:
    """The head and the tail have no bound, so they never are."""
    return bool(0 < piece < n_pieces - 1 and max(bounds[piece - 1], bounds[piece]) <= threshold)


@compiled
def _refine(chosen: Pieces, bounds: Pointer, threshold: float, finer: Pointer) -> int:
    """Copy the ends to ``finer``, splitting each node that is not ruled out. Return the count."""
    ends, n_pieces, first, last, _, _, _ = chosen
    count = begin = 0
    for piece in range(n_pieces):
        end = ends[piece]
        if first <= piece <= last and not _is_ruled_out(bounds, piece, n_pieces, threshold):
            span = max((end - begin) // _PARTS, BLOCK)
            for inner in range(begin + span, end, span):
                finer[count], count = inner, count + 1
        finer[count], count, begin = end, count + 1, end
    return count


@compiled
def _sum_edges(
    work: Workspace, channel: int, start: int, ends: Pointer, n_pieces: int, edges: Pointer
) -> tuple[float, Part]:
    """Fill the first five rows of the table, and return the channel's anchor and totals."""
    stride = n_pieces + _PADDING
    totals, sizes = edges, advance(edges, stride)
    anchors, radii = advance(edges, 2 * stride), advance(edges, _RADII * stride)
    read_pieces(work, channel, start, ends, n_pieces, (anchors, totals, sizes, radii))

    # About the mean, the sums stay too small for their rounding to break a tie.
    anchor = heaviest_value(anchors, unless_none(work.weights, sizes), n_pieces)
    excess = total_about(anchors, sizes, n_pieces, anchor) + total_about(
        totals, None, n_pieces, 0.0
    )
    anchor += excess / total_weight(sizes, n_pieces)
    anchor = count_anchor(anchor, anchors[0], work.weights) if work.takes_counts else anchor
    for piece in range(0, n_pieces, WIDTH):
        moved = (load(anchors, piece) - anchor) * load(sizes, piece)
        store(totals, piece, load(totals, piece) + moved)
    for terms in (totals, sizes):
        sum_backward(terms, None, n_pieces, 0.0, 0.0, advance(terms, 2 * stride))
        sum_forward(terms, None, n_pieces, 0.0, 0.0, terms)
    return anchor, Part(totals[n_pieces - 1], sizes[n_pieces - 1])


@inlined
def _edges_at(edges: Pointer, n_pieces: int, piece: int) -> tuple[Vector, Vector, Vector, Vector]:
    """The contrast at the ends of eight pieces, the two weights, and their reciprocals' sum."""
    stride = n_pieces + _PADDING
    left, right = load(edges, stride + piece), load(edges, 3 * stride + piece + 1)
    inv_left, inv_right = 1.0 / left, 1.0 / right
    contrast = load(edges, piece) * inv_left - load(edges, 2 * stride + piece + 1) * inv_right
    return contrast, left, right, inv_left + inv_right


@compiled
def _best_edge(
    edges: Pointer,
    n_pieces: int,
    whole: Part,
    rate: float,
    zero_rate: float | None,
    first: int,
    stop: int,
    accumulate: bool,
) -> float:
    """The greatest gain at the end of a piece in this range, of the channels so far."""
    totals = advance(edges, _GAINS * (n_pieces + _PADDING))
    best, inv_weight = broadcast(0.0), 1 / whole.weight
    for piece in range(first, stop, WIDTH):
        contrast, left, right, _ = _edges_at(edges, n_pieces, piece)
        if rate > 0:
            gains = count_gain(contrast, left, right, inv_weight / rate, rate)
            if zero_rate is not None:
                inv_zeros = inv_weight / zero_rate
                gains = gains + gain_of_zeros(contrast, left, right, inv_zeros, zero_rate)
        else:
            gains = square_gain(contrast, left, right, inv_weight)
        gains = load(totals, piece) + gains if accumulate else gains
        store(totals, piece, gains)
        in_range = simd.if_less(simd.lane_indices(), float(stop - piece), gains, 0.0)
        best = simd.maximum(in_range, best)
    return float(simd.reduce_max(best))


@compiled
def _bound_edges(
    edges: Pointer,
    n_pieces: int,
    whole: Part,
    rate: float,
    zero_rate: float | None,
    threshold: float,
    accumulate: bool,
) -> None:
    """Bound the gain at each edge, if its left sum may be off by either neighbour's radius.

    By convexity, the larger bound at a piece's two edges holds within it. One below ``threshold``
    may be loose.
    """
    inv_weight, stride = 1 / whole.weight, n_pieces + _PADDING
    radii, bounds = advance(edges, _RADII * stride), advance(edges, _BOUNDS * stride)
    for piece in range(0, n_pieces - 1, WIDTH):
        contrast, left, right, leverage = _edges_at(edges, n_pieces, piece)
        margin = simd.maximum(load(radii, piece), load(radii, piece + 1)) * leverage
        if not rate > 0:
            bound = square_gain(simd.abs(contrast) + margin, left, right, inv_weight)
        elif zero_rate is None:
            bound = _bound_counts(contrast, margin, left, right, inv_weight, rate, threshold)
        else:
            # The ones' share of a small gain is the rate of the zeros, and vice versa.
            bound = _bound_counts(
                contrast, margin, left, right, inv_weight, rate, threshold * zero_rate
            )
            bound = bound + _bound_counts(
                0.0 - contrast, margin, left, right, inv_weight, zero_rate, threshold * rate
            )
        store(bounds, piece, load(bounds, piece) + bound if accumulate else bound)


@inlined
def _bound_counts(
    contrast: Vector,
    margin: Vector,
    left: Vector,
    right: Vector,
    inv_weight: float,
    rate: float,
    threshold: float,
) -> Vector:
    """An upper bound on `count_gain` for contrasts within ``margin`` of this one."""
    inv_count = inv_weight / rate
    deficit = simd.maximum((margin - contrast) * right, (margin + contrast) * left) * inv_count
    bound = count_gain_bound(simd.abs(contrast) + margin, deficit, left, right, inv_count)
    if not simd.all_less(bound, threshold):
        lower = count_gain(contrast - margin, left, right, inv_count, rate)
        upper = count_gain(contrast + margin, left, right, inv_count, rate)
        bound = simd.maximum(lower, upper)
    return simd.if_less(MAX_DEFICIT, deficit, math.inf, bound)
