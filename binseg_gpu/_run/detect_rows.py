"""Run `detect` by a backend's row detector, and finish on the host the few rows that need it."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._backends.numpy import NumpyBackend
from binseg_gpu._detection.rank_check import Thresholds, check_ranks
from binseg_gpu._detection.rank_evidence import RankTester
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.points import Points, Positions
from binseg_gpu._offsets import indices_in_runs, offsets_of
from binseg_gpu._run.detect import with_cycle_times
from binseg_gpu._run.plan import chunk_bounds
from binseg_gpu._run.solve import Solver, neighbours_of
from binseg_gpu._search.path_table import PathTable, join_tables
from binseg_gpu._trends.advice import CycleSigns, suggest_periods
from binseg_gpu._trends.series import Series
from binseg_gpu._typing import Floats, Ints

if TYPE_CHECKING:
    from binseg_gpu._backends.cupy.row_detector import RowDetector


def detect_rows(
    solver: Solver, points: Points, solve_rest: Callable[[Ints], PathTable]
) -> PathTable:
    """``points`` are unchecked. ``solve_rest`` checks and segments those that are handed over."""
    from binseg_gpu._backends.cupy.row_detector import RowDetector

    assert isinstance(solver.options, DetectOptions)
    detector, lengths = RowDetector(points, solver.options), points.lengths
    found, hints = detector.outcomes, np.zeros((len(points), 2))
    if points.positions is not None:
        found.segments[points.positions.find_invalid(points.offsets)] = 0
    is_kept = found.segments > 0

    def in_pieces(rows: Ints) -> list[Ints]:
        """Other steps than the kernel's need more memory than the chunk was planned for."""
        solver.status.poll()
        bounds = chunk_bounds(lengths[rows] / solver.piece_points)
        return np.split(rows, bounds[1:-1]) if len(rows) else []

    rest = np.flatnonzero(~is_kept)
    others = [solve_rest(rows) for rows in in_pieces(rest)]
    if len(rest) == len(points):
        return join_tables(others)
    signs = _cycle_signs(solver, detector, lengths, slice(None))
    for rows in in_pieces(np.flatnonzero(is_kept & (signs.need_points | (found.is_wild > 0)))):
        hints[rows, 1] = _finish_on_host(solver, detector, points, rows)
    hints[:, 0] = found.has_slope

    counts = found.segments.astype(np.int64)
    handed_over = join_tables(others) if others else None
    if handed_over is not None:
        counts[rest] = handed_over.lengths
    splits, sides = detector.download(counts)
    table = PathTable(
        solver.settings,
        *splits,
        n_fitted=lengths,
        total_weights=lengths.astype(np.float64),
        min_differences=found.quanta[:, None],
        penalties=found.penalties,
        has_trend=(found.has_trend > 0) | (hints[:, 1] > 0),
        is_kink=np.zeros(len(sides), np.bool_),
        hints=hints,
        sides=sides,
    )
    if handed_over is not None:
        table.put(rest, handed_over)
    table.neighbours = neighbours_of(points, splits.ends, splits.offsets)
    return table


def _cycle_signs(
    solver: Solver, detector: "RowDetector", lengths: Ints, rows: Ints | slice
) -> CycleSigns:
    found = detector.outcomes
    correlations = np.stack([found.lag_one[rows], found.lag_two[rows]])[:, None]
    sizes = lengths[rows].astype(np.float64), found.segments[rows], found.wild_points[rows]
    return CycleSigns.of(*sizes, correlations, found.has_trend[rows] > 0, solver.position_dtype)


def _finish_on_host(solver: Solver, detector: "RowDetector", points: Points, rows: Ints) -> Floats:
    """Check the wild ones of these rows by rank, and give the period of any cycle in each."""
    values, cleaned, model = detector.export(rows)
    lengths, found = points.lengths, detector.outcomes
    part = Points(NUMPY, offsets_of(lengths[rows]), values, None)
    if len(wild := np.flatnonzero(found.is_wild[rows])):
        given, numbers = solver.problem(part), rows[wild]
        scanner = NumpyBackend().scanner(replace(given, values=cleaned).take(wild))
        searched = model.take(wild)
        tester = RankTester(given.take(wild), searched, *np.ones((2, len(wild))))
        thresholds = Thresholds(found.penalties[numbers], found.min_gains[numbers])
        checked, penalties = check_ranks(tester, scanner, searched, thresholds)
        detector.impose(numbers, checked, penalties)
        model = model.put(wild, checked)
    if points.positions is not None:
        positions = points.positions.take_runs(points.starts[rows], part.lengths)
        part.positions = Positions(NUMPY, positions.to_host())

    def take(chosen: Ints) -> Series:
        own = part.take(chosen)
        return with_cycle_times(own, indices_in_runs(own.lengths))

    signs = _cycle_signs(solver, detector, lengths, rows)
    return suggest_periods(signs, model, take, solver.position_dtype)
