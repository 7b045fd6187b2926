"""Keep only the changes that ranks support, weakest out first, and put each in its best place."""

from typing import NamedTuple, Self

import numpy as np

from binseg_gpu._detection.rank_evidence import Changes, RankTester
from binseg_gpu._detection.segments import Segments
from binseg_gpu._detection.ties import GOLDEN_RATIO
from binseg_gpu._offsets import take_rows
from binseg_gpu._scanning.contract import Scanner
from binseg_gpu._typing import Bools, Floats, Ints

#: Dense changes each have fewer places to choose from, so beyond this many they need less.
_FEW_CHANGES = 3
#: A cut moves if that raises its χ² by this much. Otherwise the loss has placed it better.
_MOVE_CHI2 = 4.0
#: A cut that would be dropped moves instead, if that takes it this far past the χ² that it
#: needs. It was then a false one near a true change.
_RESCUE_MARGIN = 12.0
#: A cut moves no more often, so that the check ends.
_MAX_MOVES = 6
#: A cut keeps the χ² that it once had, less this, when a neighbour is dropped. The merged
#: segment may hold two means, so one doubtful cut would otherwise remove its neighbours in turn.
_MERGE_DISCOUNT = 4.0
#: Raw means that differ by this χ² of Welch's test show a change that the cleaning has hidden.
_WELCH_CHI2 = 16.0
#: A round drops about a third of the weak cuts. After so many, a slow chain of drops is cut short.
_MAX_ROUNDS = 100
#: To bound the memory.
_CUTS_AT_ONCE = 1 << 12


class Thresholds(NamedTuple):
    """For each sequence, in the units of the loss."""

    penalties: Floats  # those of the search
    floors: Floats  # no change may gain less, whatever ranks show


class _Findings(NamedTuple):
    """About the cut at which each segment starts. A sequence's first has an infinite margin."""

    gains: Floats
    margins: Floats  # this and the next two are those of `Evidence`
    moves: Ints
    move_chi2: Floats
    best_margins: Floats  # the highest since the cut or a neighbour last moved
    n_moves: Ints
    is_too_small: Bools

    @classmethod
    def untested(cls, count: int) -> Self:
        gains, margins, move_chi2, best = np.repeat([[np.inf], [np.inf], [0], [-np.inf]], count, 1)
        moves, n_moves = np.zeros((2, count), np.int64)
        return cls(gains, margins, moves, move_chi2, best, n_moves, np.zeros(count, np.bool_))


def check_ranks(
    tester: RankTester, scanner: Scanner, model: Segments, thresholds: Thresholds
) -> tuple[Segments, Floats]:
    """Give what is left of the model, and its penalties. ``scanner`` has the cleaned points."""
    count, offsets = len(thresholds.penalties), tester.problem.offsets
    found, is_stale = _Findings.untested(len(model.starts)), np.ones(len(model.starts), np.bool_)
    greatest_false = np.zeros(count)
    for _ in range(_MAX_ROUNDS):
        n_changes = model.counts(count)[model.sequences] - 1
        allowances = 2 * np.log(np.maximum(n_changes / _FEW_CHANGES, 1))
        stale = np.flatnonzero(is_stale & ~model.is_first)
        for first in range(0, len(stale), _CUTS_AT_ONCE):
            right = stale[first : first + _CUTS_AT_ONCE]
            _retest(found, right, tester, *_describe(model, right, scanner), allowances, thresholds)

        support = found.margins + allowances
        may_move = (found.move_chi2 > _MOVE_CHI2) & (found.n_moves < _MAX_MOVES)
        is_weak = (support <= 0) | found.is_too_small
        is_settled = np.bincount(model.sequences[is_weak], minlength=count)[model.sequences] == 0
        # A cut beside a single point shows nothing either way, so the gain counts too.
        strengths = np.maximum(found.gains / thresholds.penalties[model.sequences], 1)
        keys = support + 2 * np.log(strengths)
        # Among nearly equal cuts the order is scattered, or they would go one at a time.
        keys = np.floor(keys) + (model.starts - offsets[model.sequences]) * GOLDEN_RATIO % 1
        # A change to one cut alters the evidence for its neighbours, so the stronger ones wait.
        chosen = local_minima(np.where(is_weak | (is_settled & may_move), keys, np.inf))
        if not chosen.any():
            break
        is_rescued = may_move & (support + found.move_chi2 > _RESCUE_MARGIN)
        moved = chosen & (is_settled | is_rescued)
        kept = ~chosen | moved
        np.maximum.at(greatest_false, model.sequences[~kept], found.gains[~kept])

        shifts = found.moves * moved
        sizes = model.sizes - shifts + np.roll(shifts, -1)
        model = Segments.end_to_end(sizes, model.sequences).keep_cuts(kept)
        found.n_moves[moved] += 1
        found.best_margins[_with_neighbours(moved)] = -np.inf
        found = take_rows(found, kept)
        is_stale = _with_neighbours(chosen)[kept]

    # Noise alone has gained as much as a false change did, so strengths are measured against that,
    # but never against more than the weakest change that is kept.
    np.minimum.at(greatest_false, model.sequences, found.gains)
    return model, np.maximum(thresholds.penalties, greatest_false)


