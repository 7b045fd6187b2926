"""The best way to join pieces into segments: optimal partitioning, within a band."""

import numpy as np

from binseg_gpu._detection.rules import SLACK, SPAN, tolerance
from binseg_gpu._detection.segments import Segments
from binseg_gpu._job_status import JobStatus
from binseg_gpu._offsets import offsets_of
from binseg_gpu._scanning.contract import Scanner
from binseg_gpu._typing import Bools, Floats, Ints

#: A segment's pieces, from the most down: of those that tie, the longest wins.
_SPANS = np.arange(SPAN, 0, -1)
#: The segments that end with this many pieces are described in one call.
_SLAB = 1 << 18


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
    return losses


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

    by_length = np.argsort(-lengths, kind="stable")
    open_counts = np.searchsorted(-lengths[by_length], -np.arange(lengths.max()))
    for rank, count in enumerate(open_counts.tolist()):
        status.poll()
        own = by_length[:count]
        lasts, price = firsts[own] + rank, prices[own, None]
        # The last row stands for the start of any sequence, and the last column for no state.
        before = np.where(rank >= _SPANS, lasts[:, None] - _SPANS, -1)[..., None]
        states = earlier_slots(lasts[:, None, None], _SPANS[:, None], slots)
        totals = best[before, states] + losses[lasts, :, None]
        least = totals.min(axis=1)
        ties = totals <= (least + tolerance(least, price))[:, None]
        best[lasts, :-1], spans[lasts] = least + price, _SPANS[ties.argmax(axis=1)]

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
