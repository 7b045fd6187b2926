"""Two shortcuts of the seeded search, for the square loss on one channel."""

import math

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.loops.sums import Moments, moments_of, range_of, sums_about
from binseg_gpu._backends.numba.loops.workspace import Workspace
from binseg_gpu._detection.rules import MAX_SPAN, tolerance

inlined(tolerance)

#: Beside a weight of less than this share, an interval's sums keep too few digits to screen it.
_MIN_WEIGHT_SHARE = 2.0**-20

#: One lane for each of eight recent cuts, as the start of the last segment: the best cost up to
#: that cut, and the count, anchor, mean less anchor, and loss of the points since.
Band = tuple[Vector, Vector, Vector, Vector, Vector]


@inlined
def could_gain(work: Workspace, start: int, size: int, min_gain: float) -> bool:
    """False only if no cut gains ``min_gain``. It needs one division, so it beats a scan."""
    values, weights = advance(work.values, start), advance(work.weights, start)
    whole, total, _ = sums_about(values, weights, size, values[0])
    if work.weights is not None and _least(weights, size) < _MIN_WEIGHT_SHARE * whole:
        return True
    # In shares of the weight, no square overflows.
    scale = 1 / whole
    mean, scaled_gain = total * scale, min_gain * scale * (1 - 2.0**-10)
    sums, left_weights, lead = broadcast(0.0), broadcast(0.0), broadcast(-1.0)
    for i in range(0, size - 1, WIDTH):
        lefts = simd.lane_indices() + float(i + 1)
        weight = simd.masked_load(weights, i, size, 1.0)
        terms = weight * (simd.masked_load(values, i, size, values[0]) - values[0])
        sums = simd.broadcast_last(sums) + simd.prefix_sum(terms)
        left_weights = simd.broadcast_last(left_weights) + simd.prefix_sum(weight)
        shares = (lefts if work.weights is None else left_weights) * scale
        excess = sums * scale - shares * mean
        margins = excess * excess - scaled_gain * shares * (1.0 - shares)
        lead = simd.maximum(simd.if_less(lefts, float(size), margins, -1.0), lead)
    return not simd.all_less(lead, 0.0)


@inlined
def _least(weights: Pointer | None, size: int) -> float:
    return 1.0 if weights is None else range_of(weights, size)[0]


@inlined
def _shifted(before: Band, band: Band) -> Band:
    return (
        simd.shift_in(before[0], band[0]),
        simd.shift_in(before[1], band[1]),
        simd.shift_in(before[2], band[2]),
        simd.shift_in(before[3], band[3]),
        simd.shift_in(before[4], band[4]),
    )


@inlined
def _extended(band: Band, gap: Moments) -> Band:
    """Add the points between the last two candidates to each lane's segment, by Chan's update."""
    totals, counts, anchors, shifts, losses = band
    contrasts = (gap.anchor - anchors) + (gap.total / gap.weight - shifts)
    moves = contrasts * (gap.weight / (counts + gap.weight))
    losses = losses + (moves * counts * contrasts + gap.squares)
    return totals, counts + gap.weight, anchors, shifts + moves, losses


@compiled
def choose_spans(
    work: Workspace, positions: Pointer, spans: Pointer, last: int, penalty: float
) -> float:
    """The dynamic programme of `partition`, vectorised over where the last segment starts.

    It takes no weights. Set ``spans[k]`` to how many candidates back that starts in the best model
    up to candidate k, and return the penalised cost at the last. Of tied starts, the earliest wins.
    """
    zeros, lanes, total = broadcast(0.0), simd.lane_indices(), 0.0
    near = far = (broadcast(math.inf), zeros, broadcast(work.values[0]), zeros, zeros)
    min_length = float(min(work.min_length, work.length))
    for index in range(1, last + 1):
        start = positions[index - 1]
        gap = moments_of(advance(work.values, start), None, positions[index] - start)
        newest = broadcast(total), zeros, broadcast(gap.anchor), zeros, zeros
        near, far = _extended(_shifted(newest, near), gap), _extended(_shifted(near, far), gap)
        short = simd.if_less(near[1], min_length, math.inf, near[0] + near[4])
        long = simd.if_less(far[1], min_length, math.inf, far[0] + far[4])
        long = simd.if_less(lanes, float(MAX_SPAN - WIDTH), long, math.inf)
        best = simd.reduce_min(simd.minimum(short, long))
        limit, total = best + tolerance(best, penalty), best + penalty
        ties = simd.maximum(
            simd.if_less(limit, short, 0.0, lanes + 1.0),
            simd.if_less(limit, long, 0.0, lanes + 1.0 + WIDTH * 1.0),
        )
        spans[index] = min(int(simd.reduce_max(ties)), MAX_SPAN)
    return total
