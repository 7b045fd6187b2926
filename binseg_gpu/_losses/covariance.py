"""The normal likelihood with a full covariance: changes in means, variances or correlations.

The determinant is the product of the *pivots*: the variance of each channel that the earlier ones
do not explain. A channel whose pivot is 0 over the whole sequence, as a constant or a copy has, is
left out of the loss. No cut may leave any other channel without a pivot on a side.
"""

from dataclasses import replace

import numpy as np

from binseg_gpu._losses.base import Fit, Loss, Scores
from binseg_gpu._losses.means import centre, merge_near_ties
from binseg_gpu._losses.meanvar_norm import LOG_TAU
from binseg_gpu._losses.registry import register
from binseg_gpu._losses.regression import Regression, on_both_sides
from binseg_gpu._losses.spreads import sum_held_out, sum_varying
from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._losses.tuning import Tuning
from binseg_gpu._typing import Array, Bools, Floats, Ints, Namespace

#: A copy in other units differs by rounding. So a pivot counts as 0 if its root is below this share
#: of the magnitudes that were subtracted, and it is also below the second share of the variance.
_ROUNDING, _MAX_DEPENDENT_SHARE = 2.0**-48, 2.0**-30
#: That limit is for the sides of a cut. A whole segment needs this many times as much, or a channel
#: just above the limit would count, and bar every cut. `find_copies` keeps as clear of that again.
_MARGIN = 2.0**8
#: The most that rounding error makes of a gain of zero, per unit of weight and channel.
_GAIN_ERROR = 2.0**-48


@register
class Covariance(Loss):
    name = "covariance"
    known_elsewhere_as = ("correlation",)
    parameter_names = ("mean", "var")
    has_spread = bars_cuts = True
    auto_extra_parameters = 2
    tuning = Tuning(temporaries=20, candidate_seconds=3e-7)

    def score(self, tile: Tile, sides: Sides) -> Scores:
        xp = tile.xp
        parameters = _factorise(replace(tile, values=tile.values.copy()))
        pivots = parameters[2]
        is_counted = pivots > 0

        def log_ratios(variables: Array, ends: Array, weights: Array) -> Array:
            ratios = _prefix_pivots(tile, variables, ends, weights, is_counted) / pivots
            logarithms = sum_channels(xp.log(xp.where(is_counted & (ratios > 0), ratios, 1.0)))
            return xp.where(xp.all(~is_counted | (ratios > 0), axis=0), logarithms, xp.inf)

        left, right = on_both_sides(tile, tile.values, log_ratios)
        gains = -0.5 * (sides.left * left + sides.right * right)
        allowed = sides.allowed() & xp.any(is_counted, axis=0)
        errors = _GAIN_ERROR * len(tile.values) * sides.total
        gains = merge_near_ties(tile, xp.where(allowed, gains, -xp.inf), errors)
        return Scores(gains, errors, parameters)

    def fit(self, tile: Tile) -> Fit:
        xp, parameters = tile.xp, _factorise(tile)
        pivots = parameters[2]
        losses = tile.total_weight() / 2 * (xp.log(pivots) + (LOG_TAU + 1))
        return Fit(sum_varying(xp, losses, pivots, -xp.inf), parameters)

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        means, _, pivots, *columns = parameters
        residuals = values - means
        for channel, coefficients in enumerate(columns):
            residuals = residuals - coefficients * residuals[channel]
        losses = (xp.log(pivots) + LOG_TAU + residuals * residuals / pivots) / 2
        return sum_held_out(xp, losses, residuals, pivots)

    def n_stored(self, channels: int) -> int:
        """The means, the variances, the pivots, and the columns of L below its diagonal."""
        return 3 + (channels - 1)

    def n_free(self, channels: Array) -> Array:
        return channels * (channels + 3) / 2

    def default_length(self, channels: int) -> int:
        """A shorter segment is so often nearly singular that its gain would outdo true changes."""
        return 2 * channels

    def fewest_points(self, channels: int) -> int:
        return channels + 1

    def overfit(self, channels: Array, size: Array) -> Floats:
        """Pivot j times the size is a χ² with size − j degrees of freedom, for j from 1."""
        numbers = np.arange(1, channels.max() + 1)[:, None]
        dof = np.maximum(size - numbers, 1.0)
        expected_logs = np.log(dof / size) - 1 / dof - 1 / (3 * dof * dof)
        return np.asarray(-size * (expected_logs * (numbers <= channels)).cumsum(axis=0)[-1])

    def ranks(self, parameters: Floats) -> Ints:
        return np.asarray((parameters[:, 2] > 0).sum(axis=1))

    def find_copies(self, parameters: Floats) -> Bools:
        means, variances, pivots, *columns = parameters.transpose(1, 2, 0)
        magnitudes, is_copy = np.abs(means) + np.sqrt(variances), np.zeros(means.shape, np.bool_)
        for channel, coefficients in enumerate(columns, start=1):
            magnitudes = magnitudes + np.abs(coefficients) * magnitudes[channel - 1]
            least = _min_pivot(np, channel, magnitudes[channel], variances[channel])
            is_copy[channel] = pivots[channel] <= _MARGIN**2 * least
        return is_copy.T


