"""Keep the squares of all differences clear of underflow. Ordinary data passes unchanged."""

from dataclasses import replace

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._input.stats import InputStats, input_stats
from binseg_gpu._losses import REAL_NUMBERS, KnownNoiseLoss, Loss
from binseg_gpu._typing import Floats

#: A difference below this share of a channel's range is a tie, since its square could underflow.
_MIN_QUANTUM = 2.0**-250
#: A smaller range is magnified, since the square of that share of it could underflow too.
_MIN_RANGE = 2.0**-200
#: The penalty is reported in the data's units, so a difference with a lower loss is a tie too.
_MIN_LOSS = 2.0**-1020


def avoid_underflow(
    points: Sequences, stats: InputStats, loss: Loss
) -> tuple[Sequences, InputStats, Floats]:
    """Magnify tiny channels, and round tiny differences to ties.

    Also give the factors, which are powers of two, as ``(channels, sequences)``.
    """
    ranges, lengths = (stats.highs - stats.lows).T, points.lengths
    weights = np.minimum(stats.total_weights / lengths, 1.0)
    least, most = stats.min_differences.min(), ranges.max()
    if least * np.sqrt(weights.min()) > max(_MIN_RANGE, _MIN_QUANTUM * most):
        return points, stats, np.ones(ranges.shape)
    is_tiny = ranges * np.sqrt(weights) < _MIN_RANGE
    factors = np.ldexp(1.0, np.where(is_tiny, -np.frexp(ranges)[1], 0))
    grids = _MIN_QUANTUM * (ranges * factors)
    if not loss.has_spread:
        grids = np.maximum(grids, (_MIN_LOSS / weights) ** (1 / loss.deviation_power) * factors)
    grids[stats.min_differences.T * factors >= grids] = 0.0
    if isinstance(loss, KnownNoiseLoss) or not (grids.any() or (factors != 1).any()):
        return points, stats, np.ones(ranges.shape)

    library, xp = points.library, points.library.xp
    values = points.values * points.repeat(factors)
    grid = points.repeat(grids)
    values = xp.where(xp.abs(values) < 2.0**52 * grid, xp.rint(values / grid) * grid, values)
    points = replace(points, values=library.contiguous(values))
    # The weights keep their sum, which another order of additions would round differently.
    stats = input_stats(points, REAL_NUMBERS)._replace(total_weights=stats.total_weights)
    return points, stats, factors
