"""Two-sample tests by rank, which hold whatever the distribution of the noise.

A row of a `Window` has the points on the two sides of one cut. A test gives its *level*: the χ²
with one degree of freedom that is as rare as its result, if the points are in a random order.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._offsets import lengths_of, run_numbers
from binseg_gpu._typing import Floats, Ints

#: The χ² of a p-value near 10⁻⁴ is −2 log p, less this.
_TAIL_OFFSET = 3.3


class Window(NamedTuple):
    values: Floats  # (rows, width), each padded with at least one infinity
    lefts: Ints  # the points before the cut
    sizes: Ints

    @property
    def shorter(self) -> Ints:
        return np.asarray(np.minimum(self.lefts, self.sizes - self.lefts))

    def extremes(self) -> tuple[Floats, Floats]:
        """The least and the greatest values, each as (2, rows) for the left and the right side."""
        firsts = np.arange(0, self.values.size, self.values.shape[1])
        bounds = np.stack([firsts, firsts + self.lefts, firsts + self.sizes], axis=1).reshape(-1)
        lows, highs = (
            pick.reduceat(self.values.reshape(-1), bounds).reshape(-1, 3).T[:2]
            for pick in (np.minimum, np.maximum)
        )
        return lows, highs


class Ranking(NamedTuple):
    """The distinct values of each row of a window, in rising order, end to end."""

    firsts: Ints  # where each row begins
    rows: Ints
    values: Floats
    up_to: Ints  # the points of the row that are no greater than the value
    left_up_to: Ints  # those of them before the cut


def rank(window: Window) -> Ranking:
    count, width = window.values.shape
    is_left = np.argsort(window.values, axis=1) < window.lefts[:, None]
    left_up_to = np.cumsum(is_left, axis=1, dtype=np.int64)
    ordered, is_last = np.sort(window.values, axis=1), np.zeros((count, width), np.bool_)
    np.less(ordered[:, :-1], ordered[:, 1:], out=is_last[:, :-1])
    index = np.flatnonzero(is_last)
    offsets = np.searchsorted(index, width * np.arange(count + 1))
    rows = run_numbers(lengths_of(offsets))
    up_to = index + 1 - width * rows
    return Ranking(offsets[:-1], rows, ordered.take(index), up_to, left_up_to.take(index))


def threshold_test(window: Window, ranking: Ranking) -> tuple[Floats, Floats]:
    """Fisher's exact test at the threshold that best tells the sides apart.

    It sees what a sum of ranks cannot: a few points beyond all others, or a change in one tail.
    Also give the two values between which the threshold lies, as (2, rows).
    """
    lefts, sizes = window.lefts[ranking.rows], window.sizes[ranking.rows]
    low_left, low_right = ranking.left_up_to, ranking.up_to - ranking.left_up_to
    high_left = lefts - low_left
    log_ways = _log_choose(ranking.up_to, low_left) + _log_choose(sizes - ranking.up_to, high_left)
    least = np.minimum.reduceat(log_ways, ranking.firsts)
    best = np.flatnonzero(log_ways == least[ranking.rows])
    best = best[np.searchsorted(best, ranking.firsts)]
    a, b, c = low_left[best], low_right[best], high_left[best]
    d = window.sizes - (a + b + c)
    # Each more extreme table is less likely by at least this factor, which bounds their sum.
    decay = np.minimum(b * c / ((a + 1) * (d + 1)), a * d / ((b + 1) * (c + 1)))
    log_p = least - _log_choose(window.sizes, window.lefts) + np.log(2 / (1 - decay))
    return level_of(log_p), ranking.values.take([best, best + 1], mode="clip")


def score_tests(window: Window, ranking: Ranking) -> Floats:
    """The χ² of Wilcoxon's test for a shift and of Mood's for a change of spread, as (2, rows).

    Tied points share the mean of their scores. The variances are those without ties, which are
    greater: a short run of a rare value would otherwise seem rarer than it is.
    """
    firsts, lefts, sizes = ranking.firsts, window.lefts, window.sizes.astype(np.float64)
    tied, left_tied = (np.diff(counts, prepend=0) for counts in (ranking.up_to, ranking.left_up_to))
    tied[firsts], left_tied[firsts] = ranking.up_to[firsts], ranking.left_up_to[firsts]
    centred = ranking.up_to - (tied + sizes[ranking.rows]) / 2
    shifts = np.add.reduceat(left_tied * centred, firsts)
    spreads = np.add.reduceat(left_tied * (centred * centred + (tied * tied - 1) / 12), firsts)
    spreads -= lefts * (sizes * sizes - 1) / 12
    variances: Floats = lefts * (sizes - lefts) * (sizes + 1) / 12
    spread_variances = variances * np.maximum(sizes * sizes - 4, 1) / 15
    return np.array([shifts**2 / variances, spreads**2 / spread_variances])


def sign_test(window: Window, weights: Floats) -> Floats:
    """The χ² of the signs about the weighted median, in which precise points count for more.

    The padding has weights of 0. The test holds whether or not the weights tell the noise rightly.
    """
    values, lefts, sizes = window
    order = np.argsort(values, axis=1)
    below = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
    # Half of the weight may lie on each side of a gap. Both its ends are then medians.
    middles = [(below < below[:, -1:] * (0.5 + slack)).sum(axis=1) for slack in (-1e-9, 1e-9)]
    rows = np.arange(len(values))
    low, high = values[rows, order[rows, middles]][..., None]
    signs, scores = 1.0 * (values > low) - (values < high), np.sqrt(weights / below[:, -1:])

    def sums(terms: Floats) -> Floats:
        return np.asarray(NUMPY.sum_rows(terms, sizes[:, None]))

    is_left = np.arange(values.shape[1]) < lefts[:, None]
    scores *= is_left - sums(scores * is_left) / sums(scores)
    return (sums(scores * signs) ** 2 / sums(scores * scores))[:, 0]


def range_test(window: Window) -> Floats:
    """Test whether the shorter side spans too few ranks, as the readings of a stuck sensor do."""
    values, lefts, sizes = window
    shorter = window.shorter
    lows, highs = (np.where(lefts == shorter, a, b)[:, None] for a, b in window.extremes())
    spanned = ((values >= lows) & (values <= highs)).sum(axis=1)
    log_ways = np.log(sizes - spanned + 1) + _log_choose(spanned, shorter)
    return level_of(log_ways - _log_choose(sizes, shorter))


def best_moves(window: Window, thresholds: Floats, limits: Ints) -> tuple[Ints, Floats]:
    """Find the cut that best parts the points above the threshold from the others.

    Give how far it is from the window's cut, and how much it raises the level of `threshold_test`.
    ``limits`` has the farthest moves to the left and to the right, as (2, rows).
    """
    low_left = np.cumsum(window.values <= thresholds[:, None], axis=1, dtype=np.int64)
    sizes, rows = window.sizes[:, None], np.arange(len(thresholds))
    lefts = np.minimum(np.arange(1, low_left.shape[1] + 1), sizes)
    log_ways = _log_choose(lefts, low_left)
    log_ways += _log_choose(sizes - lefts, low_left[:, -1:] - low_left)
    moves = lefts - window.lefts[:, None]
    log_ways[(moves < -limits[0, :, None]) | (moves > limits[1, :, None])] = np.inf
    best = log_ways.argmin(axis=1)
    return moves[rows, best], 2 * (log_ways[rows, window.lefts - 1] - log_ways[rows, best])


def level_of(log_p: Floats) -> Floats:
    return -2 * log_p - _TAIL_OFFSET


def _log_choose(n: Ints, k: Ints) -> Floats:
    log_factorial = _log_factorials(1 << int(n.max() - 1).bit_length()).take
    return log_factorial(n) - (log_factorial(k) + log_factorial(n - k))


@cache
def _log_factorials(last: int) -> Floats:
    table = np.arange(last + 1.0)
    np.log(table[1:], out=table[1:])
    return np.cumsum(table, out=table)