def _min_pivot(xp: Namespace, channel: int, magnitudes: Array, variances: Array) -> Array:
    """Up to this a pivot counts as 0. Nothing is subtracted from the first channel."""
    rounding = (_ROUNDING * magnitudes) ** 2
    return xp.minimum(rounding, _MAX_DEPENDENT_SHARE * variances) if channel else 0.0


def _factorise(tile: Tile) -> tuple[Array, ...]:
    """Give each row's parameters, with its covariance as L D Lᵀ.

    Modified Gram–Schmidt on the points keeps twice the digits that Cholesky's method would.
    """
    xp, weight, channels = tile.xp, tile.total_weight(), len(tile.values)
    anchors, residuals = centre(tile)
    residuals = tile.library.keep_where(tile.inside(), residuals, 0.0)
    shifts = tile.weighted_sum(residuals) / weight
    residuals -= shifts
    means, variances = anchors + shifts, tile.weighted_sum(residuals * residuals) / weight
    magnitudes = xp.abs(means) + xp.sqrt(variances)
    pivots, columns = [], []
    for channel in range(channels):
        products = tile.weighted_sum(residuals * residuals[0]) / weight
        least = _MARGIN * _min_pivot(xp, channel, magnitudes[channel], variances[channel])
        is_counted = products[0] > least
        pivots.append(xp.where(is_counted, products[0], 0.0))
        coefficients = xp.where(is_counted, products[1:] / products[0], 0.0)
        residuals = residuals[1:] - coefficients * residuals[0]
        columns.append(xp.concatenate([xp.zeros_like(means[: channel + 1]), coefficients]))
        magnitudes = magnitudes + xp.abs(columns[-1]) * magnitudes[channel]
    return means, variances, xp.stack(pivots), *columns[:-1]


def _prefix_pivots(
    tile: Tile, values: Array, firsts: Array, weights: Array, is_counted: Array
) -> Array:
    """Give the pivots of every prefix, or 0 for those that are only rounding."""
    xp, values = tile.xp, values - firsts
    means = Regression.of(tile, values, 1.0, weights)
    residuals, weights = means.residuals(tile, values, 1.0, weights)
    totals = xp.where(means.squares > 0, means.squares, 1.0)
    variances = tile.cumsum(weights * residuals * residuals, reuse=True) / totals
    magnitudes = xp.abs(firsts + means.coefficients) + xp.sqrt(variances)
    del values, means
    pivots = []
    for channel, counts in enumerate(is_counted):
        regressor = xp.where(counts, residuals[0], 0.0)
        regression = Regression.of(tile, residuals, regressor, weights)
        residuals, weights = regression.residuals(tile, residuals, regressor, weights)
        least = _min_pivot(xp, channel, magnitudes[0], variances[channel])
        pivot = regression.squares / totals
        pivots.append(xp.where(pivot > least, pivot, 0.0))
        magnitudes = magnitudes[1:] + xp.abs(regression.coefficients[1:]) * magnitudes[0]
        residuals = residuals[1:]
    return xp.stack(pivots)
