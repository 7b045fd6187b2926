"""Whether a model past the end of a path could beat the best one on it.

`binseg_gpu._selection.neighbours` and `outlook` define the estimates, and give their reasons.
"""

import math

from binseg_gpu._backends.numba.loops import criterion
from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.criterion import Models, break_even_gain, choose, cost_beyond
from binseg_gpu._backends.numba.loops.lanes import (
    WIDTH,
    Lanes,
    if_less,
    larger,
    load,
    load_before,
    magnitude,
    spread,
    store,
    sum_of,
)
from binseg_gpu._backends.numba.loops.logarithm import logarithm
from binseg_gpu._backends.numba.loops.mean_gains import count_gain
from binseg_gpu._backends.numba.loops.primitives import Pointer, advance, is_none
from binseg_gpu._backends.numba.loops.work import Work, points_of
from binseg_gpu._selection.neighbours import (
    LAPLACE_DIFFERENCE,
    LOSS_ERROR,
    MARGIN,
    OUTLIER_SHARES,
    SPREAD_CONSTANTS,
)

_NORMAL_CONSTANT, _LAPLACE_CONSTANT = SPREAD_CONSTANTS["meanvar_norm"], SPREAD_CONSTANTS["laplace"]


@kernel
def judge(
    work: Work, uses_ranks: bool, path: Models, terms: Pointer, is_last: bool
) -> tuple[int, int]:
    """Give the choice so far, and the length at which to judge again, or 0 if it is safe.

    The steps are those of `binseg_gpu._run.penalised`.
    """
    (chosen, cost), ceiling = choose(path, terms), path.length
    if is_last or terms[criterion.MOST_SEGMENTS] <= ceiling:
        return chosen, 0
    if work.has_spread:
        lead = cost - _reachable_spread_cost(work, uses_ranks, path, terms)
    else:
        lead = cost - _reachable_cost(work, uses_ranks, path, terms)
    doubts = 0.0 if lead <= 0 else lead / terms[criterion.PRICE]
    # An estimate that overflowed proves nothing.
    doubts = math.inf if math.isnan(doubts) else max(doubts, 2.0 * chosen - ceiling)
    if doubts <= 0:
        return chosen, 0
    return chosen, ceiling * (4 if ceiling + doubts <= 4 * ceiling else 16)


@inlined
def _close_pairs(path: Models, by_pair: Pointer) -> None:
    """Set to 0 the terms of the points whose next one lies in another segment."""
    for entry in range(path.length):
        by_pair[path.ends[entry] - 1] = 0.0


@inlined
def _pair_losses(work: Work, uses_ranks: bool, values: Pointer, i: int) -> Lanes:
    pairs = work.length - 1
    one, other = load_before(values, i, pairs, 0.0), load_before(advance(values, 1), i, pairs, 0.0)
    left = right = spread(1.0)
    if not is_none(work.weights):
        left = load_before(work.weights, i, pairs, 1.0)
        right = load_before(advance(work.weights, 1), i, pairs, 1.0)
    if work.takes_counts:
        count = left * one + right * other
        gains = count_gain(one - other, left, right, 1.0 / count, count / (left + right))
        return if_less(0.0, count, gains, 0.0)
    weight, difference = left * (right / (left + right)), other - one
    if uses_ranks:
        return magnitude(difference) * (weight * (2 / LAPLACE_DIFFERENCE))
    return difference * difference * weight


@inlined
def _least_loss(work: Work) -> float:
    total = spread(0.0)
    for channel in range(work.channels if work.takes_counts else 0):
        for i in range(0, work.length, WIDTH):
            counts = load_before(points_of(work, channel, 0), i, work.length, 0.0)
            own = counts * (1.0 - logarithm(larger(counts, 1.0)))
            total = total + own * load_before(work.weights, i, work.length, 0.0)
    return float(sum_of(total) - LOSS_ERROR * abs(sum_of(total)))


@inlined
def _reachable_cost(work: Work, uses_ranks: bool, path: Models, terms: Pointer) -> float:
    by_pair, length = work.scratch, work.length
    for channel in range(work.channels):
        for i in range(0, length, WIDTH):
            own = _pair_losses(work, uses_ranks, points_of(work, channel, 0), i)
            store(by_pair, i, load(by_pair, i) + own if channel else own)
    _close_pairs(path, by_pair)
    least, gain, cost = _least_loss(work), break_even_gain(path, terms), math.inf
    trust = max(1 - MARGIN / math.sqrt(length), 0.0)
    for share in OUTLIER_SHARES:
        noise = changes = spread(0.0)
        for i in range(0, length, WIDTH):
            own = load(by_pair, i)
            noise = noise + if_less(share * gain, own, 0.0, own)
            changes = changes + if_less(share * gain, own, 1.0, 0.0)
        further = max(trust * sum_of(changes), 1.0)
        own_cost = cost_beyond(path, terms, least + trust * sum_of(noise), further)
        cost = own_cost if own_cost < cost or math.isnan(own_cost) else cost
    return cost


@inlined
def _reachable_spread_cost(work: Work, uses_ranks: bool, path: Models, terms: Pointer) -> float:
    weights, length = work.scratch, work.length
    for i in range(0, length, WIDTH):
        store(weights, i, load_before(work.weights, i, length, 0.0))
    _close_pairs(path, weights)
    weight = squared_weight = logarithms = spread(0.0)
    for i in range(0, length, WIDTH):
        own = load(weights, i)
        weight, squared_weight = weight + own, squared_weight + own * own
    channels = 0
    for channel in range(work.channels):
        least = terms[criterion.LEAST_STEPS + channel] / math.sqrt(length)
        if least < math.inf:
            values, channels = points_of(work, channel, 0), channels + 1
            for i in range(0, length, WIDTH):
                following = load_before(advance(values, 1), i, length - 1, 0.0)
                distances = magnitude(following - load_before(values, i, length - 1, 0.0))
                logarithms = logarithms + load(weights, i) * logarithm(larger(distances, least))
    constant = _LAPLACE_CONSTANT if uses_ranks else _NORMAL_CONSTANT
    total, last = terms[criterion.WEIGHT], path.losses[path.length - 1]
    estimate = total * (sum_of(logarithms) / sum_of(weight) + channels * constant)
    error = total * channels * math.sqrt(sum_of(squared_weight)) / sum_of(weight)
    return cost_beyond(path, terms, (last if last < estimate else estimate) - MARGIN * error, 1.0)
