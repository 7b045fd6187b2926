"""Summary statistics of each sequence, which the input checks and the penalties need."""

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
    min_differences: Floats  # the smallest nonzero difference of neighbours, or infinity
    has_fractions: Bools  # looked for only where the loss takes integers
    min_weights: Floats
    total_weights: Floats
    #: True if the backend saw that no sequence is near a limit, so `value_faults` need not look.
    is_plain: bool = False


def input_stats(points: Points, domain: Domain) -> InputStats:
    """Compute the statistics with array code. No sequence may be empty."""
    library, values = points.library, points.values
    xp, reduce = library.xp, library.reduce_runs
    starts, sizes = points.offsets[:-1], lengths_of(points.offsets)
    min_differences = np.full((len(points), values.shape[0]), np.inf)
    has_pairs = sizes > 1
    if has_pairs.any():
        differences = abs(values[:, 1:] - values[:, :-1])
        differences = library.keep_where(differences != 0, differences, xp.inf)
        minima = reduce("min", differences, starts[has_pairs], sizes[has_pairs] - 1)
        min_differences[has_pairs] = minima.T
    has_fractions = np.zeros(len(points), dtype=np.bool_)
    if domain.is_integral:
        has_fractions[:] = reduce("max", values - xp.floor(values), starts, sizes).any(axis=0)
    if points.weights is None:
        weights = np.ones(len(points)), sizes.astype(np.float64)
    else:
        min_weights = reduce("min", points.weights, starts, sizes)
        weights = min_weights, reduce("sum", points.weights, starts, sizes)
    lows, highs = reduce("min", values, starts, sizes).T, reduce("max", values, starts, sizes).T
    return InputStats(lows, highs, min_differences, has_fractions, *weights)
