"""Binary segmentation straight from its definition: slow, in fractions and 90-digit logarithms."""

import math
from decimal import Context, Decimal
from fractions import Fraction
from functools import cache

DIGITS = Context(prec=90)
#: Far above the error of the logarithms, and far below any gain that a test makes.
ZERO = Fraction(1, 10**70)
SPREAD_LOSSES = ("meanvar_norm", "laplace", "covariance")


@cache
def log(value):
    return Fraction(DIGITS.ln(DIGITS.divide(Decimal(value.numerator), value.denominator)))


def median(values, weights):
    def deviation(centre):
        return sum(w * abs(x - centre) for x, w in zip(values, weights, strict=True))

    deviations = {x: deviation(x) for x in set(values)}
    least = min(deviations.values())
    best = [x for x in deviations if deviations[x] == least]
    return (min(best) + max(best)) / 2


def parameters_of(loss, values, weights, times):
    def average(terms):
        return sum(w * term for term, w in zip(terms, weights, strict=True)) / sum(weights)

    if loss == "linear":
        centre, middle = average(values), average(times)
        squares = average((t - middle) ** 2 for t in times)
        products = average((t - middle) * x for t, x in zip(times, values, strict=True))
        return centre, products / squares if squares else 0
    if loss in ("l1", "laplace"):
        centre = median(values, weights)
        spread = average(abs(x - centre) for x in values)
    else:
        centre = average(values)
        spread = average((x - centre) ** 2 for x in values)
    return (centre, spread) if loss in SPREAD_LOSSES else (centre,)


def point_loss(loss, x, centre, spread=None):
    if loss == "mean_norm":
        return (x - centre) ** 2
    if loss == "l1":
        return abs(x - centre)
    if loss == "poisson":
        return centre if x == 0 else math.inf if centre == 0 else centre - x * log(centre)
    if loss == "bernoulli":
        chance = centre if x else 1 - centre
        return -log(chance) if chance else math.inf
    if loss == "laplace":
        return log(2 * spread) + abs(x - centre) / spread
    return (log(Fraction(math.tau)) + log(spread) + (x - centre) ** 2 / spread) / 2


def eliminate(matrix, vector=None):
    """Gaussian elimination, which passes over pivots of 0. Give the pivots and the new vector."""
    rows = [[*row, x] for row, x in zip(matrix, vector or [0] * len(matrix), strict=True)]
    for j, pivot_row in enumerate(rows):
        for row in rows[j + 1 :] if pivot_row[j] else ():
            factor = row[j] / pivot_row[j]
            row[:] = [a - factor * b for a, b in zip(row, pivot_row, strict=True)]
    return [row[j] for j, row in enumerate(rows)], [row[-1] for row in rows]


def round_to_36_bits(gain):
    if gain == 0:
        return gain
    unit = Fraction(2) ** (math.frexp(gain)[1] - 36)
    return math.floor(gain / unit + Fraction(1, 2)) * unit


