"""What the two losses with a spread share.

A channel that is constant over a scanned segment is constant over its whole sequence, because
no cut may leave any other channel constant. So the segment alone tells which to leave out.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._losses.tile import Sides, Tile, sum_channels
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


def spread_gains(
    tile: Tile,
    sides: Sides,
    sums: Deviations,
    explained: Callable[..., Array],
    terms: tuple[Array, ...],
) -> Array:
    """Give the fall of weight × log(spread) at the cuts that could be the best.

    ``explained(left weight, right weight, *terms)`` is the whole deviation less those of the
    sides, found without subtracting. With it the fall is three terms, of which none is negative.
    """
    xp, right_weights, varies = tile.xp, sides.right, sums.whole > 0
    scales = sides.total / xp.where(varies, sums.whole, 1.0)

    def gains_of(left: Array, right: Array, whole: Array, scale: Array, *others: Array) -> Array:
        def divergence(deviations: Array, weight: Array) -> Array:
            ratio = xp.maximum(deviations / weight * scale, LEAST_RATIO)
            return weight * ((ratio - 1) - xp.log(ratio))

        spreads = divergence(left, others[0]) + divergence(right, others[1])
        return sum_channels(xp.where(whole > 0, explained(*others) * scale + spreads, 0.0))

    # The textbook formula is cheap, and good enough to tell which cuts could be the best.
    fits = _rough_fit(xp, sums.left, sides.left)
    fits += _rough_fit(xp, sums.right, right_weights)
    is_open = (sums.left > 0) & (sums.right > 0)
    if len(fits) > 1:
        fits = xp.where(varies, fits, 0.0)
        is_open = xp.all(is_open | ~varies, axis=0, keepdims=True) & xp.any(varies, axis=0)
    allowed = sides.allowed() & is_open[0]
    fits = tile.library.keep_where(allowed, sum_channels(fits), -xp.inf)
    best = tile.library.greatest(fits)
    size = xp.abs(best) + sides.total * sum_channels(1 + xp.abs(xp.log(scales)))
    allowed &= fits >= best - 2.0**-32 * size
    return tile.library.evaluate_where(
        allowed, gains_of, (*sums, scales, sides.left, right_weights, *terms)
    )


def _rough_fit(xp: Namespace, deviations: Array, weights: Array) -> Array:
    """−weight × log(spread), kept finite where there is no spread: that is a slow logarithm."""
    spreads = deviations / weights
    spreads += sys.float_info.min
    fits = xp.log(spreads)
    fits *= -weights
    return fits


def sum_varying(xp: Namespace, losses: Array, spreads: Array, if_none: Array) -> Array:
    """Add up the channels whose spread is not 0."""
    varies = spreads > 0
    return xp.where(xp.any(varies, axis=0), sum_channels(xp.where(varies, losses, 0.0)), if_none)


def sum_held_out(xp: Namespace, losses: Array, residuals: Array, spreads: Array) -> Array:
    """Add up the channels of held-out points. With no spread, the loss is its limit, ±∞."""
    limit = xp.where(xp.all(residuals == 0, axis=0), -xp.inf, xp.inf)
    return sum_varying(xp, losses, spreads, limit)
