"""The gains of the two losses with a spread, as in `binseg_gpu._losses.spreads`."""

import math

from binseg_gpu._backends.numba.loops.compiler import kernel
from binseg_gpu._backends.numba.loops.lanes import WIDTH, if_less, load, store
from binseg_gpu._backends.numba.loops.logarithm import divergence
from binseg_gpu._backends.numba.loops.primitives import Pointer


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
    for j in range(0, count, WIDTH):
        left, right = load(left_spreads, j), load(right_spreads, j + 1)
        gain = load(explained, j) * scale + (
            load(left_weights, j) * divergence(left * scale)
            + load(right_weights, j + 1) * divergence(right * scale)
        )
        gain = if_less(0.0, left, if_less(0.0, right, gain, -math.inf), -math.inf)
        store(gains, j, load(gains, j) + gain)