class Exact:
    """One sequence. Segments are ranges of fitted points; `rows` holds one list per point."""

    def __init__(self, rows, loss, min_length, weights=None, positions=None, validation=None):
        count = len(rows)
        self.loss = loss
        self.min_length = max(min_length, len(rows[0]) + 1) if loss == "covariance" else min_length
        self.times = [Fraction(t) for t in positions or range(count)]
        self.weights = [Fraction(w) for w in weights or [1] * count]
        self.rows = [None if any(map(math.isnan, r)) else [Fraction(x) for x in r] for r in rows]
        held = validation or [False] * count
        self.fitted = [i for i in range(count) if self.rows[i] and not held[i]]
        self.held = [i for i in range(count) if self.rows[i] and held[i]]
        self.owners = [self._owner(i, positions or range(count)) for i in range(count)]
        self.channels = range(len(rows[0]))
        self.parameters = cache(self._parameters)
        self.covariance = cache(self._covariance)
        self.counted = [
            c for c in self.channels if loss not in SPREAD_LOSSES or self._varies(c, 0, None)
        ]
        self.cost = cache(self._cost)
        self.gains = cache(self._gains)

    def _owner(self, point, positions):
        before = [j for j, i in enumerate(self.fitted) if i <= point][-1:]
        after = [j for j, i in enumerate(self.fitted) if i >= point][:1]
        here = Fraction(positions[point])
        return min(before + after, key=lambda j: abs(Fraction(positions[self.fitted[j]]) - here))

    def _covariance(self, start, stop):
        points, means = self.fitted[start:stop], [fit[0] for fit in self.parameters(start, stop)]
        total = sum(self.weights[i] for i in points)
        centred = [([x - m for x, m in zip(self.rows[i], means, strict=True)], i) for i in points]
        return [
            [sum(self.weights[i] * x[a] * x[b] for x, i in centred) / total for b in self.channels]
            for a in self.channels
        ]

    def _varies(self, channel, start, stop):
        if self.loss == "covariance":
            return eliminate(self.covariance(start, stop))[0][channel] > 0
        return len({self.rows[i][channel] for i in self.fitted[start:stop]}) > 1

    def _parameters(self, start, stop):
        points = self.fitted[start:stop]
        weights = [self.weights[i] for i in points]
        columns = [[self.rows[i][c] for i in points] for c in self.channels]
        times = [self.times[i] for i in points]
        return [parameters_of(self.loss, column, weights, times) for column in columns]

    def _loss_on(self, points, start, stop):
        fit = self.parameters(start, stop)
        if points and not self.counted:
            is_hit = all(self.rows[i][c] == fit[c][0] for i in points for c in self.channels)
            return -math.inf if is_hit else math.inf
        return sum(self.weights[i] * self._point_loss(i, start, stop) for i in points)

    def _point_loss(self, point, start, stop):
        fit, row = self.parameters(start, stop), self.rows[point]
        if self.loss == "linear":
            members = self.fitted[start:stop]
            middle = sum(self.weights[i] * self.times[i] for i in members)
            time = self.times[point] - middle / sum(self.weights[i] for i in members)
            return sum((x - m - slope * time) ** 2 for x, (m, slope) in zip(row, fit, strict=True))
        if self.loss == "covariance":
            centred = [x - mean for x, (mean, _) in zip(row, fit, strict=True)]
            pivots, errors = eliminate(self.covariance(start, stop), centred)
            return sum(point_loss("meanvar_norm", errors[c], 0, pivots[c]) for c in self.counted)
        return sum(point_loss(self.loss, row[c], *fit[c]) for c in self.counted)

    def _cost(self, start, stop):
        return self._loss_on(self.fitted[start:stop], start, stop)

    def held_out_cost(self, start, stop):
        return self._loss_on([i for i in self.held if start <= self.owners[i] < stop], start, stop)

    def candidates(self, size):
        return max(size - 2 * self.min_length + 1, 0)

    def _gains(self, start, stop):
        """The gain of each allowed cut."""
        cuts = range(start + self.min_length, stop - self.min_length + 1)
        if self.loss in SPREAD_LOSSES:
            cuts = [
                cut
                for cut in cuts
                if self.counted
                and all(
                    self._varies(c, start, cut) and self._varies(c, cut, stop) for c in self.counted
                )
            ]
        whole = self.cost(start, stop)
        gains = {cut: whole - self.cost(start, cut) - self.cost(cut, stop) for cut in cuts}
        return {cut: gain if gain > ZERO else 0 for cut, gain in gains.items()}

    def next_split(self, segments):
        """The start, cut and stop of the split that comes next, or None."""
        options = []
        for start, stop in segments:
            gains = self.gains(start, stop)
            best = max(gains.values(), default=0)
            for cut, gain in gains.items():
                if gain >= best * (1 - Fraction(1, 2**36)):
                    work = self.candidates(cut - start) + self.candidates(stop - cut)
                    distance = min(cut - start, stop - cut)
                    options.append((-round_to_36_bits(best), work, -distance, cut, start, stop))
        if not options:
            return None
        *_, cut, start, stop = min(options)
        return start, cut, stop

    def input_end(self, cut):
        return sum(owner < cut for owner in self.owners)
