"""The screen for unweighted squares on one channel, from sums taken once for the sequence.

Differences of one long cumulative sum lose digits, so each value is split in two. Its high part
lies on a grid so coarse that all sums of high parts are exact. Those sums screen the cuts, and the
sums of the low parts then give the winner's gain its full precision.
"""

import math

from binseg_gpu._backends.numba.compiler import simd
from binseg_gpu._backends.numba.compiler.primitives import (
    Pointer,
    advance,
    bits_of,
    from_bits,
    prefetch,
    unlikely,
)
from binseg_gpu._backends.numba.compiler.simd import WIDTH, Vector, broadcast, load, store
from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.layout import FIRST_SUMS, HAS_RECIPROCALS, HAS_SUMS, LOW_ERROR
from binseg_gpu._backends.numba.loops.scans.argmax import init_top2, reduce_top2, update_top2
from binseg_gpu._backends.numba.loops.sums import range_of
from binseg_gpu._backends.numba.loops.workspace import Cut, Workspace, channel_notes, row

#: Above this length, which is a power of two, skipping blocks is quicker.
MAX_SCREENED = 1 << 12
#: The bits of a float64 that hold its exponent.
_EXPONENT = 0x7FF << 52
#: The finest grid spacing, since gains could underflow below it. A constant sequence gets it.
_FINEST_GRID = 2.0**-490
#: Adding this many grid spacings and subtracting them again rounds a value to the grid.
_ROUNDER = 1.5 * 2.0**52
#: The sums of the high and the low parts so far, in all lanes.
_Totals = tuple[Vector, Vector]


@inlined
def _table_size(work: Workspace) -> int:
    """The longest side in the tables of reciprocals, which are scratch rows 2 and 3."""
    return min(work.row_stride - 3 * WIDTH, MAX_SCREENED)


@inlined
def _sums_before(work: Workspace, point: int) -> tuple[Pointer, Pointer]:
    """The cumulative high and low sums before a point, offset so that stores are aligned."""
    highs = advance(row(work, FIRST_SUMS), WIDTH - 1 + point)
    return highs, advance(highs, work.row_stride)


@compiled
def _sum_once(work: Workspace) -> None:
    """Take the sequence's sums, note its anchor and grid, and tabulate 1 / side length."""
    low, high = range_of(work.values, work.length)
    # Subtraction is exact between values within a factor of 2 of each other.
    anchor = low if high - low <= min(abs(low), abs(high)) else 0.0
    octave = from_bits(bits_of(max(high - anchor, anchor - low) * work.length) & _EXPONENT)
    grid = max(octave * 2.0**-49, _FINEST_GRID)
    channel_notes(work, 0)[0], channel_notes(work, 0)[1], work.notes[HAS_SUMS] = anchor, grid, 1

    highs, lows = _sums_before(work, 1)
    work.notes[LOW_ERROR] = 0.0
    highs[-1] = lows[-1] = 0.0
    carry, tail = (broadcast(0.0), broadcast(0.0)), work.length & -WIDTH
    for i in range(0, tail, WIDTH):
        # Prefetch the next sequence.
        prefetch(work.values, work.length + i)
        carry = _add_parts(carry, load(work.values, i) - anchor, grid * _ROUNDER, highs, lows, i)
    rest = simd.masked_load(work.values, tail, work.length, anchor) - anchor
    carry = _add_parts(carry, rest, grid * _ROUNDER, highs, lows, tail)
    store(highs, work.length, carry[0])
    store(lows, work.length, carry[1])

    if not work.notes[HAS_RECIPROCALS]:
        work.notes[HAS_RECIPROCALS], size = 1, _table_size(work)
        for i in range(0, size + WIDTH, WIDTH):
            store(row(work, 2), i, 1.0 / (simd.lane_indices() + float(i)))
            # In descending order, with 0 for sides that are too short, so their cuts gain nothing.
            right = float(size - i) - simd.lane_indices()
            store(row(work, 3), i, simd.if_less(right, float(work.min_length), 0.0, 1.0 / right))


@inlined
def _add_parts(
    carry: _Totals, values: Vector, rounder: float, highs: Pointer, lows: Pointer, i: int
) -> _Totals:
    on_grid = (values + rounder) - rounder
    high, low = simd.prefix_sum(on_grid), simd.prefix_sum(values - on_grid)
    store(highs, i, carry[0] + high)
    store(lows, i, carry[1] + low)
    return carry[0] + simd.broadcast_last(high), carry[1] + simd.broadcast_last(low)


@inlined
def screen_in_two_parts(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    """Return the best cut, or a left size of 0 if the runner-up is too close to tell."""
    if unlikely(not work.notes[HAS_SUMS]):
        _sum_once(work)
    if unlikely(work.notes[LOW_ERROR] > 0):
        return _screen_with_lows(work, start, size, parameters)
    # The error in the square root of a screened gain. In the gain itself, that is either a small
    # share, or a multiple of this squared.
    error = 2 * size * channel_notes(work, 0)[1]
    cut = _screen(work, start, size, parameters, False, 2.0**23 * error * error)
    if unlikely(not cut.left_size and cut.gain < 2.0**30 * error * error):
        # The changes here are small beside the sequence's range, so the low parts hold them.
        lowest, highest = range_of(_sums_before(work, 0)[1], work.length + 1)
        work.notes[LOW_ERROR] = 2.0**-52 * max(highest - lowest, _FINEST_GRID)
        return _screen_with_lows(work, start, size, parameters)
    return cut


@compiled
def _screen_with_lows(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    # No exact step follows this screen, so the lead must be large enough for the gain to be
    # precise. The low mean includes the high mean's remainder, of up to one grid spacing.
    error = (size + 32) * work.notes[LOW_ERROR] + 2.0**-52 * size * channel_notes(work, 0)[1]
    return _screen(work, start, size, parameters, True, (2.0**38 * error) ** 2)


@inlined
def _screen(
    work: Workspace, start: int, size: int, parameters: Pointer, adds_lows: bool, min_lead: float
) -> Cut:
    anchor, grid = channel_notes(work, 0)[0], channel_notes(work, 0)[1]
    highs, lows = _sums_before(work, start)
    total, inv_point, first = highs[size] - highs[0], row(work, 2)[size], work.min_length
    high_mean = (total * inv_point + grid * _ROUNDER) - grid * _ROUNDER
    low_mean = ((total - size * high_mean) + (lows[size] - lows[0])) * inv_point

    inv_left, inv_right = row(work, 2), advance(row(work, 3), _table_size(work) - size)
    expected, top2 = (simd.lane_indices() + float(first)) * high_mean + highs[0], init_top2()
    for left in range(first, size - first + 1, WIDTH):
        excess = load(highs, left) - expected
        if adds_lows:
            counts = simd.lane_indices() + float(left)
            excess = excess + ((load(lows, left) - lows[0]) - counts * low_mean)
        gains = excess * (load(inv_left, left) * load(inv_right, left)) * excess
        top2, expected = update_top2(top2, gains, MAX_SCREENED - 1), expected + WIDTH * high_mean
    index, best, runner_up = reduce_top2(top2, MAX_SCREENED - 1)
    if unlikely((best * (1 - 2.0**-19) - runner_up) * size <= min_lead):
        # The caller reads the gain, to tell whether the low parts could decide.
        return Cut(0, best * size, math.nan)

    left = first + index
    exact = (highs[left] - highs[0]) - left * high_mean
    exact += (lows[left] - lows[0]) - left * low_mean
    parameters[0] = anchor + (high_mean + low_mean)
    return Cut(left, exact * (exact * size / (left * (size - left))), math.nan)
