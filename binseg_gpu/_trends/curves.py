"""The Python side of the search for lines and drift: it cleans the points, and runs the loops."""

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
#: buffers, the values to fit at the end, and the offsets, table and penalties of `search_all`.
Loops: TypeAlias = Callable[[tuple[Array, ...], bool, int, bool], object]

#: A gain below this share of the loss about one line could be rounding.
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

    ``given`` has the loss ``linear``, and so its times.
    """
    factors, noise = measure_noise(given, make_scanner(given), stats, options.penalty is not None)
    series = Series.of(replace(given, values=given.values[:-1]), given.values[-1])
    scales = 1.0 if given.channels == 2 else series.repeat(factors)
    cleaned = series = replace(series, values=series.values * scales)
    despiked, limits = series.values, None
    if options.outliers == "ignore":
        limits = np.where(series.lengths > 4, spike_limits(noise.variances, series.lengths), np.inf)
        is_weighted = given.weights is not None
        despiked, values, noise.spike_rates = without_spikes(
            series, limits, preprocessor, is_weighted
        )
        cleaned = replace(series, values=values)
    with_times = given.library.to_device(np.vstack([cleaned.values, series.times]))
    problem, is_drift = replace(given, values=with_times), options.trend == "drift"
    null_fits = make_scanner(problem).describe(given.starts, given.lengths)
    params = parameters_for(problem, stats, null_fits, noise, options)
    # Without their offsets, the loops round in proportion to what the points vary by.
    origins = series.repeat(cleaned.values[:, series.starts])
    # A spike would leave a bump in a smooth level. Lines are those of the data as given.
    searched, shown = cleaned.values - origins, (cleaned if is_drift else series).values - origins
    floors = _ROUNDING * null_fits.losses + 1e-300
    if is_drift:
        # Its seeds follow the penalty, so their threshold only keeps that above rounding.
        params = params._replace(dof=params.dof / 2, seed_threshold=floors)
    params = params._replace(min_penalty=np.maximum(params.min_penalty, floors))

    channels, points, capacity = series.channels, len(series.times), int(series.lengths.max()) + 2
    fitted, gains = np.empty((channels, points)), np.empty(points)
    marks, penalties = np.zeros(points + 1, np.int64), np.empty(len(series))
    if kept is not None:
        is_change = ~kept.model.is_first
        marks[kept.model.starts[is_change]] = np.where(kept.is_kink[is_change], KINK, JUMP)
    rates = np.where(series.spans > 0, (series.lengths - 1) / series.spans, 0.0)
    arrays = (
        *(
            searched,
            series.times * series.repeat(rates),
            series.weights,
            fitted,
            gains,
            marks,
        ),
        np.empty((SCRATCH_ROWS, capacity)),
        *np.empty((2, LISTS * capacity), np.int64),
        np.empty(capacity, np.int64),
        np.empty(LINE_FLOATS * channels * capacity),
        np.zeros(3 * channels * (2 * capacity + 1)),
        given.status.counters,
        shown,
        *(series.offsets, np.array(params).T.copy(), penalties),
    )
    loops(arrays, is_drift, given.min_segment_length, kept is not None)
    given.status.poll()
    model = Segments.unsplit(series.offsets).split_at(np.flatnonzero(marks))
    gains = np.where(model.is_first, 0.0, gains[model.starts])
    if kept is None:
        changes = Changes.plain(model, gains, penalties.copy())
    else:
        # The walks were fitted again, and the gains are in their units.
        changes = kept._replace(gains=gains, penalties=penalties if is_drift else kept.penalties)
    changes = changes._replace(
        is_kink=marks[model.starts] == KINK,
        spike_limits=None if limits is None else (limits / factors).T,
        fitted=(fitted + origins) / scales,
    )
    if not is_drift and (despiked != series.values).any():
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
    """Give the levels and the slopes at each change, as ``(2, sides, channels, segments)``.

    The levels are at the point before the change, or where its lines cross close by.
    """
    model, times = changes.model, series.times
    starts, lasts = model.starts, model.stops - 1
    firsts = starts - changes.is_kink
    runs = times[lasts] - times[firsts]
    slopes = np.where(runs > 0, (fitted[:, lasts] - fitted[:, firsts]) / runs, 0.0)
    earlier, steps = np.roll(slopes, 1, axis=1), times[starts] - times[starts - 1]
    before = fitted[:, starts - 1]
    after = fitted[:, firsts] - slopes * steps * ~changes.is_kink
    gaps, bends = after - before, slopes - earlier
    # A sharp kink mostly has its corner between two points, and so is found as a jump. That can be
    # one point off, if that point lies on both lines for all that the noise can tell.
    corners = np.where(gaps == 0, 0.0, -gaps / bends)
    misses = np.minimum(gaps**2, (gaps + bends * steps) ** 2).sum(axis=0) * series.weights[starts]
    slack = misses < changes.penalties[model.sequences]
    limits = times[
        [np.maximum(starts - 1 - slack, np.roll(starts, 1)), np.minimum(starts + slack, lasts)]
    ]
    earliest, latest = limits - times[starts - 1]
    crosses = ((earliest <= corners) & (corners <= latest)).all(axis=0)
    corners = before + earlier * corners
    return np.array([np.where(crosses, corners, [before, after]), [earlier, slopes]])
