"""The penalised cost of each model, in its two forms. Use it with NumPy's float warnings off."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from binseg_gpu._offsets import lengths_of, sum_backwards
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._typing import Floats, Ints

#: Costs this close, relative to their size, differ by rounding alone.
TIE = 2.0**-46


def count_changes(offsets: Ints) -> Ints:
    """Give ``k - 1`` for each entry."""
    return np.arange(offsets[-1]) - np.repeat(offsets[:-1], lengths_of(offsets))


def gains_to_come(gains: Floats, offsets: Ints) -> Floats:
    """Give each loss less the last of its path, which the losses may be too large to tell."""
    # A path's first gain is 0, which the shift makes the last term of the path before.
    return sum_backwards(np.roll(gains, -1), offsets)


def first_least(costs: Floats, offsets: Ints) -> Ints:
    """Give the place, from 1, of each run's first least cost; 0 for an empty run."""
    lengths = lengths_of(offsets)
    places, filled = np.zeros(len(lengths), dtype=np.int64), lengths > 0
    starts = offsets[:-1][filled]
    least = np.fmin.reduceat(costs, starts)
    bars = least + TIE * np.abs(np.where(np.isfinite(least), least, 0.0))
    is_least = costs <= np.repeat(bars, lengths[filled])
    is_least[starts[np.isnan(least)]] = True
    winners = np.flatnonzero(is_least)
    places[filled] = winners[np.searchsorted(winners, starts)] - starts + 1
    return places


@dataclass(frozen=True)
class Criterion(ABC):
    """A fit plus a charge for the changes. The arrays have one value per sequence."""

    table: PathTable
    prices: Floats  # of a change
    most_segments: Ints
    #: What a split is charged for each unit of log(left × right / (left + right)), if anything.
    size_prices: Floats | None

    def costs(self) -> Floats:
        """Give each model's cost, up to a constant for each path."""
        lengths, changes = self.table.lengths, count_changes(self.table.offsets)
        charges = np.where(changes > 0, np.repeat(self.prices, lengths) * changes, 0.0)
        costs = self._fits(changes) + charges
        if self.size_prices is not None:
            costs -= np.repeat(self.size_prices, lengths) * self._size_terms_to_come()
        if (lengths > self.most_segments).any():
            costs[changes >= np.repeat(self.most_segments, lengths)] = np.inf
        return costs

    def cost_beyond(self, losses: Floats, further: Floats) -> Floats:
        """Give the least cost of a model with these losses, ``further`` changes past the last."""
        changes = self.table.lengths - 1 + further
        costs = self._fit_beyond(losses, changes) + self.prices * changes
        if self.size_prices is not None:
            costs -= self.size_prices * further * np.log(2)
        return costs

    @property
    def last_losses(self) -> Floats:
        return self.table.losses[self.table.offsets[1:] - 1]

    @abstractmethod
    def break_even_gains(self) -> Floats:
        """Give about the gain that would pay for one more change after the last model."""

    @abstractmethod
    def _fits(self, changes: Ints) -> Floats: ...

    @abstractmethod
    def _fit_beyond(self, losses: Floats, changes: Floats) -> Floats: ...

    def _size_terms_to_come(self) -> Floats:
        left, right = self.table.sizes.T
        terms = np.log(np.where(right > 0, left * (right / (left + right)), 1.0))
        return sum_backwards(np.roll(terms, -1), self.table.offsets)


@dataclass(frozen=True)
class Additive(Criterion):
    """The fit is the loss, and prices are in its units."""

    def break_even_gains(self) -> Floats:
        return self.prices

    def _fits(self, changes: Ints) -> Floats:
        return gains_to_come(self.table.gains, self.table.offsets)

    def _fit_beyond(self, losses: Floats, changes: Floats) -> Floats:
        return losses - self.last_losses


@dataclass(frozen=True)
class Logarithmic(Criterion):
    """Each model estimates the noise from its own loss, so the fit is that loss's logarithm."""

    factors: Floats
    #: The loss that rounding hides. Without it a perfect fit would win at any price.
    floors: Floats
    #: Rounding also makes medians jump between levels, which gains something by chance alone:
    #: for each change, the root of this times the loss, counted up to twice the floor.
    jumps: Floats | None

    def break_even_gains(self) -> Floats:
        return self.prices * (self.last_losses + self.floors) / self.factors

    def _fits(self, changes: Ints) -> Floats:
        return self._fit(self.table.losses, changes, self.table.lengths)

    def _fit_beyond(self, losses: Floats, changes: Floats) -> Floats:
        return self._fit(losses, changes, 1)

    def _fit(self, losses: Floats, changes: Ints | Floats, repeats: Ints | int) -> Floats:
        floors = np.repeat(self.floors, repeats)
        totals = losses + floors
        if self.jumps is not None:
            chance = np.sqrt(np.repeat(self.jumps, repeats) * changes)
            totals += chance * np.sqrt(np.minimum(losses, 2 * floors))
        # A constant sequence has neither loss nor floor, and all its models fit alike.
        fits: Floats = np.log(np.maximum(totals, np.finfo(np.float64).smallest_subnormal))
        return np.repeat(self.factors, repeats) * fits
