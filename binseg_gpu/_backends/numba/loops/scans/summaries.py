"""The summaries of a sequence's blocks and of the tree over them, and a segment's pieces.

`binseg_gpu._scanning.summaries` explains them. A segment is read as *pieces*: blocks and nodes of
the tree, between a head and a tail of 1 to 64 points. Their ends count from the segment's start.
"""

from binseg_gpu._backends.numba.layout import BLOCK, MOST_SUMMED, SUMMARY
from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.lanes import (
    WIDTH,
    larger,
    largest_of,
    load,
    magnitude,
    running_sums,
    spread,
    spread_last,
)
from binseg_gpu._backends.numba.loops.primitives import (
    Pointer,
    advance,
    bits_of,
    copy_floats,
)
from binseg_gpu._backends.numba.loops.scans.gains import anchor_of, count_anchor
from binseg_gpu._backends.numba.loops.sums import sums_about, weights_at
from binseg_gpu._backends.numba.loops.workspace import HAS_BLOCKS, HAS_TREE, Workspace, points_of

#: A channel's rows of the state. Each has the blocks, and then the nodes by their middle block.
ANCHORS, TOTALS, WEIGHTS, RADII = range(SUMMARY)
#: A segment of fewer blocks is quicker to read without the tree.
_TREE_FROM = 256


@inlined
def _row(work: Workspace, channel: int, kind: int) -> Pointer:
    return advance(work.state, 2 * (SUMMARY * channel + kind) * (work.length // BLOCK))


@inlined
def _place(work: Workspace, block: int, span: int) -> int:
    return block if span == 1 else work.length // BLOCK + block + span // 2


@inlined
def prepare_blocks(work: Workspace, start: int, stop: int) -> None:
    """A shorter sequence is summarised only if a scan comes to need it."""
    if work.length > MOST_SUMMED:
        for channel in range(work.channels):
            _summarise_blocks(work, channel, start, stop)


@kernel
def _summarise_blocks(work: Workspace, channel: int, start: int, stop: int) -> None:
    for block in range(start // BLOCK, stop // BLOCK):
        values, weights = (
            points_of(work, channel, block * BLOCK),
            advance(work.weights, block * BLOCK),
        )
        anchor = anchor_of(values, weights, BLOCK, work.takes_counts)
        weight, total, _ = sums_about(values, weights, BLOCK, anchor)
        shift, sums, radius = total / weight, spread(0.0), spread(0.0)
        for i in range(0, BLOCK, WIDTH):
            own = running_sums(((load(values, i) - anchor) - shift) * weights_at(weights, i))
            sums, radius = sums + spread_last(own), larger(magnitude(sums + own), radius)
        _row(work, channel, ANCHORS)[block], _row(work, channel, TOTALS)[block] = anchor, total
        _row(work, channel, WEIGHTS)[block], _row(work, channel, RADII)[block] = (
            weight,
            largest_of(radius),
        )


@kernel
def _grow_tree(work: Workspace, channel: int) -> None:
    anchors, totals = _row(work, channel, ANCHORS), _row(work, channel, TOTALS)
    weights, radii = _row(work, channel, WEIGHTS), _row(work, channel, RADII)
    blocks, half = work.length // BLOCK, 1
    while 2 * half <= blocks:
        for block in range(0, blocks - 2 * half + 1, 2 * half):
            one, other = _place(work, block, half), _place(work, block + half, half)
            weight = weights[one] + weights[other]
            anchor = anchors[one if weights[one] >= weights[other] else other]
            left = totals[one] + (anchors[one] - anchor) * weights[one]
            right = totals[other] + (anchors[other] - anchor) * weights[other]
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


@kernel
def list_pieces(work: Workspace, start: int, size: int, ends: Pointer) -> int:
    """Give their number. In a long segment, each is at most half as long as its way to an end."""
    if work.length <= MOST_SUMMED and not work.notes[HAS_BLOCKS]:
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
                _grow_tree(work, channel)
            work.notes[HAS_TREE] = 1
        block, count = first, 0
        while block < stop:
            ends[count], count = block * BLOCK - start, count + 1
            most = max(min((block - first) // 2, (stop - block) // 3), 1)
            block += min(block & -block, 1 << ((bits_of(float(most)) >> 52) - 1023))
    ends[count], ends[count + 1] = stop * BLOCK - start, size
    return count + 2


@inlined
def read_pieces(
    work: Workspace, channel: int, start: int, ends: Pointer, pieces: int, rows: tuple[Pointer, ...]
) -> None:
    """Fill a row for each kind of number in a summary. The head and the tail get no radius."""
    if ends[pieces - 2] - ends[0] == (pieces - 2) * BLOCK:
        for kind in range(SUMMARY):
            blocks = advance(_row(work, channel, kind), start // BLOCK + 1)
            copy_floats(advance(rows[kind], 1), blocks, pieces - 2)
    else:
        for piece in range(1, pieces - 1):
            begin, end = ends[piece - 1], ends[piece]
            place = _place(work, (start + begin) // BLOCK, (end - begin) // BLOCK)
            for kind in range(SUMMARY):
                rows[kind][piece] = _row(work, channel, kind)[place]
    for piece, begin in ((0, 0), (pieces - 1, ends[pieces - 2])):
        values, weights = (
            points_of(work, channel, start + begin),
            advance(work.weights, start + begin),
        )
        anchor = anchor_of(values, weights, ends[piece] - begin, work.takes_counts)
        weight, total, _ = sums_about(values, weights, ends[piece] - begin, anchor)
        rows[ANCHORS][piece], rows[TOTALS][piece] = anchor, total
        rows[WEIGHTS][piece], rows[RADII][piece] = weight, 0.0
