"""Means on either side of each cut, for the losses that have a mean."""

from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._typing import Array, Namespace

#: A sum of n terms moves a gain of zero by at most this times n times their squares' sum.
SQUARED_ROUNDING = 2.0**-102
#: From this size on, sums that drift along a row could round by enough to break a tie.
LONG_ROW = 1 << 13


def centre(tile: Tile) -> tuple[Array, Array]:
    """Give each row's heaviest value, and the rows less that. This uses up the tile's values.

    One of a row's own values takes off a large offset, and leaves a constant row at exactly 0.
    A point of little weight would not do, since it can lie any distance from the mean.
    """
    centred = tile.values
    if tile.weights is None:
        anchors = centred[..., :1].copy()
    else:
        anchors = tile.at(centred, tile.library.argmax(tile.weights))
    centred -= anchors
    return anchors, centred


def count_anchors(xp: Namespace, means: Array, firsts: Array | None) -> Array:
    """Give what to sum counts about. Rates, which always have weights, need their ``firsts``.

    An integer leaves counts exact, and one near the mean keeps errors small beside it. Only a
    value of its own leaves a constant rate at exactly 0.
    """
    if firsts is None:
        return xp.rint(means)
    is_own = (firsts != xp.rint(firsts)) & (firsts < 2 * means)
    return xp.where(is_own, firsts, xp.rint(means))


def side_means(tile: Tile, sides: Sides, centred: Array) -> tuple[Array, Array]:
    """Give the means on the left and on the right of each cut. This uses up ``centred``."""
    if tile.weights is None:
        left = tile.accumulate(centred)
        right = tile.last(left) - left
    else:
        centred *= tile.weights
        right = tile.after(centred)
        left = tile.accumulate(centred)
    left /= sides.left
    right /= sides.right
    return left, right


def between_squares(contrasts: Array, left: Array, right: Array, total: Array) -> Array:
    """The squares that a cut explains, from the difference of its means and the weights."""
    squares = contrasts * (left * (right / total))
    squares *= contrasts
    return squares


def squares_noise(tile: Tile, sides: Sides, centred: Array) -> Array:
    """The most that `between_squares` gives for a cut between equal means, per channel."""
    if sides.all_allowed:
        return tile.xp.zeros_like(centred[..., :1])
    return tile.total(centred * centred) * (SQUARED_ROUNDING * tile.sizes)


def mean_and_squares(tile: Tile, weight: Array) -> tuple[Array, Array]:
    """Give each row's mean and the sum of squared deviations from it."""
    anchors, deviations = centre(tile)
    shift = tile.total(deviations) / weight
    deviations -= shift
    deviations *= deviations
    return anchors + shift, tile.total(deviations)
