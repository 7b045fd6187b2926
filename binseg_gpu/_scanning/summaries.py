"""What a scan on NumPy needs to know of a run of points in order to skip it.

A *summary* is an anchor, the sum about that, the weight, and a *radius*: the left sum stays so near
the straight line between the run's ends. Each run has an anchor of its own, so none loses digits
to a level elsewhere in the sequence.

Each block has a summary. In a very long sequence so has each *node* of a binary tree over the
blocks. Periodic data is peeled from its ends, in many scans of nearly the same segment, and with
the tree each of these reads only a logarithmic number of summaries.
"""

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._losses.means import centre, count_anchors
from binseg_gpu._offsets import lengths_of, offsets_of, run_indices
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._scanning.tiles import gather_tile
from binseg_gpu._typing import Floats, Ints

BLOCK = 32
#: A shorter segment is quicker to read without the tree.
TREE_FROM = 1 << 16
#: The blocks that are summarised at once.
_SLAB = 2048
#: A first list of pieces has this many of each size at either end.
_GRADE = 4


class Summaries:
    """Those of the sequences of at least ``shortest`` points.

    A run's column is the sum of its two ends in blocks, which no other block or node shares.
    `unpack` names the rows.
    """

    def __init__(self, problem: Problem, shortest: int) -> None:
        lengths = lengths_of(problem.offsets)
        counts = np.where(lengths >= shortest, lengths // BLOCK, 0)
        self._problem, self._firsts = problem, offsets_of(counts)[:-1]
        # The spare column is for pieces past the last block.
        self._table = np.zeros((3 * len(problem.values) + 1, 2 * counts.sum() + 1))
        starts = BLOCK * run_indices(np.zeros_like(counts), counts)
        starts += np.repeat(problem.offsets[:-1], counts)
        blocks, step = self._table[:, 1::2], max(_SLAB // len(problem.values), 1)
        for first in range(0, len(starts), step):
            slab = starts[first : first + step]
            blocks[:, first : first + step] = _summarise(problem, slab, np.full(len(slab), BLOCK))

        counts, half = counts * (lengths >= TREE_FROM), 1
        while (counts := counts // 2).any():
            nodes = 4 * half * run_indices(np.zeros_like(counts), counts)
            nodes += np.repeat(2 * self._firsts + 2 * half, counts)
            for slab in np.split(nodes, range(4 * step, len(nodes), 4 * step)):
                self._table[:, slab] = self._merge(self._table[:, [slab - half, slab + half]])
            half *= 2

    def list_pieces(self, starts: Ints, sizes: Ints, width: int) -> Ints:
        """Cover each segment with whole blocks or nodes, between a head and a tail.

        A row has the points up to the end of each piece, and is padded with the segment's size.
        Either all segments are long enough for the tree or none is. ``width`` is room for blocks.
        """
        begins, sizes = self._locate(starts)[1], sizes[:, None]
        if sizes[0] < TREE_FROM:
            return np.asarray(np.minimum(BLOCK * np.arange(1, width + 1) - begins % BLOCK, sizes))
        # With the outermost multiples of each span, every gap is a node.
        spans = np.repeat(BLOCK << np.arange(width.bit_length()), _GRADE)
        steps = np.arange(len(spans)) % _GRADE
        multiples = [begins // spans + 1 + steps, (begins + sizes - 1) // spans - steps]
        ends = np.hstack([*(spans * own - begins for own in multiples), sizes])
        ends = np.sort(np.where(ends > 0, np.minimum(ends, sizes), sizes))
        ends[:, 1:] = np.where(ends[:, 1:] > ends[:, :-1], ends[:, 1:], sizes)
        ends.sort()
        return np.asarray(ends[:, : (ends < sizes).sum(axis=1).max() + 1])

    def read(self, starts: Ints, ends: Ints, lasts: Ints) -> Floats:
        """Give the summaries of some pieces. The head and the tail, at ``lasts``, get no radius."""
        rows, (sequences, begins) = np.arange(len(starts)), self._locate(starts)
        places = ends + 2 * (begins + BLOCK * self._firsts[sequences, None])
        places[:, 1:] += ends[:, :-1]
        pieces = self._table.take(places // BLOCK, axis=1, mode="clip")
        pieces *= np.arange(ends.shape[1]) < lasts[:, None]
        tails = ends[rows, lasts - 1]
        runs = np.append(starts, starts + tails), np.append(ends[:, 0], ends[:, -1] - tails)
        outer = _summarise(self._problem, *runs)
        unpack(outer)[2][:] = 0.0
        pieces[:, rows, 0], pieces[:, rows, lasts] = outer[:, : len(rows)], outer[:, len(rows) :]
        return pieces

    def _locate(self, starts: Ints) -> tuple[Ints, Ints]:
        """Give each start's sequence, and as a column its place in that."""
        sequences = np.searchsorted(self._problem.offsets, starts, "right") - 1
        return sequences, (starts - self._problem.offsets[sequences])[:, None]

    def _merge(self, halves: Floats) -> Floats:
        anchors, totals, radii, weights = unpack(halves)
        weight = weights[0] + weights[1]
        means = (totals + anchors * weights).sum(axis=1) / weight
        if self._problem.loss.domain.is_integral:
            anchor = count_anchors(
                np, means, None if self._problem.weights is None else anchors[:, 0]
            )
        else:
            distances = np.abs(anchors - means[:, None])
            anchor = np.where(distances[:, 0] <= distances[:, 1], anchors[:, 0], anchors[:, 1])
        left, right = (totals + (anchors - anchor[:, None]) * weights).swapaxes(0, 1)
        bend = np.abs(left * (weights[1] / weight) - right * (weights[0] / weight))
        return np.vstack([anchor, left + right, radii.max(axis=1) + bend, weight])


def unpack(summaries: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Give the anchors, sums and radii, each with a row for each channel, and the weights."""
    count = len(summaries) // 3
    return summaries[:count], summaries[count : 2 * count], summaries[2 * count : -1], summaries[-1]


def _summarise(problem: Problem, starts: Ints, sizes: Ints) -> Floats:
    """Only the radius of a whole block is of use."""
    tile = gather_tile(NUMPY, BLOCK, problem.values, problem.weights, np.array([starts, sizes]))
    values, weights = tile.values, tile.total_weight()
    if problem.loss.domain.is_integral:
        firsts = None if problem.weights is None else values[..., :1]
        anchors = count_anchors(np, tile.total(values) / weights, firsts)
        values -= anchors
    else:
        anchors, values = centre(tile)
    totals = tile.total(values)
    values -= totals / weights
    # The maximum of short rows is far quicker to take from the flat array.
    sums = np.abs(tile.accumulate(tile.weigh(values))).reshape(-1)
    radii = np.maximum.reduceat(sums, np.arange(0, len(sums), BLOCK)).reshape(totals.shape)
    return np.concatenate([anchors, totals, radii, weights[None]])[..., 0]
