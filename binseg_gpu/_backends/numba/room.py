"""The arrays that compiled code reads and works in."""

import math
from typing import Any

import numpy as np

from binseg_gpu._backends.numba.work import Kernels
from binseg_gpu._engine.scanner import Problem
from binseg_gpu._typing import Array, Floats


def as_input(array: Array | None) -> Array | None:
    """A read-only view. Numba would compile once for those and once for writable arrays."""
    if array is None:
        return None
    view = array.view()
    view.flags.writeable = False
    return view


def inputs_of(problem: Problem) -> tuple[Any, ...]:
    """What `open_sequence` takes."""
    return (
        as_input(problem.values),
        as_input(problem.weights),
        problem.min_segment_length,
        problem.loss.takes_counts,
        problem.loss.has_spread,
    )


def new_state(kernels: Kernels, channels: int, longest: int) -> Floats:
    return np.empty(math.ceil(kernels.state_per_value * channels * longest))


def new_scratch(kernels: Kernels, longest: int) -> Floats:
    return np.empty((kernels.scratch_rows, row_length(longest)))


def row_length(longest: int) -> int:
    # An odd number of cache lines in a row keeps the rows from evicting each other.
    return 8 * ((int(longest) + 16) // 8 | 1)
