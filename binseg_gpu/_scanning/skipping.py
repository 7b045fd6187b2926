"""Scans of long intervals on NumPy that skip, exactly, the blocks that cannot hold the best cut.

It takes a gain that is convex in the left weight and left sum, which the loss's `ConvexGain` then
describes. Within a run of points the left sum stays in a band, which its summary gives, so the four
corners of that band bound every gain inside. An interval is read as *pieces*: whole blocks or nodes
of many blocks, between a head and a tail of at most a block. A node that cannot be ruled out gives
way to smaller ones.

How many blocks remain depends on the data, which is why JAX and CuPy do not do this.
"""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._losses.base import ConvexGain, Means
from binseg_gpu._losses.means import SQUARED_ROUNDING, count_anchors
from binseg_gpu._losses.tile import sum_channels
from binseg_gpu._offsets import lengths_of
from binseg_gpu._scanning.contract import (
    TIE_SHARE,
    Cuts,
    Fits,
    Problem,
    Scanner,
    left_sizes_of,
    tie_ranks,
)
from binseg_gpu._scanning.summaries import BLOCK, TREE_FROM, Summaries, unpack
from binseg_gpu._scanning.tiles import gather_tile
from binseg_gpu._scanning.tiling import Tiling
from binseg_gpu._typing import Bools, Floats, Ints

#: A block is skipped only if its bound is below this share of a known gain.
SAFE_SHARE = 1 - 2.0**-20
#: With channels, a shorter segment is scanned whole: their bounds add up, and rule out less.
SKIP_CHANNELS_FROM = 4096
#: The blocks that are scored at once.
_SCORED = 512
#: A node that may hold the best cut gives way to this many smaller ones.
_PARTS = 64
_TILE_PIECES = 1 << 15


def _gain_of(problem: Problem) -> ConvexGain:
    assert problem.loss.convex_gain is not None
    return problem.loss.convex_gain


def _skip_from(problem: Problem) -> int:
    return _gain_of(problem).skip_from if len(problem.values) == 1 else SKIP_CHANNELS_FROM


class _Edges(NamedTuple):
    """The sums about each segment's anchor, and the weights, up to and after each piece."""

    anchors: Floats  # (channels, segments, 1)
    left: Floats  # (channels + 1, segments, pieces), with the weights last
    right: Floats
    ends: Ints  # (segments, pieces): the segment's points up to the end of each piece


def _sum_pieces(
    problem: Problem, summaries: Summaries, starts: Ints, ends: Ints
) -> tuple[_Edges, Floats]:
    """Give the sums at the edges of the pieces, and each piece's radius."""
    lasts = (ends == ends[:, -1:]).argmax(axis=1)
    own_anchors, totals, radii, weights = unpack(summaries.read(starts, ends, lasts))
    counts = lasts[:, None] + 1
    means = NUMPY.sum_rows(totals + own_anchors * weights, counts) / NUMPY.sum_rows(weights, counts)
    if problem.loss.domain.is_integral:
        anchors = count_anchors(
            np, means, None if problem.weights is None else own_anchors[..., :1]
        )
    else:
        # One of the values leaves integers exact, and one near the mean keeps the sums small.
        distances = NUMPY.keep_where(weights > 0, np.abs(own_anchors - means), np.inf)
        anchors = np.take_along_axis(own_anchors, distances.argmin(axis=-1)[..., None], -1)
    terms = np.concatenate([totals + (own_anchors - anchors) * weights, weights[None]])
    return _Edges(anchors, NUMPY.cumsum(terms), NUMPY.sums_after(terms), ends), radii