def _retest(
    found: _Findings,
    right: Ints,
    tester: RankTester,
    cuts: Changes,
    gains: Floats,
    allowances: Floats,
    thresholds: Thresholds,
) -> None:
    """Update the findings on the cuts at which the segments ``right`` start."""
    margins, found.moves[right], move_chi2 = tester.evidence(cuts)
    found.best_margins[right] = np.maximum(found.best_margins[right], margins)
    credits = np.maximum(found.best_margins[right] - _MERGE_DISCOUNT - margins, 0.0)
    found.gains[right], found.margins[right] = gains, margins + credits
    found.move_chi2[right] = move_chi2 - credits

    # Ranks show any change of distribution, but without a spread the means must differ too. And a
    # cut that only an earlier test supports must gain the penalty.
    shows_now = margins + allowances[right] > 0
    gains_little = gains < thresholds.penalties[cuts.sequences]
    is_too_small = (gains < thresholds.floors[cuts.sequences]) | (gains_little & ~shows_now)
    if not tester.problem.loss.has_spread:
        for cut in np.flatnonzero(gains_little & ~is_too_small):
            position, (before, after) = cuts.positions[cut], cuts.sides[:, cut]
            points = tester.problem.values[:, position - before : position + after]
            is_too_small[cut] = not _means_differ(points, before)
    found.is_too_small[right] = is_too_small


def _describe(model: Segments, right: Ints, scanner: Scanner) -> tuple[Changes, Floats]:
    """Give the cuts at which the segments ``right`` start, and their gains."""
    starts, sides = model.starts[[right - 1, right]], model.sizes[[right - 1, right]]
    fits = scanner.describe(np.append(starts[0], starts), np.append(sides.sum(axis=0), sides))
    merged, before, after = np.split(fits.losses, 3)
    return Changes(starts[1], sides, model.sequences[right]), merged - (before + after)


def _means_differ(points: Floats, cut: int) -> bool:
    """Welch's test, in any channel."""
    a, b = np.split(points / np.ptp(points, axis=1, keepdims=True), [cut], axis=1)
    variances = a.var(axis=1) / a.shape[1] + b.var(axis=1) / b.shape[1]
    return bool(np.any((a.mean(axis=1) - b.mean(axis=1)) ** 2 > _WELCH_CHI2 * variances))


def _with_neighbours(mask: Bools) -> Bools:
    return mask | np.roll(mask, 1) | np.roll(mask, -1)


def local_minima(keys: Floats) -> Bools:
    return (keys < np.roll(keys, 1)) & (keys <= np.roll(keys, -1))
