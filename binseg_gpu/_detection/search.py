"""The seeded search, a round of all sequences at a time. It defines what the fused forms give."""

from itertools import pairwise

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._detection import rules
from binseg_gpu._detection.partition import band_losses, partition
from binseg_gpu._detection.residuals import scatter_of
from binseg_gpu._detection.rules import SLACK, Found, Scatter, Terms
from binseg_gpu._detection.segments import Segments
from binseg_gpu._job_status import JobStatus
from binseg_gpu._offsets import lengths_of, offsets_of, run_indices, run_numbers
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._search.splits import gain_keys
from binseg_gpu._typing import Bools, Floats, Ints


def search(
    problem: Problem, terms: Terms, scanner: Scanner, library: ArrayLibrary, status: JobStatus
) -> Found:
    """Improve each sequence's seeded model and its price in turn, until neither changes."""
    offsets, shortest, count = problem.offsets, problem.min_segment_length, len(terms.points)
    wanted = terms.changes.astype(np.int64) + 1
    is_counted = terms.changes[0] != rules.PRICED
    model = _seed(problem, scanner, terms.threshold)
    prices = rules.first_price(terms, model.counts(count) - 1)
    losses, rounds, finished = np.full(count, np.inf), np.zeros(count, np.int64), []
    while len(model.starts):
        if is_counted:
            model = _approach(model, wanted, scanner, shortest)
        before, own = model.counts(count), model.owners[model.opens]
        pieces = _candidates(model, scanner, shortest)
        paid = np.zeros(count) if is_counted else prices
        counting = (np.isin(pieces.starts, model.starts), (wanted - before)[own])
        begins, totals = partition(
            pieces,
            band_losses(pieces, scanner, shortest),
            paid[own],
            counting if is_counted else None,
            status,
        )
        model, goes_on = pieces.join(begins), np.zeros(count, np.bool_)
        if not is_counted:
            is_many = model.counts(count) > rules.LEAST_COARSE
            if (in_many := is_many[model.owners]).any():
                many, kept = model.where(in_many), np.ones(len(in_many), np.bool_)
                band = band_losses(many, scanner, shortest)
                kept[in_many], totals[is_many[own]] = partition(
                    many, band, paid[is_many], None, status
                )
                model = model.join(kept)
        goes_on[own] = rules.has_fallen(totals, losses[own], before[own], paid[own])
        rounds += before == wanted if is_counted else 1
        goes_on &= rounds < rules.MOST_ROUNDS
        if is_counted:
            goes_on[own] |= (before != wanted)[own]
            is_stuck = (before < wanted) & (model.counts(count) == before)
            model = _space_evenly(model, offsets, np.where(is_stuck & goes_on, wanted, 0))
        finished.append(model.where(~goes_on[model.owners]))
        model = model.where(goes_on[model.owners])
        if len(model.starts):
            scatter = Scatter(*_by_sequence(model, count, problem, scanner, library))
            proposed = rules.next_price(terms, model.counts(count) - 1, scatter)
            is_free = is_counted | (rounds <= rules.FREE_ROUNDS)
            prices = np.where(goes_on & (is_free | (proposed > prices)), proposed, prices)
            losses = scatter.loss
    model = Segments(*map(np.concatenate, zip(*finished, strict=True)))
    ends = (model.stops - offsets[model.owners])[np.argsort(model.starts)]
    return Found(offsets_of(model.counts(count)), ends, prices)


def removal_losses(model: Segments, losses: Floats, scanner: Scanner) -> Floats:
    """What the loss would rise by without each change. ``losses`` are those of the segments."""
    if not len(later := np.flatnonzero(~model.opens)):
        return np.empty(0)
    joined = scanner.describe(*model.pairs()[:2]).losses
    return np.maximum(joined - (losses[later - 1] + losses[later]), 0.0)


def _by_sequence(
    model: Segments, count: int, problem: Problem, scanner: Scanner, library: ArrayLibrary
) -> list[Floats]:
    scatter = scatter_of(problem, library, model, scanner.describe(model.starts, model.sizes))
    return [np.bincount(model.owners, column, count).astype(np.float64) for column in scatter]


