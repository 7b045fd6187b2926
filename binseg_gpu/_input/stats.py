"""One look at every point: what the checks and the choice of a model need to know."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._input.points import Points
from binseg_gpu._losses import Domain
from binseg_gpu._offsets import lengths_of
from binseg_gpu._typing import Bools, Floats


class InputStats(NamedTuple):
    """One row per sequence. NaN among the points gives NaN as an extreme."""

    lows: Floats  # (sequences, channels)
    highs: Floats
    least_steps: Floats  # the least change between neighbours; infinite if there is none
    has_fractions: Bools  # looked for only where the loss takes integers
    least_weights: Floats
    total_weights: Floats
    #: Set by a survey that has seen that no sequence comes near a limit of `value_faults`.
    is_plain: bool = False


def input_stats(points: Points, domain: Domain) -> InputStats:
    """InputStats sequences, none of them empty, with array code."""
    library, values = points.library, points.values
    xp, reduce = library.xp, library.reduce_runs
    starts, sizes = points.offsets[:-1], lengths_of(points.offsets)
    least_steps = np.full((len(points), values.shape[0]), np.inf)
    moving = sizes > 1
    if moving.any():
        steps = abs(values[:, 1:] - values[:, :-1])
        steps = library.keep_where(steps != 0, steps, xp.inf)
        least_steps[moving] = reduce("min", steps, starts[moving], sizes[moving] - 1).T
    has_fractions = np.zeros(len(points), dtype=np.bool_)
    if domain.is_integral:
        has_fractions[:] = reduce("max", values - xp.floor(values), starts, sizes).any(axis=0)
    if points.weights is None:
        weights = np.ones(len(points)), sizes.astype(np.float64)
    else:
        weights = (
            reduce("min", points.weights, starts, sizes),
            reduce("sum", points.weights, starts, sizes),
        )
    lows, highs = reduce("min", values, starts, sizes).T, reduce("max", values, starts, sizes).T
    return InputStats(lows, highs, least_steps, has_fractions, *weights)
