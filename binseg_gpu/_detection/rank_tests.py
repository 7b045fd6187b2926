"""Two-sample tests by rank, which hold whatever the distribution of the noise.

A row of a `Window` has the points on the two sides of one cut. A test gives the χ² with one
degree of freedom that is as rare as its result, if the points are in a random order.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from binseg_gpu._offsets import lengths_of, run_numbers
from binseg_gpu._typing import Bools, Floats, Ints

#: The χ² of a p-value near 10⁻⁴ is −2 log p, less this.
_TAIL_OFFSET = 3.3


class Window(NamedTuple):
    values: Floats  # (rows, width), each padded with at least one infinity
    lefts: Ints  # the points before the cut
    sizes: Ints

    @property
    def shorter(self) -> Ints:
        return np.asarray(np.minimum(self.lefts, self.sizes - self.lefts))

    def in_shorter(self) -> Bools:
        """Mark the points of the shorter side, which is the left one if the two are equal."""
        columns, is_left = np.arange(self.values.shape[1]), self.lefts == self.shorter
        firsts, stops = np.where(is_left, [0 * self.lefts, self.lefts], [self.lefts, self.sizes])
        return np.asarray((columns >= firsts[:, None]) & (columns < stops[:, None]))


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
    log_ways = log_choose(ranking.up_to, low_left) + log_choose(sizes - ranking.up_to, high_left)
    least = np.minimum.reduceat(log_ways, ranking.firsts)
    best = np.flatnonzero(log_ways == least[ranking.rows])
    best = best[np.searchsorted(best, ranking.firsts)]
    a, b, c = low_left[best], low_right[best], high_left[best]
    d = window.sizes - (a + b + c)
    # Each more extreme table is less likely by at least this factor, which bounds their sum.
    decay = np.minimum(b * c / ((a + 1) * (d + 1)), a * d / ((b + 1) * (c + 1)))
    log_p = least - log_choose(window.sizes, window.lefts) + np.log(2 / (1 - decay))
    return chi2_of(log_p), ranking.values.take([best, best + 1], mode="clip")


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


def sign_profile(window: Window, weights: Floats) -> Floats:
    """The χ² of the signs about the weighted median, in which precise points count for more.

    Column j has that of a cut after point j. The padding has weights of 0. The test holds
    whether or not the weights tell the noise rightly.
    """
    values = window.values
    order = np.argsort(values, axis=1)
    below = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
    # Half of the weight may lie on each side of a gap. Both its ends are then medians.
    middles = [(below < below[:, -1:] * (0.5 + slack)).sum(axis=1) for slack in (-1e-9, 1e-9)]
    rows = np.arange(len(values))
    low, high = values[rows, order[rows, middles]][..., None]
    signs, scores = 1.0 * (values > low) - (values < high), np.sqrt(weights / below[:, -1:])
    sums, totals, squares = np.cumsum([scores * signs, scores, scores * scores], axis=2)
    shares = totals / totals[:, -1:]
    variances = squares * (1 - shares) ** 2 + (squares[:, -1:] - squares) * shares**2
    contrasts = sums - shares * sums[:, -1:]
    return np.asarray(contrasts**2 / np.where(variances > 0, variances, np.inf))


def range_test(window: Window) -> Floats:
    """Test whether the shorter side spans too few ranks, as the readings of a stuck sensor do."""
    (values, _, sizes), shorter, inside = window, window.shorter, window.in_shorter()
    lows = np.where(inside, values, np.inf).min(axis=1, keepdims=True)
    highs = np.where(inside, values, -np.inf).max(axis=1, keepdims=True)
    spanned = ((values >= lows) & (values <= highs)).sum(axis=1)
    log_ways = np.log(sizes - spanned + 1) + log_choose(spanned, shorter)
    return chi2_of(log_ways - log_choose(sizes, shorter))


def far_points(window: Window, ranking: Ranking) -> tuple[Ints, Floats]:
    """Count each side's points that are nearer to its median than to the other's, as (2, rows).

    Also give how far those of the shorter side are from the other median, at the least.
    """
    below = np.array([ranking.left_up_to, ranking.up_to - ranking.left_up_to])
    sides = np.array([window.lefts, window.sizes - window.lefts])[:, ranking.rows]
    lower = np.add.reduceat(2 * below < sides, ranking.firsts, axis=1, dtype=np.int64)
    left, right = ranking.values[ranking.firsts + lower][..., None]
    columns = np.arange(window.values.shape[1])
    is_left = columns < window.lefts[:, None]
    distances = np.where(is_left, right - window.values, window.values - left)
    distances *= np.sign(right - left)
    # On a grid, a point can lie exactly halfway but for rounding.
    is_far = (distances > 0.5001 * abs(right - left)) & (columns < window.sizes[:, None])
    n_left = (is_far & is_left).sum(axis=1)
    least = np.where(is_far & window.in_shorter(), distances, np.inf).min(axis=1)
    return np.array([n_left, is_far.sum(axis=1) - n_left]), least


def threshold_profile(window: Window, thresholds: Floats) -> Floats:
    """In column j, the χ² of `threshold_test` for a cut after point j, less a constant."""
    low_left = np.cumsum(window.values <= thresholds[:, None], axis=1, dtype=np.int64)
    sizes = window.sizes[:, None]
    lefts = np.minimum(np.arange(1, low_left.shape[1] + 1), sizes)
    log_ways = log_choose(lefts, low_left) + log_choose(sizes - lefts, low_left[:, -1:] - low_left)
    return -2 * log_ways


def best_moves(profiles: Floats, sides: Ints, limits: Ints) -> tuple[Ints, Floats]:
    """Give how far the highest place of each profile is from the cut, and how much higher it is.

    ``limits`` has the farthest moves to the left and to the right, as (2, rows) like ``sides``.
    """
    moves, rows = np.arange(1, profiles.shape[1] + 1) - sides[0, :, None], np.arange(len(profiles))
    left, right = np.minimum(limits, sides - 1)[..., None]
    best = np.where((moves >= -left) & (moves <= right), profiles, -np.inf).argmax(axis=1)
    return moves[rows, best], profiles[rows, best] - profiles[rows, sides[0] - 1]


def chi2_of(log_p: Floats) -> Floats:
    return -2 * log_p - _TAIL_OFFSET


def log_choose(n: Ints, k: Ints) -> Floats:
    log_factorial = _log_factorials(1 << int(n.max() - 1).bit_length()).take
    return log_factorial(n) - (log_factorial(k) + log_factorial(n - k))


@cache
def _log_factorials(last: int) -> Floats:
    table = np.arange(last + 1.0)
    np.log(table[1:], out=table[1:])
    return np.cumsum(table, out=table)
