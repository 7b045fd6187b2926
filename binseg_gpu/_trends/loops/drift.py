"""Jumps in a level that is a random walk, as in Romano, Rigaill, Runge and Fearnhead (2022).

Kalman filters from both sides give each place a *score*: the jump there over its standard error.
Under noise alone the scores are a Markov chain. So what a set of jumps gains is a sum over its
segments, each of which needs only the scores at its two ends and their correlation.

Each channel has its own walk, whose *diffusion* is its variance for a unit of time.
"""

import math
from typing import NamedTuple

from binseg_gpu._detection.rules import MAX_SPAN
from binseg_gpu._trends.loops.work import TINY, Cut, Knots, Penalties, Work

#: The walk's variance for a step, over the noise's, is tried from this down, by this factor.
_MAX_RATIO, _RATIO_FACTOR = 64.0, 2.5
#: Correlations below this are 0, since arithmetic on subnormal numbers is slow.
_NEGLIGIBLE = 1e-30
#: What rounding can leave of 1 − ρ².
_MIN_UNSHARED = 1e-14
#: What `Work.messages` has for each channel: its walk, what a jump gains from its noise, and the
#: correlation across the segment that a partition is trying.
_SLOPE, _DIFFUSION, DISPERSION, _RUNNING, _KEPT = range(5)
#: What `Work.cells` has for each place and channel: the score, its correlation with the next
#: place's, and for the cell of that number, the correlation across it.
_SCORE, _LINK, _ACROSS, _CELL = range(4)


class Walk(NamedTuple):
    """A model of the data less its jumps."""

    criterion: float  # −2 log likelihood, plus log n for a slope
    ratio: float  # the walk's variance for a step, over that of a point of mean weight
    correlation: float  # of the noise
    variance: float  # of the noise's innovations, at a weight of 1
    slope: float


class Innovations(NamedTuple):
    """Sums of products of the filtered values (y), the values before (b) and the times (t)."""

    yy: float
    yb: float
    bb: float
    yt: float
    bt: float
    tt: float
    log_determinant: float


def innovations(work: Work, start: int, stop: int, channel: int, diffusion: float) -> Innovations:
    """Filter `Work.fitted`, which has the data less its jumps."""
    values, times, row = work.fitted, work.times, channel * work.points
    level, before, clock = values[row + start + 1], values[row + start], times[start + 1]
    variance, product, logarithm = 1 / work.weights[start + 1], 1.0, 0.0
    yy = yb = bb = yt = bt = tt = 0.0
    for point in range(start + 2, stop):
        variance += diffusion * (times[point] - times[point - 1])
        inflation = 1 + variance * work.weights[point]
        precision = work.weights[point] / inflation
        gain = variance * precision
        variance /= inflation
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


def walk_of(s: Innovations, n: int, ratio: float, has_slope: bool, max_correlation: float) -> Walk:
    yy, yb, bb = s.yy, s.yb, s.bb
    if has_slope:
        yy, yb = yy - s.yt * (s.yt / s.tt), yb - s.yt * (s.bt / s.tt)
        bb -= s.bt * (s.bt / s.tt)
    phi = min(max(yb / (max(bb, 0.0) + TINY), 0.0), max_correlation)
    variance = max(yy - 2 * phi * yb + phi * phi * bb, 0.0) / (n - 2) + TINY
    criterion = n * math.log(variance) + s.log_determinant + has_slope * math.log(n)
    slope = (s.yt - phi * s.bt) / (s.tt * (1 - phi)) if has_slope else 0.0
    return Walk(criterion, ratio, phi, variance, slope)


def fit_walk(
    work: Work, start: int, stop: int, channel: int, mean_weight: float, stays_near: bool
) -> float:
    """Choose a channel's walk by likelihood, and keep it. Give its `dispersion`.

    With ``stays_near``, only the ratios about the present one are tried.
    """
    n = stop - start
    white = correlated = Walk(math.inf, _MAX_RATIO, 0.0, TINY, 0.0)
    # At the least ratio, the level is remembered across the whole sequence.
    ratio, least = _MAX_RATIO, 1 / (n * n)
    if stays_near:
        present = kept(work, channel, _DIFFUSION) * mean_weight
        ratio, least = (
            min(present * _RATIO_FACTOR**2, ratio),
            max(present / _RATIO_FACTOR**2.5, least),
        )
    while ratio > least:
        sums = innovations(work, start, stop, channel, ratio / mean_weight)
        for has_slope in (False, True):
            tried = walk_of(sums, n, ratio, has_slope, 0.0)
            white = tried if tried.criterion < white.criterion else white
            tried = walk_of(sums, n, ratio, has_slope, 1 - 1 / n)
            correlated = tried if tried.criterion < correlated.criterion else correlated
        ratio /= _RATIO_FACTOR
    # Both may describe the data well. The search then takes the one in which jumps show better.
    is_plausible = correlated.criterion < white.criterion - math.log(n)
    walk = (
        correlated if is_plausible and visibility(correlated, n) > visibility(white, n) else white
    )
    keep(work, channel, _SLOPE, walk.slope)
    keep(work, channel, _DIFFUSION, walk.ratio / mean_weight)
    return dispersion(walk)


