"""Paths that end at the model a penalty selects, found without computing all of them."""

from dataclasses import replace

import numpy as np

from binseg_gpu._backends.base import Selector
from binseg_gpu._input.prepare import Prepared
from binseg_gpu._offsets import lengths_of
from binseg_gpu._run.solve import Solver
from binseg_gpu._search.path_table import PathTable, empty_table, join_tables
from binseg_gpu._selection.criteria import first_least
from binseg_gpu._selection.lookahead import Pairs, changes_in_doubt
from binseg_gpu._selection.penalties import make_criterion
from binseg_gpu._selection.select import select_models
from binseg_gpu._typing import Array, Floats, Ints

_LOWEST_CEILING = 16
#: Ceilings are the lowest times a power of this, so that many sequences share each.
_GROWTH = 4
#: One missed change can put the whole path in doubt, so a ceiling rises by no more than this.
_GREATEST_LEAP = 16


def solve_penalised(solver: Solver, prepared: Prepared, penalty: float | str) -> PathTable:
    """Raise each sequence's ceiling until its choice is safe. Its own points alone decide that."""
    limits = solver.options.limits
    if solver.backend.skips_blocks and solver.options.loss.convex_gain is not None:
        # Peeling then takes near-linear time, and the warning's advice has been taken already.
        solver.status.warns_of_worst_case = False
    if penalty == "validation":
        # Nothing in the fitted points bounds the loss of the held-out ones.
        table = solver.solve(prepared, limits)
        return table.take(np.arange(len(table)), select_models(table, penalty, None))

    # The error of the estimate of the noise grows as the root of the length.
    lengths = lengths_of(prepared.fitted.offsets)
    ceilings = _round_up(np.sqrt(lengths) / 8)
    numbers, tables = [], []
    selector = solver.backend.selector
    if selector and len(sequences := np.flatnonzero(lengths <= selector.longest)):
        part = _take(solver, prepared, sequences)
        table = _select_in_one_fit(solver, selector, part, penalty, ceilings[sequences])
        if part is prepared:
            return table
        numbers, tables, ceilings[sequences] = [sequences], [table], 0
    while ceilings.any():
        ceiling = int(ceilings[ceilings > 0].min())
        sequences = np.flatnonzero(ceilings == ceiling)
        part = _take(solver, prepared, sequences)
        most = min(ceiling, limits.max_segments or ceiling)
        table = solver.solve(part, limits._replace(max_segments=most))
        chosen, doubts = _judge(solver, part, table, penalty, ceiling)
        wanted = np.clip(ceiling + doubts, ceiling + 1, ceiling * _GREATEST_LEAP)
        ceilings[sequences] = np.where(doubts > 0, _round_up(wanted), 0)
        settled = np.flatnonzero(doubts == 0)
        numbers.append(sequences[settled])
        tables.append(table.take(settled, chosen[settled]))
    return join_tables(tables).take(np.argsort(np.concatenate(numbers)))


def _select_in_one_fit(
    solver: Solver, selector: Selector, prepared: Prepared, penalty: float | str, ceilings: Ints
) -> PathTable:
    sequences = replace(
        empty_table(solver.settings, has_validation=False, position_dtype=None),
        n_fitted=lengths_of(prepared.fitted.offsets),
        total_weights=prepared.total_weights,
        least_steps=prepared.stats.least_steps,
    )
    criterion = make_criterion(sequences, penalty, solver.options.noise_scale)
    problem, limits = solver.problem(prepared.fitted), solver.options.limits
    splits = selector.select(problem, limits, solver.status, solver.threads, criterion, ceilings)
    return solver.tabulate(prepared, splits)


def _judge(
    solver: Solver, prepared: Prepared, table: PathTable, penalty: float | str, ceiling: int
) -> tuple[Ints, Floats]:
    """Give each path's choice so far, and the further changes that are in doubt."""
    with np.errstate(all="ignore"):
        criterion = make_criterion(table, penalty, solver.options.noise_scale)
        costs = criterion.costs()
        chosen = first_least(costs, table.offsets)
        longest = solver.options.limits.most_models(
            table.n_fitted, table.settings.min_segment_length
        )
        goes_on = (table.lengths == ceiling) & (
            np.minimum(longest, criterion.most_segments) > ceiling
        )
        if not goes_on.any():
            return chosen, np.zeros(len(table))
        pairs = Pairs.within(prepared.fitted, _fitted_ends(prepared, table))
        doubts = changes_in_doubt(criterion, costs[table.offsets[:-1] + chosen - 1], pairs)
    # Under a weak penalty noise itself pays for changes, which the estimate leaves out. The
    # costs then stay level for long, so a choice must have held for as many models as it has.
    return chosen, np.where(goes_on, np.maximum(doubts, 2 * chosen - ceiling), 0.0)


def _fitted_ends(prepared: Prepared, table: PathTable) -> Array:
    library, index = prepared.points.library, prepared.fitted_index
    ends = library.to_device(table.ends + np.repeat(prepared.points.offsets[:-1], table.lengths))
    return ends if index is None else library.xp.searchsorted(index, ends)


def _take(solver: Solver, prepared: Prepared, sequences: Ints) -> Prepared:
    if len(sequences) == len(prepared.points):
        return prepared
    part = solver.prepare(prepared.points.take(sequences))
    assert isinstance(part, Prepared), "these sequences have passed the checks before"
    return part


def _round_up(ceilings: Floats) -> Ints:
    ladder = _LOWEST_CEILING * _GROWTH ** np.arange(20, dtype=np.int64)
    return ladder[np.searchsorted(ladder, ceilings)]
