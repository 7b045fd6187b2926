"""Run `detect` on a chunk of prepared points, and warn where a trend fits better than steps."""

from dataclasses import replace

import numpy as np

from binseg_gpu._detection.alternatives import check_alternative_models
from binseg_gpu._detection.cleaning import clean
from binseg_gpu._detection.deviances import needs_deviances, with_deviances
from binseg_gpu._detection.penalty import null_deviances, penalty_parameters
from binseg_gpu._detection.rank_check import Thresholds, check_ranks
from binseg_gpu._detection.rank_evidence import RankTester
from binseg_gpu._detection.search import removal_losses
from binseg_gpu._detection.segments import Segments
from binseg_gpu._detection.wild_noise import find_wild
from binseg_gpu._errors import SEQUENCE_NAMING, keyword, warn
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.prepare import Prepared
from binseg_gpu._offsets import lengths_of, offsets_of, run_numbers
from binseg_gpu._run.solve import Solver
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._search.splits import Splits
from binseg_gpu._typing import Bools, Floats, Ints


def solve_seeded(solver: Solver, prepared: Prepared, options: DetectOptions) -> PathTable:
    """Search a cleaned copy of the points, and report the parameters of those that were given."""
    points, backend, running = prepared.fitted, solver.backend, (solver.status, solver.threads)
    values, noise = clean(points, prepared.stats, options, backend.preprocessor)
    # These leave out any exposure, whose units must not affect the penalty.
    mean_weights = prepared.total_weights / lengths_of(points.offsets)
    given, unsplit = solver.problem(points), Segments.unsplit(points.offsets)
    problem = replace(given, values=values)
    scanner = backend.scanner(problem, *running)
    null_fits = scanner.describe(unsplit.starts, unsplit.sizes)
    deviances = null_deviances(problem, points.library, null_fits.losses, noise, mean_weights)
    totals = prepared.stats.total_weights
    if (is_large := needs_deviances(problem, null_fits, totals, mean_weights, options)).any():
        scanner = with_deviances(lambda own: backend.scanner(own, *running), problem, is_large)
        deviances[is_large] = scanner.describe(*unsplit.select(is_large)[:2]).losses
    params = penalty_parameters(problem, noise, mean_weights, deviances, is_large, options)
    segment_offsets, ends, penalties = backend.search(problem, params, *running)
    sequences = run_numbers(lengths_of(segment_offsets))
    bounds = np.append(0, ends + points.offsets[sequences])
    model = Segments(bounds[:-1], lengths_of(bounds), sequences)

    has_trend = is_wild = np.zeros(len(points), np.bool_)
    if options.is_automatic and len(model.starts) > len(points):
        cleaned, centres = replace(points, values=values), null_fits.parameters[:, 0].T

        def compare(model: Segments) -> tuple[Bools, Bools]:
            return check_alternative_models(
                cleaned, options.loss, model, centres, params, backend.preprocessor
            )

        has_trend, is_ar1 = compare(model)
        model = model.keep_cuts(~is_ar1[model.sequences])
        penalties = np.where(is_ar1, deviances, penalties)
        if options.outliers == "ignore":
            losses = scanner.describe(model.starts, model.sizes).losses
            is_wild = find_wild(
                points, prepared.stats, cleaned, options.loss, model, losses, noise, params
            )
        if (in_wild := is_wild[model.sequences]).any():
            wild, model = model.select(in_wild), model.select(~in_wild)
            tester = RankTester.of(given, points.library, wild, params, solver.status)
            thresholds = Thresholds(penalties, options.min_share * deviances)
            checked, penalties = check_ranks(tester, scanner, wild, thresholds)
            model = model.join(checked)
            if not np.array_equal(checked.starts, wild.starts):
                # The false changes may have hidden a trend. AR(1) noise is not tried again, since
                # runs of wild points that are no longer segments would pass for it.
                has_trend = compare(model)[0]

    fits, changed = scanner.describe(model.starts, model.sizes), model.sequences[~model.is_first]
    # Where spikes swamp the loss, ranks can show a change that gains less than the penalty.
    min_gains = np.where(is_wild, penalties, 0.0)[changed]
    gains = np.maximum(removal_losses(model, fits.losses, scanner), min_gains)
    gains, penalties = gains * noise.loss_units[changed], penalties * noise.loss_units
    if given.values is not problem.values:
        fits = backend.scanner(given, *running).describe(model.starts, model.sizes)
    splits = _as_splits(model, points.offsets, gains, fits.parameters)
    return replace(solver.tabulate(prepared, splits), penalties=penalties, has_trend=has_trend)


def _as_splits(model: Segments, offsets: Ints, gains: Floats, parameters: Floats) -> Splits:
    """List each sequence's changes from left to right, after an entry for the whole sequence."""
    is_first, sequences, right = model.is_first, model.sequences, np.arange(len(model.starts))
    sides = np.stack([right - ~is_first, right], axis=1)
    ends = np.where(is_first, lengths_of(offsets)[sequences], model.starts - offsets[sequences])
    all_gains = np.zeros(len(right))
    all_gains[~is_first] = gains
    return Splits(
        offsets_of(model.counts(len(offsets) - 1)),
        ends,
        model.sizes[sides],
        depths=np.zeros_like(right),
        gains=all_gains,
        losses=np.zeros(len(right)),
        parameters=parameters[sides],
    )


def warn_of_trends(table: PathTable, options: DetectOptions) -> None:
    """The warning recommends ``min_share``, so a call that passes it is not warned."""
    assert table.has_trend is not None
    if options.min_share or not len(trends := np.flatnonzero(table.has_trend)):
        return
    subject = "The sequence is"
    if len(table) > 1:
        first = SEQUENCE_NAMING.get()(int(trends[0]))
        rest = ", and others) are" if len(trends) > 1 else ") is"
        subject = f"{len(trends):,} of {len(table):,} sequences ({first}{rest}"
    warn(
        f"{subject} better explained by a trend than by steps, and a change there may be no more "
        f"than a cut through a slope. Subtract the trend first, or take differences to find "
        f"changes of slope, or pass {keyword('min_share', 0.15)} to keep only the largest changes."
    )
