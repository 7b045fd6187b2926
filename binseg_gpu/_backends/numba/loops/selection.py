"""The model that a penalty selects, and whether a later one could beat it.

`binseg_gpu._selection` defines the costs and the estimates, and gives their reasons.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance
from binseg_gpu._backends.numba.compiler.simd import WIDTH, broadcast, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.loops.logarithm import logarithm
from binseg_gpu._backends.numba.loops.workspace import Scans, Workspace, points_of
from binseg_gpu._selection.criteria import TIE
from binseg_gpu._selection.lookahead import LOSS_ERROR, MARGIN, OUTLIER_SHARES

#: The columns of the penalty table, in the order of `penalty_table`. FACTOR is 0 for an `Additive`
#: criterion, and positive for a `Logarithmic` one.
FIRST_CEILING, PER_CHANGE, MAX_SEGMENTS, PER_SIZE, FACTOR, FLOOR, JUMP = range(7)
WEIGHT, SPREAD_CONSTANT, MIN_DIFFERENCES = range(7, 10)
_MIN_FLOAT = math.ulp(0.0)


class Models(NamedTuple):
    """A path so far, with the columns of `Splits`."""

    length: int
    ends: Pointer
    sizes: Pointer
    gains: Pointer
    losses: Pointer
    parameters: Pointer


@inlined
def _logarithmic_fit(penalty: Pointer, loss: float, changes: float) -> float:
    total = loss + penalty[FLOOR]
    if penalty[JUMP] > 0:
        total += math.sqrt(penalty[JUMP] * changes) * math.sqrt(min(loss, 2 * penalty[FLOOR]))
    return float(penalty[FACTOR] * math.log(_MIN_FLOAT if total <= 0 else total))


@compiled
def _choose(path: Models, penalty: Pointer) -> tuple[int, float]:
    """Return the length and the cost of the first model of minimal cost, up to rounding."""
    chosen, chosen_cost, best = 1, math.inf, math.inf
    gains_to_come = size_terms_to_come = 0.0
    for changes in range(path.length - 1, -1, -1):
        cost = gains_to_come
        if changes >= penalty[MAX_SEGMENTS]:
            cost = math.inf
        elif penalty[FACTOR] > 0:
            cost = _logarithmic_fit(penalty, path.losses[changes], changes)
        cost += penalty[PER_CHANGE] * changes if changes else 0.0
        cost -= penalty[PER_SIZE] * size_terms_to_come
        best = cost if cost < best else best
        if cost <= best + (TIE * abs(best) if abs(best) < math.inf else 0.0):
            chosen, chosen_cost = changes + 1, cost
        gains_to_come += path.gains[changes]
        if changes and penalty[PER_SIZE] > 0:
            left, right = path.sizes[2 * changes], path.sizes[2 * changes + 1]
            size_terms_to_come += math.log(left * (right / (left + right)))
    return chosen, chosen_cost


@compiled
def _cost_beyond(path: Models, penalty: Pointer, loss: float, further: float) -> float:
    """Give the least cost of a model with this loss, ``further`` changes past the last."""
    changes, fit = path.length - 1 + further, loss - path.losses[path.length - 1]
    if penalty[FACTOR] > 0:
        fit = _logarithmic_fit(penalty, loss, changes)
    return float(fit + penalty[PER_CHANGE] * changes - penalty[PER_SIZE] * further * math.log(2))


@inlined
def _break_even_gain(path: Models, penalty: Pointer) -> float:
    if penalty[FACTOR] > 0:
        loss = path.losses[path.length - 1] + penalty[FLOOR]
        return float(penalty[PER_CHANGE] * loss / penalty[FACTOR])
    return float(penalty[PER_CHANGE])


def make_selector(scans: Scans) -> Callable[..., tuple[int, int]]:
    """Make a function that returns the best model so far, and the next ceiling on the path.

    The ceiling is 0 if no later model could win. This restates `binseg_gpu._run.penalised`.
    """
    if scans.variance is None:
        # Without levels nothing bounds a later model, so a penalty chooses from the whole path.
        return inlined(lambda work, path, penalty, is_last: (path.length, 0))
    reachable_cost = _make_reachable_cost(scans)

    @compiled
    def select(work: Workspace, path: Models, penalty: Pointer, is_last: bool) -> tuple[int, int]:
        (chosen, cost), ceiling = _choose(path, penalty), path.length
        if is_last or penalty[MAX_SEGMENTS] <= ceiling:
            return chosen, 0
        lead = cost - reachable_cost(work, path, penalty)
        in_doubt = 0.0 if lead <= 0 else lead / penalty[PER_CHANGE]
        # An estimate that overflowed proves nothing.
        in_doubt = math.inf if math.isnan(in_doubt) else max(in_doubt, 2.0 * chosen - ceiling)
        if in_doubt <= 0:
            return chosen, 0
        return chosen, ceiling * (4 if ceiling + in_doubt <= 4 * ceiling else 16)

    return select


@inlined
def _zero_pairs_across_cuts(path: Models, by_pair: Pointer) -> None:
    """``by_pair[i]`` belongs to the points i and i + 1."""
    for entry in range(path.length):
        by_pair[path.ends[entry] - 1] = 0.0


def _make_reachable_cost(scans: Scans) -> Callable[..., float]:
    """Make a function that gives a low estimate of the cost of any later model."""
    if scans.pair_losses is None:
        return _reachable_spread_cost
    pair_losses, saturated_losses = scans.pair_losses, scans.saturated_losses

    @inlined
    def reachable_cost(work: Workspace, path: Models, penalty: Pointer) -> float:
        if work.has_spread:
            return _reachable_spread_cost(work, path, penalty)
        by_pair, length, alone = work.scratch, work.length, broadcast(0.0)
        for channel in range(work.channels):
            values = points_of(work, channel, 0)
            for i in range(0, length, WIDTH):
                one = simd.masked_load(values, i, length, 0.0)
                other = simd.masked_load(advance(values, 1), i, length - 1, 0.0)
                left = right = broadcast(1.0)
                if work.weights is not None:
                    left = simd.masked_load(work.weights, i, length, 1.0)
                    right = simd.masked_load(advance(work.weights, 1), i, length - 1, 1.0)
                losses = pair_losses(work, one, other, left, right)
                store(by_pair, i, load(by_pair, i) + losses if channel else losses)
                # Numba drops this branch at compile time where `saturated_losses` is None.
                if saturated_losses is not None and not work.fits_points:
                    alone = alone + saturated_losses(work, one) * left
        _zero_pairs_across_cuts(path, by_pair)
        min_loss = simd.reduce_sum(alone) - LOSS_ERROR * abs(simd.reduce_sum(alone))
        return _cost_of_pairs(by_pair, length, min_loss, path, penalty)

    return reachable_cost


@inlined
def _cost_of_pairs(
    by_pair: Pointer, length: int, min_loss: float, path: Models, penalty: Pointer
) -> float:
    """Count each pair as noise or, if its loss is large, as a change, and cost that model."""
    gain, cost = _break_even_gain(path, penalty), math.inf
    trust = max(1 - MARGIN / math.sqrt(length), 0.0)
    for share in OUTLIER_SHARES:
        noise = changes = broadcast(0.0)
        for i in range(0, length, WIDTH):
            losses = load(by_pair, i)
            noise = noise + simd.if_less(share * gain, losses, 0.0, losses)
            changes = changes + simd.if_less(share * gain, losses, 1.0, 0.0)
        further = max(trust * simd.reduce_sum(changes), 1.0)
        estimate = _cost_beyond(path, penalty, min_loss + trust * simd.reduce_sum(noise), further)
        cost = estimate if estimate < cost or math.isnan(estimate) else cost
    return cost


@inlined
def _reachable_spread_cost(work: Workspace, path: Models, penalty: Pointer) -> float:
    """Restates `reachable_spread_losses`, and returns the cost of that loss."""
    weights, length = work.scratch, work.length
    for i in range(0, length, WIDTH):
        store(weights, i, simd.masked_load(work.weights, i, length, 0.0))
    _zero_pairs_across_cuts(path, weights)
    weight = squared_weight = logarithms = broadcast(0.0)
    for i in range(0, length, WIDTH):
        weighting = load(weights, i)
        weight, squared_weight = weight + weighting, squared_weight + weighting * weighting
    channels = 0
    for channel in range(work.channels):
        floor = penalty[MIN_DIFFERENCES + channel] / math.sqrt(length)
        if floor < math.inf:
            values, channels = points_of(work, channel, 0), channels + 1
            for i in range(0, length, WIDTH):
                following = simd.masked_load(advance(values, 1), i, length - 1, 0.0)
                distances = simd.abs(following - simd.masked_load(values, i, length - 1, 0.0))
                distances = simd.maximum(distances, floor)
                logarithms = logarithms + load(weights, i) * logarithm(distances)
    total, last = penalty[WEIGHT], path.losses[path.length - 1]
    mean_logarithm = simd.reduce_sum(logarithms) / simd.reduce_sum(weight)
    estimate = total * (mean_logarithm + channels * penalty[SPREAD_CONSTANT])
    error = total * channels * math.sqrt(simd.reduce_sum(squared_weight)) / simd.reduce_sum(weight)
    loss = (last if last < estimate else estimate) - MARGIN * error
    return _cost_beyond(path, penalty, loss, 1.0)
