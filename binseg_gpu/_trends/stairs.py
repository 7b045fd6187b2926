"""Tell the stairs that a slope or a walk leaves from true steps, by the segments' sums alone.

Time is the index, and the noise is 1, so that a loss is a χ².
"""

from typing import NamedTuple, Self

import numpy as np

from binseg_gpu._detection.rules import PENALTY_OFFSET
from binseg_gpu._detection.segments import Segments
from binseg_gpu._trends.loops.lines import Line, merge
from binseg_gpu._typing import Bools, Floats, Ints

#: Slopes are tried only if a first estimate of what they save is above this.
_MIN_PROMISE = 14.0
#: What each slope costs. What one slope must win by, and what lines must, which fit more by chance.
_SLOPE_COST, _ONE_SLOPE_MARGIN, _LINES_MARGIN = 4.0, 8.0, 16.0
#: True stairs of under this many points each are about as likely as a line, so they cost less.
_DENSE, _DENSE_DISCOUNT = 16, 3.0
#: The rounds of dropping changes from under one slope, and of merging lines.
_SLOPE_ROUNDS, _MERGE_ROUNDS = 2, 6
#: One slope is named unless separate lines do better by this.
_ONE_SLOPE_LEAD = 6.0


class Steps(NamedTuple):
    model: Segments
    levels: Floats  # (channels, segments), as are
    tilts: Floats  # the sums of the points times their index, counted from the segment's middle

    def take(self, sequences: Ints) -> Self:
        own = np.isin(self.model.sequences, sequences)
        return type(self)(self.model.take(sequences), self.levels[:, own], self.tilts[:, own])

    @property
    def jumps(self) -> Floats:
        return np.diff(self.levels, prepend=0.0) * ~self.model.is_first

    @property
    def spreads(self) -> Floats:
        return self.model.sizes * (self.model.sizes**2.0 - 1) / 12

    def prices(self) -> Floats:
        """Of a change, in each sequence."""
        model = self.model
        spacings = model.reduce(np.add, model.sizes) / np.maximum(
            np.bincount(model.sequences) - 1, 1
        )
        discounts = _DENSE_DISCOUNT * (spacings < _DENSE)
        return np.asarray(2 * np.log(spacings) + PENALTY_OFFSET + len(self.levels) - 1 - discounts)

    def look_like_stairs(self) -> Bools:
        """Slope each segment whose two jumps go one way, and see if that could save the changes."""
        model = self.model
        before = 2 * self.jumps / (model.sizes + np.roll(model.sizes, 1))
        after = np.roll(before, -1, axis=1)
        slopes = np.where(
            before * after > 0, np.where(np.abs(before) < np.abs(after), before, after), 0.0
        )
        gains = (slopes * (2 * self.tilts - slopes * self.spreads)).sum(axis=0)
        savings = slopes.any(axis=0) * (gains + self.prices()[model.sequences])
        promise = model.reduce(np.add, np.maximum(savings, 0.0))
        # With one change there is no such segment, but both may tilt.
        tilts = (model.reduce(np.add, self.tilts) ** 2).sum(axis=0) / (
            model.reduce(np.add, self.spreads) + 1
        )
        return np.asarray(promise + tilts > _MIN_PROMISE) & (np.bincount(model.sequences) > 1)

    def walk(self) -> Bools:
        """Whether the levels go both ways, and range further than independent ones would."""
        model, counts, jumps = self.model, np.bincount(self.model.sequences), self.jumps
        turns = model.reduce(np.add, 1 * ((jumps * np.roll(jumps, 1, axis=1)).sum(axis=0) < 0))
        means = model.reduce(np.add, self.levels) / counts
        squares = model.reduce(np.add, ((self.levels - means[:, model.sequences]) ** 2).sum(axis=0))
        return np.asarray(squares > model.reduce(np.add, (jumps**2).sum(axis=0))) & (turns > 2)


