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
    Piece,
    Totals,
    count_anchor,
    count_gain,
    count_gain_bound,
    exact_gain,
    score_piece,
    square_gain,
    sum_piece,
    totals_of,
)
from binseg_gpu._backends.numba.loops.scans.summaries import (
    Pieces,
    has_no_nodes,
    list_pieces,
    read_pieces,
)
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
_BRANCHING = 16
#: Extra items at the end of a row, for vectors that pass it.
_PADDING = WIDTH + 1
_PIECE_STRIDE = BLOCK + 2 * WIDTH
#: Above this length, skipping blocks is quicker than the screen.
MAX_BOUNDED = 1024
#: The rows of the table of edges, with an item for each piece. The left sum and weight are up to
#: the piece's end, and the right ones from its start on.
_LEFT_SUMS, _LEFT_WEIGHTS, _RIGHT_SUMS, _RIGHT_WEIGHTS, _RADII, _GAINS, _BOUNDS = range(7)
#: Eight cuts: their contrasts, and the weights on their left and on their right.
_Edges = tuple[Vector, Vector, Vector]


class Chosen(NamedTuple):
    """A division in which only blocks, the head or the tail can hold the best cut."""

    pieces: Pieces
    reached: float  # a gain that some cut reaches
    whole: Totals  # of the last channel, whose sums are still in the table


@inlined
def skips_blocks(work: Workspace, size: int, on_one_channel: int) -> bool:
    return size >= (on_one_channel if work.channels == 1 else SKIP_CHANNELS_FROM)


@inlined
def _edge_row(pieces: Pieces, number: int) -> Pointer:
    return advance(pieces.edges, number * (pieces.n_pieces + _PADDING))


@inlined
def _gains_from(work: Workspace, piece: int, cut: int) -> Pointer:
    """Where a piece's gains go. A gap after the head takes the vector that passes its end."""
    return advance(work.scratch, cut + WIDTH * (piece > 0))


@compiled
def choose_pieces(work: Workspace, start: int, size: int) -> Chosen:
    """Split tree nodes until each that is left is ruled out by its bound."""
    # After the rows of `sum_piece`, the scratch has two lists of ends, and the table of edges.
    lists, room = advance(row(work, 1), PIECE_ROWS * _PIECE_STRIDE), size // BLOCK + 2
    ends, finer = as_int64(lists), as_int64(advance(lists, room))
    n_pieces, whole = list_pieces(work, start, size, ends), Totals(0.0, 0.0, 0.0, 0.0, 0.0)
    reached = known = 0.0
    while True:
        first, last = 0, n_pieces - 1
        while ends[first] < work.min_length:
            first += 1
        while last > 0 and ends[last - 1] >= size - work.min_length:
            last -= 1
        pieces = Pieces(ends, n_pieces, first, last, advance(lists, 2 * room))
        for channel in range(work.channels):
            whole = _sum_edges(work, channel, start, pieces)
            reached = max(_best_edge(pieces, whole, channel > 0), known)
            _bound_edges(pieces, whole, reached * SAFE_SHARE / work.channels, channel > 0)
        if has_no_nodes(pieces):
            return Chosen(pieces, reached, whole)
        count = _refine(pieces, reached * SAFE_SHARE, finer)
        if count > n_pieces and not known:
            # If the data has a period that divides a block, no edge gains anything, though a cut
            # near an end does. So score the blocks once, for a gain to rule nodes out with.
            for channel in range(work.channels):
                score_pieces(work, channel, start, Chosen(pieces, reached, whole))
            reached = known = max(reached, _best_peak(pieces))
            count = _refine(pieces, reached * SAFE_SHARE, finer)
        if count == n_pieces:
            return Chosen(pieces, reached, whole)
        n_pieces, ends, finer = count, finer, ends


