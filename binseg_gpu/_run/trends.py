"""Run `detect` with lines, a trend or a period: refit the changes and their background in turn."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from binseg_gpu._detection.changes import Changes
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.points import Points
from binseg_gpu._input.prepare import Prepared
from binseg_gpu._input.times import resolutions_on_slopes
from binseg_gpu._losses import LOSSES, REAL_NUMBERS, Linear
from binseg_gpu._run.detect import find_changes, refit_steps, tabulate
from binseg_gpu._run.effects import Effects
from binseg_gpu._run.solve import Solver
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._trends.advice import advise_on_lines
from binseg_gpu._trends.background import Background
from binseg_gpu._trends.curves import find_curves
from binseg_gpu._trends.periods import AUTO_PERIODS, complete, given_periods
from binseg_gpu._trends.series import Gaps, Series, subtract_means
from binseg_gpu._typing import Floats, Ints

#: The most times that a background is refitted to all its changes.
_MAX_REFITS = 3


class TrendRun:
    """One chunk. Its points are on the host, and each search takes them back to the backend."""

    def __init__(self, solver: Solver, prepared: Prepared, options: DetectOptions) -> None:
        self._solver, self._prepared, self._options = solver, prepared, options
        fitted, points = prepared.fitted, prepared.points
        self._series, self._gaps = Series.of(fitted, fitted.times), None
        if (index := prepared.fitted_index) is not None:
            self._gaps = Gaps(Series.of(points, points.times), points.library.to_host(index))
        self._background = Background(self._series, self._gaps, self._periods(), options)

    @property
    def _is_weighted(self) -> bool:
        return self._prepared.fitted.weights is not None or self._background.is_rate

    def solve(self) -> PathTable:
        background = self._background
        if background.has_slope:
            background.try_slopes(partial(self._search, background.sequences, advises=False))
        changes = self._search(np.arange(len(self._series)))
        changes = self._search_again(changes, background.refit_to_strong(changes))
        moved = background.sequences
        for _ in range(_MAX_REFITS):
            moved = background.refit(changes, moved)
            changes = self._search_again(changes, moved)
        return self._report(changes)

    def _periods(self) -> Floats:
        """Give them as ``(sequences, periods)``, with 0 for none."""
        solver, series, period = self._solver, self._series, self._options.period
        if period is None:
            return np.zeros((len(series), 1))
        if not isinstance(period, str):
            given = self._gaps.given if self._gaps else series
            return given_periods(given, period, solver.position_dtype)
        # A cycle is one only if plain steps do not explain it, whatever the call's own model.
        plain = self._plain_steps(series, series.take).periods
        periods = np.zeros((len(series), AUTO_PERIODS))
        if len(chosen := np.flatnonzero(plain)):
            arguments = plain[chosen], solver.position_dtype, self._plain_steps
            periods[chosen] = complete(series.take(chosen), *arguments)
        return periods

    def _plain_steps(self, series: Series, take: Callable[[Ints], Series] | None = None) -> Changes:
        solver = replace(self._solver, options=DetectOptions(min_segment_length=1, period="auto"))
        points = self._upload(series, self._prepared.fitted.weights is not None)
        stats = solver.backend.input_stats(points, REAL_NUMBERS)
        return find_changes(solver, points, stats, stats.total_weights, take, take is not None)[0]

    def _upload(self, series: Series, is_weighted: bool) -> Points:
        to_device = self._solver.backend.staging.to_device
        return Points(
            self._solver.backend.staging,
            series.offsets,
            to_device(np.ascontiguousarray(series.values)),
            to_device(series.weights) if is_weighted else None,
            times=to_device(series.times),
        )

    def _search(self, chosen: Ints, kept: Changes | None = None, advises: bool = True) -> Changes:
        """Find the changes in these sequences less their background, or refit the ``kept`` ones."""
        solver, options, backend = self._solver, self._options, self._solver.backend
        take = None
        if options.period is not None or self._background.has_slope:
            series, resolutions = self._background.to_search(chosen)
            points, take = (
                self._upload(series, self._is_weighted),
                series.take if options.period is None else None,
            )
            stats = backend.input_stats(points, REAL_NUMBERS)
            differences = stats.min_differences
            if options.takes_slopes:
                differences = resolutions_on_slopes(points, stats, backend.input_stats)
            # What is left of the background must not pass for changes where there is no noise.
            stats = stats._replace(min_differences=np.maximum(differences, resolutions))
        else:
            points, stats = self._prepared.fitted.take(chosen), self._prepared.stats.take(chosen)
        if options.takes_slopes:
            lines = replace(solver, options=replace(options, loss=LOSSES[Linear.name]))
            arguments = backend.scanner, backend.preprocessor, backend.run_loops
            changes = find_curves(lines.problem(points), stats, options, *arguments, kept)
            if kept is not None:
                return changes
            if options.is_automatic and options.trend is None and options.period is None:
                return advise_on_lines(changes, self._series.take, solver.position_dtype)
            return changes
        weights = self._prepared.total_weights[chosen]
        if kept is not None:
            return refit_steps(solver, points, stats, weights, kept)
        changes, _ = find_changes(solver, points, stats, weights, take, advises)
        return changes

    def _search_again(self, changes: Changes, moved: Ints) -> Changes:
        if not len(moved):
            return changes
        return changes.put(moved, self._series.points_of(moved), self._search(moved))

    def _report(self, changes: Changes) -> PathTable:
        """Fit the segments' parameters, and keep what the whole fit needs beside them."""
        solver, series, gaps, background = self._solver, self._series, self._gaps, self._background
        given, rest = gaps.given if gaps else series, series
        columns: dict[str, Any] = {}
        if self._options.period is not None:
            cycle = background.cycle()
            rest = background.without(series, cycle[:, gaps.fitted_index] if gaps else cycle)
            columns = {"cycles": given.split(cycle), "periods": background.periods_in_use()}
        level, slopes, curve = rest, None, None
        if background.has_slope:
            slopes, columns["slopes"] = background.slopes, background.slopes.T
            curve = series.repeat(slopes) * series.times
            level = replace(rest, values=rest.values - curve)
        points = self._upload(level, self._is_weighted)
        effects = Effects(
            solver, self._options, self._prepared, points, slopes, columns.get("periods")
        )
        changes = effects.settle(changes, self._search)
        model, curve = changes.model, changes.fitted if curve is None else curve
        if curve is not None and self._options.trend is None:
            rest, curve = replace(rest, values=curve), None  # the loss has the lines as parameters
        elif curve is not None:
            curve = subtract_means(curve, series.weights, model)
            rest = replace(rest, values=rest.values - curve)
        points = replace(self._upload(rest, self._is_weighted), times=self._prepared.fitted.times)
        table = tabulate(effects, changes, effects.describe(points, changes))
        if curve is not None and gaps:
            starts = given.starts[model.sequences] + np.where(model.is_first, 0, table.ends)
            curve = gaps.fill(curve, model, starts, slopes)
        return replace(table, curves=None if curve is None else given.split(curve), **columns)


def empty_columns(options: DetectOptions, channels: int, dtype: Any) -> dict[str, Any]:
    """The columns that `detect` adds to a table of no sequences, with positions of this dtype."""
    columns: dict[str, Any] = {"penalties": np.empty(0), "hints": np.empty((0, 2))}
    columns |= dict.fromkeys(("has_trend", "is_kink"), np.empty(0, np.bool_))
    columns["sides"] = np.empty((0, 2, len(options.loss.parameter_names), channels))
    if channels > 1:
        columns["noise_scales"] = np.empty((0, channels))
    if options.confidence is not None:
        columns |= {"bounds": columns["sides"], "places": np.empty((0, 2), np.int64)}
        columns["place_positions"] = None if dtype is None else np.empty((0, 2), dtype)
    if options.period is not None:
        count = AUTO_PERIODS if isinstance(options.period, str) else len(options.period)
        columns |= {"cycles": np.empty(0, object), "periods": np.empty((0, count))}
    if options.trend is not None:
        columns["curves"] = np.empty(0, object)
    if options.trend == "slope":
        columns["slopes"] = np.empty((0, channels))
    return columns
