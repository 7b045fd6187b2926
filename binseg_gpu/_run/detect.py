"""From prepared points to their changes, and the warning that steps are the wrong model."""

from dataclasses import replace

import numpy as np

from binseg_gpu._detection.cleaning import clean
from binseg_gpu._detection.pricing import set_terms, whole_losses
from binseg_gpu._detection.rivals import compare
from binseg_gpu._detection.search import removal_losses
from binseg_gpu._detection.segments import Segments
from binseg_gpu._errors import warn
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.prepare import Prepared
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._run.solve import Solver
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._search.splits import Splits
from binseg_gpu._typing import Floats, Ints


def solve_seeded(solver: Solver, prepared: Prepared, options: DetectOptions) -> PathTable:
    """Search a cleaned copy of the points, and report the parameters of those that were given."""
    points, backend, running = prepared.fitted, solver.backend, (solver.status, solver.threads)
    cleaned = clean(points, prepared.stats, options, backend.preprocessor)
    # Prices judge the counts, so an exposure is no part of their unit.
    cleaned = cleaned._replace(mean_weights=prepared.total_weights / lengths_of(points.offsets))
    given, whole = solver.problem(points), Segments.whole(points.offsets)
    problem = replace(given, values=cleaned.values)
    scanner = backend.scanner(problem, *running)
    as_one = scanner.describe(whole.starts, whole.sizes)
    wholes = whole_losses(problem, points.library, as_one.losses, cleaned)
    terms = set_terms(problem, cleaned, wholes, options)
    found = backend.search(problem, terms, *running)
    model = Segments.ending_at(found.ends, lengths_of(found.offsets), points.offsets)

    prices, has_trend = found.prices, np.zeros(len(points), np.bool_)
    if options.is_automatic and len(model.starts) > len(points):
        copy, centres = replace(points, values=cleaned.values), as_one.parameters[:, 0].T
        has_trend, wanders = compare(
            copy, options.loss, model, centres, terms, backend.preprocessor
        )
        model, prices = model.join(~wanders[model.owners]), np.where(wanders, wholes, prices)

    fits = scanner.describe(model.starts, model.sizes)
    gains = removal_losses(model, fits.losses, scanner)
    if given.values is not problem.values:
        fits = backend.scanner(given, *running).describe(model.starts, model.sizes)
    splits = _as_splits(model, points.offsets, gains, fits.parameters)
    return replace(solver.tabulate(prepared, splits), prices=prices, has_trend=has_trend)


def _as_splits(model: Segments, offsets: Ints, gains: Floats, parameters: Floats) -> Splits:
    """Give the changes from left to right, each with its two segments."""
    opens, own = model.opens, np.arange(len(model.starts))
    sides = np.stack([own - ~opens, own], axis=1)
    ends = np.where(opens, lengths_of(offsets)[model.owners], model.starts - offsets[model.owners])
    all_gains = np.zeros(len(own))
    all_gains[~opens] = gains
    return Splits(
        offsets_of(model.counts(len(offsets) - 1)),
        ends,
        model.sizes[sides],
        depths=np.zeros_like(own),
        gains=all_gains,
        losses=np.zeros(len(own)),
        parameters=parameters[sides],
    )


def warn_of_trends(table: PathTable, options: DetectOptions) -> None:
    """A ``min_share`` is one of the ways out, so a call that has it is not warned."""
    assert table.has_trend is not None
    if options.min_share or not len(trends := np.flatnonzero(table.has_trend)):
        return
    subject = "The sequence is"
    if len(table) > 1:
        rest = ", and others) are" if len(trends) > 1 else ") is"
        subject = f"{len(trends):,} of {len(table):,} sequences (sequence {trends[0]}{rest}"
    warn(
        f"{subject} better explained by a trend than by steps, and a change there may be no more "
        f"than a cut through a slope. Subtract the trend first, or take differences to find "
        "changes of slope, or pass min_share=0.15 to keep only the largest changes."
    )
