"""Reduce a long series to what a picture can show, without losing a spike."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._typing import Floats

#: About the pixels across a page-wide figure in print.
N_BINS = 2000


class Envelope(NamedTuple):
    """Per bin of equal width that holds points: their middle place, and their extremes and mean."""

    x: Floats
    low: Floats
    high: Floats
    mean: Floats


def envelope(x: Floats, values: Floats) -> Envelope:
    """``x`` never decreases. NaN values are left out, and a bin with nothing else gives NaN."""
    edges = np.linspace(x[0], x[-1], N_BINS, endpoint=False)
    starts = np.unique(np.minimum(np.searchsorted(x, edges), len(x) - 1))
    lasts = np.append(starts[1:], len(x)) - 1
    is_present = ~np.isnan(values)
    counts = np.add.reduceat(is_present, starts, dtype=np.int64)
    sums = np.add.reduceat(values if is_present.all() else np.where(is_present, values, 0), starts)
    return Envelope(
        x[starts] + (x[lasts] - x[starts]) / 2,
        np.fmin.reduceat(values, starts),
        np.fmax.reduceat(values, starts),
        np.divide(sums, counts, out=np.full(len(starts), np.nan), where=counts > 0),
    )


def strokes(first: Floats, second: Floats) -> Floats:
    """Coordinates for one line that joins each pair and lifts the pen between pairs."""
    return np.column_stack([first, second, np.full(len(first), np.nan)]).ravel()
