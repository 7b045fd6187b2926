"""The gains of the two losses with a spread, as in `binseg_gpu._losses.spreads`."""

import math

from binseg_gpu._backends.numba.compiler import kernel
from binseg_gpu._backends.numba.logarithm import divergence
from binseg_gpu._backends.numba.primitives import Pointer


@kernel
def add_spread_gains(
    count: int,
    left_weights: Pointer,
    right_weights: Pointer,
    left_spreads: Pointer,
    right_spreads: Pointer,
    explained: Pointer,
    spread: float,
    gains: Pointer,
) -> None:
    """Add one channel's fall of weight × log(spread). What is on the right starts one later."""
    scale = 1 / spread
    for j in range(count):
        left, right = left_spreads[j], right_spreads[j + 1]
        gain = explained[j] * scale + (
            left_weights[j] * divergence(left * scale)
            + right_weights[j + 1] * divergence(right * scale)
        )
        gains[j] += gain if min(left, right) > 0 else -math.inf
