"""One segment's fit and best cut from the definitions, in 200-digit arithmetic."""

from decimal import Context, Decimal, localcontext
from itertools import accumulate
from math import inf, tau

DIGITS = Context(prec=200)
#: Logarithms are the slow part, and the gains that tests compare keep 30 of these digits.
LOG_DIGITS = Context(prec=70)


def fit(loss, values, weights):
    """The loss of `values`, (channels, points), and its parameters, (parameters, channels)."""
    with localcontext(DIGITS):
        sums = [_prefix_sums(row, weights)[-1] for row in values]
        counted = [whole for row, whole in zip(values, sums, strict=True) if _counts(loss, row)]
        total = float(sum(_loss(loss, *whole) for whole in counted)) if counted else -inf
        means = [float(first / weight) for weight, first, _ in sums]
        variances = [
            float(_squares(*whole) / whole[0]) if row.min() < row.max() else 0.0
            for row, whole in zip(values, sums, strict=True)
        ]
    return total, [means, variances] if loss == "meanvar_norm" else [means]


def best_cut(loss, values, weights, min_segment_length):
    """The left size, 0 if no cut is allowed, and the greatest gain."""
    size = values.shape[1]
    rows = [row for row in values if _counts(loss, row)]
    lefts = [
        left
        for left in range(min_segment_length, size - min_segment_length + 1)
        if rows and all(_counts(loss, row[:left]) and _counts(loss, row[left:]) for row in rows)
    ]
    if not lefts:
        return 0, 0.0
    with localcontext(DIGITS):
        by_channel = [_gains(loss, _prefix_sums(row, weights), lefts) for row in rows]
        gains = [sum(terms) for terms in zip(*by_channel, strict=True)]
        best = max(gains)
        threshold = best * (1 - Decimal(2) ** -36)
    tied = [left for left, gain in zip(lefts, gains, strict=True) if gain >= threshold]
    return min(tied, key=lambda left: (-min(left, size - left), left)), float(best)


def _counts(loss, row):
    return loss != "meanvar_norm" or row.min() < row.max()


def _prefix_sums(row, weights):
    weights = [1] * len(row) if weights is None else weights.tolist()
    points = [(Decimal(w), Decimal(x)) for w, x in zip(weights, row.tolist(), strict=True)]
    terms = ([w for w, _ in points], [w * x for w, x in points], [w * x * x for w, x in points])
    return list(zip(*map(accumulate, terms), strict=True))


def _gains(loss, prefixes, lefts):
    whole = prefixes[-1]
    before = _loss(loss, *whole)
    for left in lefts:
        right = [total - part for total, part in zip(whole, prefixes[left - 1], strict=True)]
        gain = before - _loss(loss, *prefixes[left - 1]) - _loss(loss, *right)
        yield gain if gain > abs(before) * Decimal("1e-60") and before else Decimal(0)


def _squares(weight, first, second):
    squares = second - first * first / weight
    return squares if squares > second * Decimal("1e-150") else Decimal(0)


def _loss(loss, weight, first, second):
    if loss == "poisson":
        return first - first * (first / weight).ln(LOG_DIGITS) if first else first
    if loss == "bernoulli":
        return -sum(
            part * (part / weight).ln(LOG_DIGITS) for part in (first, weight - first) if part
        )
    squares = _squares(weight, first, second)
    if loss == "mean_norm":
        return squares
    return weight / 2 * ((Decimal(tau) * squares / weight).ln(LOG_DIGITS) + 1)
