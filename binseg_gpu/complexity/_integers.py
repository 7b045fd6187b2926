"""Integer arithmetic that cannot wrap.

A formula is written once, for flat arrays. It runs on int64 where that is certain to be enough,
and on arrays of Python ints for the few shapes near or past the end of that range.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._typing import Ints
from binseg_gpu.complexity._shapes import LARGEST, Shapes

#: An array of int64, or of Python ints.
Whole: TypeAlias = NDArray[Any]
#: Takes ``n``, ``n_segments`` and the minimum length.
Formula: TypeAlias = Callable[[Whole, Whole, Whole], Whole]

#: A tree of least height has at most 64 levels, and a point counts once on each.
MOST_LEVELS = 64


class CountOverflowError(OverflowError, ValueError):
    """A total does not fit a 64-bit integer."""


def candidates_in(size: Whole, min_length: Whole | int) -> Whole:
    """The paper's g: the cuts that leave ``min_length`` points on both sides."""
    # In this order no step overflows, whatever the minimum length.
    counts: Whole = np.maximum(size - min_length + 1, min_length) - min_length
    return counts


def bit_length(values: Whole) -> Whole:
    """``int.bit_length`` of each non-negative value."""
    if values.dtype == object:
        return np.array([value.bit_length() for value in values], dtype=object)
    lengths: Whole = np.searchsorted(1 << np.arange(63), values, side="right").astype(np.int64)
    return lengths


def evaluate(formula: Formula, shapes: Shapes, levels: Ints | int = MOST_LEVELS) -> Ints:
    """Apply a formula whose terms stay below twice ``n * levels``."""
    arguments = (shapes.n, shapes.n_segments, shapes.min_length)
    is_small = shapes.n <= LARGEST // 4 // levels
    totals = np.empty(len(is_small), np.int64)
    if is_small.any():
        totals[is_small] = formula(*(argument[is_small] for argument in arguments))
    large = np.flatnonzero(~is_small)
    if len(large):
        exact = formula(*(argument[large].astype(object) for argument in arguments))
        at = int(np.argmax(exact > LARGEST))
        if exact[at] > LARGEST:
            raise CountOverflowError(
                f"The total for {shapes.describe(large[at])} is {exact[at]}, which does not fit "
                "a 64-bit integer. Ask for fewer points or segments."
            )
        totals[large] = exact
    return totals
