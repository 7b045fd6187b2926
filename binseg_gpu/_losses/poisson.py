"""The Poisson loss: changes in the rate of counts."""

import sys

import numpy as np

from binseg_gpu._losses.base import Domain, Fit, Loss, Scores
from binseg_gpu._losses.levels import KnownNoiseLoss
from binseg_gpu._losses.means import (
    SQUARED_ROUNDING,
    ConvexGain,
    Means,
    count_anchors,
    side_means,
    squares_error,
)
from binseg_gpu._losses.registry import register
from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._losses.tuning import Tuning
from binseg_gpu._typing import Array, Floats, Namespace

#: A side's *excess* is its rate over the segment's, minus 1. Below this magnitude, the two terms
#: of its deviance cancel and a series takes over.
SERIES_BELOW = 0.25
#: 1/3, 1/5, ...: what the series needs for full precision there.
SERIES = tuple(1 / odd for odd in range(3, 23, 2))
#: A side with a lower excess than this holds only zeros, up to rounding error.
EMPTY_BELOW = -1 + 2.0**-48
#: A side whose rate is below the segment's by more than this multiple of it would have a negative
#: count, where the gain is not convex.
MAX_DEFICIT = 1 + 2.0**-30


class CountGain(ConvexGain):
    min_skipping_size = 128

    def exact(self, contrasts: Floats, left: Floats, right: Floats, means: Means) -> Floats:
        gains: Floats = count_gains(np, contrasts, left, right, self.variances(means))
        return gains

    def bracket(
        self, contrasts: Floats, margin: Floats, left: Floats, right: Floats, means: Means
    ) -> tuple[Floats, Floats]:
        extremes = np.array([contrasts, contrasts - margin, contrasts + margin])
        rough, errors = _approximate_count_gains(extremes, left, right, self.variances(means))
        gains, bounds = rough[0] - errors[0], (rough[1:] + errors[1:]).max(axis=0)
        deficits = np.maximum(-extremes[1] * right, extremes[2] * left) / (left + right)
        bounds[deficits > means.values * MAX_DEFICIT] = np.inf
        return gains, bounds

    def variances(self, means: Means) -> Floats:
        return np.where(means.values > 0, means.values, 1.0)


@register
class Poisson(KnownNoiseLoss):
    name = "poisson"
    # From 2^53 on, a float64 may be another integer rounded.
    domain = Domain(
        0,
        2.0**53 - 1,
        is_integral=True,
        wording="counts: integers from 0 to below 2**53",
        remedy="For rates, pass the counts, and what they were divided by as {exposure}. For other "
        'data use another loss, such as "mean_norm".',
        takes_exposure=True,
    )
    tuning = Tuning(
        temporaries=20,
        candidate_seconds=5e-8,
        convex_gain=CountGain(),
        numba="counts",
        cuda_paths="Poisson",
        cuda_levels="Poisson",
    )

    def score(self, tile: Tile, sides: Sides) -> Scores:
        xp = tile.xp
        counts = tile.weighted_sum(tile.values)
        means = counts / sides.total
        anchors = count_anchors(xp, means, None if tile.weights is None else tile.values[..., :1])
        centred = tile.values
        centred -= anchors
        rates = xp.where(means > 0, means, 1.0)
        # A huge count of little weight inflates `squares_error` but not the true error, so cap it.
        max_errors = counts * (SQUARED_ROUNDING * tile.sizes * tile.sizes)
        errors = sum_channels(xp.minimum(squares_error(tile, sides, centred) / rates, max_errors))
        left, right = side_means(tile, sides, centred)
        right_weights, allowed = sides.right, sides.allowed()

        # The textbook formula is cheap, and good enough to tell which cuts could be the best.
        rough = _textbook_term(xp, left + anchors, sides.left)
        rough += _textbook_term(xp, right + anchors, right_weights)
        rough = tile.library.keep_where(allowed, sum_channels(rough), -xp.inf)
        best = tile.library.row_max(rough)
        slack = 2.0**-32 * (xp.abs(best) + sum_channels(counts * (1 + xp.abs(xp.log(rates)))))

        def gains_of(left: Array, right: Array, before: Array, after: Array, rate: Array) -> Array:
            return sum_channels(count_gains(xp, left - right, before, after, rate))

        terms = (left, right, sides.left, right_weights, rates)
        gains = tile.library.evaluate_where(rough >= best - slack, gains_of, terms)
        return Scores(gains, errors, (means,))

    def fit(self, tile: Tile) -> Fit:
        xp = tile.xp
        counts = tile.weighted_sum(tile.values)
        means = counts / tile.total_weight()
        return Fit(sum_channels(counts * (1 - xp.log(xp.where(means > 0, means, 1.0)))), (means,))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        (means,) = parameters
        return sum_channels(means - xp.where(values > 0, values * xp.log(means), 0.0))

    def pair_losses(
        self, xp: Namespace, values: Array, others: Array, weights: Array, other_weights: Array
    ) -> Array:
        # In expectation this is too low at means below 1, which is safe. At means from 1 to 10 it
        # is 1 to 7% too high, so the look-ahead may stop early there.
        means = (weights * values + other_weights * others) / (weights + other_weights)

        def deviance(counts: Array) -> Array:
            return xp.where(counts > 0, counts * xp.log1p((counts - means) / means), 0.0)

        return sum_channels(weights * deviance(values) + other_weights * deviance(others))

    def saturated_losses(self, xp: Namespace, values: Array) -> Array:
        return sum_channels(values * (1 - xp.log(xp.maximum(values, sys.float_info.min))))

    def variances(self, parameters: Floats) -> Floats:
        return np.asarray(parameters[0])


