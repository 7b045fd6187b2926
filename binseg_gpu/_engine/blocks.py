"""Summaries of short blocks of points, from which a long segment's gains can be bounded.

The gains of ``mean_norm`` and ``poisson`` are convex in the left weight and left sum. Within a
block the left sum stays within a *radius* of the straight line between the block's ends, so the
four corners of that band bound every gain inside. Each block is summed about an anchor of its
own, so none loses digits to a level elsewhere in the sequence.
"""

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._engine.scan import gather_tile
from binseg_gpu._engine.scanner import Problem
from binseg_gpu._losses.means import centre
from binseg_gpu._runs import offsets_of, run_indices
from binseg_gpu._typing import Floats, Ints

BLOCK = 32
#: A shorter segment is scanned whole. The dearer a gain, the sooner skipping pays.
SKIP_FROM = {"mean_norm": 1024, "poisson": 128}
#: A block is skipped only if its bound is below this share of a known gain.
SAFE_SHARE = 1 - 2.0**-20
_SLAB = 2048


def summarise_sequences(problem: Problem, lengths: Ints) -> tuple[Floats, Ints]:
    """Summarise the whole blocks of each long sequence, and tell where its summaries begin."""
    counts = np.where(lengths >= SKIP_FROM[problem.loss.name], lengths // BLOCK, 0)
    starts = BLOCK * run_indices(np.zeros_like(counts), counts)
    starts += np.repeat(problem.offsets[:-1], counts)
    summaries = np.empty((4, len(starts)))
    for first in range(0, len(starts), _SLAB):
        slab = starts[first : first + _SLAB]
        summaries[:, first : first + _SLAB] = summarise(problem, slab, np.full(len(slab), BLOCK))
    return summaries, offsets_of(counts)


def summarise(problem: Problem, starts: Ints, sizes: Ints) -> Floats:
    """Give the anchor, sum, weight and, for a whole block, the radius of each run, as rows."""
    tile = gather_tile(NUMPY, BLOCK, problem.values, problem.weights, np.array([starts, sizes]))
    (values,), weights = tile.values, tile.total_weight()
    if problem.loss.takes_counts:
        anchors = np.rint(tile.total(values) / weights)
        values -= anchors
    else:
        (anchors,), (values,) = centre(tile)
    totals = tile.total(values)
    values -= totals / weights
    # The maximum of short rows is far quicker to take from the flat array.
    sums = np.abs(tile.accumulate(tile.weigh(values))).reshape(-1)
    radii = np.maximum.reduceat(sums, np.arange(0, len(sums), BLOCK))
    return np.array([anchors[:, 0], totals[:, 0], weights[:, 0], radii])