def _seed(problem: Problem, scanner: Scanner, thresholds: Floats) -> Segments:
    """From the narrowest seeds up, take the cut of each that gains enough and holds no other."""
    model, shortest = Segments.whole(problem.offsets), problem.min_segment_length
    lengths, layers = model.sizes, list[Segments]()
    width = max(rules.LEAST_SEED, rules.SEED_LENGTHS * shortest)
    while not layers or width < 2 * lengths.max():
        for shift in (0, width // 2):
            # A seed that is no more than half full was one in the layer before.
            least = width // 2 + 1 if layers[1:] else 2 * shortest
            counts = np.maximum((lengths - shift - least) // width + 1, 0)
            owners = run_numbers(counts)
            starts = shift + width * run_indices(np.zeros_like(counts), counts)
            sizes = np.minimum(lengths[owners] - starts, width)
            layers.append(Segments(starts + problem.offsets[owners], sizes, owners))
        width *= 2
    seeds = Segments(*map(np.concatenate, zip(*layers, strict=True)))
    places, gains = _best_cuts(seeds, scanner, shortest)
    is_strong = gain_keys(gains) > gain_keys(thresholds)[seeds.owners]
    bounds, cuts = offsets_of(np.array([len(layer.starts) for layer in layers])), problem.offsets
    for first, stop in pairwise(bounds):
        own = first + np.flatnonzero(is_strong[first:stop])
        following = cuts[np.searchsorted(cuts, seeds.starts[own], "right")]
        own = own[following >= seeds.starts[own] + seeds.sizes[own]]
        cuts = np.insert(cuts, np.searchsorted(cuts, places[own]), places[own])
    return model.cut(cuts[:-1])


def _best_cuts(intervals: Segments, scanner: Scanner, shortest: int) -> tuple[Ints, Floats]:
    """An interval that has no cut gives its start, and no gain."""
    places, gains = intervals.starts.copy(), np.zeros(len(intervals.starts))
    if (is_long := intervals.sizes >= 2 * shortest).any():
        cuts = scanner.scan(intervals.starts[is_long], intervals.sizes[is_long])
        places[is_long] += cuts.left_sizes
        gains[is_long] = cuts.gains
    return places, gains


def _candidates(model: Segments, scanner: Scanner, shortest: int) -> Segments:
    """Cut each segment where it is best, and its two parts again; and where each cut would move."""
    both = Segments(*map(np.concatenate, zip(model, model.pairs(), strict=True)))
    inner, moved = np.split(_best_cuts(both, scanner, shortest)[0], [len(model.starts)])
    halves = model.cut(inner)
    return halves.cut(np.append(_best_cuts(halves, scanner, shortest)[0], moved))


def _approach(model: Segments, wanted: Ints, scanner: Scanner, shortest: int) -> Segments:
    """Take a long step towards a number of segments that is too far off for one round."""
    excess = (model.counts(len(wanted)) - wanted)[model.owners]
    if (excess > SLACK).any():
        later = np.flatnonzero(~model.opens)
        losses = scanner.describe(model.starts, model.sizes).losses
        keys = gain_keys(removal_losses(model, losses, scanner))
        # Of two neighbours only one may go, since each is weak only while the other stays.
        is_odd = (later - np.searchsorted(model.owners, model.owners[later])) % 2 == 1
        odd, keys = later[is_odd], keys[is_odd]
        odd = odd[np.lexsort([keys, model.owners[odd]])]
        ranks = np.arange(len(odd)) - np.searchsorted(model.owners[odd], model.owners[odd])
        kept = np.ones(len(excess), np.bool_)
        kept[odd] = (excess[odd] <= SLACK) | (ranks >= excess[odd] // 4)
        model, excess = model.join(kept), excess[kept]
    halved: Bools = (excess < -SLACK) & (model.sizes >= 2 * shortest)
    return model.cut((model.starts + model.sizes // 2)[halved])


def _space_evenly(model: Segments, offsets: Ints, counts: Ints) -> Segments:
    """Where ``counts`` is not 0, start again from that many equal segments."""
    if not counts.any():
        return model
    owners, numbers = run_numbers(counts), run_indices(np.zeros_like(counts), counts)
    places = offsets[owners] + numbers * lengths_of(offsets)[owners] // counts[owners]
    return model.join(counts[model.owners] == 0).cut(places)
