"""Scans of long segments on NumPy that skip, exactly, the blocks that cannot hold the best cut.

How many blocks remain depends on the data, which is why JAX and CuPy do not do this.
"""

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._engine.blocks import (
    BLOCK,
    SKIP_FROM,
    summarise_sequences,
)
from binseg_gpu._engine.pieces import Edges, find_contenders, sum_pieces
from binseg_gpu._engine.scan import gather_tile
from binseg_gpu._engine.scanner import Cuts, Fits, Problem, Scanner
from binseg_gpu._engine.ties import TIE_SHARE, left_sizes_of, tie_ranks
from binseg_gpu._engine.tiling import Tiling
from binseg_gpu._losses.means import SQUARED_ROUNDING, between_squares
from binseg_gpu._losses.poisson import count_gains
from binseg_gpu._runs import lengths_of
from binseg_gpu._typing import Floats, Ints

_TILING = Tiling(elements=1 << 15, snug=True)
_SLAB = 1024


def can_skip(problem: Problem) -> bool:
    is_convex = problem.loss.name in SKIP_FROM and len(problem.values) == 1
    return is_convex and bool(lengths_of(problem.offsets).max() >= SKIP_FROM[problem.loss.name])


class SkippingScanner:
    """Takes over the long segments from another scanner."""

    def __init__(self, problem: Problem, plain: Scanner) -> None:
        self._problem, self._plain = problem, plain
        self._blocks = summarise_sequences(problem, lengths_of(problem.offsets))

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        return self._plain.describe(starts, sizes)

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        count = len(starts)
        cuts = Cuts(np.zeros(count, dtype=np.int64), np.empty(count), np.empty((count, 1, 1)))

        def record(members: Ints, found: Cuts) -> None:
            for column, part in zip(cuts, found, strict=True):
                column[members] = part

        long = np.flatnonzero(sizes >= SKIP_FROM[self._problem.loss.name])
        for group in _TILING.groups(sizes[long] // BLOCK + 2, 1, False) if len(long) else ():
            members = long[group.members]
            record(members, self._scan_long(starts[members], sizes[members], group.width))
        rest = np.flatnonzero(cuts.left_sizes == 0)
        if len(rest):
            record(rest, self._plain.scan(starts[rest], sizes[rest]))
        return cuts

    def _scan_long(self, starts: Ints, sizes: Ints, width: int) -> Cuts:
        """A segment whose best gain may be rounding error is left, with a left size of 0."""
        edges, radii = sum_pieces(self._problem, *self._blocks, starts, sizes, width)
        total, weight = edges.left[..., -1:]
        means = edges.anchors + total / weight
        rows, pieces = np.nonzero(
            find_contenders(self._problem, edges, radii, means, sizes[:, None])
        )
        slabs = [slice(first, first + _SLAB) for first in range(0, len(rows), _SLAB)]
        scored = [self._score(starts, sizes, edges, means, rows[s], pieces[s]) for s in slabs]
        gains, left_sizes = (np.concatenate(column) for column in zip(*scored, strict=True))

        owners = np.repeat(rows, BLOCK)
        best = np.maximum.reduceat(gains, BLOCK * np.searchsorted(rows, np.arange(len(starts))))
        tied = np.flatnonzero(gains >= (best * TIE_SHARE)[owners])
        owners, left_sizes = owners[tied], left_sizes[tied]
        ranks = np.zeros(len(starts), dtype=np.int64)
        np.maximum.at(ranks, owners, tie_ranks(np, left_sizes, sizes[owners]))
        left_sizes = left_sizes_of(np, ranks, sizes)
        if self._problem.min_segment_length > 1:
            left_sizes *= best > self._most_noise(starts, sizes, edges, means)
        return Cuts(np.where(best > 0, left_sizes, 0), best, means[:, None])

    def _score(
        self, starts: Ints, sizes: Ints, edges: Edges, means: Floats, rows: Ints, pieces: Ints
    ) -> tuple[Floats, Ints]:
        """Give the gain, or 0, and the left size of every cut in some pieces."""
        problem, has_before = self._problem, pieces > 0
        begins, ends = edges.ends[rows, pieces - 1] * has_before, edges.ends[rows, pieces]
        runs = np.array([starts[rows] + begins, ends - begins])
        tile = gather_tile(NUMPY, BLOCK, problem.values, problem.weights, runs)
        weights = tile.point_weights()
        terms = np.array([(tile.values[0] - edges.anchors[rows]) * weights, weights])
        right, after = tile.after(terms) + edges.right[:, rows, pieces, None]
        earlier = edges.left[:, rows, pieces - 1] * has_before
        left, before = tile.accumulate(terms) + earlier[..., None]
        if problem.weights is None:
            contrasts = (left * after - right * before) / (before * after)
        else:
            contrasts = left / before - right / after
        left_sizes = begins[:, None] + np.arange(1, BLOCK + 1)
        last = np.minimum(ends, sizes[rows] - problem.min_segment_length)[:, None]
        is_allowed = (left_sizes >= problem.min_segment_length) & (left_sizes <= last)
        if problem.loss.takes_counts:
            gains = count_gains(np, contrasts, before, after, np.where(means > 0, means, 1)[rows])
        else:
            gains = between_squares(contrasts, before, after, before + after)
        return NUMPY.keep_where(is_allowed, gains, 0.0).reshape(-1), left_sizes.reshape(-1)

    def _most_noise(self, starts: Ints, sizes: Ints, edges: Edges, means: Floats) -> Floats:
        """Where no cut gains, all points that are far enough from the ends equal the mean."""
        shortest = self._problem.min_segment_length
        outer = NUMPY.windows(
            self._problem.values[0], np.append(starts, starts + sizes - shortest), shortest
        )
        reach = np.abs(outer.reshape(2, len(starts), shortest) - edges.anchors).max(axis=(0, 2))
        squares = (reach + np.abs(means - edges.anchors)[:, 0]) ** 2 * edges.left[1, :, -1]
        rates = np.where(means > 0, means, 1.0)[:, 0] if self._problem.loss.takes_counts else 1.0
        return np.asarray(SQUARED_ROUNDING * sizes * squares / rates)
