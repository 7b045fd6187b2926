"""The unweighted square loss on one channel, from sums that are taken once for the sequence.

Differences of one long cumulative sum lose digits, so each value is cut in two. Its high part
lies on a grid so coarse that all sums of such parts are exact. Those screen the cuts, and the sums
of the low parts then give the winner's gain in full.
"""

import math

from binseg_gpu._backends.numba.layout import FIRST_SUMS
from binseg_gpu._backends.numba.loops.compiler import inlined, kernel
from binseg_gpu._backends.numba.loops.lanes import (
    WIDTH,
    Lanes,
    if_less,
    lane_numbers,
    load,
    load_before,
    running_sums,
    spread,
    spread_last,
    store,
)
from binseg_gpu._backends.numba.loops.primitives import (
    Pointer,
    advance,
    bits_of,
    from_bits,
    prefetch,
    unlikely,
)
from binseg_gpu._backends.numba.loops.scans.ties import enter, finish, start_race
from binseg_gpu._backends.numba.loops.sums import range_of
from binseg_gpu._backends.numba.loops.workspace import (
    HAS_RECIPROCALS,
    HAS_SUMS,
    LOW_ERROR,
    Cut,
    Workspace,
    channel_notes,
    row,
)

#: A longer segment costs less by skipping blocks. It is a power of two.
MOST_SCREENED = 1 << 12
#: The bits of a float64 that hold its exponent.
_EXPONENT = 0x7FF << 52
#: That of a constant sequence, which any would do for. Below it, gains could underflow.
_FINEST_GRID = 2.0**-490
#: Adding so many steps of the grid, and taking them off again, rounds to it.
_ROUNDER = 1.5 * 2.0**52


@inlined
def _table_size(work: Workspace) -> int:
    return min(work.row_stride - 3 * WIDTH, MOST_SCREENED)


@inlined
def _sums_before(work: Workspace, point: int) -> tuple[Pointer, Pointer]:
    """Placed so that the sums are stored in whole cache lines."""
    highs = advance(row(work, FIRST_SUMS), WIDTH - 1 + point)
    return highs, advance(highs, work.row_stride)


@kernel
def _sum_once(work: Workspace) -> None:
    low, high = range_of(work.values, work.length)
    # Subtraction is exact between values within a factor of 2 of each other.
    anchor = low if high - low <= min(abs(low), abs(high)) else 0.0
    octave = from_bits(bits_of(max(high - anchor, anchor - low) * work.length) & _EXPONENT)
    grid = max(octave * 2.0**-49, _FINEST_GRID)
    channel_notes(work, 0)[0], channel_notes(work, 0)[1], work.notes[HAS_SUMS] = anchor, grid, 1

    highs, lows = _sums_before(work, 1)
    work.notes[LOW_ERROR] = 0.0
    highs[-1] = lows[-1] = 0.0
    carry, whole = (spread(0.0), spread(0.0)), work.length & -WIDTH
    for i in range(0, whole, WIDTH):
        # The next sequence, which would otherwise be waited for.
        prefetch(work.values, work.length + i)
        carry = _add_parts(carry, load(work.values, i) - anchor, grid * _ROUNDER, highs, lows, i)
    rest = load_before(work.values, whole, work.length, anchor) - anchor
    carry = _add_parts(carry, rest, grid * _ROUNDER, highs, lows, whole)
    store(highs, work.length, carry[0])
    store(lows, work.length, carry[1])

    if not work.notes[HAS_RECIPROCALS]:
        work.notes[HAS_RECIPROCALS], size = 1, _table_size(work)
        for i in range(0, size + WIDTH, WIDTH):
            store(row(work, 2), i, 1.0 / (lane_numbers() + float(i)))
            # Counting down, with 0 for the sides that are too short, which bars their cuts.
            right = float(size - i) - lane_numbers()
            store(row(work, 3), i, if_less(right, float(work.min_length), 0.0, 1.0 / right))


@inlined
def _add_parts(
    carry: tuple[Lanes, Lanes], values: Lanes, rounder: float, highs: Pointer, lows: Pointer, i: int
) -> tuple[Lanes, Lanes]:
    on_grid = (values + rounder) - rounder
    high, low = running_sums(on_grid), running_sums(values - on_grid)
    store(highs, i, carry[0] + high)
    store(lows, i, carry[1] + low)
    return carry[0] + spread_last(high), carry[1] + spread_last(low)


@inlined
def screen_in_two_parts(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    """Give the best cut, or none if a second one is too close to tell."""
    if unlikely(not work.notes[HAS_SUMS]):
        _sum_once(work)
    if unlikely(work.notes[LOW_ERROR] > 0):
        return _screen_with_lows(work, start, size, parameters)
    # The most by which the screen can miss the root of a gain. Between two gains, that comes to
    # either a small share of them or a multiple of its square.
    error = 2 * size * channel_notes(work, 0)[1]
    cut = _screen(work, start, size, parameters, False, 2.0**23 * error * error)
    if unlikely(not cut.left_size and cut.gain < 2.0**30 * error * error):
        # The changes here are small beside the sequence's range, so the low parts hold them.
        least, most = range_of(_sums_before(work, 0)[1], work.length + 1)
        work.notes[LOW_ERROR] = 2.0**-52 * max(most - least, _FINEST_GRID)
        return _screen_with_lows(work, start, size, parameters)
    return cut


@kernel
def _screen_with_lows(work: Workspace, start: int, size: int, parameters: Pointer) -> Cut:
    # Nothing more exact follows, so the winner's gain must have its digits from this error too.
    # The low mean takes in what the high one left over, which is up to a step of the grid.
    error = (size + 32) * work.notes[LOW_ERROR] + 2.0**-52 * size * channel_notes(work, 0)[1]
    return _screen(work, start, size, parameters, True, (2.0**38 * error) ** 2)


@inlined
def _screen(
    work: Workspace, start: int, size: int, parameters: Pointer, adds_lows: bool, least_lead: float
) -> Cut:
    anchor, grid = channel_notes(work, 0)[0], channel_notes(work, 0)[1]
    highs, lows = _sums_before(work, start)
    total, per_point, first = highs[size] - highs[0], row(work, 2)[size], work.min_length
    high_mean = (total * per_point + grid * _ROUNDER) - grid * _ROUNDER
    low_mean = ((total - size * high_mean) + (lows[size] - lows[0])) * per_point

    per_left, per_right = row(work, 2), advance(row(work, 3), _table_size(work) - size)
    expected, race = (lane_numbers() + float(first)) * high_mean + highs[0], start_race()
    for left in range(first, size - first + 1, WIDTH):
        excess = load(highs, left) - expected
        if adds_lows:
            excess = excess + (
                (load(lows, left) - lows[0]) - (lane_numbers() + float(left)) * low_mean
            )
        gains = excess * (load(per_left, left) * load(per_right, left)) * excess
        race, expected = enter(race, gains, MOST_SCREENED - 1), expected + WIDTH * high_mean
    place, best, runner_up = finish(race, MOST_SCREENED - 1)
    if unlikely((best * (1 - 2.0**-19) - runner_up) * size <= least_lead):
        return Cut(0, best * size, math.nan)

    left = first + place
    exact = (highs[left] - highs[0]) - left * high_mean
    exact += (lows[left] - lows[0]) - left * low_mean
    parameters[0] = anchor + (high_mean + low_mean)
    return Cut(left, exact * (exact * size / (left * (size - left))), math.nan)
