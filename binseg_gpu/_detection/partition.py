"""Optimal partitioning (Jackson et al. 2005) over candidate cuts, with a limited look-back.

The candidates divide a sequence into *cells*, and a segment is a run of up to `MAX_SPAN` cells.
"""

from itertools import pairwise, starmap
from typing import TypeAlias

import numpy as np

from binseg_gpu._detection.rules import MAX_SHIFT, MAX_SPAN, tolerance
from binseg_gpu._detection.segments import Segments
from binseg_gpu._offsets import indices_in_runs, offsets_of, run_numbers
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._typing import Bools, Floats, Ints

#: The numbers of cells that a segment can have. They descend, so that the longest wins a tie.
_SPANS = np.arange(MAX_SPAN, 0, -1)
#: For a given number of segments: the cells that begin one now, and how many each sequence lacks.
Target: TypeAlias = tuple[Bools, Ints]
#: To bound the memory: the cells in one call of the scanner, and the states in one array.
_CELLS_AT_ONCE, _STATES_AT_ONCE = 1 << 16, 1 << 12


def _span_losses(cells: Segments, scanner: Scanner, min_length: int) -> Floats:
    """Give the loss of each of `_SPANS` that ends with each cell; ∞ if it cannot be a segment."""
    losses, stops = np.full((len(cells.starts), MAX_SPAN), np.inf), cells.stops
    # The budget allows for about one span for each two points.
    at_once = min(max(int(cells.sizes.sum()) // (2 * MAX_SPAN), 512), _CELLS_AT_ONCE)
    for begin in range(0, len(losses), at_once):
        batch = losses[begin : begin + at_once]
        lasts = begin + np.arange(len(batch))[:, None]
        firsts = np.maximum(lasts + 1 - _SPANS, 0)
        starts, sequences = cells.starts[firsts], cells.sequences[lasts]
        sizes = stops[lasts] - starts
        is_whole = starts == cells.starts[np.searchsorted(cells.sequences, sequences)]
        is_whole &= np.append(cells.is_first[1:], True)[lasts]
        allowed = (lasts + 1 >= _SPANS) & (cells.sequences[firsts] == sequences)
        allowed &= (sizes >= min_length) | is_whole
        if allowed.any():
            batch[allowed] = scanner.describe(starts[allowed], sizes[allowed]).losses
    return losses


def partition(
    problem: Problem, scanner: Scanner, cells: Segments, penalties: Floats, target: Target | None
) -> tuple[Bools, Floats]:
    """Tell which cells begin a segment of the best model, and give its penalised loss.

    With a ``target``, the recursion has a state for each number of segments added so far, from
    −`MAX_SHIFT` up, and ends in the one nearest the target. The ``penalties`` then only set the
    tolerance.
    """
    losses, status = _span_losses(cells, scanner, problem.min_segment_length), problem.status
    firsts = np.flatnonzero(cells.is_first)
    lengths = np.diff(np.append(firsts, len(losses)))
    states = np.arange(2 * MAX_SHIFT + 1 if target else 1)
    segments_before = offsets_of(target[0]) if target else None
    # The last row stands for the start of any sequence, and the last column for no state.
    best = np.full((len(losses) + 1, len(states) + 1), np.inf)
    best[-1, len(states) // 2] = 0.0
    best_spans = np.zeros((len(losses), len(states)), np.int8)

    def previous_states(lasts: Ints, spans: Ints, current: Ints) -> Ints:
        if segments_before is None:
            return current
        replaced = segments_before[lasts + 1] - segments_before[np.maximum(lasts + 1 - spans, 0)]
        previous: Ints = current - 1 + replaced
        return np.where((previous >= 0) & (previous < len(states)), previous, -1)

    # The recursion takes the first cells of all sequences together, then the second, and so on.
    sequences, ranks = run_numbers(lengths), indices_in_runs(lengths)
    order, bounds = np.argsort(ranks, kind="stable"), offsets_of(np.bincount(ranks))
    at_once = _STATES_AT_ONCE // len(states)
    for begin in range(0, len(order), at_once):
        status.poll()
        lasts = order[begin : begin + at_once]
        rows = np.where(ranks[lasts, None] >= _SPANS, lasts[:, None] - _SPANS, len(losses))
        columns = previous_states(lasts[:, None, None], _SPANS[:, None], states)
        sources = rows[..., None] * best.shape[1] + columns % best.shape[1]
        last_losses, penalty = losses[lasts, :, None], penalties[sequences[lasts], None]
        inner = bounds[ranks[lasts[0]] + 1 : ranks[lasts[-1]] + 1] - begin
        for rank in starmap(slice, pairwise([0, *inner.tolist(), len(lasts)])):
            minima = (best.take(sources[rank]) + last_losses[rank]).min(axis=1)
            best[lasts[rank], :-1] = minima if target else minima + penalty[rank]
        totals = best.take(sources) + last_losses
        minima = totals.min(axis=1)
        is_tied = totals <= (minima + tolerance(minima, penalty))[:, None]
        best_spans[lasts] = _SPANS[is_tied.argmax(axis=1)]

    # Trace back from the end of each sequence.
    lasts = firsts + lengths - 1
    misses = np.abs(states - MAX_SHIFT - target[1][:, None]) if target else 0.0
    state = np.argmin(np.where(best[lasts, :-1] < np.inf, misses, np.inf), axis=1)
    totals, begins = best[lasts, state], np.zeros(len(losses), np.bool_)
    while len(lasts):
        status.poll()
        spans = best_spans[lasts, state].astype(np.int64)
        begins[lasts + 1 - spans] = True
        goes_on = lasts - spans >= firsts
        lasts, state = (lasts - spans)[goes_on], previous_states(lasts, spans, state)[goes_on]
        firsts = firsts[goes_on]
    return begins, totals
