"""Summary statistics of each sequence, which the input checks and the penalties need."""

from typing import Any, NamedTuple, Self

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._losses import Domain
from binseg_gpu._typing import Bools, Floats, Ints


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

    def take(self, sequences: Ints) -> Self:
        columns: list[Any] = [*(column[sequences] for column in self[:-1]), self.is_plain]
        return type(self)(*columns)


def input_stats(points: Sequences, domain: Domain) -> InputStats:
    """Compute the statistics with array code. No sequence may be empty."""
    library, values, weights = points.library, points.values, points.weights
    min_differences = np.full((len(points), points.channels), np.inf)
    if (has_pairs := points.lengths > 1).any():
        differences = abs(values[:, 1:] - values[:, :-1])
        differences = library.keep_where(differences != 0, differences, np.inf)
        pairs = points.starts[has_pairs], points.lengths[has_pairs] - 1
        min_differences[has_pairs] = library.reduce_runs("min", differences, *pairs).T
    has_fractions = np.zeros(len(points), dtype=np.bool_)
    if domain.is_integral:
        has_fractions[:] = points.reduce("max", values - library.xp.floor(values)).any(axis=0)
    min_weights = np.ones(len(points)) if weights is None else points.reduce("min", weights)
    extremes = points.reduce("min", values).T, points.reduce("max", values).T
    return InputStats(
        *extremes, min_differences, has_fractions, min_weights, points.total_weights()
    )
