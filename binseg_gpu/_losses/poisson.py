"""The Poisson loss: changes in the rate of counts."""

from functools import partial

from binseg_gpu._losses.base import Fit, Loss, Scores
from binseg_gpu._losses.means import mean_contrasts, squares_noise
from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._typing import Array, Namespace

#: Below this relative excess, the two terms of a deviance cancel and a series takes over.
SERIES_BELOW = 0.25
#: 1/3, 1/5, ...: what the series needs for full precision there.
SERIES = tuple(1 / odd for odd in range(3, 23, 2))
#: A side whose rate is this far below the segment's holds only zeros, but for rounding.
EMPTY_BELOW = -1 + 2.0**-48


class Poisson(Loss):
    name = "poisson"
    parameter_names = ("mean",)
    takes_counts = True
    temporaries = 20
    candidate_seconds = 5e-8

    def score(self, tile: Tile, sides: Sides) -> Scores:
        xp = tile.xp
        counts = tile.total(tile.values)
        means = counts / sides.total
        # An integer leaves counts exact, and one near the mean keeps errors small beside it.
        centred = tile.values - xp.rint(means)
        contrasts, _ = mean_contrasts(tile, sides, centred)
        rates = xp.where(means > 0, means, 1.0)
        relative = contrasts / (rates * sides.total)
        terms = (
            sides.left * means,
            relative * sides.right,
            sides.right * means,
            relative * -sides.left,
        )
        rough = xp.where(sides.allowed, _gains(partial(_rough_deviance, xp), *terms), 0.0)
        best, scale = xp.max(rough, axis=-1, keepdims=True), sum_channels(counts)
        slack = 2.0**-30 * best + 2.0**-44 * xp.sqrt(xp.abs(best)) * xp.sqrt(scale)
        contenders = sides.allowed & (rough >= best - slack - 2.0**-90 * scale)
        precise = partial(_gains, partial(_deviance, xp))
        gains = tile.library.refine(rough, contenders, precise, terms)
        noise = 0.0 if sides.all_allowed else sum_channels(squares_noise(tile, centred) / rates)
        return Scores(gains, sides.allowed, noise, (means,))

    def fit(self, tile: Tile) -> Fit:
        xp = tile.xp
        counts = tile.total(tile.values)
        means = counts / tile.total_weight()
        return Fit(sum_channels(counts * (1 - xp.log(xp.where(means > 0, means, 1.0)))), (means,))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        (means,) = parameters
        return sum_channels(means - xp.where(values > 0, values * xp.log(means), 0.0))


def _gains(
    deviance: "partial[Array]", left: Array, left_excess: Array, right: Array, right_excess: Array
) -> Array:
    """Add up the sides' deviances, from their expected counts and relative excesses."""
    return sum_channels(left * deviance(left_excess) + right * deviance(right_excess))


def _rough_deviance(xp: Namespace, excess: Array) -> Array:
    """(1 + u) log(1 + u) − u, with an error of some ulps of u."""
    return (1 + excess) * xp.log1p(xp.maximum(excess, EMPTY_BELOW)) - excess


def _deviance(xp: Namespace, excess: Array) -> Array:
    """The same to a few ulps of itself, by log(1 + u) = 2 artanh(u / (2 + u))."""
    ratio = excess / (2 + excess)
    square = ratio * ratio
    tail = SERIES[-1]
    for coefficient in SERIES[-2::-1]:
        tail = tail * square + coefficient
    series = ratio * (excess + 2 * (1 + excess) * square * tail)
    direct = xp.where(excess < EMPTY_BELOW, 1.0, _rough_deviance(xp, excess))
    return xp.where(xp.abs(excess) < SERIES_BELOW, series, direct)