def dispersion(walk: Walk) -> float:
    """What a jump at a given place gains from the noise alone, on average."""
    # The share of its level that the filter carries over a step, in the long run.
    memory = 1 + walk.ratio / 2 - math.sqrt(walk.ratio + walk.ratio * walk.ratio / 4)
    phi = walk.correlation
    return walk.variance * (1 + phi * memory) / ((1 - phi * phi) * (1 - phi * memory))


def visibility(walk: Walk, n: int) -> float:
    """What a jump of 1 gains, over the `dispersion`. Other changes limit it as the walk does."""
    return min(1 / math.sqrt(walk.ratio * (4 + walk.ratio)), n / 16) / dispersion(walk)


def keep(work: Work, channel: int, item: int, value: float) -> None:
    work.messages[_KEPT * channel + item] = value


def kept(work: Work, channel: int, item: int) -> float:
    return float(work.messages[_KEPT * channel + item])


def reset(work: Work) -> None:
    """Start from levels that stay where they are."""
    for channel in range(work.channels):
        for item in range(_KEPT):
            keep(work, channel, item, 1.0 * (item == DISPERSION))


def cell(work: Work, number: int, channel: int) -> int:
    """The index in `Work.cells` of a place, counted from its sequence's start."""
    return _CELL * (number * work.channels + channel)


def filter_forward(work: Work, start: int, stop: int, channel: int) -> None:
    """Write the level at each point and its variance, from that point and those before it."""
    row, scratch = channel * work.points, work.scratch
    slope, diffusion = kept(work, channel, _SLOPE), kept(work, channel, _DIFFUSION)
    level, variance = work.values[row + start], 1 / work.weights[start]
    scratch[0], scratch[work.capacity] = level, variance
    for point in range(start + 1, stop):
        run, weight = work.times[point] - work.times[point - 1], work.weights[point]
        level, variance = level + slope * run, variance + diffusion * run
        variance /= 1 + variance * weight
        level += variance * weight * (work.values[row + point] - level)
        scratch[point - start], scratch[work.capacity + point - start] = level, variance


def draw(work: Work, knots: Knots, without_jumps: bool) -> None:
    """Write the smoothed level to `Work.fitted`, or else the data less that level's jumps."""
    for channel in range(work.channels):
        row, total, before = channel * work.points, 0.0, 0.0
        slope, diffusion = kept(work, channel, _SLOPE), kept(work, channel, _DIFFUSION)
        for index in range(knots.first, knots.last):
            start, stop = work.knots[index], work.knots[index + 1]
            filter_forward(work, start, stop, channel)
            level = last = work.fitted[row + stop - 1] = work.scratch[stop - 1 - start]
            for point in range(stop - 2, start - 1, -1):
                run, filtered = (
                    work.times[point + 1] - work.times[point],
                    work.scratch[point - start],
                )
                variance = work.scratch[work.capacity + point - start]
                share = variance / (variance + diffusion * run)
                level = work.fitted[row + point] = filtered + share * (
                    level - slope * run - filtered
                )
            if without_jumps:
                if index > knots.first:
                    total += level - before - slope * (work.times[start] - work.times[start - 1])
                for point in range(start, stop):
                    work.fitted[row + point] = work.values[row + point] - total
            before = last


