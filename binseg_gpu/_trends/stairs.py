"""Tell the stairs that a slope or a walk leaves from true steps, by the segments' sums alone.

Time is the index, and the noise is 1, so that a loss is a χ².
``kernels/detect/stairs.cuh`` restates the plain case.
"""

from functools import cached_property

import numpy as np

from binseg_gpu._detection.rules import PENALTY_OFFSET, chi2_threshold
from binseg_gpu._offsets import offsets_of, run_indices, run_numbers
from binseg_gpu._trends.loops.lines import Line, merge
from binseg_gpu._typing import Array, Bools, Floats, Ints

#: Slopes are tried only if a first estimate of what they save is above this, and above the second
#: number for each change.
_MIN_PROMISE, _PROMISE_PER_CHANGE = 14.0, 4.0
#: What each slope costs. What one slope must win by, and what lines must, which fit more by chance.
_SLOPE_COST, _ONE_SLOPE_MARGIN, _LINES_MARGIN = 4.0, 8.0, 16.0
#: One slope is named unless separate lines do better by this.
_ONE_SLOPE_LEAD = 6.0
#: True stairs of under this many points each are about as likely as a line, so they cost less.
_DENSE, _DENSE_DISCOUNT = 16, 3.0
#: The rounds of dropping changes from under one slope, and of merging lines.
_SLOPE_ROUNDS, _MERGE_ROUNDS = 2, 6
#: Jumps that differ by this share are equal but for rounding, as in symmetric data.
_TIE = 2.0**-20