class _PoissonDeviance(Poisson):
    """Its losses are sums of terms that are not negative. Only its `fit` is used."""

    tuning = Poisson.tuning._replace(numba="count_deviances", cuda_paths=None, cuda_levels=None)

    def fit(self, tile: Tile) -> Fit:
        xp, weight = tile.xp, tile.total_weight()
        means = tile.weighted_sum(tile.values) / weight
        # A second pass makes the mean of equal values exact, and so their deviance 0.
        means += tile.weighted_sum(tile.values - means) / weight
        excess = tile.library.keep_where(tile.inside(), tile.values - means, 0.0)
        excess /= xp.where(means > 0, means, 1.0)
        return Fit(sum_channels(tile.weighted_sum(_deviance(xp, excess) * means)), (means,))


def deviance_form(loss: Loss) -> Loss | None:
    """The same loss less that of the saturated model, if that keeps more digits of a `fit`."""
    # A subclass may have another formula.
    return _PoissonDeviance() if type(loss) is Poisson else None


def count_gains(xp: Namespace, contrasts: Array, left: Array, right: Array, rates: Array) -> Array:
    """The gain of a cut, from its contrast, the sides' weights and the segment's rate."""
    relative = contrasts / (rates * (left + right))
    return rates * (
        left * _deviance(xp, relative * right) + right * _deviance(xp, relative * -left)
    )


def _approximate_count_gains(
    contrasts: Array, left: Array, right: Array, rates: Array
) -> tuple[Array, Array]:
    """`count_gains` without the series, and a bound on the error of leaving it out."""
    excess = contrasts * (left * (right / (left + right)))

    def deviance(expected: Array, excess: Array) -> Array:
        return (expected + excess) * np.log1p(np.maximum(excess / expected, EMPTY_BELOW))

    gains = deviance(rates * left, excess) + deviance(rates * right, -excess)
    return gains, 2.0**-44 * np.abs(excess)


def _textbook_term(xp: Namespace, means: Array, weights: Array) -> Array:
    """Weight × mean × log(mean), a side's term of the textbook gain. Overwrites ``means``."""
    # Rounding can leave a mean of zero slightly negative.
    fit = xp.abs(means)
    fit += sys.float_info.min
    fit = xp.log(fit)
    means *= weights
    fit *= means
    return fit


def _deviance(xp: Namespace, excess: Array) -> Array:
    """(1 + u) log(1 + u) − u to a few ulps, by log(1 + u) = 2 artanh(u / (2 + u)) for small u."""
    ratio = excess / (2 + excess)
    square = ratio * ratio
    tail = SERIES[-1] * square + SERIES[-2]
    for coefficient in SERIES[-3::-1]:
        tail *= square
        tail += coefficient
    series = ratio * (excess + 2 * (1 + excess) * square * tail)
    direct = xp.where(excess < EMPTY_BELOW, 1.0, (1 + excess) * xp.log1p(excess) - excess)
    return xp.where(xp.abs(excess) < SERIES_BELOW, series, direct)
