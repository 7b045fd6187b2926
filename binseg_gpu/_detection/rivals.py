"""Whether something other than steps explains a sequence: a trend, or noise that wanders.

All is judged by weighted squares about means, whatever the loss.
"""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._detection.residuals import squared_steps
from binseg_gpu._detection.rules import Terms, charge
from binseg_gpu._detection.segments import Segments
from binseg_gpu._losses import KnownNoiseLoss
from binseg_gpu._offsets import lengths_of
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._typing import Array, Bools, Floats, Ints

#: A trend is a polynomial of up to this degree.
_DEGREE = 3
#: In variances of the noise: what choosing the place of a cut explains, and what a trend is
#: charged for being one and for each degree. A lone step then yields only to a better line.
_PLACE, _TREND, _BEND = 5.0, 3.0, 2.0
#: A trend that explains less than this is none.
_LEAST_TREND = 15.0
#: Noise wanders if the steps leave it this correlated, and it comes back to one level so often.
_LEAST_CORRELATION, _LEAST_RETURNS = 0.25, 10.0
#: A level is a peak beyond this many deviations of the whole sequence, or for counts, beyond a
#: rise of this many times their mean.
_FARTHEST, _HIGHEST_RISE = 2.3, 1.5


class Rivals(NamedTuple):
    """For each sequence, whether it does better than the steps."""

    trend: Bools
    wandering: Bools


def compare(
    problem: Problem, library: ArrayLibrary, model: Segments, centres: Floats, terms: Terms
) -> Rivals:
    """``centres`` are near the sequences' means, as ``(channels, sequences)``."""
    firsts, lengths, weights = problem.offsets[:-1], lengths_of(problem.offsets), problem.weights
    count, opens = len(lengths), model.opens
    changes = model.counts(count) - 1

    def total(array: Array) -> Floats:
        return library.reduce_runs("sum", array, firsts, lengths)

    centred = problem.values - library.repeat_runs(centres, lengths)
    weighted = centred if weights is None else centred * weights
    sums = library.reduce_runs("sum", weighted, model.starts, model.sizes)
    sizes = model.sizes if weights is None else library.reduce_runs("sum", weights, *model[:2])
    by_level, by_powers = _explained_by_powers(library, weighted, weights, problem.offsets)
    squares = total(centred * weighted).sum(axis=0) - by_level
    by_steps = np.bincount(model.owners, (sums * (sums / sizes)).sum(axis=0)) - by_level
    left = np.maximum(squares - by_steps, 0.0)

    steps = squared_steps(library, problem.values, weights, firsts)
    all_steps = total(steps).sum(axis=0)
    inner_steps = total(library.put(steps, model.starts[~opens], 0.0)).sum(axis=0)

    variance, around = left / (terms.channels * lengths), np.maximum(squares - by_powers, 0.0)
    # A curve follows correlated noise too, so each of its degrees must explain that much more.
    inflation = np.fmin(4 * around / all_steps - 1, lengths / 30)
    unit = np.maximum(variance, around / (terms.channels * lengths) * inflation)
    charges = (
        _TREND * variance + np.arange(1, _DEGREE + 1)[:, None] * (_BEND + terms.channels) * unit
    )
    by_trend = (by_powers - charges).max(axis=0)
    trend = by_trend > by_steps - variance * changes * (_PLACE + terms.channels)
    trend &= by_trend > _LEAST_TREND * variance
    # What a few steps follow up and down again is a peak.
    trend &= (changes > 3) | (by_powers[0] > by_powers[-1] / 4)

    # These are 1 less the correlation of neighbours, without the steps and with them.
    apart, inner_apart = all_steps / (2 * squares), inner_steps / (2 * left)
    # What an autoregression of the first order leaves unexplained in each case.
    ratio = all_steps * (2 - apart) / (inner_steps * (2 - inner_apart))
    wandering = lengths * terms.channels * np.log(ratio) < 0.9 * changes * charge(terms, changes)
    wandering &= (inner_apart < 1 - _LEAST_CORRELATION) & (lengths * apart > _LEAST_RETURNS)
    # No such noise strays far from its level for long, as a peak does.
    strays = ((sums / sizes) ** 2).sum(axis=0) * np.bincount(model.owners, sizes)[model.owners]
    wandering &= np.maximum.reduceat(strays, np.flatnonzero(opens)) < _FARTHEST**2 * squares
    if isinstance(problem.loss, KnownNoiseLoss):
        rises = (sums / sizes / centres[:, model.owners] > _HIGHEST_RISE).any(axis=0)
        wandering &= np.bincount(model.owners, rises) == 0
    return Rivals(trend & (changes > 0), wandering & (changes > 0) & ~trend)


def _explained_by_powers(
    library: ArrayLibrary, weighted: Array, weights: Array | None, offsets: Ints
) -> tuple[Floats, Floats]:
    """Give the squares that one level explains, and what each degree of a polynomial adds to it."""
    firsts, lengths = offsets[:-1], lengths_of(offsets)
    places = library.xp.arange(offsets[-1], dtype=library.xp.float64)
    places -= library.repeat_runs(firsts + (lengths - 1) / 2, lengths)
    places *= library.repeat_runs(1 / lengths, lengths)

    def moments(array: Array, count: int) -> Floats:
        sums = [library.reduce_runs("sum", array, firsts, lengths)]
        while len(sums) < count:
            array = array * places
            sums.append(library.reduce_runs("sum", array, firsts, lengths))
        return np.array(sums)

    if weights is None:
        per_square, powers = 1 / lengths**2, np.zeros((2 * _DEGREE + 1, len(lengths)))
        powers[0], powers[2] = lengths, lengths * (1 - per_square) / 12
        powers[4] = powers[2] * (3 - 7 * per_square) / 20
        powers[6] = powers[2] * (3 - 18 * per_square + 31 * per_square**2) / 112
    else:
        powers = moments(weights, 2 * _DEGREE + 1)
    degrees = np.arange(_DEGREE + 1)
    products, sums, explained = (
        powers[degrees[:, None] + degrees],
        moments(weighted, _DEGREE + 1),
        [],
    )
    for degree in degrees:
        # Gaussian elimination. A power that the lower ones already make up explains nothing.
        pivot = products[degree, degree]
        pivot = np.where(pivot > 2.0**-30 * powers[2 * degree], pivot, np.inf)
        explained.append((sums[degree] * (sums[degree] / pivot)).sum(axis=0))
        shares = products[:, degree, None] / pivot
        products, sums = products - shares * products[degree], sums - shares * sums[degree]
    return explained[0], np.cumsum(explained[1:], axis=0)
