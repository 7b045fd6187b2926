"""Summaries of runs of points, from which `SkippingScanner` bounds gains without reading them.

A *summary* has a run's anchor (see `_losses.means`), its sum relative to that, its weight, and its
*radius*: how far its cumulative sum strays from the straight line between its two ends. Each run
has its own anchor, so that a level elsewhere in the sequence costs it no precision.

Each block of `BLOCK` points has a summary. In a very long sequence so has each *node* of a binary
tree over the blocks. On periodic data the best cuts lie near the ends, so nearly the same segment
is scanned many times, and with the tree each scan reads a logarithmic number of summaries.
"""

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._losses.means import centre, count_anchors
from binseg_gpu._offsets import indices_in_runs, offsets_of
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._scanning.tiles import gather_tile
from binseg_gpu._typing import Floats, Ints

BLOCK = 32
#: A shorter segment is quicker to read without the tree.
TREE_FROM = 1 << 16
#: The blocks that are summarised at once.
_BLOCKS_PER_BATCH = 2048
#: The first cover of a segment by nodes has this many of each size at either end.
_PIECES_PER_SIZE = 4


class Summaries:
    """The table of summaries for all sequences of at least ``min_length`` points.

    A run's column is its start plus its end, counted in blocks, which is unique to each block and
    node. `unpack` separates the rows.
    """

    def __init__(self, problem: Problem, min_length: int) -> None:
        lengths = problem.lengths
        counts = np.where(lengths >= min_length, lengths // BLOCK, 0)
        self._problem, self._firsts = problem, offsets_of(counts)[:-1]
        # The spare column is for pieces past the last block.
        self._table = np.zeros((3 * problem.channels + 1, 2 * counts.sum() + 1))
        starts = BLOCK * indices_in_runs(counts)
        starts += np.repeat(problem.starts, counts)
        blocks, batch_size = self._table[:, 1::2], max(_BLOCKS_PER_BATCH // problem.channels, 1)
        for first in range(0, len(starts), batch_size):
            batch = starts[first : first + batch_size]
            sizes = np.full(len(batch), BLOCK)
            blocks[:, first : first + batch_size] = _summarise(problem, batch, sizes)

        counts, half = counts * (lengths >= TREE_FROM), 1
        while (counts := counts // 2).any():
            nodes = 4 * half * indices_in_runs(counts)
            nodes += np.repeat(2 * self._firsts + 2 * half, counts)
            for batch in np.split(nodes, range(4 * batch_size, len(nodes), 4 * batch_size)):
                self._table[:, batch] = self._merge(self._table[:, [batch - half, batch + half]])
            half *= 2

    def list_pieces(self, starts: Ints, sizes: Ints, width: int) -> Ints:
        """Cover each segment with whole blocks or nodes, between a head and a tail.

        Give where each piece ends within its segment, in rows padded with the segment's size.
        All segments or none must be long enough for the tree. None has over ``width`` blocks.
        """
        begins, sizes = self._locate(starts)[1], sizes[:, None]
        if sizes[0] < TREE_FROM:
            return np.asarray(np.minimum(BLOCK * np.arange(1, width + 1) - begins % BLOCK, sizes))
        # Take the first and last few multiples of each size of node. Every gap is then a node.
        spans = np.repeat(BLOCK << np.arange(width.bit_length()), _PIECES_PER_SIZE)
        nths = np.arange(len(spans)) % _PIECES_PER_SIZE
        multiples = [begins // spans + 1 + nths, (begins + sizes - 1) // spans - nths]
        ends = np.hstack([*(spans * multiple - begins for multiple in multiples), sizes])
        ends = np.sort(np.where(ends > 0, np.minimum(ends, sizes), sizes))
        ends[:, 1:] = np.where(ends[:, 1:] > ends[:, :-1], ends[:, 1:], sizes)
        ends.sort()
        return np.asarray(ends[:, : (ends < sizes).sum(axis=1).max() + 1])

    def read(self, starts: Ints, ends: Ints, lasts: Ints) -> Floats:
        """Give the pieces' summaries. The head, and the tail at ``lasts``, get a radius of 0."""
        rows, (sequences, begins) = np.arange(len(starts)), self._locate(starts)
        doubled_middles = ends + 2 * (begins + BLOCK * self._firsts[sequences, None])
        doubled_middles[:, 1:] += ends[:, :-1]
        pieces = self._table.take(doubled_middles // BLOCK, axis=1, mode="clip")
        pieces *= np.arange(ends.shape[1]) < lasts[:, None]
        tails = ends[rows, lasts - 1]
        runs = np.append(starts, starts + tails), np.append(ends[:, 0], ends[:, -1] - tails)
        outer = _summarise(self._problem, *runs)
        unpack(outer)[2][:] = 0.0
        pieces[:, rows, 0], pieces[:, rows, lasts] = outer[:, : len(rows)], outer[:, len(rows) :]
        return pieces

    def _locate(self, starts: Ints) -> tuple[Ints, Ints]:
        """Give each start's sequence, and as a column its offset within that sequence."""
        sequences = self._problem.sequences_at(starts)
        return sequences, (starts - self._problem.offsets[sequences])[:, None]

    def _merge(self, halves: Floats) -> Floats:
        """Summarise nodes from the summaries of their two children, which axis 1 holds."""
        anchors, totals, radii, weights = unpack(halves)
        weight = weights[0] + weights[1]
        means = (totals + anchors * weights).sum(axis=1) / weight
        if self._problem.loss.domain.is_integral:
            firsts = None if self._problem.weights is None else anchors[:, 0]
            anchor = count_anchors(np, means, firsts)
        else:
            distances = np.abs(anchors - means[:, None])
            anchor = np.where(distances[:, 0] <= distances[:, 1], anchors[:, 0], anchors[:, 1])
        left, right = (totals + (anchors - anchor[:, None]) * weights).swapaxes(0, 1)
        deflection = np.abs(left * (weights[1] / weight) - right * (weights[0] / weight))
        return np.vstack([anchor, left + right, radii.max(axis=1) + deflection, weight])


def unpack(summaries: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Give the anchors, sums and radii, each with a row for each channel, and the weights."""
    count = len(summaries) // 3
    return summaries[:count], summaries[count : 2 * count], summaries[2 * count : -1], summaries[-1]


def _summarise(problem: Problem, starts: Ints, sizes: Ints) -> Floats:
    """Summarise runs of at most a block. The radius is valid only for a whole block."""
    tile = gather_tile(NUMPY, BLOCK, problem.values, problem.weights, np.array([starts, sizes]))
    values, weights = tile.values, tile.total_weight()
    if problem.loss.domain.is_integral:
        firsts = None if problem.weights is None else values[..., :1]
        anchors = count_anchors(np, tile.weighted_sum(values) / weights, firsts)
        values -= anchors
    else:
        anchors, values = centre(tile)
    totals = tile.weighted_sum(values)
    values -= totals / weights
    # The maximum of short rows is far quicker to take from the flat array.
    sums = np.abs(tile.cumsum(tile.weigh(values), reuse=True)).reshape(-1)
    radii = np.maximum.reduceat(sums, np.arange(0, len(sums), BLOCK)).reshape(totals.shape)
    return np.concatenate([anchors, totals, radii, weights[None]])[..., 0]
