"""The criterion that each penalty stands for. Use it with NumPy's float warnings off."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from binseg_gpu._losses import LevelLoss, SpreadLoss, UnknownScaleLoss
from binseg_gpu._offsets import indices_in_runs, lengths_of, sum_backwards
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._typing import Floats, Ints

#: Costs this close, relative to their size, differ by rounding alone.
TIE = 2.0**-46
#: Where the noise is estimated, a segment must on average have this many points beyond those that
#: its level or its line takes.
_SPARE_POINTS = 2
#: The row of `penalty_table` that limits the number of segments.
MAX_SEGMENTS_ROW = 2


def later_gains(gains: Floats, offsets: Ints) -> Floats:
    """Give each loss minus the last of its path, from the gains: large losses would cancel."""
    # A path's first gain is 0, which the shift makes the last term of the path before.
    return sum_backwards(np.roll(gains, -1), offsets)


def first_least(costs: Floats, offsets: Ints) -> Ints:
    """Give the position, from 1, of each run's first minimum within `TIE`; 0 for an empty run."""
    lengths = lengths_of(offsets)
    positions, has_costs = np.zeros(len(lengths), dtype=np.int64), lengths > 0
    starts = offsets[:-1][has_costs]
    minima = np.fmin.reduceat(costs, starts)
    thresholds = minima + TIE * np.abs(np.where(np.isfinite(minima), minima, 0.0))
    is_minimum = costs <= np.repeat(thresholds, lengths[has_costs])
    is_minimum[starts[np.isnan(minima)]] = True
    winners = np.flatnonzero(is_minimum)
    positions[has_costs] = winners[np.searchsorted(winners, starts)] - starts + 1
    return positions


@dataclass(frozen=True)
class Criterion(ABC):
    """A term for the fit plus a penalty for each change. The arrays have one value per sequence."""

    table: PathTable
    penalties: Floats  # the penalty for one change
    max_segments: Ints
    #: Under ``"mbic"``, the factor of each split's size term, log(left × right / (left + right)).
    size_penalties: Floats | None

    def costs(self) -> Floats:
        """Give each model's cost, up to a constant for each path."""
        lengths, changes = self.table.lengths, indices_in_runs(self.table.lengths)
        penalty_terms = np.where(changes > 0, np.repeat(self.penalties, lengths) * changes, 0.0)
        costs = self._fit_terms(changes) + penalty_terms
        if self.size_penalties is not None:
            left, right = self.table.sizes.T
            size_terms = np.log(np.where(right > 0, left * (right / (left + right)), 1.0))
            later_terms = later_gains(size_terms, self.table.offsets)
            costs -= np.repeat(self.size_penalties, lengths) * later_terms
        if (lengths > self.max_segments).any():
            costs[changes >= np.repeat(self.max_segments, lengths)] = np.inf
        return costs

    def cost_beyond(self, losses: Floats, added_changes: Floats) -> Floats:
        """Bound from below the cost of a model with these losses and more changes than the last."""
        changes = self.table.lengths - 1 + added_changes
        costs = self._fit_term_beyond(losses, changes) + self.penalties * changes
        if self.size_penalties is not None:
            # The smallest size term is log(1/2), for two single points.
            costs -= self.size_penalties * added_changes * np.log(2)
        return costs

    @property
    def last_losses(self) -> Floats:
        return self.table.losses[self.table.offsets[1:] - 1]

    @abstractmethod
    def break_even_gains(self) -> Floats:
        """Give roughly the gain at which one more change after the last model lowers the cost."""

    @abstractmethod
    def _fit_terms(self, changes: Ints) -> Floats: ...

    @abstractmethod
    def _fit_term_beyond(self, losses: Floats, changes: Floats) -> Floats: ...


@dataclass(frozen=True)
class Additive(Criterion):
    """The noise is known. The fit term is the loss itself, and penalties are in its units."""

    def break_even_gains(self) -> Floats:
        return self.penalties

    def _fit_terms(self, changes: Ints) -> Floats:
        return later_gains(self.table.gains, self.table.offsets)

    def _fit_term_beyond(self, losses: Floats, changes: Floats) -> Floats:
        return losses - self.last_losses


