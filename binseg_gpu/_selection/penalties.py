"""The criterion that each penalty stands for, and its terms as the fused loops read them."""

import numpy as np

from binseg_gpu._losses import KnownNoiseLoss, Loss, SpreadLoss, UnknownScaleLoss
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._selection.criteria import Additive, Criterion, Logarithmic
from binseg_gpu._typing import Floats, Ints

#: Where the noise is estimated, shorter segments on average would leave too little to do it with.
_POINTS_PER_SEGMENT = 3


def make_criterion(
    table: PathTable, penalty: float | str | Floats, noise_scale: float | None
) -> Criterion:
    """Take a checked penalty other than ``"validation"``."""
    points, loss = np.maximum(table.n_fitted, 1), table.settings.loss
    if not isinstance(penalty, str):
        return Additive(table, np.full(len(points), penalty), points, None)
    # A constant channel has nothing to estimate, and no noise.
    channels = np.maximum(np.isfinite(table.least_steps).sum(axis=1), 1)
    prices = _prices(penalty, loss, points, channels)
    is_estimated = noise_scale is None and not isinstance(loss, KnownNoiseLoss)
    most = np.maximum(points // _POINTS_PER_SEGMENT, 1) if is_estimated else points
    if is_estimated and isinstance(loss, UnknownScaleLoss):
        factors = points * channels * (2 / loss.deviation_power)
        size_prices = np.ones(len(points)) if penalty == "mbic" else None
        steps = np.where(np.isfinite(table.least_steps), table.least_steps, 0.0)
        rounding = loss.rounding(steps, table.total_weights, points)
        return Logarithmic(table, prices, most, size_prices, factors, *rounding)
    units = table.total_weights / points * loss.unit(noise_scale or 1.0)
    return Additive(table, prices * units, most, units if penalty == "mbic" else None)


def _prices(name: str, loss: Loss, points: Ints, channels: Ints) -> Floats:
    """Give the price of a change, in units of −2 log likelihood."""
    unknowns = channels * len(loss.parameter_names) + 1
    if name == "auto":
        unknowns += loss.auto_surcharge
    return np.multiply(unknowns, 2 if name == "aic" else np.log(points), dtype=np.float64)


def pricing_rows(criterion: Criterion, first_ceilings: Ints) -> list[Floats | Ints]:
    """Give a row for each term, with a number for each sequence. A term that is absent is 0."""
    table, zeros = criterion.table, np.zeros(len(first_ceilings))
    loss = table.settings.loss
    logarithmic: tuple[Floats | None, ...] = (None, None, None)
    if isinstance(criterion, Logarithmic):
        logarithmic = (criterion.factors, criterion.floors, criterion.jumps)
    terms = (
        first_ceilings,
        criterion.prices,
        criterion.most_segments,
        criterion.size_prices,
        *logarithmic,
        table.total_weights,
        zeros + loss.spread_constant if isinstance(loss, SpreadLoss) else None,
        *table.least_steps.T,
    )
    return [zeros if term is None else term for term in terms]
