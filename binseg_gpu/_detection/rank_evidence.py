"""What the `rank_tests` say of each change, in windows that widen until they show it.

A plain change then costs a few dozen points, however long its segments are. This runs on the host.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._detection import rank_tests
from binseg_gpu._detection.rank_tests import Window
from binseg_gpu._detection.rules import PenaltyParameters, chi2_level
from binseg_gpu._detection.segments import Segments
from binseg_gpu._job_status import JobStatus
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._typing import Bools, Floats, Ints

#: A change must reach a level of 2 log(its possible places), plus this. That is more than a loss
#: asks for, since the best of several tests counts. Checked on two-moded noise against dense steps.
_LEVEL_OFFSET = 6.0
#: A change at k points from an end has this × k² places. Summed over k, they add few false alarms.
_END_PLACES = 8.0
#: The points on each side of the first window, and the factor from one window to the next.
_FIRST_SIDE, _WIDENING = 31, 8
#: No window has more points on a side, which bounds the memory.
MAX_SIDE = 1 << 16
#: More points on the longer side add little beyond this many times those of the shorter, or √n.
_MAX_IMBALANCE = 8
#: The noise around a cut is that of this many points on each side.
_NEARBY = 64
#: A threshold shows about this share of the level of a normal shift. Where it shows less, the
#: change is of another kind, and the threshold is no guide to its place.
_THRESHOLD_EFFICIENCY = 0.64
#: The windows that are tested together fit in the cache.
_VALUES_AT_ONCE = 1 << 15


class Cuts(NamedTuple):
    """Changes with the two segments beside each."""

    positions: Ints
    sides: Ints  # (2, cuts): the sizes of the left and the right segment
    sequences: Ints

    def take(self, index: Ints) -> Self:
        return type(self)(*(column[..., index] for column in self))


class Evidence(NamedTuple):
    margins: Floats  # by how much the level exceeds what a lone change needs
    moves: Ints  # to the best place for the cut
    move_gains: Floats  # what that adds to the level


@dataclass(frozen=True)
class RankTester:
    problem: Problem  # the points as they were given, on the host
    params: PenaltyParameters
    is_step: Bools  # for each point, whether its difference from the one before is no noise
    status: JobStatus

    @classmethod
    def of(
        cls,
        given: Problem,
        library: ArrayLibrary,
        model: Segments,
        params: PenaltyParameters,
        status: JobStatus,
    ) -> Self:
        """``library`` holds the points, and ``model`` is what the search found."""
        weights = None if given.weights is None else library.to_host(given.weights)
        on_host = replace(given, values=library.to_host(given.values), weights=weights)
        # The jumps to and from one or two points are those of a spike.
        is_step = np.zeros(given.offsets[-1], np.bool_)
        is_step[model.starts] = np.minimum(model.sizes, np.roll(model.sizes, 1)) > 2
        return cls(on_host, params, is_step, status)

    def weigh(self, cuts: Cuts) -> Evidence:
        lengths, count = self.params.length[cuts.sequences], len(cuts.positions)
        before = cuts.positions - self.problem.offsets[cuts.sequences]
        places = np.minimum(lengths, _END_PLACES * np.minimum(before, lengths - before) ** 2)
        needed = 2 * np.log(places) + _LEVEL_OFFSET
        widest = _MAX_IMBALANCE * np.maximum(cuts.sides.min(axis=0), np.sqrt(lengths))
        widest = np.minimum(cuts.sides, np.minimum(widest, MAX_SIDE).astype(np.int64))
        levels, moves, gains = np.full(count, -np.inf), np.zeros(count, np.int64), np.zeros(count)
        pending, side, is_unsure = np.arange(count), _FIRST_SIDE, np.zeros(count, np.bool_)
        while len(pending):
            sides = np.minimum(widest, side)
            for rows in self._tiles(pending, sides.sum(axis=0)[pending]):
                self.status.poll()
                found, moves[rows], gains[rows], is_unsure[rows] = self._test(
                    cuts.take(rows), sides[:, rows]
                )
                levels[rows] = np.maximum(levels[rows], found)
            # A change that barely shows may be in the wrong place.
            goes_on = (levels <= 2 * needed) | (is_unsure & (side == _FIRST_SIDE))
            pending = np.flatnonzero(goes_on & (widest.max(axis=0) > side))
            side *= _WIDENING
        return Evidence(levels - needed, moves, gains)

    def _tiles(self, rows: Ints, sizes: Ints) -> Iterator[Ints]:
        """Group the rows whose windows are of about one size."""
        classes = np.frexp(np.maximum(sizes, 2 * _FIRST_SIDE))[1]
        # In a small chunk they also take no more memory than one window on all its points would.
        at_once = min(_VALUES_AT_ONCE, self.problem.values.size // 4)
        for size_class in np.unique(classes).tolist():
            members = rows[classes == size_class]
            count = max((at_once >> size_class) // len(self.problem.values), 1)
            for first in range(0, len(members), count):
                yield members[first : first + count]

    def _test(self, cuts: Cuts, sides: Ints) -> tuple[Floats, Ints, Floats, Bools]:
        """Give the highest level of any test, the `best_moves`, and whether those are unsure.

        They are if a point at the new cut borders on the threshold, and so may have set it.
        """
        problem, count, has_spread = self.problem, len(cuts.positions), self.problem.loss.has_spread
        starts, sizes = cuts.positions - sides[0], sides.sum(axis=0)
        width = int(sizes.max()) + 1
        inside = np.arange(width) < sizes[:, None]
        values = _oriented(NUMPY.windows(problem.values, starts, width))
        # The rows are those of all cuts in the first channel, then in the second, and so on.
        rows = NUMPY.keep_where(inside, values, np.inf).reshape(-1, width)
        window = Window(rows, *np.tile([sides[0], sizes], len(values)))
        ranking = rank_tests.rank(window)
        of_thresholds, thresholds = rank_tests.threshold_test(window, ranking)
        best = of_thresholds.reshape(-1, count).argmax(axis=0) * count + np.arange(count)

        # These tests take the best channel.
        channels = self.params.channels[cuts.sequences]
        tries = 2 * np.log((1 + has_spread) * channels)
        levels = [of_thresholds[best] - tries, self._gap_test(window, cuts) - tries]
        if has_spread:
            levels.append(rank_tests.range_test(window).reshape(-1, count).max(axis=0) - tries)
        # And these add up what all channels show.
        scores = [rank_tests.score_tests(window, ranking)[: 1 + has_spread]]
        if problem.weights is not None:
            weights = NUMPY.keep_where(inside, NUMPY.windows(problem.weights, starts, width), 0.0)
            scores.append(rank_tests.sign_test(window, np.tile(weights, (len(values), 1)))[None])
        redundancy = self.params.redundancy[cuts.sequences]
        for chi2 in scores:
            # Python adds in order, whereas NumPy's order depends on the number of cuts.
            total = sum(chi2.reshape(-1, count))
            levels.append(chi2_level(total / redundancy, len(chi2) * channels / redundancy))
        level = np.max(levels, axis=0)

        moves, gains = rank_tests.best_moves(
            Window(*(column[best] for column in window)),
            thresholds[0, best],
            cuts.sides - problem.min_segment_length,
        )
        gains -= np.maximum(_THRESHOLD_EFFICIENCY * level - levels[0], 0.0)
        at_cut = window.values[best, sides[0] + moves - np.arange(2)[:, None]]
        return level, moves, gains, (at_cut == thresholds[:, None, best]).any(axis=(0, 1))

    def _gap_test(self, window: Window, cuts: Cuts) -> Floats:
        """Test the gap between the sides' values against the jumps of the noise nearby.

        Two short segments have too few ranks to show a change, however far apart they lie.
        """
        values, offsets, count = self.problem.values, self.problem.offsets, len(cuts.positions)
        lows, highs = (ends.reshape(2, -1, count) for ends in window.extremes())
        gaps, levels = np.maximum(lows[0] - highs[1], lows[1] - highs[0]), np.full(count, -np.inf)
        apart = np.flatnonzero((gaps > 0).any(axis=0))
        positions, sequences = cuts.positions[apart, None], cuts.sequences[apart, None]
        index = positions + np.arange(-_NEARBY, _NEARBY + 1)
        index = np.clip(index, offsets[sequences], offsets[sequences + 1] - 1)
        is_noise = (np.diff(index) > 0) & ~self.is_step[index[:, 1:]] & (index[:, 1:] != positions)
        # On a grid, a jump can equal the gap but for rounding.
        is_as_wide = is_noise & (abs(np.diff(values[:, index])) >= gaps[:, apart, None] * 0.999999)
        chances = (is_as_wide.sum(axis=2).min(axis=0) + 1) / (is_noise.sum(axis=1) + 1)
        levels[apart] = rank_tests.level_of(window.shorter[apart] * np.log(chances))
        return levels


def _oriented(values: Floats) -> Floats:
    """Make each row's first step a rise, so that negated data breaks its ties the same way."""
    firsts = values[..., :1]
    others = np.take_along_axis(values, (values != firsts).argmax(axis=-1)[..., None], axis=-1)
    return values * np.where(others < firsts, -1.0, 1.0)