class Steps:
    """The segments of several sequences, which have ``counts`` of them.

    ``levels`` and ``tilts`` are ``(channels, segments)``, as in `ShapeSums`.
    """

    def __init__(self, counts: Ints, sizes: Floats, levels: Floats, tilts: Floats) -> None:
        self.counts, self.sizes, self.levels, self.tilts = counts, sizes, levels, tilts
        self.firsts, self.sequences = offsets_of(counts)[:-1], run_numbers(counts)
        self.spreads = sizes * (sizes * sizes - 1) / 12
        # From the segment before: the jump, and the distance between their middles.
        self.jumps, self.widths = np.zeros(levels.shape), sizes.copy()
        self.jumps[:, 1:] = levels[:, 1:] - levels[:, :-1]
        self.jumps[:, self.firsts] = 0.0
        self.widths[1:] = (sizes[1:] + sizes[:-1]) / 2
        spacings = self.sum(sizes) / np.maximum(counts - 1, 1)
        #: Of a change, in each sequence.
        self.prices = self._for_channels(
            2 * np.log(spacings) + PENALTY_OFFSET - _DENSE_DISCOUNT * (spacings < _DENSE)
        )
        self._slope_cost = self._for_channels(_SLOPE_COST)

    def _for_channels(self, level: Array) -> Array:
        return level if len(self.levels) == 1 else chi2_threshold(level, len(self.levels))

    def sum(self, array: Array) -> Floats:
        return np.add.reduceat(array, self.firsts, axis=-1)

    def take(self, sequences: Ints) -> "Steps":
        counts = self.counts[sequences]
        own = run_indices(self.firsts[sequences], counts)
        return Steps(counts, self.sizes[own], self.levels[:, own], self.tilts[:, own])

    @cached_property
    def centres(self) -> Floats:
        ends = np.cumsum(self.sizes)
        return ends - self.sizes / 2 - ends[self.firsts][self.sequences]

    def look_like_stairs(self) -> Bools:
        """Slope each segment whose two jumps go one way, and see if that could save the changes."""
        rises, savings = self.jumps / self.widths, np.zeros(len(self.sizes))
        onward = np.flatnonzero((rises[:, :-1] * rises[:, 1:]).sum(axis=0) > 0)
        before, after = rises[:, onward], rises[:, onward + 1]
        slopes = np.where(np.abs(before) < np.abs(after), before, after)
        gains = (slopes * (2 * self.tilts[:, onward] - slopes * self.spreads[onward])).sum(axis=0)
        savings[onward] = np.maximum(gains + self.prices[self.sequences[onward]], 0.0)
        # With one change there is no such segment, but both may tilt.
        by_tilts = (self.sum(self.tilts) ** 2).sum(axis=0) / (self.sum(self.spreads) + 1)
        needed = np.maximum(_MIN_PROMISE, _PROMISE_PER_CHANGE * (self.counts - 1))
        return np.asarray((self.sum(savings) + by_tilts > needed) & (self.counts > 1))

    def walk(self) -> Bools:
        """Whether the levels go both ways, and range further than independent ones would."""
        jumps, means = self.jumps, self.sum(self.levels) / self.counts
        turns = self.sum(1 * ((jumps * np.roll(jumps, 1, axis=1)).sum(axis=0) < 0))
        excess = self.sum((self.levels - means[:, self.sequences]) ** 2 - jumps**2).sum(axis=0)
        return np.asarray((excess > 0) & (turns > 2))

    def compare_with_slopes(self) -> tuple[Bools, Bools]:
        """Tell where fewer steps on one slope are the best model, and where any slopes win."""
        one, lines = self._saving_of_one_slope(), self._saving_of_lines()
        wins = one > self._for_channels(_ONE_SLOPE_MARGIN)
        lines_win = lines > self._for_channels(_LINES_MARGIN)
        return wins & (one > lines - _ONE_SLOPE_LEAD), wins | lines_win

    def _saving_of_one_slope(self) -> Floats:
        """Fit one slope, and drop the changes that it explains, in turn."""
        sizes, sequences, best = self.sizes, self.sequences, np.full(len(self.counts), -np.inf)
        rows, strengths = np.vstack([self.centres, self.levels]), (self.jumps**2).sum(axis=0)
        weighted, tilts, spreads = sizes * rows, self.sum(self.tilts), self.sum(self.spreads)
        precisions = sizes * (1 - sizes / (2 * self.widths))
        # The cuts take part of the slope within segments, so one start has only the largest.
        largest = np.maximum.reduceat(strengths, self.firsts)[sequences]
        is_largest = strengths >= (1 - _TIE) * largest
        for kept in (is_largest, np.ones_like(is_largest)):
            for _ in range(_SLOPE_ROUNDS):
                kept[self.firsts] = True
                firsts = np.flatnonzero(kept)
                means = np.add.reduceat(weighted, firsts, axis=1) / np.add.reduceat(sizes, firsts)
                centred = rows - means[:, np.cumsum(kept) - 1]
                products = self.sum(sizes * centred[0] * centred)
                slopes = (tilts + products[1:]) / np.maximum(spreads + products[0], 0.5)
                losses = self.sum(sizes * centred[1:] ** 2) - slopes * (tilts + products[1:])
                # A slope that saves no change does little harm, so it must pay as a change does.
                dropped = self.sum(1 * ~kept)
                savings = (
                    self.prices * np.where(dropped, dropped, -1)
                    - losses.sum(axis=0)
                    - self._slope_cost
                )
                gains = ((self.jumps - slopes[:, sequences] * self.widths) ** 2).sum(axis=0)
                best, kept = np.maximum(best, savings), gains * precisions > self.prices[sequences]
        return best

    def _saving_of_lines(self) -> Floats:
        """Merge neighbours into lines, cheapest first, while that costs less than their change."""
        sequences, slopes = self.sequences, self.tilts / np.maximum(self.spreads, 0.5)
        # The rows of a `Line`, whose loss is counted from that of the steps.
        rows = np.empty((len(Line._fields), *slopes.shape))
        rows[0], rows[1], rows[2] = self.sizes, self.centres, self.spreads
        rows[3:] = self.levels, slopes, -slopes * self.tilts
        for _ in range(_MERGE_ROUNDS):
            merged = np.array(merge(Line(*rows[..., :-1]), Line(*rows[..., 1:])))
            costs = np.full(len(sequences) + 1, np.inf)
            own = (merged[-1] - rows[-1, :, :-1] - rows[-1, :, 1:]).sum(axis=0)
            pays = (sequences[1:] == sequences[:-1]) & (
                own < self.prices[sequences[1:]] + self._slope_cost
            )
            costs[1:-1][pays] = own[pays]
            is_least = (costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:])
            if not is_least.any():
                break
            rows[..., :-1][..., is_least], stays = merged[..., is_least], np.append(True, ~is_least)
            rows, sequences = rows[..., stays], sequences[stays]
        lines = Line(*rows)
        # A line that does not pay for its slope is level.
        by_slopes = np.sum(lines.slope**2 * lines.spread, axis=0)
        losses = np.sum(lines.loss, axis=0) + np.minimum(by_slopes, self._slope_cost)
        dropped = self.counts - np.bincount(sequences)
        return np.asarray(self.prices * dropped - np.bincount(sequences, losses))
