"""The normal likelihood: changes in the mean, the variance or both. `means` defines anchors."""

import math

from binseg_gpu._losses.base import Fit, Scores
from binseg_gpu._losses.levels import SpreadLoss
from binseg_gpu._losses.means import between_squares, mean_and_squares
from binseg_gpu._losses.registry import register
from binseg_gpu._losses.spreads import (
    SPREAD_NOISE,
    Deviations,
    spread_gains,
    sum_held_out,
    sum_varying,
)
from binseg_gpu._losses.tile import Sides, Tile, shift_right
from binseg_gpu._losses.tuning import Tuning
from binseg_gpu._typing import Array, Namespace

LOG_TAU = math.log(math.tau)
#: An end point with less than this share of the weight may be too far from the mean to anchor it.
LIGHT_SHARE = 2.0**-26


@register
class MeanVarNorm(SpreadLoss):
    name = "meanvar_norm"
    known_elsewhere_as = ("normal",)
    parameter_names = ("mean", "var")
    # log σ − E log|difference| is γ / 2 (Euler's γ), and E loss − log σ is (1 + log 2π) / 2.
    spread_constant = 0.2886 + 1.4189
    tuning = Tuning(
        temporaries=22,
        candidate_seconds=7e-8,
        numba="scaled_squares",
        cuda_paths="MeanVarNorm",
        cuda_levels="MeanVarNorm",
    )

    def score(self, tile: Tile, sides: Sides) -> Scores:
        xp, weights = tile.xp, 1.0 if tile.weights is None else tile.weights
        # Each side is anchored at its outer end, so a constant side has a spread of exactly 0.
        first, last = tile.values[..., :1].copy(), tile.take_last(tile.values)
        has_light_end = tile.weights is not None and (
            xp.minimum(tile.weights[:, :1], tile.take_last(tile.weights))
            < LIGHT_SHARE * sides.total
        )
        if tile.weights is None or tile.library.is_known_true(lambda: not xp.any(has_light_end)):
            right_terms = tile.library.keep_where(tile.inside(), tile.values - last, 0.0)
            left_terms = tile.values
            left_terms -= first
            left_means = tile.cumsum(tile.weigh(left_terms))
            right_means = tile.sums_after(tile.weigh(right_terms))
            anchor_gaps, anchors = first - last, first
        else:
            left_terms, left_means, left_anchors = _sum_from_left(tile, sides, first, has_light_end)
            right_terms, right_means, right_anchors = _sum_from_right(
                tile, sides, last, has_light_end
            )
            anchors, anchor_gaps = tile.take_last(left_anchors), left_anchors - right_anchors
            del left_anchors, right_anchors
        # These were sums until now. Like the terms, they are relative to the anchors.
        left_means /= sides.left
        right_means /= sides.right

        # Welford's update: a point adds this × its squared distance from the mean before it joined.
        def welford_factor(so_far: Array) -> Array:
            return xp.where(so_far > 0, weights * (so_far / (so_far + weights)), 0.0)

        left_terms -= shift_right(xp, left_means)
        left_terms *= left_terms
        left_terms *= welford_factor(shift_right(xp, sides.left))
        right_terms -= right_means
        right_terms *= right_terms
        right_terms *= sides.map_right(welford_factor)
        left = tile.cumsum(left_terms, reuse=True)
        sums = Deviations(left, tile.sums_after(right_terms), tile.take_last(left))

        def explained(n_left: Array, n_right: Array, *terms: Array) -> Array:
            anchor_gap, left_mean, right_mean = terms
            contrast = anchor_gap + (left_mean - right_mean)
            return between_squares(contrast, n_left, n_right, n_left + n_right)

        gains = spread_gains(tile, sides, sums, explained, (anchor_gaps, left_means, right_means))
        gains *= 0.5
        parameters = (anchors + tile.take_last(left_means), sums.whole / sides.total)
        return Scores(gains, SPREAD_NOISE * sides.total, parameters)

    def fit(self, tile: Tile) -> Fit:
        xp, weight = tile.xp, tile.total_weight()
        means, squares = mean_and_squares(tile, weight)
        variances = squares / weight
        losses = weight / 2 * (xp.log(variances) + (LOG_TAU + 1))
        return Fit(sum_varying(xp, losses, variances, -xp.inf), (means, variances))

    def held_out(self, xp: Namespace, values: Array, parameters: tuple[Array, ...]) -> Array:
        means, variances = parameters
        residuals = values - means
        losses = (xp.log(variances) + LOG_TAU + residuals * residuals / variances) / 2
        return sum_held_out(xp, losses, residuals, variances)


def _sum_from_left(
    tile: Tile, sides: Sides, first: Array, has_light_end: Array
) -> tuple[Array, Array, Array]:
    """Give each point minus the previous anchor, and each left side's sum and anchor.

    In a row with a light end, the anchor is a rough mean of the side as soon as that varies, and
    the sum is carried over from one anchor to the next. Other rows keep their end as the anchor.
    """
    xp, values = tile.xp, tile.values
    is_reanchored = has_light_end & (tile.cumsum(xp.abs(values - first), reuse=True) > 0)
    anchors = xp.where(
        is_reanchored, tile.cumsum(tile.weigh(values), reuse=True) / sides.left, first
    )
    previous = xp.concatenate([first, anchors[..., :-1]], axis=-1)
    terms = tile.weigh(values - anchors) + shift_right(xp, sides.left) * (previous - anchors)
    return values - previous, tile.cumsum(terms, reuse=True), anchors


def _sum_from_right(
    tile: Tile, sides: Sides, last: Array, has_light_end: Array
) -> tuple[Array, Array, Array]:
    """The mirror image of `_sum_from_left`. Column j's right side begins at point j + 1."""
    xp = tile.xp
    values = xp.where(tile.inside(), tile.values, last)
    is_reanchored = has_light_end & (tile.sums_after(xp.abs(values - last)) > 0)
    anchors = xp.where(is_reanchored, tile.sums_after(tile.weigh(values)) / sides.right, last)
    joined = xp.concatenate([last, anchors[..., :-1]], axis=-1)  # the anchor once point j is in
    terms = tile.weigh(values - joined) + sides.map_right(lambda right: right * (anchors - joined))
    return values - anchors, tile.sums_after(terms), anchors
