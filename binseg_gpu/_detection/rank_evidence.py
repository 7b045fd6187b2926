"""What the `rank_tests` say of each change, in windows that widen until they show it.

A plain change then costs a few dozen points, however long its segments are. This runs on the host.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._detection import rank_tests
from binseg_gpu._detection.noise_jumps import NoiseJumps
from binseg_gpu._detection.rank_tests import Window
from binseg_gpu._detection.rules import to_one_dof
from binseg_gpu._detection.segments import Segments
from binseg_gpu._offsets import take_rows
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._typing import Bools, Floats, Ints

#: A change needs a χ² of 2 log(its possible places), which is Bonferroni's correction, plus this.
#: That is more than a loss asks for, since the best of several tests counts. Checked on two-moded
#: noise against dense steps.
_CHI2_OFFSET = 6.0
#: A change at k points from an end counts as having this × k² possible places. Summed over k, such
#: changes add few false alarms.
_END_PLACES = 8.0
#: The points on each side of the first window, and the factor from one window to the next.
_FIRST_SIDE, _WIDENING = 31, 8
#: No window has more points on a side, which bounds the memory.
MAX_SIDE = 1 << 16
#: More points on the longer side add little beyond this many times those of the shorter, or √n.
_MAX_IMBALANCE = 8
#: A threshold shows about this share of the χ² of a normal shift. Where it shows less, the
#: change is of another kind, and the threshold is no guide to its place.
_THRESHOLD_EFFICIENCY = 0.64
#: The windows that are tested together fit in the cache, but are not so few that calls dominate.
_VALUES_AT_ONCE, _MIN_AT_ONCE = 1 << 15, 1 << 10


class Changes(NamedTuple):
    """Changes with the two segments beside each."""

    positions: Ints
    sides: Ints  # (2, cuts): the sizes of the left and the right segment
    sequences: Ints

    def take(self, index: Ints) -> Self:
        return type(self)(*(column[..., index] for column in self))


class Evidence(NamedTuple):
    margins: Floats  # by how much the χ² exceeds what a lone change needs
    moves: Ints  # to the best place for the cut
    move_chi2: Floats  # what that adds to the χ²


class RankTester:
    def __init__(
        self, given: Problem, model: Segments, channels: Floats, redundancy: Floats
    ) -> None:
        """``given`` has the points before any cleaning, and ``model`` is what the search found.

        The rest are as in `PenaltyParameters`.
        """
        values = given.library.to_host(given.values)
        weights = None if given.weights is None else given.library.to_host(given.weights)
        self.problem = replace(given, library=NUMPY, values=values, weights=weights)
        self.lengths, self.channels, self.redundancy = 1.0 * given.lengths, channels, redundancy
        self.jumps = NoiseJumps(values, given.offsets, model)

    def evidence(self, cuts: Changes) -> Evidence:
        lengths, count = self.lengths[cuts.sequences], len(cuts.positions)
        before = cuts.positions - self.problem.offsets[cuts.sequences]
        places = np.minimum(lengths, _END_PLACES * np.minimum(before, lengths - before) ** 2)
        needed = 2 * np.log(places) + _CHI2_OFFSET
        widest = _MAX_IMBALANCE * np.maximum(cuts.sides.min(axis=0), np.sqrt(lengths))
        widest = np.minimum(cuts.sides, np.minimum(widest, MAX_SIDE).astype(np.int64))
        chi2, moves, move_chi2 = np.full(count, -np.inf), np.zeros(count, np.int64), np.zeros(count)
        pending, side, is_unsure = np.arange(count), _FIRST_SIDE, np.zeros(count, np.bool_)
        while len(pending):
            sides = np.minimum(widest, side)
            for rows in self._tiles(pending, sides.sum(axis=0)[pending]):
                self.problem.status.poll()
                found, moves[rows], move_chi2[rows], is_unsure[rows] = self._test(
                    cuts.take(rows), sides[:, rows], side == _FIRST_SIDE
                )
                chi2[rows] = np.maximum(chi2[rows], found)
            # A change that barely shows may be in the wrong place.
            goes_on = (chi2 <= 2 * needed) | (is_unsure & (side == _FIRST_SIDE))
            pending = np.flatnonzero(goes_on & (widest.max(axis=0) > side))
            side *= _WIDENING
        return Evidence(chi2 - needed, moves, move_chi2)

    def _tiles(self, rows: Ints, sizes: Ints) -> Iterator[Ints]:
        """Group the rows whose windows are of about one size."""
        classes = np.frexp(np.maximum(sizes, 2 * _FIRST_SIDE))[1]
        # In a small chunk they also take no more memory than one window on all its points would.
        at_once = min(max(self.problem.values.size // 4, _MIN_AT_ONCE), _VALUES_AT_ONCE)
        for size_class in np.unique(classes).tolist():
            members = rows[classes == size_class]
            count = max((at_once >> size_class) // self.problem.channels, 1)
            for first in range(0, len(members), count):
                yield members[first : first + count]

    def _test(
        self, cuts: Changes, sides: Ints, is_narrowest: bool
    ) -> tuple[Floats, Ints, Floats, Bools]:
        """Give the highest χ² of any test, the `best_moves`, and whether those are unsure.

        A move is unsure if a point beside the new cut defined the threshold.
        """
        count, has_spread = len(cuts.positions), self.problem.loss.has_spread
        window, weights = self._window(cuts, sides)
        channels = self.channels[cuts.sequences]
        redundancy = self.redundancy[cuts.sequences]

        def best_channel(chi2: Floats, n_tests: int = 1 + has_spread) -> Floats:
            highest = chi2.reshape(-1, count).max(axis=0)
            return np.asarray(highest - 2 * np.log(n_tests * channels))

        def all_channels(*chi2: Floats) -> Floats:
            # Python adds in order, whereas NumPy's order depends on the number of cuts.
            total = sum(np.reshape(chi2, (-1, count)))
            return np.asarray(to_one_dof(total / redundancy, len(chi2) * channels / redundancy))

        ranking = rank_tests.rank(window)
        of_thresholds, thresholds = rank_tests.threshold_test(window, ranking)
        shifts, spreads = rank_tests.score_tests(window, ranking)
        highest = np.maximum(best_channel(of_thresholds), all_channels(shifts))
        if has_spread:
            of_ranges = best_channel(rank_tests.range_test(window))
            highest = np.max([highest, of_ranges, all_channels(shifts, spreads)], axis=0)
        if weights is not None:
            signs = rank_tests.sign_profile(window, weights)
            of_signs = all_channels(signs[np.arange(len(signs)), window.lefts - 1])
            highest = np.maximum(highest, of_signs)

        best = of_thresholds.reshape(-1, count).argmax(axis=0) * count + np.arange(count)
        clearest, thresholds = take_rows(window, best), thresholds[:, best]
        profiles = rank_tests.threshold_profile(clearest, thresholds[0])
        limits = cuts.sides - self.problem.min_segment_length
        moves, move_chi2 = rank_tests.best_moves(profiles, sides, limits)
        move_chi2 -= np.maximum(_THRESHOLD_EFFICIENCY * highest - best_channel(of_thresholds), 0.0)
        at_cut = clearest.values[np.arange(count), sides[0] + moves - np.arange(2)[:, None]]
        is_unsure = (at_cut == thresholds[:, None]).any(axis=(0, 1))
        if weights is not None:
            # Where the signs show the most, they are the better guide.
            profiles = reduce(np.add, signs.reshape(-1, *profiles.shape)) / redundancy[:, None]
            sign_moves, sign_chi2 = rank_tests.best_moves(profiles, sides, limits)
            moves = np.where(of_signs >= highest, sign_moves, moves)
            move_chi2 = np.where(of_signs >= highest, sign_chi2, move_chi2)

        if is_narrowest:
            far = rank_tests.far_points(window, ranking)
            of_jumps = self.jumps.test(cuts.positions, cuts.sequences, sides, *far)
            combined = all_channels(np.maximum(of_jumps, 0.0))
            highest = np.max([highest, best_channel(of_jumps, 1), combined], axis=0)
        return highest, moves, move_chi2, is_unsure

    def _window(self, cuts: Changes, sides: Ints) -> tuple[Window, Floats | None]:
        """The rows have all cuts in the first channel, then in the second. Give their weights."""
        starts, sizes, weights = cuts.positions - sides[0], sides.sum(axis=0), self.problem.weights
        width = int(sizes.max()) + 1
        inside = np.arange(width) < sizes[:, None]
        values = _oriented(NUMPY.windows(self.problem.values, starts, width))
        if weights is not None:
            weights = np.tile(NUMPY.windows(weights, starts, width) * inside, (len(values), 1))
        rows = NUMPY.keep_where(inside, values, np.inf).reshape(-1, width)
        return Window(rows, *np.tile([sides[0], sizes], len(values))), weights


def _oriented(values: Floats) -> Floats:
    """Make each row's first step a rise, so that negated data breaks its ties the same way."""
    firsts = values[..., :1]
    others = np.take_along_axis(values, (values != firsts).argmax(axis=-1)[..., None], axis=-1)
    return values * np.where(others < firsts, -1.0, 1.0)
