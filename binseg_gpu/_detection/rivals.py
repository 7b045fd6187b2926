"""Whether something other than steps explains a sequence: a trend, or noise that wanders.

All is judged by weighted squares about means, whatever the loss.
"""

from typing import NamedTuple

import numpy as np

from binseg_gpu._detection.passes import Passes, sum_powers
from binseg_gpu._detection.rules import DEGREE, Terms, charge
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.points import Points
from binseg_gpu._losses import KnownNoiseLoss, Loss
from binseg_gpu._offsets import lengths_of
from binseg_gpu._typing import Bools, Floats, Ints

#: In variances of the noise: what choosing the place of a cut explains, and what a trend is
#: charged for being one and for each degree. A lone step then yields only to a better line.
_PLACE, _TREND, _BEND = 5.0, 3.0, 2.0
#: A trend that explains less than this is none.
_LEAST_TREND = 15.0
#: On a curve, the cuts make less than this share of the squared jumps between levels, and at
#: least this many jumps go the way of the one before.
_ABRUPT, _LEAST_ONWARD = 0.5, 4
#: Noise wanders if the steps leave it this correlated, and it comes back to one level so often.
_LEAST_CORRELATION, _LEAST_RETURNS = 0.25, 10.0
#: Against such noise, a change must gain this share of its usual charge.
_CHARGED = 0.8
#: A level is a peak beyond this many deviations of the whole sequence, or for counts, beyond a
#: rise of this many times their mean.
_FARTHEST, _HIGHEST_RISE = 2.3, 1.0


class _Squares(NamedTuple):
    """Of each sequence, summed over its channels."""

    whole: Floats  # about one level
    by_steps: Floats  # the part of those that the model explains
    by_powers: Floats  # (DEGREE, sequences): and the part that a polynomial of each degree does
    steps: Floats  # of the differences between neighbours
    inner_steps: Floats  # of those within segments

    @property
    def left(self) -> Floats:
        return np.maximum(self.whole - self.by_steps, 0.0)


def compare(
    points: Points, loss: Loss, model: Segments, centres: Floats, terms: Terms, passes: Passes
) -> tuple[Bools, Bools]:
    """Tell where a trend does better than the model, and where else wandering noise does.

    ``centres`` are near the sequences' means, as ``(channels, sequences)``.
    """
    sums, firsts = passes.sum_about(points, centres, model), np.flatnonzero(model.opens)
    sizes: Floats = model.sizes.astype(np.float64)
    if points.weights is not None:
        sizes = points.library.reduce_runs("sum", points.weights, model.starts, model.sizes)
    levels, explained = sums.by_segment / sizes, _explained_by_powers(points, sums.by_power)
    squares = _Squares(
        sums.squares.sum(axis=0) - explained[0],
        np.add.reduceat((levels * sums.by_segment).sum(axis=0), firsts) - explained[0],
        np.cumsum(explained[1:], axis=0),
        sums.steps.sum(axis=0),
        sums.inner_steps.sum(axis=0),
    )
    farthest = np.maximum.reduceat((levels * levels).sum(axis=0), firsts)
    has_peak = farthest * np.add.reduceat(sizes, firsts) > _FARTHEST**2 * squares.whole
    if isinstance(loss, KnownNoiseLoss):
        rises = np.maximum.reduceat(levels, firsts, axis=1)
        has_peak |= (rises > _HIGHEST_RISE * centres).any(axis=0)
    changes = model.counts(len(points)) - 1
    trend = (changes > 0) & _has_trend(squares, changes, terms)
    trend |= _follows_a_curve(squares, model, levels, np.add.reduceat(sizes, firsts) / terms.points)
    return trend, (changes > 0) & ~trend & ~has_peak & _wanders(squares, changes, terms)


def _has_trend(squares: _Squares, changes: Ints, terms: Terms) -> Bools:
    values = terms.channels * terms.points
    variance, around = squares.left / values, np.maximum(squares.whole - squares.by_powers, 0.0)
    # A curve follows correlated noise too, so each of its degrees must explain that much more.
    inflation = np.fmin(4 * around / squares.steps - 1, terms.points / 30)
    by_chance = terms.channels + np.sqrt(2 * (terms.channels - 1))
    per_degree = (_BEND + by_chance) * np.maximum(variance, around / values * inflation)
    charges = _TREND * variance + np.arange(1, DEGREE + 1)[:, None] * per_degree
    by_trend = (squares.by_powers - charges).max(axis=0)
    wins: Bools = by_trend > squares.by_steps - variance * changes * (_PLACE + terms.channels)
    # What a few steps follow up and down again is a peak.
    wins &= (changes > 3) | (squares.by_powers[0] > squares.by_powers[-1] / 4)
    wins &= by_trend > _LEAST_TREND * variance
    return wins


def _follows_a_curve(squares: _Squares, model: Segments, levels: Floats, weights: Floats) -> Bools:
    """Find the curves that no polynomial fits, such as growth and seasons.

    Their levels go on in one direction, by jumps that the points at the cuts do not make.
    """
    firsts = np.flatnonzero(model.opens)
    jumps = np.where(model.opens, 0.0, levels - np.roll(levels, 1, axis=1))
    turns = np.sign((jumps * np.roll(jumps, 1, axis=1)).sum(axis=0))
    onward, back = (np.add.reduceat(turns == sign, firsts, dtype=np.int64) for sign in (1, -1))
    squared_jumps = weights * np.add.reduceat((jumps * jumps).sum(axis=0), firsts)
    wins: Bools = squares.steps - squares.inner_steps < _ABRUPT * squared_jumps
    wins &= onward >= np.maximum(_LEAST_ONWARD, 2 * back)
    return wins


def _wanders(squares: _Squares, changes: Ints, terms: Terms) -> Bools:
    """Compare what an autoregression of the first order leaves, without the steps and with them."""
    # These are 1 less the correlation of neighbours.
    apart, inner_apart = (
        squares.steps / (2 * squares.whole),
        squares.inner_steps / (2 * squares.left),
    )
    ratio = squares.steps / squares.inner_steps * ((2 - apart) / (2 - inner_apart))
    gain = terms.points * terms.channels * np.log(ratio)
    wins: Bools = gain < _CHARGED * changes * charge(terms, changes)
    wins &= (inner_apart < 1 - _LEAST_CORRELATION) & (terms.points * apart > _LEAST_RETURNS)
    return wins


def _explained_by_powers(points: Points, sums: Floats) -> Floats:
    """Give the squares that each power of the place explains beyond the lower ones."""
    if points.weights is None:
        lengths = lengths_of(points.offsets)
        per_square, powers = 1 / lengths**2, np.zeros((2 * DEGREE + 1, len(lengths)))
        powers[0], powers[2] = lengths, lengths * (1 - per_square) / 12
        powers[4] = powers[2] * (3 - 7 * per_square) / 20
        powers[6] = powers[2] * (3 - 18 * per_square + 31 * per_square**2) / 112
    else:
        powers = sum_powers(points.library, points.weights, points.offsets, 2 * DEGREE + 1)
    degrees, explained = np.arange(DEGREE + 1), []
    products = powers[degrees[:, None] + degrees]
    for degree in degrees:
        # Gaussian elimination. A power that the lower ones already make up explains nothing.
        pivot = products[degree, degree]
        pivot = np.where(pivot > 2.0**-30 * powers[2 * degree], pivot, np.inf)
        explained.append((sums[degree] * (sums[degree] / pivot)).sum(axis=0))
        shares = products[:, degree, None] / pivot
        products, sums = products - shares * products[degree], sums - shares * sums[degree]
    return np.array(explained)
