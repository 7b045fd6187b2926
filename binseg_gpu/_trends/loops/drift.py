"""Jumps in a level that is a random walk, as in Romano, Rigaill, Runge and Fearnhead (2022).

Kalman filters from both sides give each place a *score*: the jump there over its standard error.
Under noise alone the scores are a Markov chain. So what a set of jumps gains is a sum over its
segments, each of which needs only the scores at its two ends and their correlation.
"""

import math
from typing import NamedTuple

from binseg_gpu._detection.rules import MAX_SPAN
from binseg_gpu._trends.loops.work import TINY, Cut, Knots, Prices, Work

#: The walk's variance for a step, over the noise's, is tried from this down, by this factor.
_MAX_RATIO, _RATIO_FACTOR = 64.0, 2.5
#: Correlations below this are 0, since arithmetic on subnormal numbers is slow.
_NEGLIGIBLE = 1e-30
#: What rounding can leave of 1 − ρ².
_MIN_UNSHARED = 1e-14


class Walk(NamedTuple):
    """A model of the data less its jumps."""

    criterion: float  # −2 log likelihood, plus log n for each slope
    ratio: float  # the walk's variance for a step, over that of a point of mean weight
    correlation: float  # of the noise
    variance: float  # of the noise's innovations, at a weight of 1
    has_slope: bool


class Innovations(NamedTuple):
    """Sums of products of the filtered values (y), the values before (b) and the times (t)."""

    yy: float
    yb: float
    bb: float
    yt: float
    bt: float
    tt: float
    log_determinant: float


def innovations(work: Work, start: int, stop: int, channel: int, step: float) -> Innovations:
    """Filter `Work.fitted`, which has the data less its jumps. ``step`` is the walk's variance."""
    values, times, row = work.fitted, work.times, channel * work.points
    level, before, clock = values[row + start + 1], values[row + start], times[start + 1]
    doubt, product, logarithm = 1 / work.weights[start + 1], 1.0, 0.0
    yy = yb = bb = yt = bt = tt = 0.0
    for point in range(start + 2, stop):
        doubt += step * (times[point] - times[point - 1])
        inflation = 1 + doubt * work.weights[point]
        precision = work.weights[point] / inflation
        gain = doubt * precision
        doubt /= inflation
        y, b, t = (
            values[row + point] - level,
            values[row + point - 1] - before,
            times[point] - clock,
        )
        level, before, clock = level + gain * y, before + gain * b, clock + gain * t
        yy, yb, bb = yy + precision * y * y, yb + precision * y * b, bb + precision * b * b
        yt, bt, tt = yt + precision * y * t, bt + precision * b * t, tt + precision * t * t
        product *= inflation
        if product > 1e100:
            product, logarithm = 1.0, logarithm + math.log(product)
    return Innovations(yy, yb, bb, yt, bt, tt + TINY, logarithm + math.log(product))


def better_walk(
    best: Walk, yy: float, yb: float, bb: float, tried: Walk, n: int, channels: float
) -> Walk:
    """``tried`` has the part of the criterion that is known, and the most correlation allowed."""
    phi = min(max(yb / (bb + TINY), 0.0), tried.correlation)
    variance = max(yy - 2 * phi * yb + phi * phi * bb, 0.0) / (channels * (n - 2)) + TINY
    criterion = tried.criterion + channels * (
        n * math.log(variance) + tried.has_slope * math.log(n)
    )
    if criterion < best.criterion:
        return Walk(criterion, tried.ratio, phi, variance, tried.has_slope)
    return best


