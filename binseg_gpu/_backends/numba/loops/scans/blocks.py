"""Scanning a long segment while skipping, exactly, the blocks that cannot hold its best cut.

`binseg_gpu._scanning.skipping` explains the bound.
"""

import math
from typing import NamedTuple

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
    points_of,
    row,
)
from binseg_gpu._losses.poisson import MOST_DEFICIT
from binseg_gpu._scanning.contract import TIE_SHARE
from binseg_gpu._scanning.skipping import SAFE_SHARE, SKIP_CHANNELS_FROM

#: A shorter segment is scanned whole. Blocks are longer here than on NumPy, being cheaper.
SKIP_FROM = 512
#: A node that may hold the best cut gives way to this many smaller ones.
_PARTS = 16
#: What a row needs past its end, for the lanes that overshoot.
_ROOM = WIDTH + 1
_PIECE_STRIDE = BLOCK + 2 * WIDTH
#: A longer segment costs less by skipping blocks than by bounding every cut.
MOST_BOUNDED = 1024
#: The rows by piece. The first four have the sums and weights from the left, then from the right.
_RADII, _GAINS, _BOUNDS = range(4, 7)


class Pieces(NamedTuple):
    """Those of a segment. Once they are chosen, no node among them can hold the best cut."""

    ends: Pointer
    pieces: int
    first: int  # the range of those that have an allowed cut
    last: int
    floor: float  # a gain that some cut reaches
    anchor: float  # of the last channel, whose sums are still in the rows
    whole: Part


@inlined
def skips_blocks(work: Workspace, size: int, on_one_channel: int) -> bool:
    return size >= (on_one_channel if work.channels == 1 else SKIP_CHANNELS_FROM)


@inlined
def _lists(work: Workspace) -> Pointer:
    """Room for two lists of ends, and then for the rows by piece."""
    return advance(row(work, 1), PIECE_ROWS * _PIECE_STRIDE)


