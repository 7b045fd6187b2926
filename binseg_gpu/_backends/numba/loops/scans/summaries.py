"""Summaries of a sequence's blocks, and of the nodes of a binary tree over the blocks.

`binseg_gpu._scanning.summaries` defines them. A segment is divided into *pieces*: whole blocks and
nodes, between a head and a tail of 1 to 64 points. Their ends count from the segment's start.
"""

from typing import NamedTuple

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance, bits_of, copy_floats
from binseg_gpu._backends.numba.compiler.simd import WIDTH, broadcast, load
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import BLOCK, HAS_BLOCKS, HAS_TREE, MAX_SUMMED, SUMMARY
from binseg_gpu._backends.numba.loops.scans.gains import anchor_of, count_anchor
from binseg_gpu._backends.numba.loops.sums import load_weights, sums_about
from binseg_gpu._backends.numba.loops.workspace import Workspace, points_of

#: A channel's rows of the state. Each has the blocks, and then the nodes by their middle block.
ANCHORS, TOTALS, WEIGHTS, RADII = range(SUMMARY)
#: A segment of fewer blocks is quicker to read without the tree.
_TREE_FROM = 256


class Pieces(NamedTuple):
    """A division of a segment."""

    ends: Pointer
    n_pieces: int
    first: int  # the range of those that have an allowed cut
    last: int
    edges: Pointer  # the table that `blocks` keeps of them


@inlined
def has_no_nodes(pieces: Pieces) -> bool:
    n_inner = pieces.n_pieces - 2
    return bool(pieces.ends[n_inner] - pieces.ends[0] == n_inner * BLOCK)


@inlined
def _row(work: Workspace, channel: int, field: int) -> Pointer:
    return advance(work.state, 2 * (SUMMARY * channel + field) * (work.length // BLOCK))


@inlined
def _column(work: Workspace, block: int, span: int) -> int:
    """Where the summary of ``span`` blocks from ``block`` on is, in each row."""
    return block if span == 1 else work.length // BLOCK + block + span // 2


@inlined
def prepare_blocks(work: Workspace, start: int, stop: int) -> None:
    """Summarise a long sequence now. A short one waits until a scan needs its summaries."""
    if work.length > MAX_SUMMED:
        for channel in range(work.channels):
            _summarise_blocks(work, channel, start, stop)


@compiled
def _summarise_blocks(work: Workspace, channel: int, start: int, stop: int) -> None:
    for block in range(start // BLOCK, stop // BLOCK):
        values = points_of(work, channel, block * BLOCK)
        weights = advance(work.weights, block * BLOCK)
        anchor = anchor_of(values, weights, BLOCK, work.takes_counts)
        weight, total, _ = sums_about(values, weights, BLOCK, anchor)
        shift, sums, radius = total / weight, broadcast(0.0), broadcast(0.0)
        for i in range(0, BLOCK, WIDTH):
            residuals = (load(values, i) - anchor) - shift
            prefix = simd.prefix_sum(residuals * load_weights(weights, i))
            radius = simd.maximum(simd.abs(sums + prefix), radius)
            sums = sums + simd.broadcast_last(prefix)
        _row(work, channel, ANCHORS)[block], _row(work, channel, TOTALS)[block] = anchor, total
        _row(work, channel, WEIGHTS)[block] = weight
        _row(work, channel, RADII)[block] = simd.reduce_max(radius)


@compiled
def _build_tree(work: Workspace, channel: int) -> None:
    anchors, totals = _row(work, channel, ANCHORS), _row(work, channel, TOTALS)
    weights, radii = _row(work, channel, WEIGHTS), _row(work, channel, RADII)
    blocks, half = work.length // BLOCK, 1
    while 2 * half <= blocks:
        for block in range(0, blocks - 2 * half + 1, 2 * half):
            one, other = _column(work, block, half), _column(work, block + half, half)
            weight = weights[one] + weights[other]
            anchor = anchors[one if weights[one] >= weights[other] else other]
            left = totals[one] + (anchors[one] - anchor) * weights[one]
            right = totals[other] + (anchors[other] - anchor) * weights[other]
            # How far the cumulative sum at the middle is from the line between the two ends.
            bend = left * (weights[other] / weight) - right * (weights[one] / weight)
            anchor += (left + right) / weight
            if work.takes_counts:
                anchor = count_anchor(anchor, anchors[one], work.weights)
            left = totals[one] + (anchors[one] - anchor) * weights[one]
            right = totals[other] + (anchors[other] - anchor) * weights[other]
            node = blocks + block + half
            anchors[node], totals[node], weights[node] = anchor, left + right, weight
            radii[node] = max(radii[one], radii[other]) + abs(bend)
        half *= 2


@compiled
def list_pieces(work: Workspace, start: int, size: int, ends: Pointer) -> int:
    """Write the pieces' ends, and return their number. Nodes shrink towards the segment's ends."""
    if work.length <= MAX_SUMMED and not work.notes[HAS_BLOCKS]:
        for channel in range(work.channels):
            _summarise_blocks(work, channel, 0, work.length)
        work.notes[HAS_BLOCKS] = 1
    first, stop = start // BLOCK + 1, (start + size - 1) // BLOCK
    if stop - first < _TREE_FROM:
        count = stop - first
        for piece in range(count):
            ends[piece] = (first + piece) * BLOCK - start
    else:
        if not work.notes[HAS_TREE]:
            for channel in range(work.channels):
                _build_tree(work, channel)
            work.notes[HAS_TREE] = 1
        block, count = first, 0
        while block < stop:
            ends[count], count = block * BLOCK - start, count + 1
            max_span = max(min((block - first) // 2, (stop - block) // 3), 1)
            # Take the largest node that starts here, and is at most half as long as its distance
            # from either end of the segment.
            block += min(block & -block, 1 << ((bits_of(float(max_span)) >> 52) - 1023))
    ends[count], ends[count + 1] = stop * BLOCK - start, size
    return count + 2


@inlined
def read_pieces(
    work: Workspace, channel: int, start: int, pieces: Pieces, rows: tuple[Pointer, ...]
) -> None:
    """Copy the summaries of the pieces into four rows. The head and the tail get no radius."""
    ends, n_pieces = pieces.ends, pieces.n_pieces
    if has_no_nodes(pieces):
        for field in range(SUMMARY):
            blocks = advance(_row(work, channel, field), start // BLOCK + 1)
            copy_floats(advance(rows[field], 1), blocks, n_pieces - 2)
    else:
        for piece in range(1, n_pieces - 1):
            begin, end = ends[piece - 1], ends[piece]
            column = _column(work, (start + begin) // BLOCK, (end - begin) // BLOCK)
            for field in range(SUMMARY):
                rows[field][piece] = _row(work, channel, field)[column]
    for piece, begin in ((0, 0), (n_pieces - 1, ends[n_pieces - 2])):
        values = points_of(work, channel, start + begin)
        weights = advance(work.weights, start + begin)
        anchor = anchor_of(values, weights, ends[piece] - begin, work.takes_counts)
        weight, total, _ = sums_about(values, weights, ends[piece] - begin, anchor)
        rows[ANCHORS][piece], rows[TOTALS][piece] = anchor, total
        rows[WEIGHTS][piece], rows[RADII][piece] = weight, 0.0
