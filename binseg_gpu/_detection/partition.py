"""The best way to join pieces into segments: optimal partitioning, within a band."""

from itertools import pairwise, starmap

import numpy as np

from binseg_gpu._detection.residuals import bounded
from binseg_gpu._detection.rules import SLACK, SPAN, tolerance
from binseg_gpu._detection.segments import Segments
from binseg_gpu._job_status import JobStatus
from binseg_gpu._offsets import offsets_of, run_numbers
from binseg_gpu._scanning.contract import Scanner
from binseg_gpu._typing import Bools, Floats, Ints

#: A segment's pieces, from the most down: of those that tie, the longest wins.
_SPANS = np.arange(SPAN, 0, -1)
#: The segments that end with this many pieces are described in one call.
_SLAB = 1 << 16
#: This many states are worked out in one array.
_SETTLED = 1 << 12


def band_losses(pieces: Segments, scanner: Scanner, shortest: int) -> Floats:
    """Give the loss of each of `_SPANS` that ends with each piece; ∞ if it cannot be a segment."""
    losses, stops = np.full((len(pieces.starts), SPAN), np.inf), pieces.stops
    for begin in range(0, len(losses), _SLAB):
        lasts = np.arange(begin, min(begin + _SLAB, len(losses)))[:, None]
        firsts = np.maximum(lasts + 1 - _SPANS, 0)
        starts = pieces.starts[firsts]
        sizes = stops[lasts] - starts
        is_whole = starts == pieces.starts[np.searchsorted(pieces.owners, pieces.owners[lasts])]
        is_whole &= np.append(pieces.opens[1:], True)[lasts]
        fits = (lasts + 1 >= _SPANS) & (pieces.owners[firsts] == pieces.owners[lasts])
        fits &= (sizes >= shortest) | is_whole
        if fits.any():
            losses[begin : begin + _SLAB][fits] = scanner.describe(starts[fits], sizes[fits]).losses
    return bounded(losses)


def partition(
    pieces: Segments,
    losses: Floats,
    prices: Floats,
    counting: tuple[Bools, Ints] | None,
    status: JobStatus,
) -> tuple[Bools, Floats]:
    """Tell which pieces begin a segment, and give each sequence's loss with a price on each.

    ``counting`` has the pieces that begin a segment now, and the segments that each sequence
    should gain. A state then also holds the gain so far, and the nearest to that wins.
    """
    firsts = np.flatnonzero(pieces.opens)
    lengths = np.diff(np.append(firsts, len(losses)))
    slots = np.arange(2 * SLACK + 1 if counting else 1)
    # Before each piece, the segments that have begun. Without counting, each is as good as none.
    begun = offsets_of(counting[0]) if counting else None
    best = np.full((len(losses) + 1, len(slots) + 1), np.inf)
    best[-1, len(slots) // 2] = 0.0
    spans = np.zeros((len(losses), len(slots)), np.int8)

    def earlier_slots(lasts: Ints, spans: Ints, own: Ints) -> Ints:
        if begun is None:
            return own
        earlier: Ints = own - 1 + begun[lasts + 1] - begun[np.maximum(lasts + 1 - spans, 0)]
        return np.where((earlier >= 0) & (earlier < len(slots)), earlier, -1)

    # The pieces of one rank in their sequences are settled together.
    owners = run_numbers(lengths)
    ranks = np.arange(len(losses)) - firsts[owners]
    order, bounds = np.argsort(ranks, kind="stable"), offsets_of(np.bincount(ranks))
    at_once = _SETTLED // len(slots)
    for begin in range(0, len(order), at_once):
        status.poll()
        lasts = order[begin : begin + at_once]
        # The last row stands for the start of any sequence, and the last column for no state.
        before = np.where(ranks[lasts, None] >= _SPANS, lasts[:, None] - _SPANS, len(losses))
        states = earlier_slots(lasts[:, None, None], _SPANS[:, None], slots)
        sources = before[..., None] * best.shape[1] + states % best.shape[1]
        own, price = losses[lasts, :, None], prices[owners[lasts], None]
        inner = bounds[ranks[lasts[0]] + 1 : ranks[lasts[-1]] + 1] - begin
        for rank in starmap(slice, pairwise([0, *inner.tolist(), len(lasts)])):
            least = (best.take(sources[rank]) + own[rank]).min(axis=1)
            best[lasts[rank], :-1] = least + price[rank]
        totals = best.take(sources) + own
        least = totals.min(axis=1)
        spans[lasts] = _SPANS[(totals <= (least + tolerance(least, price))[:, None]).argmax(axis=1)]

    lasts = firsts + lengths - 1
    misses = np.abs(slots - SLACK - counting[1][:, None]) if counting else 0.0
    chosen = np.argmin(np.where(best[lasts, :-1] < np.inf, misses, np.inf), axis=1)
    totals, begins = best[lasts, chosen], np.zeros(len(losses), np.bool_)
    while len(lasts):
        own = spans[lasts, chosen].astype(np.int64)
        begins[lasts + 1 - own] = True
        goes_on = lasts - own >= firsts
        lasts, chosen = (lasts - own)[goes_on], earlier_slots(lasts, own, chosen)[goes_on]
        firsts = firsts[goes_on]
    return begins, totals
