"""Seeded binary segmentation, refined by optimal partitioning, on all sequences at once.

This array code defines what the Numba and CUDA forms must give.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from binseg_gpu._arrays import Sequences
from binseg_gpu._detection import rules
from binseg_gpu._detection.partition import partition
from binseg_gpu._detection.preprocessor import squared_differences
from binseg_gpu._detection.rules import MAX_SHIFT, PenaltyParameters, ResidualSums, SearchResult
from binseg_gpu._detection.segments import Segments
from binseg_gpu._offsets import indices_in_runs, join_rows, lengths_of, offsets_of, run_numbers
from binseg_gpu._scanning.contract import Fits, Problem, Scanner
from binseg_gpu._search.splits import gain_keys
from binseg_gpu._typing import Bools, Floats, Ints

#: Gives each sequence's loss under a model, and the penalty that the model's noise asks for.
PenaltyEstimator = Callable[[Problem, PenaltyParameters, Segments, Scanner], tuple[Floats, Floats]]


def penalty_from_residuals(
    problem: Problem, params: PenaltyParameters, model: Segments, scanner: Scanner
) -> tuple[Floats, Floats]:
    """A `PenaltyEstimator`. The loss is 0 where ``model`` has none of a sequence's segments."""
    fits = scanner.describe(model.starts, model.sizes)
    residuals = residuals_of(problem, model, fits)
    squares = residuals.weigh(residuals.values * residuals.values)
    terms = problem.library.xp.concatenate([squares, squared_differences(residuals)])
    sums = residuals.reduce("sum", terms).reshape(2, residuals.channels, -1)
    variances = problem.loss.variances(fits.parameters.transpose(1, 2, 0))
    by_segment = fits.losses, *np.where(variances > 0, sums / variances, 0).sum(axis=1)
    totals = ResidualSums(*(np.bincount(model.sequences, row, len(problem)) for row in by_segment))
    return totals.loss, rules.residual_penalty(params, model.counts(len(problem)) - 1, totals)


def residuals_of(problem: Problem, model: Segments, fits: Fits) -> Sequences:
    """Give the points less the loss's prediction, with each segment as a sequence."""
    is_partial = model.sizes.sum() < problem.offsets[-1]
    segments = problem.take_runs(model.starts, model.sizes) if is_partial else model.divide(problem)
    parameters, values = fits.parameters.transpose(1, 2, 0), segments.values
    predictions = problem.loss.predict(parameters, segments.repeat, values[-1])
    return replace(segments, values=values[: len(predictions)] - predictions)


def search(
    problem: Problem,
    params: PenaltyParameters,
    scanner: Scanner,
    estimate: PenaltyEstimator = penalty_from_residuals,
) -> SearchResult:
    """Refit the model and re-estimate the penalty in turn, until the model stops improving."""
    offsets, min_length, count = problem.offsets, problem.min_segment_length, len(problem)
    wanted = params.wanted_changes.astype(np.int64) + 1
    has_target = params.wanted_changes[0] != rules.ANY_COUNT
    model = _narrowest_over_threshold(problem, scanner, params.seed_threshold)
    penalties = rules.initial_penalty(params, model.counts(count) - 1)
    losses, rounds = np.full(count, np.inf), np.zeros(count, np.int64)
    # A sequence of one point has nothing to search, and under a loss with a spread, a loss of −∞.
    is_single = params.length[model.sequences] == 1
    finished, model = [model.select(is_single)], model.select(~is_single)
    while len(model.starts):
        if has_target:
            model = _approach_count(model, wanted, scanner, min_length)
        before, active = model.counts(count), model.sequences[model.is_first]
        cells = _split_at_candidates(model, scanner, min_length)
        applied = np.zeros(count) if has_target else penalties
        target, scales = None, penalties
        if has_target:
            target = np.isin(cells.starts, model.starts), (wanted - before)[active]
            scales = rules.nominal_penalty(params)
        begins, totals = partition(problem, scanner, cells, scales[active], target)
        model, goes_on = cells.keep_cuts(begins), np.zeros(count, np.bool_)
        is_large = model.counts(count) > rules.REPARTITION_ABOVE
        if not has_target and (in_large := is_large[model.sequences]).any():
            cells, kept = model.select(in_large), np.ones(len(in_large), np.bool_)
            repartitioned = partition(problem, scanner, cells, applied[is_large], None)
            kept[in_large], totals[is_large[active]] = repartitioned
            model = model.keep_cuts(kept)
        goes_on[active] = rules.has_improved(
            totals, losses[active], before[active], applied[active]
        )
        rounds += before == wanted if has_target else 1
        goes_on &= rounds < rules.MAX_ROUNDS
        if has_target:
            goes_on[active] |= (before != wanted)[active]
            is_stuck = (before < wanted) & (model.counts(count) == before)
            model = _space_evenly(model, offsets, np.where(is_stuck & goes_on, wanted, 0))
        finished.append(model.select(~goes_on[model.sequences]))
        model = model.select(goes_on[model.sequences])
        if len(model.starts):
            losses, proposed = estimate(problem, params, model, scanner)
            may_fall = has_target | (rounds <= rules.FREE_ROUNDS)
            penalties = np.where(goes_on & (may_fall | (proposed > penalties)), proposed, penalties)
    model = join_rows(finished)
    ends = (model.stops - offsets[model.sequences])[np.argsort(model.starts)]
    return SearchResult(offsets_of(model.counts(count)), ends, penalties)


