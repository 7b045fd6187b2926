"""The criterion that each penalty stands for, and its parameters as the fused kernels read them."""

import numpy as np

from binseg_gpu._losses import KnownNoiseLoss, SpreadLoss, UnknownScaleLoss
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._selection.criteria import Additive, Criterion, Logarithmic
from binseg_gpu._typing import Floats, Ints

#: Where the noise is estimated, a model must leave this many points per segment to estimate it.
_POINTS_PER_SEGMENT = 3
#: The row of `penalty_table` that limits the number of segments.
MAX_SEGMENTS_ROW = 2


def make_criterion(
    table: PathTable, penalty: float | str | Floats, noise_scale: float | None
) -> Criterion:
    """Build the criterion of a checked penalty other than ``"validation"``."""
    points, loss = np.maximum(table.n_fitted, 1), table.settings.loss
    if not isinstance(penalty, str):
        return Additive(table, np.full(len(points), penalty), points, None)
    # A constant channel has nothing to estimate, and no noise.
    channels = np.maximum(np.isfinite(table.min_differences).sum(axis=1), 1)
    # The penalty for a change, in units of −2 log likelihood. Its position is a parameter too.
    parameters = channels * len(loss.parameter_names) + 1
    if penalty == "auto":
        parameters += loss.auto_extra_parameters
    penalties = parameters * (2.0 if penalty == "aic" else np.log(points))
    is_estimated = noise_scale is None and not isinstance(loss, KnownNoiseLoss)
    max_segments = np.maximum(points // _POINTS_PER_SEGMENT, 1) if is_estimated else points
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