def _bound_pieces(
    problem: Problem, edges: _Edges, radii: Floats, means: Means, sizes: Ints
) -> tuple[Floats, Floats]:
    """Give the most that an allowed cut in each piece can gain, and a gain that one reaches."""
    left, before, right, after = edges.left[:-1], edges.left[-1], edges.right[:-1], edges.right[-1]
    after = np.where(after > 0, after, 1.0)
    shortest, contrasts = problem.min_segment_length, left / before - right / after
    radii[..., :-1] = np.maximum(radii[..., :-1], radii[..., 1:])
    play = radii * (1 / before + 1 / after)
    gains, bounds = map(
        sum_channels, _gain_of(problem).bracket(contrasts, play, before, after, means)
    )
    is_allowed = (edges.ends >= shortest) & (edges.ends <= sizes - shortest)
    begins = np.concatenate([np.zeros_like(sizes), edges.ends[:, :-1]], axis=1)
    bounds[:, 1:] = np.fmax(bounds[:, 1:], bounds[:, :-1])
    # The head and the tail have no bound. With the first allowed piece, no segment is left bare.
    bounds[(begins < shortest) | (edges.ends == sizes)] = np.inf
    bounds[(edges.ends < shortest) | (begins >= sizes - shortest)] = -np.inf
    return bounds, np.max(gains, axis=1, where=is_allowed, initial=0.0)