def fits_and_gains(model: Segments, scanner: Scanner) -> tuple[Fits, Floats]:
    """Fit the segments, and give what the loss would rise by without the change at each start.

    One call of the scanner does both, which costs a GPU one wait.
    """
    count, right = len(model.starts), np.flatnonzero(~model.is_first)
    losses, parameters = scanner.describe(*join_rows([model, model.merged_pairs()])[:2])
    gains = np.zeros(count)
    gains[right] = np.maximum(losses[count:] - (losses[right - 1] + losses[right]), 0.0)
    return Fits(losses[:count], parameters[:count]), gains


def _narrowest_over_threshold(problem: Problem, scanner: Scanner, thresholds: Floats) -> Segments:
    """Take the best cut of each seeded interval, narrowest first, if its gain is large enough.

    An interval that holds an earlier cut is passed over. The width doubles every second layer, and
    the layers between are shifted by half of it.
    """
    model, min_length = Segments.unsplit(problem.offsets), problem.min_segment_length
    lengths, layers = model.sizes, list[Segments]()
    width = max(rules.MIN_SEED_WIDTH, rules.SEED_WIDTH_FACTOR * min_length)
    while not layers or width < 2 * lengths.max():
        for shift in (0, width // 2):
            # An interval that the sequence's end cuts to half its width was in an earlier layer.
            min_size = width // 2 + 1 if layers[1:] else 2 * min_length
            counts = np.maximum((lengths - shift - min_size) // width + 1, 0)
            sequences = run_numbers(counts)
            starts = shift + width * indices_in_runs(counts)
            sizes = np.minimum(lengths[sequences] - starts, width)
            layers.append(Segments(starts + problem.offsets[sequences], sizes, sequences))
        width *= 2
    seeds = join_rows(layers)
    seed_cuts, gains = _best_cuts(seeds, scanner, min_length)
    is_over = gain_keys(gains) > gain_keys(thresholds)[seeds.sequences]
    bounds, cuts = offsets_of(np.array([len(layer.starts) for layer in layers])), problem.offsets
    for first, stop in pairwise(bounds):
        over = first + np.flatnonzero(is_over[first:stop])
        following = cuts[np.searchsorted(cuts, seeds.starts[over], "right")]
        new_cuts = seed_cuts[over[following >= seeds.starts[over] + seeds.sizes[over]]]
        cuts = np.insert(cuts, np.searchsorted(cuts, new_cuts), new_cuts)
    return model.split_at(cuts[:-1])


def _best_cuts(intervals: Segments, scanner: Scanner, min_length: int) -> tuple[Ints, Floats]:
    """Give each interval's best cut and its gain; or its start and 0, if it has no cut."""
    positions, gains = intervals.starts.copy(), np.zeros(len(intervals.starts))
    if (is_long := intervals.sizes >= 2 * min_length).any():
        cuts = scanner.scan(intervals.starts[is_long], intervals.sizes[is_long])
        positions[is_long] += cuts.left_sizes
        gains[is_long] = cuts.gains
    return positions, gains


def _split_at_candidates(model: Segments, scanner: Scanner, min_length: int) -> Segments:
    """Add the best cuts of each segment, of its two parts, and of each two adjacent segments."""
    both = join_rows([model, model.merged_pairs()])
    inner, moved = np.split(_best_cuts(both, scanner, min_length)[0], [len(model.starts)])
    parts = model.split_at(inner)
    return parts.split_at(np.append(_best_cuts(parts, scanner, min_length)[0], moved))


def _approach_count(model: Segments, wanted: Ints, scanner: Scanner, min_length: int) -> Segments:
    """Where ``wanted`` is too far off for `partition`, drop the weakest cuts or halve segments."""
    excess = (model.counts(len(wanted)) - wanted)[model.sequences]
    if (excess > MAX_SHIFT).any():
        right, sequences = np.flatnonzero(~model.is_first), model.sequences
        keys = gain_keys(fits_and_gains(model, scanner)[1][right])
        # Of two adjacent cuts only one may go, since each is weak only while the other stays.
        is_odd = (right - np.searchsorted(sequences, sequences[right])) % 2 == 1
        odd, keys = right[is_odd], keys[is_odd]
        odd = odd[np.lexsort([keys, sequences[odd]])]
        ranks = np.arange(len(odd)) - np.searchsorted(sequences[odd], sequences[odd])
        kept = np.ones(len(excess), np.bool_)
        kept[odd] = (excess[odd] <= MAX_SHIFT) | (ranks >= excess[odd] // 4)
        model, excess = model.keep_cuts(kept), excess[kept]
    halved: Bools = (excess < -MAX_SHIFT) & (model.sizes >= 2 * min_length)
    return model.split_at((model.starts + model.sizes // 2)[halved])


def _space_evenly(model: Segments, offsets: Ints, counts: Ints) -> Segments:
    """Where ``counts`` is not 0, start again from that many equal segments."""
    if not counts.any():
        return model
    sequences, numbers = run_numbers(counts), indices_in_runs(counts)
    cuts = offsets[sequences] + numbers * lengths_of(offsets)[sequences] // counts[sequences]
    return model.keep_cuts(counts[model.sequences] == 0).split_at(cuts)