@compiled
def score_pieces(work: Workspace, channel: int, start: int, chosen: Chosen) -> Totals:
    """Add a channel's gains in the blocks not ruled out. The table gets each block's greatest."""
    pieces, reached, whole = chosen
    ends, peaks, size = pieces.ends, _edge_row(pieces, _GAINS), pieces.ends[pieces.n_pieces - 1]
    if work.channels > 1:
        whole = _sum_edges(work, channel, start, pieces)
    for piece in range(pieces.first, pieces.last + 1):
        peaks[piece] = -1.0
        begin, end = ends[piece - 1] if piece else 0, ends[piece]
        if _is_ruled_out(pieces, piece, reached * SAFE_SHARE) or end - begin > BLOCK:
            continue
        before = _part(pieces, _LEFT_SUMS, piece - 1) if piece else Part(0.0, 0.0)
        # After the tail, this is the 0 with which `sum_backward` ends a row.
        after = _part(pieces, _RIGHT_SUMS, piece + 1)
        values = points_of(work, channel, start + begin)
        weights = advance(work.weights, start + begin)
        block = Piece(values, weights, end - begin, before, after, row(work, 1), _PIECE_STRIDE)
        sum_piece(block, whole.anchor)
        # A bound can stand in for a gain only if no other channel is added to it.
        threshold = reached * SAFE_SHARE if work.channels == 1 else 0.0
        score_piece(block, whole, _gains_from(work, piece, begin), channel > 0, threshold)
        if channel == work.channels - 1:
            begin, end = max(begin, work.min_length - 1), min(end, size - work.min_length)
            peaks[piece] = max_gain(_gains_from(work, piece, begin), end - begin)
            reached = max(reached, peaks[piece])
    return whole


@compiled
def best_of_pieces(work: Workspace, pieces: Pieces, error: float) -> tuple[int, float]:
    """Give the left size and the gain, once all channels are scored."""
    ends, n_pieces, first, last, _ = pieces
    peaks, size, best, rank = _edge_row(pieces, _GAINS), ends[n_pieces - 1], _best_peak(pieces), 0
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
def _best_peak(pieces: Pieces) -> float:
    peaks = advance(_edge_row(pieces, _GAINS), pieces.first)
    return max_gain(peaks, pieces.last - pieces.first + 1)


@inlined
def _part(pieces: Pieces, sums: int, piece: int) -> Part:
    return Part(_edge_row(pieces, sums)[piece], _edge_row(pieces, sums + 1)[piece])


@inlined
def _is_ruled_out(pieces: Pieces, piece: int, threshold: float) -> bool:
    """The head and the tail have no bound, so they never are."""
    bounds, is_inner = _edge_row(pieces, _BOUNDS), 0 < piece < pieces.n_pieces - 1
    return bool(is_inner and max(bounds[piece - 1], bounds[piece]) <= threshold)