def score_places(work: Work, start: int, stop: int, common: float) -> None:
    """Write each place's scores, at a ``common`` dispersion. Both ends have scores of 0."""
    cells = work.cells
    for channel in range(work.channels):
        filter_forward(work, start, stop, channel)
        slope, diffusion = kept(work, channel, _SLOPE), kept(work, channel, _DIFFUSION)
        row, scale = channel * work.points, math.sqrt(common / kept(work, channel, DISPERSION))
        level, variance, later = work.values[row + stop - 1], 1 / work.weights[stop - 1], 0.0
        first, last = cell(work, 0, channel), cell(work, stop - start, channel)
        cells[first + _SCORE] = cells[first + _LINK] = cells[last + _SCORE] = 0.0
        for place in range(stop - 1, start, -1):
            run, at = work.times[place] - work.times[place - 1], cell(work, place - start, channel)
            level, variance = level - slope * run, variance + diffusion * run
            left_variance = work.scratch[work.capacity + place - 1 - start]
            precision = 1 / math.sqrt(left_variance + variance)
            cells[at + _SCORE] = (level - work.scratch[place - 1 - start]) * precision * scale
            carried = 1 / (1 + (left_variance + diffusion * run) * work.weights[place])
            cells[at + _LINK], later = carried * later / precision, precision
            weight = work.weights[place - 1]
            variance /= 1 + variance * weight
            level += variance * weight * (work.values[row + place - 1] - level)


def onward(work: Work, rho: float, place: int, channel: int) -> float:
    """Extend a correlation by one place. From here on, places count from their sequence's start."""
    return rho * work.cells[cell(work, place, channel) + _LINK] if rho > _NEGLIGIBLE else 0.0


def correlation(work: Work, start: int, stop: int, channel: int) -> float:
    """That of the scores at two places."""
    rho = 1.0
    for place in range(start, stop):
        rho = onward(work, rho, place, channel)
        if not rho:
            break
    return rho


def added_gain(work: Work, start: int, stop: int, channel: int, rho: float) -> float:
    """What a jump at ``stop`` adds to one at ``start``."""
    earlier, later = cell(work, start, channel), cell(work, stop, channel)
    surprise = work.cells[later + _SCORE] - rho * work.cells[earlier + _SCORE]
    return float(surprise * surprise / max(1 - rho * rho, _MIN_UNSHARED))


def segment_gain(work: Work, origin: int, start: int, stop: int) -> float:
    """``origin`` is the sequence's start, and the others are places in the chunk."""
    gain, first, last = 0.0, start - origin, stop - origin
    for channel in range(work.channels):
        gain += added_gain(work, first, last, channel, correlation(work, first, last, channel))
    return gain


def best_cut(work: Work, origin: int, start: int, stop: int, penalties: Penalties) -> Cut:
    first, last, scratch = start - origin, stop - origin, work.scratch
    for place in range(first, last):
        scratch[place] = 0.0
    for channel in range(work.channels):
        rho = 1.0
        for place in range(last - 1, first, -1):
            rho = onward(work, rho, place, channel)
            scratch[place] += added_gain(work, place, last, channel, rho)
        rho = 1.0
        for place in range(first + 1, last):
            rho = onward(work, rho, place - 1, channel)
            scratch[place] += added_gain(work, first, place, channel, rho)
    best = first + work.min_length
    for place in range(best, last - work.min_length + 1):
        if scratch[place] > scratch[best]:
            best = place
    gain = scratch[best] - segment_gain(work, origin, start, stop)
    return Cut(origin + best, True, gain - penalties.jump)


def link_cells(work: Work, places: Knots) -> None:
    origin = work.knots[places.first]
    for index in range(places.first, places.last):
        start, stop = work.knots[index] - origin, work.knots[index + 1] - origin
        for channel in range(work.channels):
            at = cell(work, index - places.first, channel)
            work.cells[at + _ACROSS] = correlation(work, start, stop, channel)


def extend_partition(work: Work, places: Knots, number: int, penalties: Penalties) -> None:
    """Find the best last segment up to this place, after `link_cells`."""
    costs, origin = work.scratch, work.knots[places.first]
    stop = work.knots[places.first + number] - origin
    for earlier in range(number - 1, max(number - MAX_SPAN, 0) - 1, -1):
        start, cost = work.knots[places.first + earlier] - origin, costs[earlier] + penalties.jump
        for channel in range(work.channels):
            rho = 1.0 if earlier == number - 1 else kept(work, channel, _RUNNING)
            rho = (
                rho * work.cells[cell(work, earlier, channel) + _ACROSS]
                if rho > _NEGLIGIBLE
                else 0.0
            )
            keep(work, channel, _RUNNING, rho)
            cost -= added_gain(work, start, stop, channel, rho)
        if stop - start >= work.min_length and cost <= costs[number]:
            costs[number], work.links[number] = cost, 2 * earlier + 1
