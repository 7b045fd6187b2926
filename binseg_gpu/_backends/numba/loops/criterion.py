"""The penalised cost of a path's models, as `binseg_gpu._selection.criteria` defines it."""

import math
from typing import NamedTuple

from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.primitives import Pointer
from binseg_gpu._selection.costs import TIE

#: A sequence's terms, in the order of `pricing_rows`. The factor is 0 where the cost is additive.
FIRST_CEILING, PRICE, MOST_SEGMENTS, SIZE_PRICE, FACTOR, FLOOR, JUMP, WEIGHT, LEAST_STEPS = range(9)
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
