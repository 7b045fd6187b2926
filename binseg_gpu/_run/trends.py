"""Run `detect` with lines, a trend or a period: refit the changes and their background in turn."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.points import Points
from binseg_gpu._input.prepare import Prepared
from binseg_gpu._input.stats import InputStats
from binseg_gpu._input.times import resolutions_on_slopes
from binseg_gpu._losses import LOSSES, REAL_NUMBERS, Linear
from binseg_gpu._offsets import lengths_of
from binseg_gpu._run.detect import find_changes, tabulate
from binseg_gpu._run.solve import Solver
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._trends.background import Background
from binseg_gpu._trends.curves import find_curves
from binseg_gpu._trends.periods import AUTO_PERIODS, complete, given_periods
from binseg_gpu._trends.series import Detrender, Series
from binseg_gpu._typing import Array, Floats, Ints

#: The most times that a background is refitted to all its changes.
_MAX_REFITS = 3


def solve_with_trends(solver: Solver, prepared: Prepared, options: DetectOptions) -> PathTable:
    fitted, index = prepared.fitted, prepared.fitted_index
    given = series = Series.of(fitted, fitted.times)
    if index is not None:
        given, index = (
            Series.of(prepared.points, prepared.points.times),
            fitted.library.to_host(index),
        )
    periods = _periods(solver, prepared, options, series, given)
    background = Background(series, given, index, periods, options)
    search = partial(_search, solver, prepared, options, background)
    if background.has_slope:
        background.try_slopes(partial(search, background.sequences, is_trial=True))
    changes = search(np.arange(len(series)))

    def search_again(changes: Changes, moved: Ints) -> Changes:
        if not len(moved):
            return changes
        return changes.put(moved, series.points_of(moved), search(moved))

    changes, chosen = (
        search_again(changes, background.refit_to_strong(changes)),
        background.sequences,
    )
    for _ in range(_MAX_REFITS):
        chosen = background.refit(changes, chosen)
        changes = search_again(changes, chosen)
    return _report(solver, prepared, options, changes, background, series, given, index)


def _periods(
    solver: Solver, prepared: Prepared, options: DetectOptions, series: Series, given: Series
) -> Floats:
    """Give them as ``(sequences, periods)``, with 0 for none."""
    if options.period is None:
        return np.zeros((len(series), 1))
    if not isinstance(options.period, str):
        return given_periods(given, options.period, solver.position_dtype)
    # A cycle is one only if plain steps do not explain it, whatever the call's own model.
    steps = replace(solver, options=DetectOptions(min_segment_length=1, period="auto"))
    stats = solver.backend.input_stats(prepared.fitted, REAL_NUMBERS)
    firsts = find_changes(steps, prepared.fitted, stats, prepared.total_weights, series.take)[
        0
    ].periods
    periods = np.zeros((len(series), AUTO_PERIODS))
    if len(chosen := np.flatnonzero(firsts)):
        periods[chosen] = complete(series.take(chosen), firsts[chosen], solver.position_dtype)
    return periods


def _upload(solver: Solver, series: Series, is_weighted: bool) -> Points:
    library = solver.backend.staging
    values = library.to_device(np.ascontiguousarray(series.values))
    weights = library.to_device(series.weights) if is_weighted else None
    times = library.to_device(series.times) if solver.options.takes_slopes else None
    return Points(library, series.offsets, values, weights, times=times)


def _search(
    solver: Solver,
    prepared: Prepared,
    options: DetectOptions,
    background: Background,
    chosen: Ints,
    is_trial: bool = False,
) -> Changes:
    """Find the changes in these sequences, less their background."""
    backend = solver.backend
    if options.period is None and not background.has_slope:
        points, stats = prepared.fitted, prepared.stats
    else:
        series, resolutions = background.to_search(chosen)
        points = _upload(solver, series, prepared.fitted.weights is not None or background.is_rate)
        stats = _stats_of(solver, points, resolutions)
    if options.takes_slopes:
        lines = replace(solver, options=replace(options, loss=LOSSES[Linear.name]))
        arguments = backend.scanner, backend.preprocessor, backend.run_loops
        return find_curves(lines.problem(points), stats, options, *arguments)
    take = series.take if options.period is None else None
    return find_changes(solver, points, stats, prepared.total_weights[chosen], take, not is_trial)[
        0
    ]


def _stats_of(solver: Solver, points: Points, resolutions: Floats) -> InputStats:
    """Below the ``resolutions``, what is left of a background must not pass for changes."""
    stats = solver.backend.input_stats(points, REAL_NUMBERS)
    differences = stats.min_differences
    if solver.options.takes_slopes:
        differences = resolutions_on_slopes(points, stats, solver.backend.input_stats)
    return stats._replace(min_differences=np.maximum(differences, resolutions))


def _report(
    solver: Solver,
    prepared: Prepared,
    options: DetectOptions,
    changes: Changes,
    background: Background,
    series: Series,
    given: Series,
    index: Ints | None,
) -> PathTable:
    """Fit the segments' parameters, and keep what the whole fit needs beside them."""
    model, columns, rest = changes.model, dict[str, Any](), series
    if options.period is not None:
        cycle = background.cycle(index)
        rest = background.without(series, cycle if index is None else cycle[:, index])
        columns |= {"cycles": _by_sequence(given, cycle), "periods": background.periods}
    if options.trend is not None:
        curve = changes.fitted
        if curve is None:
            curve, columns["slopes"] = (
                series.repeat(background.slopes) * series.times,
                background.slopes.T,
            )
        about_means = Detrender(series.times, series.weights, model, has_slopes=False)
        curve = np.array([about_means(channel) for channel in curve])
        rest = replace(rest, values=rest.values - curve)
    elif changes.fitted is not None:
        rest = replace(rest, values=changes.fitted)
    points = _upload(solver, rest, prepared.fitted.weights is not None or background.is_rate)
    problem = solver.problem(replace(points, times=prepared.fitted.times))
    parameters = solver.backend.scanner(problem).describe(model.starts, model.sizes).parameters
    table = tabulate(solver, prepared, changes, parameters)
    if options.trend is not None:
        if index is not None:
            curve = _at_all_points(curve, model, table, given, index, columns.get("slopes"))
        columns["curves"] = _by_sequence(given, curve)
    return replace(table, **columns)


