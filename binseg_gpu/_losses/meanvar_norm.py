"""The normal likelihood: changes in the mean, the variance or both."""

import math

from binseg_gpu._losses.base import (
    REAL_NUMBERS,
    Fit,
    Kernels,
    Scores,
    SpreadLoss,
    register,
)
from binseg_gpu._losses.means import between_squares, mean_and_squares
from binseg_gpu._losses.spreads import (
    SPREAD_NOISE,
    Deviations,
    spread_gains,
    sum_held_out,
    sum_varying,
)
from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._typing import Array, Namespace

LOG_TAU = math.log(math.tau)
#: An end with less than this share of the weight may be too far from the mean to be an anchor.
LIGHT_SHARE = 2.0**-26


@register
class MeanVarNorm(SpreadLoss):
    name = "meanvar_norm"
    known_elsewhere_as = ("normal",)
    parameter_names = ("mean", "var")
    domain = REAL_NUMBERS
    deviation_power = 2
    auto_surcharge = 2
    # log(deviation) less the mean of log|difference|, and what a point's loss adds to the former.
    spread_constant = 0.2886 + 1.4189
    uses_ranks = False
    temporaries = 22
    candidate_seconds = 7e-8
    convex_gain = None
    kernels = Kernels(
        numba="scaled_squares", cuda_paths="MeanVarNorm", cuda_levels="MeanVarNorm", jax=None
    )

    def score(self, tile: Tile, sides: Sides) -> Scores:
        xp, weights = tile.xp, 1.0 if tile.weights is None else tile.weights
        # Each scan is anchored at its own end, so a constant side has exactly no spread.
        first, last = tile.values[..., :1].copy(), tile.last(tile.values)
        is_light = tile.weights is not None and (
            xp.minimum(tile.weights[:, :1], tile.last(tile.weights)) < LIGHT_SHARE * sides.total
        )
        if tile.weights is None or tile.library.can_tell(lambda: not xp.any(is_light)):
            falling = tile.library.keep_where(tile.inside(), tile.values - last, 0.0)
            rising = tile.values
            rising -= first
            left_means = tile.forward(tile.weigh(rising))
            right_means = tile.after(tile.weigh(falling))
            gaps, anchors = first - last, first
        else:
            rising, left_means, left_anchors = _sum_from_left(tile, sides, first, is_light)
            falling, right_means, right_anchors = _sum_from_right(tile, sides, last, is_light)
            anchors, gaps = tile.last(left_anchors), left_anchors - right_anchors
            del left_anchors, right_anchors
        left_means /= sides.left
        right_means /= sides.right

        # Welford's update: a point adds a share of its squared distance from those it joins.
        def share(joined: Array) -> Array:
            return xp.where(joined > 0, weights * (joined / (joined + weights)), 0.0)

        rising -= _delayed(xp, left_means)
        rising *= rising
        rising *= share(_delayed(xp, sides.left))
        falling -= right_means
        falling *= falling
        falling *= sides.of_right(share)
        left = tile.accumulate(rising)
        sums = Deviations(left, tile.after(falling), tile.last(left))

        def explained(before: Array, after: Array, gap: Array, left: Array, right: Array) -> Array:
            return between_squares(gap + (left - right), before, after, before + after)

        gains = spread_gains(tile, sides, sums, explained, (gaps, left_means, right_means))
        gains *= 0.5
        parameters = (anchors + tile.last(left_means), sums.whole / sides.total)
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
    tile: Tile, sides: Sides, first: Array, is_light: Array
) -> tuple[Array, Array, Array]:
    """Give each point less the anchor before it, and each left side's sum and anchor.

    In a row with a light end, the anchor is a rough mean of the side as soon as that varies, and
    the sum is carried over from one anchor to the next. Other rows keep their end as the anchor.
    """
    xp, values = tile.xp, tile.values
    moves = is_light & (tile.accumulate(xp.abs(values - first)) > 0)
    anchors = xp.where(moves, tile.accumulate(tile.weigh(values)) / sides.left, first)
    earlier = xp.concatenate([first, anchors[..., :-1]], axis=-1)
    terms = tile.weigh(values - anchors) + _delayed(xp, sides.left) * (earlier - anchors)
    return values - earlier, tile.accumulate(terms), anchors


def _sum_from_right(
    tile: Tile, sides: Sides, last: Array, is_light: Array
) -> tuple[Array, Array, Array]:
    """`_sum_from_left` for the right sides, which begin after their columns."""
    xp = tile.xp
    values = xp.where(tile.inside(), tile.values, last)
    moves = is_light & (tile.after(xp.abs(values - last)) > 0)
    anchors = xp.where(moves, tile.after(tile.weigh(values)) / sides.right, last)
    joined = xp.concatenate([last, anchors[..., :-1]], axis=-1)
    terms = tile.weigh(values - joined) + sides.of_right(lambda right: right * (anchors - joined))
    return values - anchors, tile.after(terms), anchors


def _delayed(xp: Namespace, array: Array) -> Array:
    """Each column's predecessor, and 0 for the first."""
    return xp.concatenate([xp.zeros_like(array[..., :1]), array[..., :-1]], axis=-1)
