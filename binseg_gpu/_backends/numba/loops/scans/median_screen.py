"""Bounds the gains of eight short unweighted intervals at once, one in each lane.

Most seeded intervals hold only noise. An insertion sort has no branches when written as minima and
maxima, and gives the median of every prefix on its way.
"""

import math

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.loops.logarithm import ROUGH_ERROR, rough_logarithm
from binseg_gpu._backends.numba.loops.workspace import Workspace, points_of, row
from binseg_gpu._losses.spreads import MIN_RATIO

#: The time grows with the square of the size, so a higher limit gains next to nothing.
_MAX_SIZE = 64
#: With fewer intervals than this, too many lanes are idle. It also makes the scratch long enough.
_MIN_INTERVALS = 4
#: A gain is here a difference of losses. This share of the loss is far more than that rounds by.
_MARGIN = 2.0**-30
#: The same for each point under the Laplace loss. No float has a logarithm beyond ±2¹⁰.
_LOG_MARGIN = 2.0**10 * ROUGH_ERROR


@compiled
def bound_gains(work: Workspace, start: int, size: int) -> Vector:
    """`Scans.bound_gains`. An interval that would pass the sequence's end has no bound."""
    if work.weights is not None or size > _MAX_SIZE or work.length < _MIN_INTERVALS * size:
        return broadcast(math.inf)
    # Each has two rows, for a vector at each point.
    values, left, right, gains = row(work, 0), row(work, 2), row(work, 4), row(work, 6)
    first, stop, margin = work.min_length, size - work.min_length + 1, broadcast(0.0)
    for cut in range(first, stop):
        store(gains, WIDTH * cut, 0.0)
    for channel in range(work.channels):
        for lane in range(WIDTH):
            points = points_of(work, channel, min(start + lane * size, work.length - size))
            for i in range(size):
                values[WIDTH * i + lane] = points[i]
        whole = _running_deviations(values, size, 1, row(work, 8), left)
        _running_deviations(values, size, -1, row(work, 8), right)
        scale = float(size) / whole
        for cut in range(first, stop):
            before, after = load(left, WIDTH * (cut - 1)), load(right, WIDTH * cut)
            gain = whole - (before + after)
            if work.has_spread:
                gain = _side_gain(before * scale, cut) + _side_gain(after * scale, size - cut)
                # A constant channel gains nothing.
                gain = simd.if_less(0.0, whole, gain, 0.0)
            store(gains, WIDTH * cut, load(gains, WIDTH * cut) + gain)
        margin = margin + (broadcast(_LOG_MARGIN * size) if work.has_spread else _MARGIN * whole)
    best = broadcast(0.0)
    for cut in range(first, stop):
        best = simd.maximum(load(gains, WIDTH * cut), best)
    beyond = simd.lane_indices() * float(size) + float(start + size)
    return simd.if_less(float(work.length), beyond, math.inf, best + margin)


@inlined
def _side_gain(deviation: Vector, size: int) -> Vector:
    """Under the Laplace loss. The deviation is in units of the whole interval's scale."""
    return float(-size) * rough_logarithm(simd.maximum(deviation * (1 / size), MIN_RATIO))


@compiled
def _running_deviations(
    values: Pointer, size: int, step: int, ordered: Pointer, deviations: Pointer
) -> Vector:
    """Write the deviation up to each point (``step`` 1) or from it on (−1), and give the last.

    ``size`` is even. Only the ranks that a later median can come from are kept in order.
    """
    half, point, total = size >> 1, 0 if step > 0 else size - 1, broadcast(0.0)
    # Ranks count from 1, with −∞ below them and ∞ above.
    store(ordered, 0, -math.inf)
    for rank in range(1, half + 1):
        store(ordered, WIDTH * rank, math.inf)
    for count in range(size):
        value = load(values, WIDTH * point)
        if count:
            # A point adds its distance from the interval between the two medians.
            lower = load(ordered, WIDTH * ((count + 1) >> 1))
            upper = load(ordered, WIDTH * ((count >> 1) + 1))
            total = total + simd.maximum(simd.maximum(lower - value, value - upper), 0.0)
        store(deviations, WIDTH * point, total)
        first = max(count + 1 - half, 0)
        below = load(ordered, WIDTH * first)
        for rank in range(first + 1, min(count + 1, half) + 1):
            here = load(ordered, WIDTH * rank)
            store(ordered, WIDTH * rank, simd.maximum(below, simd.minimum(here, value)))
            below = here
        point += step
    return total
