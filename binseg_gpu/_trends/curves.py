"""Search for piecewise lines or a drifting level: clean the points, then run `_trends.loops`."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from binseg_gpu._detection.any_loss import measure_noise, parameters_for
from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.cleaning import spike_limits
from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.stats import InputStats
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._trends.loops.search import search_all
from binseg_gpu._trends.loops.work import JUMP, KINK, LINE_FLOATS, LISTS, SCRATCH_ROWS, Work
from binseg_gpu._trends.series import Series
from binseg_gpu._trends.spikes import without_spikes
from binseg_gpu._typing import Array, Floats

#: Takes arrays, and the `is_drift`, `min_length` and `has_knots` of `Work`. The arrays are its
#: buffers, then the `shown` values, offsets, table and penalties of `search_all`.
Loops: TypeAlias = Callable[[tuple[Array, ...], bool, int, bool], object]

#: A gain below this share of the loss with no change could be rounding error.
_ROUNDING = 2.0**-96


def interpreted_loops(
    arrays: tuple[Array, ...], is_drift: bool, min_length: int, has_knots: bool
) -> None:
    """`Loops` for a machine without Numba. A memoryview gives plain floats, which are faster."""
    *buffers, shown, offsets, params, penalties = (array.reshape(-1).data for array in arrays)
    capacity = arrays[Work._fields.index("scratch")].shape[1]
    work = Work._make([*buffers, *arrays[0].shape, capacity, min_length, is_drift, has_knots])
    search_all(work, work._replace(values=shown), offsets, params, penalties, len(penalties))


def find_curves(
    given: Problem,
    stats: InputStats,
    options: DetectOptions,
    make_scanner: Callable[[Problem], Scanner],
    preprocessor: Preprocessor,
    loops: Loops,
    kept: Changes | None = None,
) -> Changes:
    """Search for lines or for drift, or only refit the ``kept`` changes.

    ``given`` has the loss ``linear``, so the last row of its values holds the times.
    """
    factors, noise = measure_noise(given, make_scanner(given), stats, options.penalty is not None)
    series = Series.of(replace(given, values=given.values[:-1]), given.values[-1])
    scales = 1.0 if series.channels == 1 else series.repeat(factors)
    cleaned = series = replace(series, values=series.values * scales)
    despiked, limits = series.values, None
    if options.outliers == "ignore":
        limits = np.where(series.lengths > 4, spike_limits(noise.variances, series.lengths), np.inf)
        is_weighted = given.weights is not None
        despiked, winsorised, noise.spike_rates = without_spikes(
            series, limits, preprocessor, is_weighted
        )
        cleaned = replace(series, values=winsorised)
    with_times = given.library.to_device(np.vstack([cleaned.values, series.times]))
    problem, is_drift = replace(given, values=with_times), options.trend == "drift"
    null_fits = make_scanner(problem).describe(given.starts, given.lengths)
    params = parameters_for(problem, stats, null_fits, noise, options)
    # Subtracting each sequence's first value keeps a large offset from costing digits.
    origins = series.repeat(cleaned.values[:, series.starts])
    # The reported fit is to `shown`. That keeps its spikes, except under drift: they leave bumps.
    searched, shown = cleaned.values - origins, (cleaned if is_drift else series).values - origins
    floors = _ROUNDING * null_fits.losses + 1e-300
    if is_drift:
        # A change adds a level but no slope. Here `seed_threshold` is only a floor for the penalty.
        params = params._replace(dof=params.dof / 2, seed_threshold=floors)
    params = params._replace(min_penalty=np.maximum(params.min_penalty, floors))

    channels, points, capacity = series.channels, len(series.times), int(series.lengths.max()) + 2
    fitted, gains = np.empty((channels, points)), np.empty(points)
    marks, penalties = np.zeros(points + 1, np.int64), np.empty(len(series))
    if kept is not None:
        is_change = ~kept.model.is_first
        marks[kept.model.starts[is_change]] = np.where(kept.is_kink[is_change], KINK, JUMP)
    points_per_time = np.where(series.spans > 0, (series.lengths - 1) / series.spans, 0.0)
    times = series.times * series.repeat(points_per_time)
    arrays = (
        *(searched, times, series.weights, fitted, gains, marks),
        np.empty((SCRATCH_ROWS, capacity)),
        *np.empty((2, LISTS * capacity), np.int64),  # knots and is_jump
        np.empty(capacity, np.int64),  # links
        np.empty(LINE_FLOATS * channels * capacity),  # cells
        np.zeros(3 * channels * (2 * capacity + 1)),  # messages
        given.status.counters,
        *(shown, series.offsets, np.array(params).T.copy(), penalties),
    )
    loops(arrays, is_drift, given.min_segment_length, kept is not None)
    given.status.poll()
    model = Segments.unsplit(series.offsets).split_at(np.flatnonzero(marks))
    gains = np.where(model.is_first, 0.0, gains[model.starts])
    if kept is None:
        changes = Changes.plain(model, gains, penalties.copy())
    else:
        # Under drift the refit estimates the noise anew, so only its penalties match its gains.
        changes = kept._replace(gains=gains, penalties=penalties if is_drift else kept.penalties)
    changes = changes._replace(
        is_kink=marks[model.starts] == KINK,
        spike_limits=None if limits is None else (limits / factors).T,
        fitted=(fitted + origins) / scales,
    )
    if not is_drift and (despiked != series.values).any():
        # The sizes of changes are without spikes, so refit `fitted` at the same knots.
        shown[:] = despiked - origins
        loops(arrays, is_drift, given.min_segment_length, True)
        given.status.poll()
    if is_drift:
        sides = np.array([[fitted[:, model.starts - 1], fitted[:, model.starts]]])
    else:
        sides = _sides_of_lines(fitted, series, changes)
    sides[0] += origins[:, model.starts]
    return changes._replace(sides=(sides / factors[:, model.sequences]).transpose(3, 1, 0, 2))


def _sides_of_lines(fitted: Floats, series: Series, changes: Changes) -> Floats:
    """Give the level and the slope before and after each change: ``(2, 2, channels, segments)``.

    The levels are at the point before the change, or where its lines cross close by.
    """
    model, times = changes.model, series.times
    starts, lasts = model.starts, model.stops - 1
    firsts = starts - changes.is_kink
    spans = times[lasts] - times[firsts]
    slopes = np.where(spans > 0, (fitted[:, lasts] - fitted[:, firsts]) / spans, 0.0)
    slopes_before, time_steps = np.roll(slopes, 1, axis=1), times[starts] - times[starts - 1]
    before = fitted[:, starts - 1]
    after = fitted[:, firsts] - slopes * time_steps * ~changes.is_kink
    jumps, bends = after - before, slopes - slopes_before
    # A sharp kink mostly has its corner between two points, and so is found as a jump. That can be
    # one point off, if the lines are too close at either point for the noise to tell them apart.
    time_to_corner = np.where(jumps == 0, 0.0, -jumps / bends)
    squared_gaps = np.minimum(jumps**2, (jumps + bends * time_steps) ** 2).sum(axis=0)
    slack = squared_gaps * series.weights[starts] < changes.penalties[model.sequences]
    window = [np.maximum(starts - 1 - slack, np.roll(starts, 1)), np.minimum(starts + slack, lasts)]
    earliest, latest = times[window] - times[starts - 1]
    crosses = ((earliest <= time_to_corner) & (time_to_corner <= latest)).all(axis=0)
    at_corner = before + slopes_before * time_to_corner
    return np.array([np.where(crosses, at_corner, [before, after]), [slopes_before, slopes]])
