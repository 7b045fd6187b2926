"""The terms of the seeded search, which all its forms keep.

The functions take numbers or arrays, so that Numba compiles them as they are.
``kernels/seeded/rules.cuh`` restates them.
"""

from typing import Any, NamedTuple

import numpy as np

from binseg_gpu._offsets import interleave
from binseg_gpu._typing import Floats, Ints

#: The narrowest seeds have this many points, or this many times the minimum length.
LEAST_SEED, SEED_LENGTHS = 8, 4
#: A new segment spans at most this many gaps between candidates: those of two old segments.
SPAN = 12
#: For a given number of segments, a round can move this many cuts past any one place.
SLACK = 7
#: A model of more segments then also chooses among its own cuts, which spans more of them.
LEAST_COARSE = 3
#: In these first rounds the price may fall. Later it only rises, so that the search ends.
FREE_ROUNDS = 6
#: The search ends here even if it could go on, which bounds its time.
MOST_ROUNDS = 40
#: A spike lies beyond this many times the gap between the middle two of its four neighbours too,
#: which the top of a smooth peak does not.
ROUGHNESS = 2.0
#: A trend is a polynomial of up to this degree.
DEGREE = 3
#: A correlation counts less this many standard errors, so that independent noise is seldom charged.
DOUBT = 1.5
#: Steps that are fitted to correlated noise hide its correlation. This makes up for dense ones.
HIDDEN = 40.0
#: Rare steps of 1, with a variance of v, have the tails of a variance of 1 / (GRAIN log 1/v).
GRAIN = 1.7
TINY = 2.0**-1022
#: The units that a change is charged beyond the logarithm of its room.
BASE = 3.7
#: In place of a number of changes, where the price decides.
PRICED = -1


class Terms(NamedTuple):
    """What is known of each sequence beforehand. A unit is the loss that noise gains from a cut."""

    points: Any
    changes: Any  # the number that is wanted, or `PRICED`
    threshold: Any  # a seed must gain more
    least_price: Any
    first_unit: Any  # from the differences of neighbours
    least_unit: Any
    grain: Any  # the square of the least step, under a loss of squares
    per_loss: Any  # a model's loss times this, and its squares times the next, make its scatter
    per_square: Any
    channels: Any  # those that vary
    degrees: Any  # the independent parameters that a change moves
    repeats: Any  # the parameters that move along with each of those
    cap: Any  # correlation raises a price no further


class Scatter(NamedTuple):
    """What a model leaves unexplained. Residuals are in units of each segment's own noise."""

    loss: Any
    squares: Any  # of the residuals
    steps: Any  # the squared differences of neighbouring residuals within segments


class Found(NamedTuple):
    """The changes of some sequences."""

    offsets: Ints  # (sequences + 1,), of their segments
    ends: Ints  # of each segment, in its own sequence
    prices: Floats

    def fill_in(self, sequences: Ints, others: "Found") -> "Found":
        """Give ``sequences``, which have no segments here, those of ``others``."""
        offsets, index = interleave(self.offsets, sequences, others.offsets)
        prices = self.prices.copy()
        prices[sequences] = others.prices
        return Found(offsets, np.append(self.ends, others.ends)[index], prices)


def charge(terms: Terms, changes: Any) -> Any:
    """The units that a change must gain. The denser the changes, the fewer places each could be."""
    alone = 2 * np.log(terms.points / np.maximum(changes, 1.0)) + BASE
    return terms.repeats * with_degrees(alone, terms.degrees)


def with_degrees(units: Any, degrees: Any) -> Any:
    """What a χ² of so many degrees passes about as rarely as one of one degree passes ``units``."""
    return units + (degrees - 1) + np.sqrt(2 * (degrees - 1) * units)


def first_price(terms: Terms, changes: Any) -> Any:
    return np.maximum(charge(terms, changes) * terms.first_unit, terms.least_price)


def next_price(terms: Terms, changes: Any, scatter: Scatter) -> Any:
    """Price a change by the size and the correlation of a model's own residuals."""
    units, points = charge(terms, changes), terms.points
    total = terms.per_loss * scatter.loss + terms.per_square * scatter.squares
    # A cut takes up more than one degree of freedom, since its place was chosen too.
    unit = total / (terms.channels * np.maximum(points - 1 - 3 * changes, 1.0))
    # Noise that rarely moves by a whole step has longer runs than its variance would suggest.
    unit = np.maximum(unit, terms.grain / (GRAIN * np.log(terms.grain / (unit + TINY) + 12)))
    # Few residuals tell the noise badly. This is the likelihood ratio where it is unknown.
    freedom = terms.channels * np.maximum(points - 1 - 2 * changes, 1.0)
    price = np.maximum(
        units * np.maximum(unit, terms.least_unit), total * (np.exp(units / freedom) - 1)
    )
    raised = np.minimum(price * inflation(points, changes, scatter), terms.cap)
    return np.maximum(np.maximum(price, raised), terms.least_price)


def inflation(points: Any, changes: Any, scatter: Scatter) -> Any:
    """By how much the variance of a long mean exceeds that under independent noise."""
    is_perfect = scatter.squares <= 0
    seen = 1 - (scatter.steps + 2 * is_perfect) / (2 * (scatter.squares + is_perfect))
    seen = np.maximum(seen, 0.0)
    sure = np.maximum(seen - DOUBT * (1 - seen * seen) / np.sqrt(points), 0.0)
    memory = 1 / np.maximum(1 - sure, 1 / points)
    return (1 + sure) * memory * (1 + HIDDEN * sure * sure * memory * changes / points)


def tolerance(total: Any, price: Any) -> Any:
    """Two penalised losses that differ by no more are equal but for rounding."""
    return 2.0**-44 * np.abs(total) + 2.0**-30 * price


def has_fallen(total: Any, loss: Any, segments: Any, price: Any) -> Any:
    """Whether a round's total is below that of the model before it, by more than sums round."""
    return total < loss + price * segments - tolerance(total, price) * (1 + segments / 32)
