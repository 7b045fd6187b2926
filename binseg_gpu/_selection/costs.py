"""Arithmetic on the costs of many paths, stored end to end."""

import numpy as np

from binseg_gpu._runs import lengths_of, sum_backwards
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