def compare_with_slopes(steps: Steps) -> tuple[Bools, Bools]:
    """Tell where fewer steps on one slope are the best model, and where any slopes beat the steps."""
    prices = steps.prices()
    one, lines = _saving_of_one_slope(steps, prices), _saving_of_lines(steps, prices)
    wins = one > _ONE_SLOPE_MARGIN
    return wins & (one > lines - _ONE_SLOPE_LEAD), wins | (lines > _LINES_MARGIN)


def _saving_of_one_slope(steps: Steps, prices: Floats) -> Floats:
    """Fit one slope, and drop the changes that it explains, in turn."""
    model, levels, jumps = steps.model, steps.levels, steps.jumps
    sizes, sequences = model.sizes.astype(np.float64), model.sequences
    widths = (sizes + np.roll(sizes, 1)) / 2
    centres, best = model.starts - model.starts[model.is_first][sequences] + sizes / 2, -np.inf
    # The cuts take part of the slope within segments, so the first round has only the largest.
    sizes_of_jumps = (jumps * jumps).sum(axis=0)
    kept = model.is_first | (sizes_of_jumps == model.reduce(np.maximum, sizes_of_jumps)[sequences])
    for start in (kept, np.ones_like(kept)):
        kept = start
        for _ in range(_SLOPE_ROUNDS):
            firsts, runs = np.flatnonzero(kept), np.cumsum(kept) - 1
            means = np.add.reduceat(sizes * np.vstack([centres, levels]), firsts, axis=1)
            means = (means / np.add.reduceat(sizes, firsts))[:, runs]
            run, rise = centres - means[0], levels - means[1:]
            products = model.reduce(np.add, steps.tilts + sizes * run * rise)
            slopes = products / np.maximum(
                model.reduce(np.add, steps.spreads + sizes * run * run), 0.5
            )
            losses = model.reduce(np.add, sizes * rise * rise) - slopes * products + _SLOPE_COST
            best = np.maximum(best, prices * model.reduce(np.add, 1.0 * ~kept) - losses.sum(axis=0))
            gains = ((jumps - slopes[:, sequences] * widths) ** 2).sum(axis=0)
            kept = model.is_first | (
                gains / (1 / sizes + 1 / np.roll(sizes, 1)) > prices[sequences]
            )
    return np.asarray(best)


def _saving_of_lines(steps: Steps, prices: Floats) -> Floats:
    """Merge neighbours into lines, the cheapest first, while that costs less than their change."""
    model, spreads = steps.model, steps.spreads
    sequences, slopes = model.sequences, steps.tilts / np.maximum(spreads, 0.5)
    centres = model.starts - model.starts[model.is_first][sequences] + model.sizes / 2
    # The rows of a `Line`. Its loss is counted from that of the steps.
    rows = np.stack(
        np.broadcast_arrays(
            1.0 * model.sizes, centres, spreads, steps.levels, slopes, -slopes * steps.tilts
        )
    )
    for _ in range(_MERGE_ROUNDS):
        merged = np.stack(merge(Line(*rows[..., :-1]), Line(*rows[..., 1:])))
        costs = (merged[-1] - rows[-1, :, :-1] - rows[-1, :, 1:]).sum(axis=0)
        costs[(sequences[1:] != sequences[:-1]) | (costs > prices[sequences[1:]] + _SLOPE_COST)] = (
            np.inf
        )
        padded = np.concatenate([[np.inf], costs, [np.inf]])
        if not len(lefts := np.flatnonzero((costs < padded[:-2]) & (costs <= padded[2:]))):
            break
        rows[..., lefts] = merged[..., lefts]
        rows, sequences = np.delete(rows, lefts + 1, axis=-1), np.delete(sequences, lefts + 1)
    spreads, slopes, losses = rows[2], rows[4], rows[5]
    # A line that does not pay for its slope is level.
    losses = (losses + np.minimum(slopes * slopes * spreads, _SLOPE_COST)).sum(axis=0)
    dropped = np.bincount(model.sequences) - np.bincount(sequences)
    return np.asarray(prices * dropped - np.bincount(sequences, losses))
