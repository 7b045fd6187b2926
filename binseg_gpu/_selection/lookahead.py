"""Whether a model past the end of a path could beat the best one on it.

How low the loss could still fall is estimated from the differences of neighbouring points: changes
that a model has missed add to its loss, but hardly affect those differences. The points stay on
their device, and only a few sums for each sequence come to the host.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._losses import SharedNoiseLoss, SpreadLoss
from binseg_gpu._losses.tile import sum_channels
from binseg_gpu._offsets import indices_in_runs, run_numbers
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._selection.criteria import Criterion
from binseg_gpu._typing import Array, Floats, Ints

#: Each estimate is lowered by about this many of its standard errors.
MARGIN = 3.0
#: A pair whose loss is above such a fraction of the break-even gain counts as a change, not noise.
#: The lower one serves where so many outliers remain that they inflate the break-even gain.
OUTLIER_SHARES = (1.0, 1 / 16)
#: The relative error of the saturated model's loss, which may dwarf the part that varies by model.
LOSS_ERROR = 2.0**-40
#: A block has this many points more than a segment needs by default, so few are nearly singular.
_BLOCK_EXCESS = 2

#: A low estimate of a later model's loss, and the changes that it would add.
Estimate = tuple[Floats, Floats]


@dataclass(frozen=True)
class Pairs:
    """Each point paired with the next. A pair counts only if the two lie in one segment."""

    points: Sequences
    is_open: Array

    @classmethod
    def within(cls, points: Sequences, ends: Array) -> "Pairs":
        """``ends`` has the end of every segment, counted over all the points."""
        library = points.library
        return cls(points, ~library.mark(library.to_device(ends - 1), int(points.offsets[-1])))

    def following(self, array: Array) -> Array:
        """Give the second element of each pair. The last point wraps around, and never counts."""
        return self.points.library.xp.concatenate([array[..., 1:], array[..., :1]], axis=-1)

    def total(self, terms: Array) -> Floats:
        return self.points.reduce("sum", terms)

    def weights(self) -> tuple[Array, Array]:
        weights = self.points.weights
        return (1.0, 1.0) if weights is None else (weights, self.following(weights))

    def zero_at_changes(self, terms: Array) -> Array:
        return self.points.library.xp.where(self.is_open, terms, 0.0)

    def by_point(self, values: Floats) -> Array:
        """Expand ``(..., sequences)`` to an array that broadcasts against the points."""
        if len(self.points) == 1:
            return self.points.library.to_device(values)
        return self.points.repeat(values)


def reachable_losses(pairs: Pairs, loss: SharedNoiseLoss, gains: Floats) -> Iterator[Estimate]:
    """Give an estimate for each of `OUTLIER_SHARES`.

    ``gains`` are the break-even gains. An estimate is the loss of the saturated model, in which
    each point is a segment, plus the noise that the pairs show.
    """
    xp, values, weights = pairs.points.library.xp, pairs.points.values, pairs.weights()
    terms = pairs.zero_at_changes(loss.pair_losses(xp, values, pairs.following(values), *weights))
    saturated = np.zeros(len(gains))
    if (saturated_losses := loss.saturated_losses(xp, values)) is not None:
        saturated = pairs.total(saturated_losses * weights[0])
        saturated -= LOSS_ERROR * np.abs(saturated)
    sizes = pairs.points.lengths
    shrinkage = np.maximum(1 - MARGIN / np.sqrt(sizes), 0.0)
    for fraction in OUTLIER_SHARES:
        is_noise = (terms <= pairs.by_point(fraction * gains)).astype(xp.float64)
        noise, changes = pairs.total(terms * is_noise), sizes - pairs.total(is_noise)
        yield saturated + shrinkage * noise, shrinkage * changes


def reachable_spread_losses(
    pairs: Pairs, loss: SpreadLoss, resolutions: Floats, weights: Floats, last_losses: Floats
) -> Floats:
    """Give a low estimate of a later model's loss, under a loss with a spread.

    ``resolutions`` are each channel's minimum nonzero difference, and ``weights`` the totals.
    Averaging logarithms lets the spread differ from place to place, as that model's would.
    """
    xp, sizes = pairs.points.library.xp, pairs.points.lengths
    varies = np.isfinite(resolutions)
    # Equal neighbours count as the smallest spread that a segment can have. A constant channel's
    # logarithm becomes 0, which leaves it out.
    floors = np.where(varies, resolutions / np.sqrt(sizes)[:, None], 1.0)
    differences = pairs.following(pairs.points.values) - pairs.points.values
    distances = xp.maximum(xp.abs(differences), pairs.by_point(floors.T))
    logarithms = sum_channels(xp.log(distances))
    counted_weights = pairs.zero_at_changes(pairs.weights()[0])
    pair_weights = pairs.total(counted_weights)
    channels = varies.sum(axis=1)
    per_weight = pairs.total(counted_weights * logarithms) / pair_weights
    estimates = weights * (per_weight + channels * loss.spread_constant)
    squared_weights = pairs.total(counted_weights * counted_weights)
    errors = weights * channels * np.sqrt(squared_weights) / pair_weights
    # A model that has begun to fit the noise is below the estimate, and later ones are lower yet.
    reachable: Floats = np.minimum(estimates, last_losses) - MARGIN * errors
    return reachable


def reachable_block_losses(
    problem: Problem, scanner: Scanner, ends: Ints, table: PathTable, last_losses: Floats
) -> Floats:
    """The same for a spread that two points cannot show, from short blocks within the segments.

    ``ends`` has the end of every segment, counted over all the points. Each block is charged what
    its fit is expected to gain from noise.
    """
    loss, ends, count = problem.loss, np.sort(ends), len(problem)
    lengths = np.diff(ends, prepend=0)
    counts = np.maximum(lengths // (loss.default_length(problem.channels) + _BLOCK_EXCESS), 1)
    segments = run_numbers(counts)
    starts = (ends - lengths)[segments] + indices_in_runs(counts) * (lengths // counts)[segments]
    sizes = np.diff(starts, append=ends[-1])
    sequences = problem.sequences_at(starts)
    fits = scanner.describe(starts, sizes)
    ranks = loss.ranks(scanner.describe(problem.starts, problem.lengths).parameters)[sequences]
    # A block in which a channel has no spread shows that the loss may fall by any amount.
    losses = np.where(loss.ranks(fits.parameters) < ranks, -np.inf, fits.losses)
    overfits = np.bincount(sequences, loss.overfit(ranks, sizes), count)
    units = loss.dispersion(1.0) * table.total_weights / table.n_fitted
    estimates = np.bincount(sequences, losses, count) + units * overfits
    # A χ² has twice its mean as its variance, and those of short blocks up to twice that.
    reachable: Floats = np.minimum(estimates, last_losses) - MARGIN * units * np.sqrt(4 * overfits)
    return reachable


def estimate_from_pairs(criterion: Criterion, pairs: Pairs) -> list[Estimate]:
    """``pairs`` are those within the segments of each last model."""
    table, loss = criterion.table, criterion.table.settings.loss
    if isinstance(loss, SpreadLoss):
        losses = reachable_spread_losses(
            pairs, loss, table.min_differences, table.total_weights, criterion.last_losses
        )
        return [(losses, np.ones(len(losses)))]
    assert isinstance(loss, SharedNoiseLoss)
    return list(reachable_losses(pairs, loss, criterion.break_even_gains()))


def changes_in_doubt(criterion: Criterion, best_costs: Floats, estimates: list[Estimate]) -> Floats:
    """Give how many more changes a later model could add and still win; 0 if none can win."""
    costs = [criterion.cost_beyond(losses, np.maximum(added, 1.0)) for losses, added in estimates]
    savings = best_costs - np.min(costs, axis=0)
    # An estimate that overflowed proves nothing.
    return np.where(savings <= 0, 0.0, np.nan_to_num(savings / criterion.penalties, nan=np.inf))
