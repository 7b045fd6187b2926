"""The best and the worst case in closed form, in integer arithmetic that cannot overflow.

A formula is written once, for flat arrays. `evaluate` runs it on int64 where that is certain to be
enough, and on Python ints otherwise. ``docs/complexity.md`` proves both formulas.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._typing import Ints
from binseg_gpu.complexity._arguments import MAX_INT64, Shapes

#: An array of int64, or of Python ints.
Counts: TypeAlias = NDArray[Any]
#: Takes ``n``, ``n_segments`` and the minimum length.
Formula: TypeAlias = Callable[[Counts, Counts, Counts], Counts]

#: A tree of least height has at most 64 levels, and a point counts once on each.
MAX_LEVELS = 64


class CountOverflowError(OverflowError, ValueError):
    """A total does not fit a 64-bit integer."""


def candidates_in(size: Counts, min_length: Counts | int) -> Counts:
    """The paper's g: the cuts that leave ``min_length`` points on both sides."""
    # In this order nothing overflows, whatever the minimum length.
    counts: Counts = np.maximum(size - min_length + 1, min_length) - min_length
    return counts


def bit_length(values: Counts) -> Counts:
    """``int.bit_length`` of each non-negative value."""
    if values.dtype == object:
        return np.array([value.bit_length() for value in values], dtype=object)
    lengths: Counts = np.searchsorted(1 << np.arange(63), values, side="right").astype(np.int64)
    return lengths


def evaluate(formula: Formula, shapes: Shapes, levels: Ints | int = MAX_LEVELS) -> Ints:
    """Apply a formula whose terms stay below twice ``n * levels``."""
    arguments = (shapes.n, shapes.n_segments, shapes.min_length)
    is_small = shapes.n <= MAX_INT64 // 4 // levels
    totals = np.empty(len(is_small), np.int64)
    if is_small.any():
        totals[is_small] = formula(*(argument[is_small] for argument in arguments))
    large = np.flatnonzero(~is_small)
    if len(large):
        exact = formula(*(argument[large].astype(object) for argument in arguments))
        index = int(np.argmax(exact > MAX_INT64))
        if exact[index] > MAX_INT64:
            raise CountOverflowError(
                f"The total for {shapes.describe(large[index])} is {exact[index]}, which does "
                "not fit a 64-bit integer. Ask for fewer points or segments."
            )
        totals[large] = exact
    return totals


def worst_total(n: Counts, n_segments: Counts, min_length: Counts) -> Counts:
    """Every split cuts off ``min_length`` points: an arithmetic series, and the last segment."""
    splits = n_segments - 1
    series = splits * (n - 2 * min_length + 1) - min_length * (splits * (splits - 1) // 2)
    total: Counts = series + candidates_in(n - splits * min_length, min_length)
    return total


def best_total(n: Counts, n_segments: Counts, min_length: Counts) -> Counts:
    """The minimum over the depth of the shallowest leaves, from 1 to floor(log2(n_segments))."""
    deepest = bit_length(n_segments) - 1
    best = _total_at_depth(deepest, n, n_segments, min_length)
    for depth in range(1, int(deepest.max())):
        total = _total_at_depth(np.minimum(deepest, depth), n, n_segments, min_length)
        best = np.minimum(best, total)
    return best


def best_depth(n: int, n_segments: int, min_length: int) -> int:
    """The depth of an optimal tree's shallowest leaves; the greatest such depth on a tie."""
    depths = np.arange(n_segments.bit_length() - 1, 0, -1).astype(object)
    shape = np.array([[n], [n_segments], [min_length]], dtype=object)
    return int(depths[np.argmin(_total_at_depth(depths, *shape))]) if len(depths) else 0


def _total_at_depth(depth: Counts, n: Counts, n_segments: Counts, min_length: Counts) -> Counts:
    """The least total among the trees whose shallowest leaves are at ``depth``."""
    # In the notation of the proof, shallow_leaves is a, branches is r, and levels is h + 1.
    shallow_leaves = np.maximum((2 << depth) - n_segments, 1)
    deep_leaves = n_segments - shallow_leaves
    branches = (1 << depth) - shallow_leaves
    # The deep leaves hang evenly under the branches, `levels - 1` or `levels` below them.
    levels = bit_length(deep_leaves // np.maximum(branches, 1))
    leaf_depths = n_segments * depth + deep_leaves * (levels + 1) - (branches << levels)
    spare = n - n_segments * min_length
    total: Counts = (
        min_length * leaf_depths
        + depth * spare
        + np.maximum(spare - shallow_leaves * (min_length - 1), 0)
        - (n_segments - 1) * (2 * min_length - 1)
    )
    return total
