"""What the two losses with a spread share.

A channel that is constant over a scanned segment is constant over its whole sequence, because
no cut may leave any other channel constant. So the segment alone tells which to leave out.
"""

from typing import NamedTuple

from binseg_gpu._losses.tile import Sides, sum_channels
from binseg_gpu._typing import Array, Namespace

#: What rounding leaves of a gain of zero, per unit of weight.
SPREAD_NOISE = 2.0**-92
#: Keeps the logarithm finite where the ratio of two spreads underflows.
LEAST_RATIO = 2.0**-1020


class Deviations(NamedTuple):
    """Sums of squared or of absolute deviations, per channel."""

    left: Array
    right: Array
    whole: Array  # (channels, rows, 1)
    explained: Array  # whole - left - right, found without subtracting


def spread_gains(xp: Namespace, sides: Sides, sums: Deviations) -> tuple[Array, Array]:
    """Give the fall of weight × log(spread) at each cut, and which cuts are allowed.

    The fall is written as three terms of which none is negative.
    """
    varies = sums.whole > 0
    scale = sides.total / xp.where(varies, sums.whole, 1.0)

    def divergence(deviations: Array, weight: Array) -> Array:
        ratio = xp.maximum(deviations / weight * scale, LEAST_RATIO)
        return weight * ((ratio - 1) - xp.log(ratio))

    gains = sums.explained * scale + (
        divergence(sums.left, sides.left) + divergence(sums.right, sides.right)
    )
    open_cuts = (sums.left > 0) & (sums.right > 0)
    if gains.shape[0] == 1:
        return gains[0], sides.allowed & open_cuts[0]
    allowed = sides.allowed & xp.all(open_cuts | ~varies, axis=0) & xp.any(varies, axis=0)
    return sum_channels(xp.where(varies, gains, 0.0)), allowed


def sum_varying(xp: Namespace, losses: Array, spreads: Array, if_none: Array) -> Array:
    """Add up the channels whose spread is not 0."""
    varies = spreads > 0
    return xp.where(xp.any(varies, axis=0), sum_channels(xp.where(varies, losses, 0.0)), if_none)


def sum_held_out(xp: Namespace, losses: Array, residuals: Array, spreads: Array) -> Array:
    """Add up the channels of held-out points. With no spread, the loss is its limit, ±∞."""
    limit = xp.where(xp.all(residuals == 0, axis=0), -xp.inf, xp.inf)
    return sum_varying(xp, losses, spreads, limit)
