"""Keep only the changes that ranks support, weakest out first, and put each in its best place."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._detection.rank_evidence import Cuts, Evidence, RankTester
from binseg_gpu._detection.segments import Segments
from binseg_gpu._detection.ties import GOLDEN_RATIO
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._typing import Bools, Floats, Ints

#: Dense changes each have fewer places to choose from, so beyond this many the level falls.
_FEW_CHANGES = 3
#: A cut moves if that raises its level by this much. Otherwise the loss has placed it better.
_MOVE_GAIN = 4.0
#: A cut that would be dropped moves instead, if that takes it this far past the level that it
#: needs. It was then a false one near a true change.
_RESCUE_MARGIN = 12.0
#: A cut moves no more often, so that the check ends.
_MAX_MOVES = 6
#: Raw means that differ by this χ² of Welch's test show a change that the cleaning has hidden.
_WELCH_CHI2 = 16.0


class Thresholds(NamedTuple):
    """What a change of each sequence must gain."""

    penalties: Floats  # unless ranks show it, and it is of the kind that the loss looks for
    floors: Floats  # in any case


def check_ranks(
    tester: RankTester, scanner: Scanner, model: Segments, is_wild: Bools, thresholds: Thresholds
) -> tuple[Segments, Floats]:
    """Check the wild sequences, and give the model and the penalties that result.

    ``scanner`` has the cleaned points.
    """
    given, count, in_wild = tester.problem, len(is_wild), is_wild[model.sequences]
    model, unchecked = model.select(in_wild), model.select(~in_wild)
    # Each of these is about the cut at which a segment starts.
    gains, n_moves = np.full(len(model.starts), np.inf), np.zeros_like(model.starts)
    evidence = Evidence(gains.copy(), n_moves.copy(), np.zeros(len(gains)))
    is_stale, is_too_small = np.ones(len(gains), np.bool_), np.zeros(len(gains), np.bool_)
    greatest_false = np.zeros(count)
    while True:
        changes = model.counts(count)[model.sequences] - 1
        allowance = 2 * np.log(np.maximum(changes / _FEW_CHANGES, 1))
        if len(right := np.flatnonzero(is_stale & ~model.is_first)):
            cuts, gains[right] = _describe(model, right, scanner)
            for column, found in zip(evidence, tester.weigh(cuts), strict=True):
                column[right] = found
            shown = np.flatnonzero((evidence.margins + allowance)[right] > 0)
            is_too_small[right[shown]] = _is_too_small(
                given, cuts.take(shown), gains[right[shown]], thresholds
            )

        support = evidence.margins + allowance
        may_move = (evidence.move_gains > _MOVE_GAIN) & (n_moves < _MAX_MOVES)
        # The same pattern again and again gives equal supports, of which one would go at a time.
        ties = (model.starts - given.offsets[model.sequences]) * GOLDEN_RATIO % 1 * 2.0**-20
        is_weak = (support <= 0) | is_too_small
        is_settled = np.bincount(model.sequences[is_weak], minlength=count)[model.sequences] == 0
        # A change to one cut alters the evidence for its neighbours, so they wait.
        chosen = _local_minima(np.where(is_weak | (is_settled & may_move), support + ties, np.inf))
        if not chosen.any():
            break
        is_rescued = may_move & (support + evidence.move_gains > _RESCUE_MARGIN)
        moved = chosen & (is_settled | is_rescued)
        kept = ~chosen | moved
        np.maximum.at(greatest_false, model.sequences[~kept], gains[~kept])

        shifts = evidence.moves * moved
        model = Segments(
            model.starts + shifts, model.sizes - shifts + np.roll(shifts, -1), model.sequences
        ).keep_cuts(kept)
        is_stale = (moved | np.roll(chosen, 1) | np.roll(chosen, -1))[kept]
        gains, n_moves, is_too_small = gains[kept], (n_moves + moved)[kept], is_too_small[kept]
        evidence = Evidence(*(column[kept] for column in evidence))

    # Noise alone has gained as much as a false change did, so strengths are measured against that.
    np.minimum.at(greatest_false, model.sequences, gains)
    return model.join(unchecked), np.maximum(thresholds.penalties, greatest_false)


def _describe(model: Segments, right: Ints, scanner: Scanner) -> tuple[Cuts, Floats]:
    """Give the cuts at which the segments ``right`` start, and their gains."""
    starts, sides = model.starts[[right - 1, right]], model.sizes[[right - 1, right]]
    fits = scanner.describe(np.append(starts[0], starts), np.append(sides.sum(axis=0), sides))
    merged, before, after = np.split(fits.losses, 3)
    return Cuts(starts[1], sides, model.sequences[right]), merged - (before + after)


def _is_too_small(given: Problem, cuts: Cuts, gains: Floats, thresholds: Thresholds) -> Bools:
    """Ranks show any change of distribution, but a loss with no spread asks for one of level."""
    result: Bools = gains < thresholds.floors[cuts.sequences]
    if given.loss.has_spread:
        return result
    for cut in np.flatnonzero(~result & (gains < thresholds.penalties[cuts.sequences])):
        position, (left, right) = cuts.positions[cut], cuts.sides[:, cut]
        both = given.values[:, position - left : position + right]
        a, b = np.split(both / np.ptp(both, axis=1, keepdims=True), [left], axis=1)
        variances = a.var(axis=1) / left + b.var(axis=1) / right
        result[cut] = not np.any((a.mean(axis=1) - b.mean(axis=1)) ** 2 > _WELCH_CHI2 * variances)
    return result


def _local_minima(keys: Floats) -> Bools:
    return (keys < np.roll(keys, 1)) & (keys <= np.roll(keys, -1))
