"""The model that a penalty selects, and whether a later one could beat it.

`binseg_gpu._selection` defines the costs and the estimates, and gives their reasons.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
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
from binseg_gpu._backends.numba.loops.primitives import Pointer, advance, is_none
from binseg_gpu._backends.numba.loops.workspace import Scans, Workspace, points_of
from binseg_gpu._selection.criteria import TIE
from binseg_gpu._selection.lookahead import (
    LOSS_ERROR,
    MARGIN,
    OUTLIER_SHARES,
)

#: A sequence's terms, in the order of `pricing_rows`. The factor is 0 where the cost is additive.
FIRST_CEILING, PRICE, MOST_SEGMENTS, SIZE_PRICE, FACTOR, FLOOR, JUMP = range(7)
WEIGHT, SPREAD_CONSTANT, LEAST_STEPS = range(7, 10)
_LEAST_FLOAT = math.ulp(0.0)


class Models(NamedTuple):
    """A path so far."""

    length: int
    ends: Pointer
    sizes: Pointer
    gains: Pointer
    losses: Pointer
    parameters: Pointer


@inlined
def _logarithmic_fit(terms: Pointer, loss: float, changes: float) -> float:
    total = loss + terms[FLOOR]
    if terms[JUMP] > 0:
        total += math.sqrt(terms[JUMP] * changes) * math.sqrt(min(loss, 2 * terms[FLOOR]))
    return float(terms[FACTOR] * math.log(_LEAST_FLOAT if total <= 0 else total))


@kernel
def choose(path: Models, terms: Pointer) -> tuple[int, float]:
    """Give the first model whose cost is the least but for rounding, and that cost."""
    chosen, chosen_cost, least, gains_to_come, size_terms_to_come = 1, math.inf, math.inf, 0.0, 0.0
    for changes in range(path.length - 1, -1, -1):
        cost = gains_to_come
        if changes >= terms[MOST_SEGMENTS]:
            cost = math.inf
        elif terms[FACTOR] > 0:
            cost = _logarithmic_fit(terms, path.losses[changes], changes)
        cost += terms[PRICE] * changes if changes else 0.0
        cost -= terms[SIZE_PRICE] * size_terms_to_come
        least = cost if cost < least else least
        if cost <= least + (TIE * abs(least) if abs(least) < math.inf else 0.0):
            chosen, chosen_cost = changes + 1, cost
        gains_to_come += path.gains[changes]
        if changes and terms[SIZE_PRICE] > 0:
            left, right = path.sizes[2 * changes], path.sizes[2 * changes + 1]
            size_terms_to_come += math.log(left * (right / (left + right)))
    return chosen, chosen_cost


@kernel
def cost_beyond(path: Models, terms: Pointer, loss: float, further: float) -> float:
    """Give the least cost of a model with this loss, ``further`` changes past the last."""
    changes, fit = path.length - 1 + further, loss - path.losses[path.length - 1]
    if terms[FACTOR] > 0:
        fit = _logarithmic_fit(terms, loss, changes)
    return float(fit + terms[PRICE] * changes - terms[SIZE_PRICE] * further * math.log(2))


@inlined
def break_even_gain(path: Models, terms: Pointer) -> float:
    if terms[FACTOR] > 0:
        return float(terms[PRICE] * (path.losses[path.length - 1] + terms[FLOOR]) / terms[FACTOR])
    return float(terms[PRICE])


def judge_with(scans: Scans) -> Callable[..., tuple[int, int]]:
    """Make the function that gives the choice so far, and the length at which to judge again.

    That is 0 if the choice is safe. The steps are those of `binseg_gpu._run.penalised`.
    """
    reachable_cost = _reachable_cost_with(scans) if scans.pair_losses else _reachable_spread_cost

    @kernel
    def judge(work: Workspace, path: Models, terms: Pointer, is_last: bool) -> tuple[int, int]:
        (chosen, cost), ceiling = choose(path, terms), path.length
        if is_last or terms[MOST_SEGMENTS] <= ceiling:
            return chosen, 0
        if work.has_spread:
            lead = cost - _reachable_spread_cost(work, path, terms)
        else:
            lead = cost - reachable_cost(work, path, terms)
        doubts = 0.0 if lead <= 0 else lead / terms[PRICE]
        # An estimate that overflowed proves nothing.
        doubts = math.inf if math.isnan(doubts) else max(doubts, 2.0 * chosen - ceiling)
        if doubts <= 0:
            return chosen, 0
        return chosen, ceiling * (4 if ceiling + doubts <= 4 * ceiling else 16)

    return judge


@inlined
def _close_pairs(path: Models, by_pair: Pointer) -> None:
    """Set to 0 the terms of the points whose next one lies in another segment."""
    for entry in range(path.length):
        by_pair[path.ends[entry] - 1] = 0.0


@inlined
def _no_losses(work: Workspace, values: Lanes) -> Lanes:
    return spread(0.0)


def _reachable_cost_with(scans: Scans) -> Callable[..., float]:
    assert scans.pair_losses is not None
    pair_losses, lone_losses = scans.pair_losses, scans.lone_losses or _no_losses

    @inlined
    def reachable_cost(work: Workspace, path: Models, terms: Pointer) -> float:
        by_pair, length, alone = work.scratch, work.length, spread(0.0)
        for channel in range(work.channels):
            values = points_of(work, channel, 0)
            for i in range(0, length, WIDTH):
                one, left = load_before(values, i, length, 0.0), spread(1.0)
                other, right = load_before(advance(values, 1), i, length - 1, 0.0), spread(1.0)
                if not is_none(work.weights):
                    left = load_before(work.weights, i, length, 1.0)
                    right = load_before(advance(work.weights, 1), i, length - 1, 1.0)
                own = pair_losses(work, one, other, left, right)
                store(by_pair, i, load(by_pair, i) + own if channel else own)
                if not work.fits_points:
                    alone = alone + lone_losses(work, one) * left
        _close_pairs(path, by_pair)
        least = sum_of(alone) - LOSS_ERROR * abs(sum_of(alone))
        return _cost_of_pairs(by_pair, length, least, path, terms)

    return reachable_cost


@inlined
def _cost_of_pairs(
    by_pair: Pointer, length: int, least: float, path: Models, terms: Pointer
) -> float:
    gain, cost = break_even_gain(path, terms), math.inf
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
def _reachable_spread_cost(work: Workspace, path: Models, terms: Pointer) -> float:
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
        least = terms[LEAST_STEPS + channel] / math.sqrt(length)
        if least < math.inf:
            values, channels = points_of(work, channel, 0), channels + 1
            for i in range(0, length, WIDTH):
                following = load_before(advance(values, 1), i, length - 1, 0.0)
                distances = magnitude(following - load_before(values, i, length - 1, 0.0))
                logarithms = logarithms + load(weights, i) * logarithm(larger(distances, least))
    total, last = terms[WEIGHT], path.losses[path.length - 1]
    estimate = total * (sum_of(logarithms) / sum_of(weight) + channels * terms[SPREAD_CONSTANT])
    error = total * channels * math.sqrt(sum_of(squared_weight)) / sum_of(weight)
    return cost_beyond(path, terms, (last if last < estimate else estimate) - MARGIN * error, 1.0)