@inlined
def _edge_row(work: Workspace, size: int, pieces: int, number: int) -> Pointer:
    return advance(_lists(work), 2 * (size // BLOCK + 2) + number * (pieces + _ROOM))


@inlined
def _gains_from(work: Workspace, piece: int, cut: int) -> Pointer:
    """A gap after the head takes the lanes that overshoot it."""
    return advance(work.scratch, cut + WIDTH * (piece > 0))


@inlined
def _rate(work: Workspace, anchor: float, whole: Part, zeros: float | None) -> float:
    """It is 0 for squares, and also serves a constant channel of counts or events."""
    rate = anchor + whole.total / whole.weight if work.takes_counts else 0.0
    if zeros is None:
        return rate
    return rate if zeros > 0 else 0.0


@kernel
def choose_pieces(work: Workspace, start: int, size: int, of_events: bool | None) -> Pieces:
    """``of_events`` is True for zeros and ones. Otherwise None leaves their code out."""
    ends, finer = as_integers(_lists(work)), as_integers(advance(_lists(work), size // BLOCK + 2))
    pieces, edges = list_pieces(work, start, size, ends), _edge_row(work, size, 0, 0)
    anchor, whole, floor, known = 0.0, Part(0.0, 0.0), 0.0, 0.0
    while True:
        first, last = 0, pieces - 1
        while ends[first] < work.min_length:
            first += 1
        while last > 0 and ends[last - 1] >= size - work.min_length:
            last -= 1
        for channel in range(work.channels):
            anchor, whole = _sum_edges(work, channel, start, ends, pieces, edges)
            zeros = unless_none(of_events, (1 - anchor) - whole.total / whole.weight)
            rate, adds = _rate(work, anchor, whole, zeros), channel > 0
            floor = max(_best_edge(edges, pieces, whole, rate, zeros, first, last, adds), known)
            bar = floor * SAFE_SHARE / work.channels
            _bound_edges(edges, pieces, whole, rate, zeros, bar, adds)
        chosen = Pieces(ends, pieces, first, last, floor, anchor, whole)
        if ends[pieces - 2] - ends[0] == (pieces - 2) * BLOCK:
            return chosen
        bounds = _edge_row(work, size, pieces, _BOUNDS)
        count = _refine(ends, pieces, first, last, bounds, floor * SAFE_SHARE, finer)
        if count > pieces and not known:
            # If a period divides the blocks, no edge gains anything, but a cut near an end does.
            for channel in range(work.channels):
                score_pieces(work, channel, start, size, chosen, of_events)
            peaks = _edge_row(work, size, pieces, _GAINS)
            floor = known = max(floor, greatest(advance(peaks, first), last - first + 1))
            count = _refine(ends, pieces, first, last, bounds, floor * SAFE_SHARE, finer)
        if count == pieces:
            return Pieces(ends, pieces, first, last, floor, anchor, whole)
        pieces, ends, finer = count, finer, ends


@kernel
def score_pieces(
    work: Workspace, channel: int, start: int, size: int, chosen: Pieces, of_events: bool | None
) -> tuple[float, Part]:
    """Add the gains in the blocks, for each channel in turn. Give its anchor and its sum."""
    ends, pieces, first, last, floor, anchor, whole = chosen
    values, weights = points_of(work, channel, start), advance(work.weights, start)
    rows, edges, stride = row(work, 1), _edge_row(work, size, pieces, 0), pieces + _ROOM
    bounds, peaks = advance(edges, _BOUNDS * stride), advance(edges, _GAINS * stride)
    if work.channels > 1:
        anchor, whole = _sum_edges(work, channel, start, ends, pieces, edges)
    zeros = unless_none(of_events, (1 - anchor) - whole.total / whole.weight)
    rate, adds = _rate(work, anchor, whole, zeros), channel > 0
    for piece in range(first, last + 1):
        peaks[piece] = -1.0
        begin, end = ends[piece - 1] if piece else 0, ends[piece]
        if _is_beaten(bounds, piece, pieces, floor * SAFE_SHARE) or end - begin > BLOCK:
            continue
        before = Part(edges[piece - 1], edges[stride + piece - 1]) if piece else Part(0.0, 0.0)
        after = Part(edges[2 * stride + piece + 1], edges[3 * stride + piece + 1])
        own, own_weights = advance(values, begin), advance(weights, begin)
        sum_piece(own, own_weights, end - begin, anchor, before, after, rows, _PIECE_STRIDE)
        out, count = _gains_from(work, piece, begin), end - begin
        # A rough gain will do only where no other is added to it.
        bar = floor * SAFE_SHARE if work.channels == 1 else 0.0
        score_piece(
            weights, count, before.weight, whole, rate, zeros, rows, _PIECE_STRIDE, out, adds, bar
        )
        if channel == work.channels - 1:
            begin, end = max(begin, work.min_length - 1), min(end, size - work.min_length)
            peaks[piece] = greatest(_gains_from(work, piece, begin), end - begin)
            floor = max(floor, peaks[piece])
    return anchor, whole


@kernel
def best_of_pieces(work: Workspace, size: int, chosen: Pieces, noise: float) -> tuple[int, float]:
    """Give the left size and the gain, once all channels are scored."""
    ends, pieces, first, last, _, _, _ = chosen
    peaks, rank = _edge_row(work, size, pieces, _GAINS), 0
    best = greatest(advance(peaks, first), last - first + 1)
    if not best > noise:
        return size // 2, 0.0
    for piece in range(first, last + 1):
        if peaks[piece] >= best * TIE_SHARE:
            begin = max(ends[piece - 1] if piece else 0, work.min_length - 1)
            count = min(ends[piece], size - work.min_length) - begin
            tie = best_tie(
                _gains_from(work, piece, begin), count, begin + 1, size, best * TIE_SHARE
            )
            rank = max(rank, tie)
    return left_size_of(rank, size), best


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
    work: Workspace, channel: int, start: int, ends: Pointer, pieces: int, edges: Pointer
) -> tuple[float, Part]:
    """Fill four rows, and leave each piece's radius in the fifth. Give the anchor and the whole."""
    stride = pieces + _ROOM
    totals, sizes = edges, advance(edges, stride)
    anchors, radii = advance(edges, 2 * stride), advance(edges, _RADII * stride)
    read_pieces(work, channel, start, ends, pieces, (anchors, totals, sizes, radii))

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
    adds: bool,
) -> float:
    """The greatest gain at the end of a piece in this range, of the channels so far."""
    totals = advance(edges, _GAINS * (pieces + _ROOM))
    best, per_weight = spread(0.0), 1 / whole.weight
    for piece in range(first, stop, WIDTH):
        contrast, left, right, _ = _edges_at(edges, pieces, piece)
        if rate > 0:
            gains = count_gain(contrast, left, right, per_weight / rate, rate)
            gains = gains + gain_of_zeros(contrast, left, right, per_weight, zeros)
        else:
            gains = square_gain(contrast, left, right, per_weight)
        gains = load(totals, piece) + gains if adds else gains
        store(totals, piece, gains)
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
    adds: bool,
) -> None:
    """Find the most that is gained at the corners that meet at each piece's end.

    A bound below ``bar`` may be loose.
    """
    per_weight, stride = 1 / whole.weight, pieces + _ROOM
    radii, bounds = advance(edges, _RADII * stride), advance(edges, _BOUNDS * stride)
    for piece in range(0, pieces - 1, WIDTH):
        contrast, left, right, leverage = _edges_at(edges, pieces, piece)
        play = larger(load(radii, piece), load(radii, piece + 1)) * leverage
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
        store(bounds, piece, load(bounds, piece) + most if adds else most)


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
