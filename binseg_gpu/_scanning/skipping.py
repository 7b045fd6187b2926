"""Branch and bound on NumPy: scans of long intervals skip blocks that cannot hold the best cut.

The result is exact. It needs a gain that is convex in the left side's weight and sum: the loss's
`ConvexGain`. Within a run of points the left sum stays in a band that the run's summary gives, so
the gains at the band's four corners bound every gain inside. An interval is covered by *pieces*:
whole blocks or nodes of many blocks, between a head and a tail of at most a block. A node that
cannot be ruled out is divided, and the blocks that remain are scored point by point.

How many blocks remain depends on the data, which is why JAX and CuPy do not do this.
"""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._losses.means import SQUARED_ROUNDING, ConvexGain, Means, count_anchors
from binseg_gpu._losses.tile import sum_channels
from binseg_gpu._scanning.contract import TIE_SHARE, Cuts, Problem, left_sizes_of, tie_ranks
from binseg_gpu._scanning.summaries import BLOCK, TREE_FROM, Summaries, unpack
from binseg_gpu._scanning.tiles import TileScanner, gather_tile, max_overlapping_values
from binseg_gpu._scanning.tiling import Tiling
from binseg_gpu._typing import Bools, Floats, Ints

#: A block is skipped only if its bound is below this fraction of a known gain.
SAFE_SHARE = 1 - 2.0**-20
#: With channels, a shorter segment is scanned whole: their bounds add up, and rule out less.
SKIP_CHANNELS_FROM = 4096
#: The blocks that are scored at once.
_BLOCKS_PER_BATCH = 512
#: A node that may hold the best cut is divided into this many smaller ones.
_BRANCHING = 64
#: The maximum number of pieces in a tile, and how many values each counts as in the memory budget.
_TILE_PIECES, _VALUES_PER_PIECE = 1 << 15, 16


class _Cover(NamedTuple):
    """Segments covered by pieces, with the sums on either side of the end of each piece."""

    starts: Ints
    sizes: Ints
    means: Means  # each (channels, segments, 1); the sums are relative to these anchors
    ends: Ints  # (segments, pieces), within the segment
    left: Floats  # (channels + 1, segments, pieces), with the weights last
    right: Floats


def _min_skipping_size(problem: Problem, gain: ConvexGain) -> int:
    return gain.min_skipping_size if problem.channels == 1 else SKIP_CHANNELS_FROM


def can_skip(problem: Problem) -> bool:
    if (gain := problem.loss.tuning.convex_gain) is None:
        return False
    return bool(problem.lengths.max() >= _min_skipping_size(problem, gain))