@dataclass(frozen=True)
class Logarithmic(Criterion):
    """Each model estimates the noise from its own loss, so the fit term is its logarithm."""

    factors: Floats  # of the logarithm
    #: The loss that rounding the data hides. Without it a perfect fit would win at any penalty.
    loss_floors: Floats
    #: On rounded data, medians also flip between adjacent levels, which gains by chance alone. That
    #: gain is added back as √(this × changes × loss), with the loss capped at twice its floor.
    chance_factors: Floats | None

    def break_even_gains(self) -> Floats:
        return self.penalties * (self.last_losses + self.loss_floors) / self.factors

    def _fit_terms(self, changes: Ints) -> Floats:
        return self._fit(self.table.losses, changes, self.table.lengths)

    def _fit_term_beyond(self, losses: Floats, changes: Floats) -> Floats:
        return self._fit(losses, changes, 1)

    def _fit(self, losses: Floats, changes: Ints | Floats, repeats: Ints | int) -> Floats:
        floors = np.repeat(self.loss_floors, repeats)
        totals = losses + floors
        if self.chance_factors is not None:
            chance = np.sqrt(np.repeat(self.chance_factors, repeats) * changes)
            totals += chance * np.sqrt(np.minimum(losses, 2 * floors))
        # A constant sequence has neither loss nor floor, and all its models fit alike.
        fits: Floats = np.log(np.maximum(totals, np.finfo(np.float64).smallest_subnormal))
        return np.repeat(self.factors, repeats) * fits


def make_criterion(
    table: PathTable, penalty: float | str | Floats, noise_scale: float | None
) -> Criterion:
    """Build the criterion of a checked penalty other than ``"validation"``."""
    points, loss = np.maximum(table.n_fitted, 1), table.settings.loss
    if not isinstance(penalty, str):
        return Additive(table, np.full(len(points), penalty), points, None)
    # A constant channel has nothing to estimate, and no noise.
    channels = np.maximum(np.isfinite(table.min_differences).sum(axis=1), 1)
    if not isinstance(loss, LevelLoss):
        has_fit = table.lengths > 0
        ranks = loss.ranks(table.parameters[table.offsets[:-1][has_fit], 0])
        channels[has_fit] = np.clip(ranks, 1, channels[has_fit])
    # The penalty for a change, in units of −2 log likelihood. Its position is a parameter too.
    parameters = loss.n_free(channels) + 1
    if penalty == "auto":
        parameters += loss.auto_extra_parameters
    penalties = parameters * (2.0 if penalty == "aic" else np.log(points))
    has_scale = isinstance(loss, UnknownScaleLoss)
    is_estimated = noise_scale is None and (has_scale or loss.has_spread)
    per_segment = _SPARE_POINTS + (loss.n_free(1) if has_scale else 1)
    max_segments = np.maximum(points // per_segment, 1) if is_estimated else points
    if is_estimated and isinstance(loss, UnknownScaleLoss):
        factors = points * channels * (2 / loss.deviation_power)
        size_penalties = np.ones(len(points)) if penalty == "mbic" else None
        resolutions = np.where(np.isfinite(table.min_differences), table.min_differences, 0.0)
        quantisation = loss.quantisation(resolutions, table.total_weights, points)
        return Logarithmic(table, penalties, max_segments, size_penalties, factors, *quantisation)
    scales = table.total_weights / points * loss.dispersion(noise_scale or 1.0)
    return Additive(table, penalties * scales, max_segments, scales if penalty == "mbic" else None)


def penalty_table(criterion: Criterion, first_ceilings: Ints) -> Floats:
    """Give a row for each parameter, with a number for each sequence, or 0 if it does not apply."""
    table, zeros = criterion.table, np.zeros(len(first_ceilings))
    loss = table.settings.loss
    logarithmic: tuple[Floats | None, ...] = (None, None, None)
    if isinstance(criterion, Logarithmic):
        logarithmic = (criterion.factors, criterion.loss_floors, criterion.chance_factors)
    rows = (
        first_ceilings,
        criterion.penalties,
        criterion.max_segments,
        criterion.size_penalties,
        *logarithmic,
        table.total_weights,
        zeros + loss.spread_constant if isinstance(loss, SpreadLoss) else None,
        *table.min_differences.T,
    )
    return np.array([zeros if row is None else row for row in rows], np.float64)
