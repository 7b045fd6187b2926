"""Means on either side of each cut, for the losses that have a mean."""

from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._typing import Array

#: A sum of n terms moves a gain of zero by at most this times n times their squares' sum.
SQUARED_ROUNDING = 2.0**-102


def mean_contrasts(tile: Tile, sides: Sides, centred: Array) -> tuple[Array, Array]:
    """Give the left mean less the right mean at each cut, and the mean of each row."""
    terms = tile.weigh(centred)
    before = tile.forward(terms)
    total = tile.last(before)
    if tile.weights is None:
        # Over a common denominator, so that the subtraction is exact for integers.
        numerators = before[..., :-1] * sides.total - total * sides.left
        contrasts = numerators / (sides.left * sides.right)
    else:
        contrasts = before[..., :-1] / sides.left - tile.backward(terms)[..., 1:] / sides.right
    return contrasts, total / sides.total


def between_squares(sides: Sides, contrasts: Array) -> Array:
    """The part of the sum of squares that each cut explains."""
    return contrasts * (sides.left * (sides.right / sides.total)) * contrasts


def squares_noise(tile: Tile, centred: Array) -> Array:
    """The most that `between_squares` gives for a cut between equal means, per channel."""
    return tile.total(centred * centred) * (SQUARED_ROUNDING * tile.sizes)


def mean_and_squares(tile: Tile, weight: Array) -> tuple[Array, Array]:
    """Give each row's mean and the sum of squared deviations from it."""
    anchors = tile.values[..., :1]
    centred = tile.values - anchors
    shift = tile.total(centred) / weight
    deviations = centred - shift
    return anchors + shift, tile.total(deviations * deviations)