def fit_walk(work: Work, start: int, stop: int, channels: float, weight: float) -> Walk:
    """Choose by likelihood. ``channels`` are those that vary, and ``weight`` is the mean one."""
    n = stop - start
    white = correlated = Walk(math.inf, _MAX_RATIO, 0.0, TINY, False)
    # At the least ratio, the level is remembered across the whole sequence.
    ratio, least = _MAX_RATIO, 1 / (n * n)
    while ratio > least:
        yy = yb = bb = sloped_yy = sloped_yb = sloped_bb = known = 0.0
        for channel in range(work.channels):
            s = innovations(work, start, stop, channel, ratio / weight)
            yy, yb, bb, known = yy + s.yy, yb + s.yb, bb + s.bb, channels * s.log_determinant
            sloped_yy += s.yy - s.yt * (s.yt / s.tt)
            sloped_yb += s.yb - s.yt * (s.bt / s.tt)
            sloped_bb += s.bb - s.bt * (s.bt / s.tt)
        for has_slope in (False, True):
            if has_slope:
                yy, yb, bb = sloped_yy, sloped_yb, sloped_bb
            tried = Walk(known, ratio, 0.0, 0.0, has_slope)
            white = better_walk(white, yy, yb, bb, tried, n, channels)
            tried = Walk(known, ratio, 1 - 1 / n, 0.0, has_slope)
            correlated = better_walk(correlated, yy, yb, bb, tried, n, channels)
        ratio /= _RATIO_FACTOR
    # Both may describe the data well. The search then takes the one in which jumps show better.
    is_plausible = correlated.criterion < white.criterion - math.log(n)
    if is_plausible and visibility(correlated, n) > visibility(white, n):
        return correlated
    return white


def dispersion(walk: Walk) -> float:
    """What a jump at a given place gains from the noise alone, on average."""
    # The share of its level that the filter carries over a step, in the long run.
    memory = 1 + walk.ratio / 2 - math.sqrt(walk.ratio + walk.ratio * walk.ratio / 4)
    phi = walk.correlation
    return walk.variance * (1 + phi * memory) / ((1 - phi * phi) * (1 - phi * memory))


def visibility(walk: Walk, n: int) -> float:
    """What a jump of 1 gains, over the `dispersion`. Other changes limit it as the walk does."""
    return min(1 / math.sqrt(walk.ratio * (4 + walk.ratio)), n / 16) / dispersion(walk)


def fit_slopes(work: Work, start: int, stop: int, walk: Walk, weight: float) -> None:
    """Keep each channel's slope in `Work.messages`."""
    for channel in range(work.channels):
        work.messages[channel] = 0.0
        if walk.has_slope:
            s, phi = innovations(work, start, stop, channel, walk.ratio / weight), walk.correlation
            work.messages[channel] = (s.yt - phi * s.bt) / (s.tt * (1 - phi))


def filter_forward(work: Work, start: int, stop: int, channel: int, step: float) -> None:
    """Write the level at each point and its variance, from that point and those before it."""
    row, slope, scratch = channel * work.points, work.messages[channel], work.scratch
    level, doubt = work.values[row + start], 1 / work.weights[start]
    scratch[0], scratch[work.capacity] = level, doubt
    for point in range(start + 1, stop):
        run, weight = work.times[point] - work.times[point - 1], work.weights[point]
        level, doubt = level + slope * run, doubt + step * run
        doubt /= 1 + doubt * weight
        level += doubt * weight * (work.values[row + point] - level)
        scratch[point - start], scratch[work.capacity + point - start] = level, doubt


def draw(work: Work, knots: Knots, step: float, without_jumps: bool) -> None:
    """Write the smoothed level to `Work.fitted`, or else the data less that level's jumps."""
    for channel in range(work.channels):
        row, slope, total, before = channel * work.points, work.messages[channel], 0.0, 0.0
        for index in range(knots.first, knots.last):
            start, stop = work.knots[index], work.knots[index + 1]
            filter_forward(work, start, stop, channel, step)
            level = last = work.fitted[row + stop - 1] = work.scratch[stop - 1 - start]
            for point in range(stop - 2, start - 1, -1):
                run = work.times[point + 1] - work.times[point]
                own, doubt = (
                    work.scratch[point - start],
                    work.scratch[work.capacity + point - start],
                )
                level = own + doubt / (doubt + step * run) * (level - slope * run - own)
                work.fitted[row + point] = level
            if without_jumps:
                if index > knots.first:
                    total += level - before - slope * (work.times[start] - work.times[start - 1])
                for point in range(start, stop):
                    work.fitted[row + point] = work.values[row + point] - total
            before = last


