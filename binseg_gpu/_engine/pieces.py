"""A long segment as *pieces*: whole blocks, between a head and a tail of at most a block."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._engine.blocks import BLOCK, SAFE_SHARE, summarise
from binseg_gpu._engine.scanner import Problem
from binseg_gpu._losses.means import between_squares
from binseg_gpu._losses.poisson import rough_count_gains
from binseg_gpu._typing import Bools, Floats, Ints


class Edges(NamedTuple):
    """The sums about each segment's anchor, and the weights, up to and after each piece."""

    anchors: Floats  # (segments, 1)
    left: Floats  # (2, segments, pieces)
    right: Floats
    ends: Ints  # (segments, pieces): the segment's points up to the end of each piece


def sum_pieces(
    problem: Problem, summaries: Floats, first_blocks: Ints, starts: Ints, sizes: Ints, width: int
) -> tuple[Edges, Floats]:
    """Give the sums at the edges of the pieces, and each piece's radius."""
    rows = np.arange(len(starts))
    sequences = np.searchsorted(problem.offsets, starts, "right") - 1
    blocks, skew = np.divmod(starts - problem.offsets[sequences], BLOCK)
    ends = np.minimum(BLOCK * np.arange(1, width + 1) - skew[:, None], sizes[:, None])
    lasts = (skew + sizes - 1) // BLOCK
    tails = ends[rows, lasts - 1]
    pieces = NUMPY.windows(summaries, first_blocks[sequences] + blocks, width)
    pieces *= np.arange(width) < lasts[:, None]
    outer = summarise(
        problem, np.append(starts, starts + tails), np.append(ends[:, 0], sizes - tails)
    )
    pieces[:, rows, 0], pieces[:, rows, lasts] = np.split(outer, 2, axis=1)
    own_anchors, totals, weights, radii = pieces
    radii[rows, 0] = radii[rows, lasts] = 0.0
    counts = lasts[:, None] + 1
    means = NUMPY.sum_rows(totals + own_anchors * weights, counts) / NUMPY.sum_rows(weights, counts)
    if problem.loss.takes_counts:
        anchors = np.rint(means)
    else:
        # One of the values leaves integers exact, and one near the mean keeps the sums small.
        distances = NUMPY.keep_where(weights > 0, np.abs(own_anchors - means), np.inf)
        anchors = own_anchors[rows, distances.argmin(axis=1)][:, None]
    terms = np.array([totals + (own_anchors - anchors) * weights, weights])
    return Edges(anchors, NUMPY.cumsum(terms), NUMPY.sums_after(terms), ends), radii


def find_contenders(
    problem: Problem, edges: Edges, radii: Floats, means: Floats, sizes: Ints
) -> Bools:
    """The pieces that hold an allowed cut, and whose bound reaches a known gain."""
    (left, before), (right, after) = edges.left, edges.right
    after = np.where(after > 0, after, 1.0)
    shortest, contrasts = problem.min_segment_length, left / before - right / after
    radii[:, :-1] = np.maximum(radii[:, :-1], radii[:, 1:])
    play = radii * (1 / before + 1 / after)
    if problem.loss.takes_counts:
        trio = np.array([contrasts, contrasts - play, contrasts + play])
        rough, errors = rough_count_gains(np, trio, before, after, np.where(means > 0, means, 1))
        gains, bounds = rough[0] - errors[0], (rough[1:] + errors[1:]).max(axis=0)
        # A corner with a negative count lies where the gain is not convex.
        deficits = np.maximum(-trio[1] * after, trio[2] * before) / (before + after)
        bounds[deficits > means * (1 + 2.0**-30)] = np.inf
    else:
        pair = np.array([contrasts, np.abs(contrasts) + play])
        gains, bounds = between_squares(pair, before, after, before + after)
    is_allowed = (edges.ends >= shortest) & (edges.ends <= sizes - shortest)
    floors = SAFE_SHARE * np.max(gains, axis=1, where=is_allowed, initial=0.0, keepdims=True)
    is_high = (bounds > floors) | (edges.ends == sizes)
    is_high[:, 1:] |= is_high[:, :-1].copy()
    begins = np.concatenate([np.zeros_like(sizes), edges.ends[:, :-1]], axis=1)
    # The head has no bound. It is kept, or else the first allowed piece, so no segment has none.
    is_high |= begins < shortest
    return np.asarray(is_high & (edges.ends >= shortest) & (begins < sizes - shortest))