def _at_all_points(
    curve: Floats,
    model: Segments,
    table: PathTable,
    given: Series,
    index: Ints,
    slopes: Floats | None,
) -> Floats:
    """Fill in the missing points from the fitted ones of their segment: along its slope, or between."""
    starts = given.starts[model.sequences] + np.where(model.is_first, 0, table.ends)
    sizes = lengths_of(np.append(starts, given.offsets[-1]))
    firsts, lasts = np.repeat([model.starts, model.stops - 1], sizes, axis=1)
    after = np.searchsorted(index, np.arange(len(given.times)))
    before, after = np.clip([after - 1, after], firsts, lasts)
    beyond = given.times - given.times[index[after]]
    if slopes is not None:
        return np.asarray(curve[:, after] + given.repeat(slopes.T) * beyond)
    gaps = given.times[index[after]] - given.times[index[before]]
    shares = np.where(gaps > 0, beyond / gaps, 0.0)
    return np.asarray(curve[:, after] + shares * (curve[:, after] - curve[:, before]))


def _by_sequence(series: Series, values: Floats) -> Array:
    """An array of each sequence's ``(channels, points)``."""
    column, bounds = np.empty(len(series), object), series.offsets.tolist()
    for number in range(len(series)):
        column[number] = values[:, bounds[number] : bounds[number + 1]]
    return column


def empty_columns(options: DetectOptions, channels: int) -> dict[str, Any]:
    """The columns that `detect` adds to a table of no sequences."""
    flags = np.empty(0, np.bool_)
    columns = dict(penalties=np.empty(0), has_trend=flags, is_kink=flags, hints=np.empty((0, 2)))
    if options.period is not None:
        count = AUTO_PERIODS if isinstance(options.period, str) else len(options.period)
        columns |= {"cycles": np.empty(0, object), "periods": np.empty((0, count))}
    if options.trend is not None:
        columns["curves"] = np.empty(0, object)
    if options.trend == "slope":
        columns["slopes"] = np.empty((0, channels))
    return columns
