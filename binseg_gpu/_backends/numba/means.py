"""``mean_norm`` and ``poisson``."""

import math

from binseg_gpu._backends.numba.blocks import SKIP_FROM, SUMMARY, scan_blocks, summarise_blocks
from binseg_gpu._backends.numba.compiler import kernel
from binseg_gpu._backends.numba.mean_gains import (
    PIECE_ROWS,
    Part,
    anchor_of,
    score_piece,
    sum_piece,
)
from binseg_gpu._backends.numba.primitives import Pointer, advance
from binseg_gpu._backends.numba.sums import squares_about, total_about, total_weight
from binseg_gpu._backends.numba.ties import choose_cut
from binseg_gpu._backends.numba.work import BLOCK, Kernels, Work
from binseg_gpu._losses.means import SQUARED_ROUNDING


@kernel
def scan(work: Work, start: int, size: int, parameters: Pointer) -> tuple[int, float]:
    weights, stride = advance(work.weights, start), work.row_stride
    gains, others = work.scratch, advance(work.scratch, stride)
    rows, nothing = advance(work.scratch, 2 * stride), Part(0.0, 0.0)
    skips = work.channels == 1 and size >= SKIP_FROM
    left_size, gain, noise = 0, 0.0, 0.0
    for channel in range(work.channels):
        values = advance(work.values, channel * work.channel_stride + start)
        if skips:
            left_size, gain, anchor, whole = scan_blocks(work, start, size)
        else:
            anchor = anchor_of(values, weights, size, work.takes_counts)
            whole = sum_piece(values, weights, size, anchor, nothing, nothing, rows, stride)
        parameters[channel] = mean = anchor + whole.total / whole.weight
        rate = mean if work.takes_counts else 0.0
        if not skips:
            out = others if channel else gains
            score_piece(weights, size - 1, 0.0, whole, rate, rows, stride, out)
            for j in range(size - 1 if channel else 0):
                gains[j] += others[j]
        if work.min_length > 1:
            squares = _squares_if_flat(values, weights, size, work.min_length, anchor, whole)
            noise += SQUARED_ROUNDING * size * (squares / rate if rate > 0 else squares)
    if not skips:
        return choose_cut(gains, size, work.min_length, noise)
    return (left_size, gain) if gain > noise else (size // 2, 0.0)


@kernel
def _squares_if_flat(
    values: Pointer, weights: Pointer | None, size: int, edge: int, anchor: float, whole: Part
) -> float:
    """The squares about the anchor, if no cut gains: all inner points then equal the mean."""
    far_values, far_weights = advance(values, size - edge), advance(weights, size - edge)
    return (
        squares_about(values, weights, edge, anchor, 0.0)
        + squares_about(far_values, far_weights, edge, anchor, 0.0)
        + whole.total * (whole.total / whole.weight)
    )


@kernel
def describe(work: Work, start: int, size: int, parameters: Pointer) -> float:
    if size == 1 and not work.takes_counts:
        # Every leaf of a full path is such a point.
        for channel in range(work.channels):
            parameters[channel] = work.values[channel * work.channel_stride + start]
        return 0.0
    weights = advance(work.weights, start)
    weight, loss = total_weight(weights, size), 0.0
    for channel in range(work.channels):
        values = advance(work.values, channel * work.channel_stride + start)
        anchor = 0.0 if work.takes_counts else values[0]
        total = total_about(values, weights, size, anchor)
        parameters[channel] = anchor + total / weight
        if not work.takes_counts:
            loss += squares_about(values, weights, size, anchor, total / weight)
        elif total > 0:
            loss += total * (1 - math.log(total / weight))
    return loss


KERNELS = Kernels("means", summarise_blocks, scan, describe, SUMMARY / BLOCK, 2 + PIECE_ROWS)
