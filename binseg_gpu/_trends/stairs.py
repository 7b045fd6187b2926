"""Tell true steps from *stairs*: the false steps that a search fits to a slope or a random walk.

Only the segments' sums are used. Time is the index, and the noise is 1, so that a loss is a χ².
A model's *saving* is the penalised loss of the steps less its own.
``kernels/detect/stairs.cuh`` restates the plain case.
"""

from functools import cached_property

import numpy as np

from binseg_gpu._detection.rules import PENALTY_OFFSET, chi2_threshold
from binseg_gpu._offsets import offsets_of, run_indices, run_numbers
from binseg_gpu._trends.loops.lines import Line, merge
from binseg_gpu._typing import Array, Bools, Floats, Ints

#: Slopes are fitted only if a quick estimate of their saving exceeds both: in all, and per change.
_SCREEN_SAVING, _SCREEN_PER_CHANGE = 14.0, 4.0
#: The penalty for each slope, and the savings needed. Separate lines fit more by chance.
_SLOPE_PENALTY, _ONE_SLOPE_MARGIN, _LINES_MARGIN = 4.0, 8.0, 16.0
#: One slope is preferred unless separate lines save this much more.
_ONE_SLOPE_BONUS = 6.0
#: True steps under this many points apart are about as likely as a line, so their penalty is less.
_DENSE_SPACING, _DENSE_DISCOUNT = 16, 3.0
#: The rounds of dropping changes from under one slope, and of merging lines.
_SLOPE_ROUNDS, _MERGE_ROUNDS = 2, 6
#: Jumps that differ by this share are equal but for rounding, as in symmetric data.
_TIE = 2.0**-20


