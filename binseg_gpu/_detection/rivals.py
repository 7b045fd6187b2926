"""Whether something other than steps explains a sequence: a trend, or noise that wanders.

All is judged by weighted squares, whatever the loss.
"""

from typing import NamedTuple

import numpy as np

from binseg_gpu._detection.preprocessor import Preprocessor, sum_powers
from binseg_gpu._detection.residuals import squared_steps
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
#: On a curve, this many jumps go the way of the one before. The segments between them have this
#: share of the slope that the jumps imply, and a slope of this many standard errors.
_LEAST_ONWARD, _LEANING, _SURE = 3, 0.35, 3.5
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
    points: Points, loss: Loss, model: Segments, centres: Floats, terms: Terms, passes: Preprocessor
) -> tuple[Bools, Bools]:
    """Tell where a trend does better than the model, and where else wandering noise does.

    ``centres`` are near the sequences' means, as ``(channels, sequences)``.
    """
    sums, firsts = passes.sum_about(points, centres, model), np.flatnonzero(model.opens)
    sizes = _weights_of(points, model.starts, model.sizes)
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
    variances = squares.left / (terms.channels * terms.points)
    trend |= _follows_a_curve(points, model, levels, centres, sizes, variances)
    wanders = (changes > 0) & ~trend & ~has_peak & _wanders(squares, changes, terms, 0.0)
    if loss.has_spread and wanders.any():
        wanders &= _wanders(squares, changes, terms, _gain_of_spreads(points, model))
    return trend, wanders


def _weights_of(points: Points, starts: Ints, sizes: Ints) -> Floats:
    if points.weights is None:
        return sizes.astype(np.float64)
    return points.library.reduce_runs("sum", points.weights, starts, sizes)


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


def _follows_a_curve(
    points: Points,
    model: Segments,
    levels: Floats,
    centres: Floats,
    weights: Floats,
    variances: Floats,
) -> Bools:
    """Find the curves that no polynomial fits, such as growth and seasons.

    Their levels go on in one direction, and the first half of a segment lags behind its level.
    """
    opens = model.opens
    jumps = np.where(opens, 0.0, np.diff(levels, prepend=0.0))
    turns = (jumps[:, :-1] * jumps[:, 1:]).sum(axis=0)
    onward, back = (
        np.bincount(model.owners[:-1][own], minlength=len(points)) for own in (turns > 0, turns < 0)
    )
    wins: Bools = onward >= np.maximum(_LEAST_ONWARD, back)
    chosen = np.flatnonzero((turns > 0) & (wins[model.owners] & (model.sizes > 1))[:-1])
    if not len(chosen):
        return np.zeros_like(wins)
    halves, owners = (model.starts[chosen], model.sizes[chosen] // 2), model.owners[chosen]
    weighted = points.values if points.weights is None else points.values * points.weights
    early, whole = _weights_of(points, *halves), weights[chosen]
    means = points.library.reduce_runs("sum", weighted, *halves) / early
    lags = levels[:, chosen] - (means - centres[:, owners])
    late_share = np.maximum(1 - early / whole, 0.0)
    # On a line, the lag is this times the share of the weight that comes later.
    leans = (jumps[:, chosen] + jumps[:, chosen + 1]) / 4
    seen, expected = (
        np.bincount(owners, early * (own * leans).sum(axis=0), len(points))
        for own in (lags, leans * late_share)
    )
    wins &= seen > np.maximum(_LEANING * expected, _SURE * np.sqrt(variances) * np.sqrt(expected))
    return wins


def _wanders(squares: _Squares, changes: Ints, terms: Terms, by_spreads: Floats | float) -> Bools:
    """Compare what an autoregression of the first order leaves, without the steps and with them."""
    # These are 1 less the correlation of neighbours.
    apart, inner_apart = (
        squares.steps / (2 * squares.whole),
        squares.inner_steps / (2 * squares.left),
    )
    ratio = squares.steps / squares.inner_steps * ((2 - apart) / (2 - inner_apart))
    gain = terms.points * terms.channels * np.log(ratio) + by_spreads
    wins: Bools = gain < _CHARGED * changes * charge(terms, changes)
    wins &= (inner_apart < 1 - _LEAST_CORRELATION) & (terms.points * apart > _LEAST_RETURNS)
    return wins


def _gain_of_spreads(points: Points, model: Segments) -> Floats:
    """Twice the log likelihood that the steps between neighbours gain from a variance per segment.

    Noise that merely wanders takes steps of one size throughout.
    """
    library, firsts, counts = points.library, np.flatnonzero(model.opens), model.sizes - 1
    steps = squared_steps(library, points.values, points.weights, model.starts)
    own = library.reduce_runs("sum", steps, model.starts, model.sizes)
    pooled = np.add.reduceat(own, firsts, axis=1) / np.add.reduceat(counts, firsts)
    ratios = np.where(own > 0, pooled[:, model.owners] * counts / own, 1.0)
    return np.add.reduceat(counts * np.log(ratios).sum(axis=0), firsts)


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