@compiled
def _refine(pieces: Pieces, threshold: float, finer: Pointer) -> int:
    """Copy the ends to ``finer``, splitting each node that is not ruled out. Return the count."""
    ends, n_pieces, first, last, _ = pieces
    count = begin = 0
    for piece in range(n_pieces):
        end = ends[piece]
        if first <= piece <= last and not _is_ruled_out(pieces, piece, threshold):
            span = max((end - begin) // _BRANCHING, BLOCK)
            for inner in range(begin + span, end, span):
                finer[count], count = inner, count + 1
        finer[count], count, begin = end, count + 1, end
    return count


@compiled
def _sum_edges(work: Workspace, channel: int, start: int, pieces: Pieces) -> Totals:
    """Fill the table's sums, weights and radii."""
    totals, sizes = _edge_row(pieces, _LEFT_SUMS), _edge_row(pieces, _LEFT_WEIGHTS)
    anchors, n_pieces = _edge_row(pieces, _RIGHT_SUMS), pieces.n_pieces
    read_pieces(work, channel, start, pieces, (anchors, totals, sizes, _edge_row(pieces, _RADII)))

    # About the mean, the sums stay too small for their rounding to break a tie.
    anchor = heaviest_value(anchors, unless_none(work.weights, sizes), n_pieces)
    excess = total_about(anchors, sizes, n_pieces, anchor)
    anchor += (excess + total_about(totals, None, n_pieces, 0.0)) / total_weight(sizes, n_pieces)
    anchor = count_anchor(anchor, anchors[0], work.weights) if work.takes_counts else anchor
    for piece in range(0, n_pieces, WIDTH):
        moved = (load(anchors, piece) - anchor) * load(sizes, piece)
        store(totals, piece, load(totals, piece) + moved)
    for terms, from_right in ((totals, _RIGHT_SUMS), (sizes, _RIGHT_WEIGHTS)):
        sum_backward(terms, None, n_pieces, 0.0, 0.0, _edge_row(pieces, from_right))
        sum_forward(terms, None, n_pieces, 0.0, 0.0, terms)
    return totals_of(work, anchor, _part(pieces, _LEFT_SUMS, n_pieces - 1))


@inlined
def _edges_at(pieces: Pieces, piece: int) -> _Edges:
    """The cuts at the ends of eight pieces."""
    left = load(_edge_row(pieces, _LEFT_WEIGHTS), piece)
    right = load(_edge_row(pieces, _RIGHT_WEIGHTS), piece + 1)
    left_mean = load(_edge_row(pieces, _LEFT_SUMS), piece) * (1.0 / left)
    return left_mean - load(_edge_row(pieces, _RIGHT_SUMS), piece + 1) * (1.0 / right), left, right


@compiled
def _best_edge(pieces: Pieces, whole: Totals, accumulate: bool) -> float:
    """The greatest gain at an allowed edge, of the channels so far."""
    totals, best, stop = _edge_row(pieces, _GAINS), broadcast(0.0), pieces.last
    for piece in range(pieces.first, stop, WIDTH):
        contrast, left, right = _edges_at(pieces, piece)
        gains = exact_gain(contrast, left, right, whole)
        gains = load(totals, piece) + gains if accumulate else gains
        store(totals, piece, gains)
        in_range = simd.if_less(simd.lane_indices(), float(stop - piece), gains, 0.0)
        best = simd.maximum(in_range, best)
    return float(simd.reduce_max(best))


@compiled
def _bound_edges(pieces: Pieces, whole: Totals, threshold: float, accumulate: bool) -> None:
    """Bound the gain at each edge, if its left sum may be off by either neighbour's radius.

    By convexity, the larger bound at a piece's two edges holds within it. One below ``threshold``
    may be loose.
    """
    inv_weight, rate, zero_rate = 1 / whole.weight, whole.rate, whole.zero_rate
    radii, bounds = _edge_row(pieces, _RADII), _edge_row(pieces, _BOUNDS)
    # The ones' share of a small gain is the rate of the zeros, and vice versa.
    of_counts = threshold * zero_rate if zero_rate > 0 else threshold
    for piece in range(0, pieces.n_pieces - 1, WIDTH):
        contrast, left, right = edges = _edges_at(pieces, piece)
        margin = simd.maximum(load(radii, piece), load(radii, piece + 1))
        margin = margin * (1.0 / left + 1.0 / right)
        if rate > 0:
            bound = _bound_counts(edges, margin, inv_weight, rate, of_counts)
        else:
            bound = square_gain(simd.abs(contrast) + margin, left, right, inv_weight)
        if rate > 0 and zero_rate > 0:
            negated = 0.0 - contrast, left, right
            bound = bound + _bound_counts(negated, margin, inv_weight, zero_rate, threshold * rate)
        store(bounds, piece, load(bounds, piece) + bound if accumulate else bound)


@inlined
def _bound_counts(
    edges: _Edges, margin: Vector, inv_weight: float, rate: float, threshold: float
) -> Vector:
    """An upper bound on `count_gain` for contrasts within ``margin`` of this one."""
    (contrast, left, right), inv_count = edges, inv_weight / rate
    deficit = simd.maximum((margin - contrast) * right, (margin + contrast) * left) * inv_count
    bound = count_gain_bound(simd.abs(contrast) + margin, deficit, left, right, inv_count)
    if not simd.all_less(bound, threshold):
        lower = count_gain(contrast - margin, left, right, inv_count, rate)
        upper = count_gain(contrast + margin, left, right, inv_count, rate)
        bound = simd.maximum(lower, upper)
    return simd.if_less(MAX_DEFICIT, deficit, math.inf, bound)
