"""The gains and sums shared by the losses that fit a variance or a scale to each segment.

A channel that is constant over its whole sequence is left out of the loss. No cut may leave any
other channel constant on a side, so a segment alone shows which channels those are.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._losses.tile import Sides, Tile, sum_channels
from binseg_gpu._typing import Array, Namespace

#: The most that rounding error makes of a gain of zero, per unit of weight.
SPREAD_NOISE = 2.0**-92
#: Keeps the logarithm finite where the ratio of two spreads underflows.
MIN_RATIO = 2.0**-1020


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
    """Give the decrease of weight × log(spread) at the cuts that could be the best; else −∞.

    ``explained(left weight, right weight, *terms)`` is the whole deviation minus those of the
    sides, computed without that subtraction. The gain is then a sum of three non-negative terms.
    """
    xp, right_weights, varies = tile.xp, sides.right, sums.whole > 0
    scales = sides.total / xp.where(varies, sums.whole, 1.0)

    def gains_of(left: Array, right: Array, whole: Array, scale: Array, *others: Array) -> Array:
        def divergence(deviations: Array, weight: Array) -> Array:
            ratio = xp.maximum(deviations / weight * scale, MIN_RATIO)
            return weight * ((ratio - 1) - xp.log(ratio))

        spreads = divergence(left, others[0]) + divergence(right, others[1])
        return sum_channels(xp.where(whole > 0, explained(*others) * scale + spreads, 0.0))

    # The textbook formula is cheap, and good enough to tell which cuts could be the best.
    fits = _textbook_term(xp, sums.left, sides.left)
    fits += _textbook_term(xp, sums.right, right_weights)
    both_vary = (sums.left > 0) & (sums.right > 0)
    if len(fits) > 1:
        fits = xp.where(varies, fits, 0.0)
        both_vary = xp.all(both_vary | ~varies, axis=0, keepdims=True) & xp.any(varies, axis=0)
    allowed = sides.allowed() & both_vary[0]
    fits = tile.library.keep_where(allowed, sum_channels(fits), -xp.inf)
    best = tile.library.row_max(fits)
    magnitude = xp.abs(best) + sides.total * sum_channels(1 + xp.abs(xp.log(scales)))
    allowed &= fits >= best - 2.0**-32 * magnitude
    return tile.library.evaluate_where(
        allowed, gains_of, (*sums, scales, sides.left, right_weights, *terms)
    )


def _textbook_term(xp: Namespace, deviations: Array, weights: Array) -> Array:
    """−weight × log(spread), kept finite where there is no spread, because log(0) is slow."""
    spreads = deviations / weights
    spreads += sys.float_info.min
    fits = xp.log(spreads)
    fits *= -weights
    return fits


def sum_varying(xp: Namespace, losses: Array, spreads: Array, if_none: Array) -> Array:
    """Add up the channels whose spread is not 0, or give ``if_none`` where all are constant."""
    varies = spreads > 0
    return xp.where(xp.any(varies, axis=0), sum_channels(xp.where(varies, losses, 0.0)), if_none)


def sum_held_out(xp: Namespace, losses: Array, residuals: Array, spreads: Array) -> Array:
    """Add up the channels of held-out points. With no spread, the loss is its limit, ±∞."""
    limit = xp.where(xp.all(residuals == 0, axis=0), -xp.inf, xp.inf)
    return sum_varying(xp, losses, spreads, limit)