class Steps:
    """The segments of several sequences, which have ``counts`` of them.

    ``levels`` and ``tilts`` are ``(channels, segments)``. A tilt is Σ (t − mean t) × residual, so a
    segment's least squares slope is its tilt over its `time_squares`, Σ (t − mean t)².
    """

    def __init__(self, counts: Ints, sizes: Floats, levels: Floats, tilts: Floats) -> None:
        self.counts, self.sizes, self.levels, self.tilts = counts, sizes, levels, tilts
        self.firsts, self.sequences = offsets_of(counts)[:-1], run_numbers(counts)
        self.time_squares = sizes * (sizes * sizes - 1) / 12
        # From the segment before: the jump, and the distance between their middles.
        self.jumps, self.distances = np.zeros(levels.shape), sizes.copy()
        self.jumps[:, 1:] = levels[:, 1:] - levels[:, :-1]
        self.jumps[:, self.firsts] = 0.0
        self.distances[1:] = (sizes[1:] + sizes[:-1]) / 2
        spacings = self.sum(sizes) / np.maximum(counts - 1, 1)
        #: For one change, in each sequence.
        self.penalties = self._for_channels(
            2 * np.log(spacings) + PENALTY_OFFSET - _DENSE_DISCOUNT * (spacings < _DENSE_SPACING)
        )
        self._slope_penalty = self._for_channels(_SLOPE_PENALTY)

    def _for_channels(self, chi2: Array) -> Array:
        """Turn a threshold for one channel into one for the sum over all."""
        return chi2 if len(self.levels) == 1 else chi2_threshold(chi2, len(self.levels))

    def sum(self, array: Array) -> Floats:
        return np.add.reduceat(array, self.firsts, axis=-1)

    def take(self, sequences: Ints) -> "Steps":
        counts = self.counts[sequences]
        index = run_indices(self.firsts[sequences], counts)
        return Steps(counts, self.sizes[index], self.levels[:, index], self.tilts[:, index])

    @cached_property
    def centres(self) -> Floats:
        ends = np.cumsum(self.sizes)
        return ends - self.sizes / 2 - ends[self.firsts][self.sequences]

    def look_like_stairs(self) -> Bools:
        """A quick screen: would a slope in each segment whose jumps go one way save enough?"""
        rises, savings = self.jumps / self.distances, np.zeros(len(self.sizes))
        monotone = np.flatnonzero((rises[:, :-1] * rises[:, 1:]).sum(axis=0) > 0)
        before, after = rises[:, monotone], rises[:, monotone + 1]
        slopes = np.where(np.abs(before) < np.abs(after), before, after)
        tilts, time_squares = self.tilts[:, monotone], self.time_squares[monotone]
        gains = (slopes * (2 * tilts - slopes * time_squares)).sum(axis=0)
        savings[monotone] = np.maximum(gains + self.penalties[self.sequences[monotone]], 0.0)
        # With one change there is no such segment, so add the gain of one pooled slope.
        pooled_gains = (self.sum(self.tilts) ** 2).sum(axis=0) / (self.sum(self.time_squares) + 1)
        needed = np.maximum(_SCREEN_SAVING, _SCREEN_PER_CHANGE * (self.counts - 1))
        return np.asarray((self.sum(savings) + pooled_gains > needed) & (self.counts > 1))

    def look_like_walk(self) -> Bools:
        """Whether the levels turn often, with a von Neumann ratio below 1. That of noise is 2."""
        jumps, means = self.jumps, self.sum(self.levels) / self.counts
        turns = self.sum(1 * ((jumps * np.roll(jumps, 1, axis=1)).sum(axis=0) < 0))
        excess = self.sum((self.levels - means[:, self.sequences]) ** 2 - jumps**2).sum(axis=0)
        return np.asarray((excess > 0) & (turns > 2))

    def compare_with_slopes(self) -> tuple[Bools, Bools]:
        """Two flags for each sequence: one slope is best; one slope or lines beat the steps."""
        one, lines = self._saving_of_one_slope(), self._saving_of_lines()
        wins = one > self._for_channels(_ONE_SLOPE_MARGIN)
        lines_win = lines > self._for_channels(_LINES_MARGIN)
        return wins & (one > lines - _ONE_SLOPE_BONUS), wins | lines_win

    def _saving_of_one_slope(self) -> Floats:
        """Alternate between fitting one slope and dropping the changes that it explains."""
        sizes, sequences, best = self.sizes, self.sequences, np.full(len(self.counts), -np.inf)
        rows, squared_jumps = np.vstack([self.centres, self.levels]), (self.jumps**2).sum(axis=0)
        weighted, tilts = sizes * rows, self.sum(self.tilts)
        time_squares = self.sum(self.time_squares)
        precisions = sizes * (1 - sizes / (2 * self.distances))  # of the jumps: n₁ n₂ / (n₁ + n₂)
        # False steps absorb part of the slope, so start from only the largest jump as well as all.
        largest = np.maximum.reduceat(squared_jumps, self.firsts)[sequences]
        is_largest = squared_jumps >= (1 - _TIE) * largest
        for kept in (is_largest, np.ones_like(is_largest)):
            for _ in range(_SLOPE_ROUNDS):
                kept[self.firsts] = True
                firsts = np.flatnonzero(kept)
                means = np.add.reduceat(weighted, firsts, axis=1) / np.add.reduceat(sizes, firsts)
                centred = rows - means[:, np.cumsum(kept) - 1]
                products = self.sum(sizes * centred[0] * centred)
                slopes = (tilts + products[1:]) / np.maximum(time_squares + products[0], 0.5)
                losses = self.sum(sizes * centred[1:] ** 2) - slopes * (tilts + products[1:])
                # A slope that removes no change hardly matters, so it pays for one as well.
                dropped = self.sum(1 * ~kept)
                spared = self.penalties * np.where(dropped, dropped, -1)
                best = np.maximum(best, spared - losses.sum(axis=0) - self._slope_penalty)
                gains = ((self.jumps - slopes[:, sequences] * self.distances) ** 2).sum(axis=0)
                kept = gains * precisions > self.penalties[sequences]
        return best

    def _saving_of_lines(self) -> Floats:
        """Merge neighbours into lines, cheapest first, while the loss rises less than a penalty."""
        sequences, slopes = self.sequences, self.tilts / np.maximum(self.time_squares, 0.5)
        # The rows of a `Line`, whose loss is counted from that of the steps.
        rows = np.empty((len(Line._fields), *slopes.shape))
        rows[0], rows[1], rows[2] = self.sizes, self.centres, self.time_squares
        rows[3:] = self.levels, slopes, -slopes * self.tilts
        for _ in range(_MERGE_ROUNDS):
            merged = np.array(merge(Line(*rows[..., :-1]), Line(*rows[..., 1:])))
            costs = np.full(len(sequences) + 1, np.inf)
            added = (merged[-1] - rows[-1, :, :-1] - rows[-1, :, 1:]).sum(axis=0)
            limits = self.penalties[sequences[1:]] + self._slope_penalty
            may_merge = (sequences[1:] == sequences[:-1]) & (added < limits)
            costs[1:-1][may_merge] = added[may_merge]
            # Local minima share no segment, so they can all merge at once. Ties go to the left.
            is_least = (costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:])
            if not is_least.any():
                break
            rows[..., :-1][..., is_least], stays = merged[..., is_least], np.append(True, ~is_least)
            rows, sequences = rows[..., stays], sequences[stays]
        lines = Line(*rows)
        # A line whose slope gains less than its penalty is fitted flat.
        slope_gains = np.sum(lines.slope**2 * lines.spread, axis=0)
        losses = np.sum(lines.loss, axis=0) + np.minimum(slope_gains, self._slope_penalty)
        dropped = self.counts - np.bincount(sequences)
        return np.asarray(self.penalties * dropped - np.bincount(sequences, losses))
