"""The Python side of the search for lines and drift: it cleans the points, and runs the loops."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from binseg_gpu._detection.any_loss import measure_noise, parameters_for
from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.cleaning import SPIKE_SD, short_widening
from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.stats import InputStats
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._trends.loops.search import search_all
from binseg_gpu._trends.loops.work import KINK, LINE_FLOATS, LISTS, SCRATCH_ROWS, Work
from binseg_gpu._trends.series import Series
from binseg_gpu._trends.spikes import without_spikes
from binseg_gpu._typing import Array, Bools, Floats

#: Takes arrays, whether it is drift, and the minimum length. The arrays are the buffers of `Work`,
#: the values to fit at the end, and the offsets, table and penalties of `search_all`.
Loops: TypeAlias = Callable[[tuple[Array, ...], bool, int], object]

#: A gain below this share of the loss about one line could be rounding.
_ROUNDING = 2.0**-96


def interpreted_loops(arrays: tuple[Array, ...], is_drift: bool, min_length: int) -> None:
    """`Loops` for a machine without Numba. A memoryview gives plain floats, which are faster."""
    *buffers, shown, offsets, params, penalties = (array.reshape(-1).data for array in arrays)
    capacity = arrays[Work._fields.index("scratch")].shape[1]
    work = Work._make([*buffers, *arrays[0].shape, capacity, min_length, is_drift])
    search_all(work, work._replace(values=shown), offsets, params, penalties, len(penalties))


def find_curves(
    given: Problem,
    stats: InputStats,
    options: DetectOptions,
    make_scanner: Callable[[Problem], Scanner],
    preprocessor: Preprocessor,
    loops: Loops,
) -> Changes:
    """Search for lines, or for drift. ``given`` has the loss ``linear``, and so its times."""
    factors, noise = measure_noise(given, make_scanner(given), stats, options.penalty is not None)
    series = Series.of(replace(given, values=given.values[:-1]), given.values[-1])
    scales = 1.0 if given.channels == 2 else series.repeat(factors)
    cleaned = series = replace(series, values=series.values * scales)
    if options.outliers == "ignore":
        limits = SPIKE_SD * short_widening(series.lengths) * np.sqrt(noise.variances)
        limits[(series.lengths <= 4) | (limits <= 0)] = np.inf
        is_weighted = given.weights is not None
        values, noise.spike_rates = without_spikes(series, limits, preprocessor, is_weighted)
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
    loops(arrays, is_drift, given.min_segment_length)
    given.status.poll()
    model = Segments.unsplit(series.offsets).split_at(np.flatnonzero(marks))
    gains = np.where(model.is_first, 0.0, gains[model.starts])
    return Changes.plain(model, gains, penalties)._replace(
        is_kink=marks[model.starts] == KINK, fitted=(fitted + origins) / scales
    )


def lines_cross(model: Segments, parameters: Floats, problem: Problem) -> Bools:
    """Mark the jumps that are kinks with a corner between two points, as a sharp one mostly is."""
    right, library = np.flatnonzero(~model.is_first), problem.library
    neighbours = library.to_device(model.starts[right] - np.array([[1], [0]]))
    times = library.to_host(problem.values[-1][neighbours])[..., None]
    before, after = (
        means[:, :-1] + slopes[:, :-1] * (times - means[:, -1:])
        for means, slopes in (parameters[own].transpose(1, 0, 2) for own in (right - 1, right))
    )
    crosses = np.zeros(len(model.starts), np.bool_)
    crosses[right] = (np.sign(after - before).prod(axis=0) <= 0).all(axis=1)
    return crosses
