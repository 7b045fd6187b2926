"""The criterion that each penalty stands for."""

import numpy as np

from binseg_gpu._losses import Loss
from binseg_gpu._selection.criteria import Additive, Criterion, Logarithmic
from binseg_gpu._selection.table import Table
from binseg_gpu._typing import Floats, Ints

#: Where the noise is estimated, shorter segments on average would leave too little to do it with.
_POINTS_PER_SEGMENT = 3
#: For the losses whose noise has an unknown scale, the power of it that they grow with.
SCALE_POWERS = {"mean_norm": 2, "l1": 1}


def make_criterion(
    table: Table, penalty: float | str | Floats, noise_scale: float | None
) -> Criterion:
    """Take a checked penalty other than ``"validation"``."""
    points, loss = np.maximum(table.n_fitted, 1), table.settings.loss
    if not isinstance(penalty, str):
        return Additive(table, np.full(len(points), penalty), points, None)
    # A constant channel has nothing to estimate, and no noise.
    channels = np.maximum(np.isfinite(table.least_steps).sum(axis=1), 1)
    prices = _prices(penalty, loss, points, channels)
    is_estimated = noise_scale is None and not loss.takes_counts
    most = np.maximum(points // _POINTS_PER_SEGMENT, 1) if is_estimated else points
    if is_estimated and loss.name in SCALE_POWERS:
        factors = points * channels * (2 / SCALE_POWERS[loss.name])
        size_prices = np.ones(len(points)) if penalty == "mbic" else None
        return Logarithmic(table, prices, most, size_prices, factors, *_rounding(table, points))
    units = table.total_weights / points * _unit(loss.name, noise_scale or 1.0)
    return Additive(table, prices * units, most, units if penalty == "mbic" else None)


def _prices(name: str, loss: Loss, points: Ints, channels: Ints) -> Floats:
    """Give the price of a change, in units of −2 log likelihood."""
    unknowns = channels * len(loss.parameter_names) + 1
    if name == "auto":
        # Medians and the spreads of short segments gain more from noise than means do.
        unknowns += 2 if loss.uses_ranks or loss.has_spread else 1
    return np.multiply(unknowns, 2 if name == "aic" else np.log(points), dtype=np.float64)


def _unit(loss: str, scale: float) -> float:
    """Give the loss, at a weight of 1, that makes one unit of −2 log likelihood."""
    if loss == "l1":
        return scale / 2
    return scale * scale / (1 if loss == "mean_norm" else 2)


def _rounding(table: Table, points: Ints) -> tuple[Floats, Floats | None]:
    """Give the floors and jumps, taking each channel as rounded to its least step."""
    steps = np.where(np.isfinite(table.least_steps), table.least_steps, 0.0)
    if table.settings.loss.name == "mean_norm":
        return table.total_weights * (steps * steps).sum(axis=1) / 12, None
    weighted_steps = table.total_weights * steps.sum(axis=1)
    return weighted_steps / 4, weighted_steps / points * np.log(points) / 2