def score_places(work: Work, start: int, stop: int, step: float) -> None:
    """Write each place's scores to `Work.cells`, and its link to the next to `Work.gains`.

    The link is the correlation of their scores. Both ends of the sequence have scores of 0.
    """
    work.gains[start] = 0.0
    for channel in range(work.channels):
        filter_forward(work, start, stop, channel, step)
        row, slope = channel * work.points, work.messages[channel]
        level, doubt = work.values[row + stop - 1], 1 / work.weights[stop - 1]
        work.cells[channel] = work.cells[(stop - start) * work.channels + channel] = 0.0
        later = 0.0
        for place in range(stop - 1, start, -1):
            run, at = work.times[place] - work.times[place - 1], place - 1 - start
            level, doubt = level - slope * run, doubt + step * run
            left_doubt = work.scratch[work.capacity + at]
            precision = 1 / math.sqrt(left_doubt + doubt)
            score = (level - work.scratch[at]) * precision
            work.cells[(place - start) * work.channels + channel] = score
            carried = 1 / (1 + (left_doubt + step * run) * work.weights[place])
            work.gains[place], later = carried * later / precision, precision
            weight = work.weights[place - 1]
            doubt /= 1 + doubt * weight
            level += doubt * weight * (work.values[row + place - 1] - level)


def correlation(work: Work, start: int, stop: int) -> float:
    """That of the scores at two places."""
    product = 1.0
    for place in range(start, stop):
        product *= work.gains[place]
        if product < _NEGLIGIBLE:
            return 0.0
    return product


def added_gain(work: Work, origin: int, start: int, stop: int, rho: float) -> float:
    """What a jump at ``stop`` adds to one at ``start``. Their sequence begins at ``origin``."""
    earlier, later = (start - origin) * work.channels, (stop - origin) * work.channels
    squares = 0.0
    for channel in range(work.channels):
        surprise = work.cells[later + channel] - rho * work.cells[earlier + channel]
        squares += surprise * surprise
    return squares / max(1 - rho * rho, _MIN_UNSHARED)


def segment_gain(work: Work, origin: int, start: int, stop: int) -> float:
    return added_gain(work, origin, start, stop, correlation(work, start, stop))


def best_cut(work: Work, origin: int, start: int, stop: int, prices: Prices) -> Cut:
    onward = 1.0
    for place in range(stop - 1, start - 1, -1):
        onward = onward * work.gains[place] if onward > _NEGLIGIBLE else 0.0
        work.scratch[place - start] = onward
    best, best_place, rho = -math.inf, start, 1.0
    for place in range(start + 1, stop - work.min_length + 1):
        rho = rho * work.gains[place - 1] if rho > _NEGLIGIBLE else 0.0
        gain = added_gain(work, origin, start, place, rho)
        gain += added_gain(work, origin, place, stop, work.scratch[place - start])
        if gain > best and place - start >= work.min_length:
            best, best_place = gain, place
    return Cut(best_place, True, best - added_gain(work, origin, start, stop, onward) - prices.jump)


def link_cells(work: Work, places: Knots) -> None:
    """Write the correlation across each cell to the second row of `Work.scratch`."""
    for index in range(places.first, places.last):
        rho = correlation(work, work.knots[index], work.knots[index + 1])
        work.scratch[work.capacity + index - places.first] = rho


def extend_partition(work: Work, places: Knots, number: int, prices: Prices) -> None:
    """Find the best last segment up to this place, after `link_cells`."""
    costs, rho = work.scratch, 1.0
    origin, stop = work.knots[places.first], work.knots[places.first + number]
    for earlier in range(number - 1, max(number - MAX_SPAN, 0) - 1, -1):
        start = work.knots[places.first + earlier]
        rho = rho * costs[work.capacity + earlier] if rho > _NEGLIGIBLE else 0.0
        if stop - start >= work.min_length:
            cost = costs[earlier] - added_gain(work, origin, start, stop, rho) + prices.jump
            if cost <= costs[number]:
                costs[number], work.links[number] = cost, 2 * earlier + 1
