"""Paths that end at the model that a penalty selects, found without computing the full path.

Each path is grown up to a ceiling on its segments. If a later model might still be selected, it is
grown again with a higher ceiling.
"""

from dataclasses import replace

import numpy as np

from binseg_gpu._input.prepare import Prepared
from binseg_gpu._losses import LevelLoss
from binseg_gpu._run.solve import Solver
from binseg_gpu._search.path_table import PathTable, empty_table, join_tables
from binseg_gpu._selection.criteria import Criterion, first_least, make_criterion, penalty_table
from binseg_gpu._selection.lookahead import (
    Estimate,
    Pairs,
    changes_in_doubt,
    estimate_from_pairs,
    reachable_block_losses,
)
from binseg_gpu._selection.select import select_models
from binseg_gpu._typing import Array, Floats, Ints

_MIN_CEILING = 16
#: Ceilings are the lowest times a power of this, so that many sequences share each.
_CEILING_BASE = 4
#: One missed change can inflate the estimate of those that remain, so a ceiling rises by at most
#: this factor at a time.
_MAX_CEILING_RISE = 16


def solve_penalised(solver: Solver, prepared: Prepared, penalty: float | str) -> PathTable:
    """Give each path up to its selected model. No sequence's ceilings depend on another's."""
    limits = solver.options.limits
    if solver.backend.skips_blocks and solver.options.loss.tuning.convex_gain is not None:
        # The worst case then takes near-linear time, and its warning would only advise a penalty.
        solver.status.warns_of_worst_case = False
    if penalty == "validation" or not solver.options.looks_ahead:
        # Nothing then bounds a later model's loss, so the whole path is needed.
        table = solver.solve(prepared, limits)
        chosen = select_models(table, penalty, solver.options.noise_scale)
        return table.take(np.arange(len(table)), chosen)

    # The error of the estimate of the noise grows as the root of the length.
    lengths = prepared.fitted.lengths
    ceilings = _round_up(np.sqrt(lengths) / 8)
    numbers, tables = [], []
    if len(sequences := np.flatnonzero(lengths <= solver.backend.max_fused_length)):
        part = _take(solver, prepared, sequences)
        table = _select_in_one_fit(solver, part, penalty, ceilings[sequences])
        if part is prepared:
            return table
        numbers, tables, ceilings[sequences] = [sequences], [table], 0
    while ceilings.any():
        ceiling = int(ceilings[ceilings > 0].min())
        sequences = np.flatnonzero(ceilings == ceiling)
        part = _take(solver, prepared, sequences)
        max_segments = min(ceiling, limits.max_segments or ceiling)
        table = solver.solve(part, limits._replace(max_segments=max_segments))
        chosen, remaining = _select_so_far(solver, part, table, penalty, ceiling)
        wanted = np.clip(ceiling + remaining, ceiling + 1, ceiling * _MAX_CEILING_RISE)
        ceilings[sequences] = np.where(remaining > 0, _round_up(wanted), 0)
        settled = np.flatnonzero(remaining == 0)
        numbers.append(sequences[settled])
        tables.append(table.take(settled, chosen[settled]))
    return join_tables(tables).take(np.argsort(np.concatenate(numbers)))


def _select_in_one_fit(
    solver: Solver, prepared: Prepared, penalty: float | str, ceilings: Ints
) -> PathTable:
    # The criterion needs only the columns that describe whole sequences.
    table = replace(
        empty_table(solver.settings),
        n_fitted=prepared.fitted.lengths,
        total_weights=prepared.total_weights,
        min_differences=prepared.stats.min_differences,
    )
    penalties = penalty_table(make_criterion(table, penalty, solver.options.noise_scale), ceilings)
    problem, limits = solver.problem(prepared.fitted), solver.options.limits
    return solver.tabulate(prepared, solver.backend.select(problem, limits, penalties))


def _select_so_far(
    solver: Solver, prepared: Prepared, table: PathTable, penalty: float | str, ceiling: int
) -> tuple[Ints, Floats]:
    """Give each path's best model so far, and an estimate of the changes that it may yet lack."""
    with np.errstate(all="ignore"):
        criterion = make_criterion(table, penalty, solver.options.noise_scale)
        costs = criterion.costs()
        chosen = first_least(costs, table.offsets)
        limits, min_length = solver.options.limits, table.settings.min_segment_length
        max_models = limits.max_models(table.n_fitted, min_length)
        max_models = np.minimum(max_models, criterion.max_segments)
        can_grow = (table.lengths == ceiling) & (max_models > ceiling)
        if not can_grow.any():
            return chosen, np.zeros(len(table))
        estimates = _look_ahead(solver, prepared, criterion)
        remaining = changes_in_doubt(criterion, costs[table.offsets[:-1] + chosen - 1], estimates)
    # Under a weak penalty, splits of pure noise pay too, which the estimate leaves out. The costs
    # then stay level for long, so a choice of k segments counts only once the path has 2k.
    return chosen, np.where(can_grow, np.maximum(remaining, 2 * chosen - ceiling), 0.0)


def _look_ahead(solver: Solver, prepared: Prepared, criterion: Criterion) -> list[Estimate]:
    table, ends = criterion.table, _fitted_ends(prepared, criterion.table)
    if isinstance(solver.options.loss, LevelLoss):
        return estimate_from_pairs(criterion, Pairs.within(prepared.fitted, ends))
    problem, ends = solver.problem(prepared.fitted), prepared.points.library.to_host(ends)
    scanner = solver.backend.scanner(problem)
    losses = reachable_block_losses(problem, scanner, ends, table, criterion.last_losses)
    return [(losses, np.ones(len(losses)))]


def _fitted_ends(prepared: Prepared, table: PathTable) -> Array:
    """The end of each segment, as a count of the chunk's fitted points."""
    library, index = prepared.points.library, prepared.fitted_index
    ends = library.to_device(table.ends + np.repeat(prepared.points.starts, table.lengths))
    return ends if index is None else library.xp.searchsorted(index, ends)


def _take(solver: Solver, prepared: Prepared, sequences: Ints) -> Prepared:
    if len(sequences) == len(prepared.points):
        return prepared
    part = solver.prepare(prepared.points.take(sequences))
    assert isinstance(part, Prepared), "these sequences have passed the checks before"
    return part


def _round_up(ceilings: Floats) -> Ints:
    allowed = _MIN_CEILING * _CEILING_BASE ** np.arange(20, dtype=np.int64)
    return allowed[np.searchsorted(allowed, ceilings)]
