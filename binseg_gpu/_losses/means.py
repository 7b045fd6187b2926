"""Means on either side of each cut, for the losses that have a mean.

Values are summed relative to an *anchor*, a number near their mean, so that a large offset costs no
precision. A *contrast* is the mean on the left of a cut minus that on its right.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._typing import Array, Floats, Namespace

#: Rounding in a sum of n terms turns a gain of 0 into at most this × n × their sum of squares.
SQUARED_ROUNDING = 2.0**-102
#: Gains that differ by more than this share never tie, whatever their errors may be.
_MAX_TIE_SLACK = 2.0**-30


class Means(NamedTuple):
    """The means of some segments, as anchors plus small shifts that keep their precision."""

    anchors: Floats
    shifts: Floats

    @property
    def values(self) -> Floats:
        return self.anchors + self.shifts


class ConvexGain(ABC):
    """A channel's gain, as a function that is convex in the left side's weight and sum.

    With it, a scan on NumPy skips most of a long segment. ``left`` and ``right`` are the weights
    of the two sides, and ``means`` are those of the whole segments.
    """

    #: A shorter segment is scanned whole. The slower a gain is to compute, the lower this is.
    min_skipping_size: ClassVar[int]

    @abstractmethod
    def exact(self, contrasts: Floats, left: Floats, right: Floats, means: Means) -> Floats:
        """Give the gains, without cancellation."""

    @abstractmethod
    def bracket(
        self, contrasts: Floats, margin: Floats, left: Floats, right: Floats, means: Means
    ) -> tuple[Floats, Floats]:
        """Bound each gain from below, and from above for any contrast within ``margin`` of it."""

    @abstractmethod
    def variances(self, means: Means) -> Floats:
        """Give the divisor that turns `between_squares` into roughly a small gain."""


def centre(tile: Tile) -> tuple[Array, Array]:
    """Give each row's heaviest value as its anchor, and the tile's values minus that, in place.

    Subtracting one of its values removes a large offset from a row, and makes a constant row 0.
    A point of little weight would not do, since it can lie any distance from the mean.
    """
    centred = tile.values
    if tile.weights is None:
        anchors = centred[..., :1].copy()
    else:
        anchors = tile.take_column(centred, tile.library.argmax(tile.weights))
    centred -= anchors
    return anchors, centred


def count_anchors(xp: Namespace, means: Array, firsts: Array | None) -> Array:
    """Give anchors for counts: the rounded means, since subtracting an integer is exact.

    Weighted values may be rates, which are fractions. Then ``firsts``, each row's first value, is
    the anchor unless it is far above the mean, so that a constant rate centres to exactly 0.
    """
    if firsts is None:
        return xp.rint(means)
    uses_first = (firsts != xp.rint(firsts)) & (firsts < 2 * means)
    return xp.where(uses_first, firsts, xp.rint(means))


def side_means(tile: Tile, sides: Sides, centred: Array) -> tuple[Array, Array]:
    """Give the means on the left and on the right of each cut. This overwrites ``centred``."""
    if tile.weights is None:
        left = tile.cumsum(centred, reuse=True)
        right = tile.take_last(left) - left
    else:
        centred *= tile.weights
        right = tile.sums_after(centred)
        left = tile.cumsum(centred, reuse=True)
    left /= sides.left
    right /= sides.right
    return left, right


def between_squares(contrasts: Array, left: Array, right: Array, total: Array) -> Array:
    """The between-group sum of squares of a cut, from its contrast and the sides' weights."""
    squares = contrasts * (left * (right / total))
    squares *= contrasts
    return squares


def squares_error(tile: Tile, sides: Sides, centred: Array) -> Array:
    """Bound what rounding makes of `between_squares` for a cut between equal means, per channel."""
    if sides.all_allowed:
        return tile.xp.zeros_like(centred[..., :1])
    return tile.weighted_sum(centred * centred) * (SQUARED_ROUNDING * tile.sizes)


def merge_near_ties(tile: Tile, gains: Array, errors: Array) -> Array:
    """Make the gains tie that are within their rounding error of the best, if that is slight."""
    best = tile.library.row_max(gains)
    slack = tile.xp.minimum(errors, _MAX_TIE_SLACK * best)
    return tile.xp.where(gains >= best - slack, best, gains)


def mean_and_squares(tile: Tile, weight: Array) -> tuple[Array, Array]:
    """Give each row's mean and the sum of squared deviations from it."""
    anchors, deviations = centre(tile)
    shift = tile.weighted_sum(deviations) / weight
    deviations -= shift
    deviations *= deviations
    return anchors + shift, tile.weighted_sum(deviations)