class SkippingScanner(TileScanner):
    """Skips blocks of the long segments, and scans the others whole."""

    def __init__(self, problem: Problem, tiling: Tiling) -> None:
        super().__init__(problem, NUMPY, tiling)
        assert problem.loss.tuning.convex_gain is not None
        self._gain = problem.loss.tuning.convex_gain
        self._min_size = _min_skipping_size(problem, self._gain)
        self._summaries = Summaries(problem, self._min_size)
        max_pieces = min(_TILE_PIECES, max_overlapping_values(problem) // _VALUES_PER_PIECE + 1)
        self._piece_tiling = Tiling(elements=max_pieces, tight_widths=True)

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        count, channels = len(starts), self._problem.channels
        cuts = Cuts(np.zeros(count, np.int64), np.empty(count), np.empty((count, 1, channels)))

        def record(members: Ints, their_cuts: Cuts) -> None:
            for column, part in zip(cuts, their_cuts, strict=True):
                column[members] = part

        has_tree = sizes >= TREE_FROM
        for is_selected in (has_tree, ~has_tree & (sizes >= self._min_size)):
            if len(long := np.flatnonzero(is_selected)):
                for group in self._piece_tiling.groups(sizes[long] // BLOCK + 2, channels, False):
                    members = long[group.members]
                    record(members, self._scan_long(starts[members], sizes[members], group.width))
        rest = np.flatnonzero(cuts.left_sizes == 0)
        if len(rest):
            record(rest, super().scan(starts[rest], sizes[rest]))
        return cuts

    def _scan_long(self, starts: Ints, sizes: Ints, width: int) -> Cuts:
        """Find the best cuts. Where the best gain may be rounding error, the left size is 0."""
        cover, is_contender = self._choose_blocks(starts, sizes, width)
        rows, gains, left_sizes = self._score_in_batches(cover, is_contender)
        owners = np.repeat(rows, BLOCK)
        best = np.maximum.reduceat(gains, BLOCK * np.searchsorted(rows, np.arange(len(starts))))
        tied = np.flatnonzero(gains >= (best * TIE_SHARE)[owners])
        owners, left_sizes = owners[tied], left_sizes[tied]
        ranks = np.zeros(len(starts), dtype=np.int64)
        np.maximum.at(ranks, owners, tie_ranks(np, left_sizes, sizes[owners]))
        left_sizes = left_sizes_of(np, ranks, sizes)
        if self._problem.min_segment_length > 1:
            left_sizes *= best > self._max_rounding_error(cover)
        return Cuts(np.where(best > 0, left_sizes, 0), best, cover.means.values.transpose(1, 2, 0))

    def _choose_blocks(self, starts: Ints, sizes: Ints, width: int) -> tuple[_Cover, Bools]:
        """Divide nodes until only blocks may hold the best cut, and tell which blocks may."""
        ends, known_gains = self._summaries.list_pieces(starts, sizes, width), None
        while True:
            cover, radii = self._sum_pieces(starts, sizes, ends)
            bounds, edge_gains = self._bound_pieces(cover, radii)
            is_contender = bounds > SAFE_SHARE * edge_gains[:, None]
            if sizes[0] < TREE_FROM:
                return cover, is_contender
            is_node = np.diff(ends, prepend=0) > BLOCK
            if known_gains is None and (is_contender & is_node).any():
                # If the data's period divides a block, no cut between pieces gains anything, and
                # so none rules anything out. Cuts inside the blocks near the two ends do.
                known_gains, is_block = edge_gains, is_contender & ~is_node
                if is_block.any():
                    rows, gains, _ = self._score_in_batches(cover, is_block)
                    np.maximum.at(known_gains, np.repeat(rows, BLOCK), gains)
            if known_gains is not None:
                is_contender &= bounds > SAFE_SHARE * known_gains[:, None]
            if not (is_contender & is_node).any():
                return cover, is_contender
            ends = _divide_nodes(ends, is_contender & is_node)

    def _sum_pieces(self, starts: Ints, sizes: Ints, ends: Ints) -> tuple[_Cover, Floats]:
        """Give the cover whose pieces have these ends, and each piece's radius."""
        lasts = (ends == ends[:, -1:]).argmax(axis=1)
        piece_anchors, totals, radii, weights = unpack(self._summaries.read(starts, ends, lasts))
        counts = lasts[:, None] + 1
        means = NUMPY.sum_rows(totals + piece_anchors * weights, counts)
        means /= NUMPY.sum_rows(weights, counts)
        if self._problem.loss.domain.is_integral:
            firsts = None if self._problem.weights is None else piece_anchors[..., :1]
            anchors = count_anchors(np, means, firsts)
        else:
            # One of the values leaves integers exact, and one near the mean keeps the sums small.
            distances = NUMPY.keep_where(weights > 0, np.abs(piece_anchors - means), np.inf)
            anchors = np.take_along_axis(piece_anchors, distances.argmin(axis=-1)[..., None], -1)
        terms = np.concatenate([totals + (piece_anchors - anchors) * weights, weights[None]])
        left, right = NUMPY.cumsum(terms), NUMPY.sums_after(terms)
        shifts = left[:-1, :, -1:] / left[-1, :, -1:]
        return _Cover(starts, sizes, Means(anchors, shifts), ends, left, right), radii

    def _bound_pieces(self, cover: _Cover, radii: Floats) -> tuple[Floats, Floats]:
        """Bound from above the gains in each piece, and from below each segment's best gain."""
        min_length, sizes, ends = self._problem.min_segment_length, cover.sizes[:, None], cover.ends
        before, after = cover.left[-1], np.where(cover.right[-1] > 0, cover.right[-1], 1.0)
        contrasts = cover.left[:-1] / before - cover.right[:-1] / after
        # The end of a piece is a corner of the next one too.
        radii[..., :-1] = np.maximum(radii[..., :-1], radii[..., 1:])
        margin = radii * (1 / before + 1 / after)
        bracket = self._gain.bracket(contrasts, margin, before, after, cover.means)
        gains, bounds = map(sum_channels, bracket)
        is_allowed = (ends >= min_length) & (ends <= sizes - min_length)
        begins = np.concatenate([np.zeros_like(sizes), ends[:, :-1]], axis=1)
        bounds[:, 1:] = np.fmax(bounds[:, 1:], bounds[:, :-1])
        # The head and the tail have no bound. Nor has the first piece with an allowed cut, so that
        # every segment keeps at least one.
        bounds[(begins < min_length) | (ends == sizes)] = np.inf
        bounds[(ends < min_length) | (begins >= sizes - min_length)] = -np.inf
        return bounds, np.max(gains, axis=1, where=is_allowed, initial=0.0)

    def _score_in_batches(self, cover: _Cover, is_chosen: Bools) -> tuple[Ints, Floats, Ints]:
        """Give the segment of each chosen block, and then the results of `_score` for them all."""
        rows, pieces = np.nonzero(is_chosen)
        batch_size = max(_BLOCKS_PER_BATCH // self._problem.channels, 1)
        batches = [slice(first, first + batch_size) for first in range(0, len(rows), batch_size)]
        scored = [self._score(cover, rows[batch], pieces[batch]) for batch in batches]
        gains, left_sizes = (np.concatenate(column) for column in zip(*scored, strict=True))
        return rows, gains, left_sizes

    def _score(self, cover: _Cover, rows: Ints, pieces: Ints) -> tuple[Floats, Ints]:
        """Give the gain, 0 if it is not allowed, and the left size of every cut in some blocks."""
        problem, has_before = self._problem, pieces > 0
        means = Means(cover.means.anchors[:, rows], cover.means.shifts[:, rows])
        begins, ends = cover.ends[rows, pieces - 1] * has_before, cover.ends[rows, pieces]
        runs = np.array([cover.starts[rows] + begins, ends - begins])
        tile = gather_tile(NUMPY, BLOCK, problem.values, problem.weights, runs)
        weights = tile.point_weights()
        terms = np.concatenate([(tile.values - means.anchors) * weights, weights[None]])
        later = tile.sums_after(terms) + cover.right[:, rows, pieces, None]
        earlier = tile.cumsum(terms, reuse=True)
        earlier += (cover.left[:, rows, pieces - 1] * has_before)[..., None]
        left, before, right, after = earlier[:-1], earlier[-1], later[:-1], later[-1]
        if problem.weights is None:
            contrasts = (left * after - right * before) / (before * after)
        else:
            contrasts = left / before - right / after
        left_sizes = begins[:, None] + np.arange(1, BLOCK + 1)
        last = np.minimum(ends, cover.sizes[rows] - problem.min_segment_length)[:, None]
        is_allowed = (left_sizes >= problem.min_segment_length) & (left_sizes <= last)
        gains = sum_channels(self._gain.exact(contrasts, before, after, means))
        return NUMPY.keep_where(is_allowed, gains, 0.0).reshape(-1), left_sizes.reshape(-1)

    def _max_rounding_error(self, cover: _Cover) -> Floats:
        """Bound the computed gain of a segment in which no allowed cut truly gains.

        There, only points within the minimum length of an end can differ from the mean.
        """
        starts, sizes, means = cover.starts, cover.sizes, cover.means
        min_length = self._problem.min_segment_length
        outer_starts = np.append(starts, starts + sizes - min_length)
        outer = NUMPY.windows(self._problem.values, outer_starts, min_length)
        outer = outer.reshape(-1, 2, len(starts), min_length)
        max_distances = np.abs(outer - means.anchors[:, None]).max(axis=(1, 3))
        squares = (max_distances + np.abs(means.shifts[..., 0])) ** 2 * cover.left[-1, :, -1]
        errors = SQUARED_ROUNDING * sizes * squares / self._gain.variances(means)[..., 0]
        return np.asarray(sum_channels(errors))


def _divide_nodes(ends: Ints, is_divided: Bools) -> Ints:
    """Give the ends of the pieces again, with some nodes divided into equal parts."""
    spans = np.diff(ends, prepend=0)
    parts = np.where(is_divided, np.minimum(spans // BLOCK, _BRANCHING), spans > 0)
    counts, parts = parts.sum(axis=1), parts.reshape(-1)
    new_spans = np.zeros((len(ends), counts.max()), np.int64)
    is_filled = np.arange(counts.max()) < counts[:, None]
    new_spans[is_filled] = np.repeat(spans.reshape(-1) // np.maximum(parts, 1), parts)
    return new_spans.cumsum(axis=1)