def _refine(ends: Ints, is_divided: Bools) -> Ints:
    """List the pieces again, with some nodes in parts."""
    spans = np.diff(ends, prepend=0)
    parts = np.where(is_divided, np.minimum(spans // BLOCK, _PARTS), spans > 0)
    counts, parts = parts.sum(axis=1), parts.reshape(-1)
    steps = np.zeros((len(ends), counts.max()), np.int64)
    is_filled = np.arange(counts.max()) < counts[:, None]
    steps[is_filled] = np.repeat(spans.reshape(-1) // np.maximum(parts, 1), parts)
    return steps.cumsum(axis=1)


def can_skip(problem: Problem) -> bool:
    if problem.loss.convex_gain is None:
        return False
    return bool(lengths_of(problem.offsets).max() >= _skip_from(problem))


class SkippingScanner:
    """Takes over the long segments from another scanner."""

    def __init__(self, problem: Problem, plain: Scanner) -> None:
        self._problem, self._plain, self._gain = problem, plain, _gain_of(problem)
        self._summaries = Summaries(problem, _skip_from(problem))
        # Where intervals overlap, a full tile could take more than was budgeted for the points.
        self._tiling = Tiling(elements=min(_TILE_PIECES, problem.values.size // 16 + 1), snug=True)

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        return self._plain.describe(starts, sizes)

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        count, channels = len(starts), len(self._problem.values)
        cuts = Cuts(np.zeros(count, np.int64), np.empty(count), np.empty((count, 1, channels)))

        def record(members: Ints, found: Cuts) -> None:
            for column, part in zip(cuts, found, strict=True):
                column[members] = part

        has_tree = sizes >= TREE_FROM
        for is_of_kind in (has_tree, ~has_tree & (sizes >= _skip_from(self._problem))):
            if len(long := np.flatnonzero(is_of_kind)):
                for group in self._tiling.groups(sizes[long] // BLOCK + 2, channels, False):
                    members = long[group.members]
                    record(members, self._scan_long(starts[members], sizes[members], group.width))
        rest = np.flatnonzero(cuts.left_sizes == 0)
        if len(rest):
            record(rest, self._plain.scan(starts[rest], sizes[rest]))
        return cuts

    def _scan_long(self, starts: Ints, sizes: Ints, width: int) -> Cuts:
        """A segment whose best gain may be rounding error is left, with a left size of 0."""
        edges, means, is_contender = self._choose_blocks(starts, sizes, width)
        rows, gains, left_sizes = self._score_all(starts, sizes, edges, means, is_contender)
        owners = np.repeat(rows, BLOCK)
        best = np.maximum.reduceat(gains, BLOCK * np.searchsorted(rows, np.arange(len(starts))))
        tied = np.flatnonzero(gains >= (best * TIE_SHARE)[owners])
        owners, left_sizes = owners[tied], left_sizes[tied]
        ranks = np.zeros(len(starts), dtype=np.int64)
        np.maximum.at(ranks, owners, tie_ranks(np, left_sizes, sizes[owners]))
        left_sizes = left_sizes_of(np, ranks, sizes)
        if self._problem.min_segment_length > 1:
            left_sizes *= best > self._most_noise(starts, sizes, edges, means)
        return Cuts(np.where(best > 0, left_sizes, 0), best, means.values.transpose(1, 2, 0))

    def _choose_blocks(self, starts: Ints, sizes: Ints, width: int) -> tuple[_Edges, Means, Bools]:
        """Refine the pieces until only blocks contend."""
        ends, known = self._summaries.list_pieces(starts, sizes, width), None
        while True:
            edges, radii = _sum_pieces(self._problem, self._summaries, starts, ends)
            means = Means(edges.anchors, edges.left[:-1, :, -1:] / edges.left[-1, :, -1:])
            bounds, floors = _bound_pieces(self._problem, edges, radii, means, sizes[:, None])
            is_high = bounds > SAFE_SHARE * floors[:, None]
            if sizes[0] < TREE_FROM:
                return edges, means, is_high
            is_node = np.diff(ends, prepend=0) > BLOCK
            if known is None and (is_high & is_node).any():
                # If a period divides the blocks, no edge gains anything. A cut near an end does.
                known, is_block = floors, is_high & ~is_node
                if is_block.any():
                    rows, gains, _ = self._score_all(starts, sizes, edges, means, is_block)
                    np.maximum.at(known, np.repeat(rows, BLOCK), gains)
            if known is not None:
                is_high &= bounds > SAFE_SHARE * known[:, None]
            if not (is_high & is_node).any():
                return edges, means, is_high
            ends = _refine(ends, is_high & is_node)

    def _score_all(
        self, starts: Ints, sizes: Ints, edges: _Edges, means: Means, is_chosen: Bools
    ) -> tuple[Ints, Floats, Ints]:
        """`_score` in slabs, after the segment of each chosen piece."""
        (rows, pieces), step = np.nonzero(is_chosen), max(_SCORED // len(edges.anchors), 1)
        slabs = [slice(first, first + step) for first in range(0, len(rows), step)]
        scored = [self._score(starts, sizes, edges, means, rows[s], pieces[s]) for s in slabs]
        gains, left_sizes = (np.concatenate(column) for column in zip(*scored, strict=True))
        return rows, gains, left_sizes

    def _score(
        self, starts: Ints, sizes: Ints, edges: _Edges, means: Means, rows: Ints, pieces: Ints
    ) -> tuple[Floats, Ints]:
        """Give the gain, or 0, and the left size of every cut in some pieces."""
        problem, has_before = self._problem, pieces > 0
        begins, ends = edges.ends[rows, pieces - 1] * has_before, edges.ends[rows, pieces]
        runs = np.array([starts[rows] + begins, ends - begins])
        tile = gather_tile(NUMPY, BLOCK, problem.values, problem.weights, runs)
        weights = tile.point_weights()
        terms = np.concatenate([(tile.values - edges.anchors[:, rows]) * weights, weights[None]])
        later = tile.after(terms) + edges.right[:, rows, pieces, None]
        earlier = tile.accumulate(terms) + (edges.left[:, rows, pieces - 1] * has_before)[..., None]
        left, before, right, after = earlier[:-1], earlier[-1], later[:-1], later[-1]
        if problem.weights is None:
            contrasts = (left * after - right * before) / (before * after)
        else:
            contrasts = left / before - right / after
        left_sizes = begins[:, None] + np.arange(1, BLOCK + 1)
        last = np.minimum(ends, sizes[rows] - problem.min_segment_length)[:, None]
        is_allowed = (left_sizes >= problem.min_segment_length) & (left_sizes <= last)
        means = Means(*(own[:, rows] for own in means))
        gains = sum_channels(self._gain.exact(contrasts, before, after, means))
        return NUMPY.keep_where(is_allowed, gains, 0.0).reshape(-1), left_sizes.reshape(-1)

    def _most_noise(self, starts: Ints, sizes: Ints, edges: _Edges, means: Means) -> Floats:
        """Where no cut gains, all points that are far enough from the ends equal the mean."""
        shortest = self._problem.min_segment_length
        outer = NUMPY.windows(
            self._problem.values, np.append(starts, starts + sizes - shortest), shortest
        )
        outer = outer.reshape(-1, 2, len(starts), shortest)
        reach = np.abs(outer - edges.anchors[:, None]).max(axis=(1, 3))
        squares = (reach + np.abs(means.shifts[..., 0])) ** 2 * edges.left[-1, :, -1]
        noise = SQUARED_ROUNDING * sizes * squares / self._gain.variances(means)[..., 0]
        return np.asarray(sum_channels(noise))
