"""Run `detect` on a chunk of prepared points, and warn where a trend fits better than steps."""

from dataclasses import replace

import numpy as np

from binseg_gpu._detection.alternatives import check_alternative_models
from binseg_gpu._detection.cleaning import clean
from binseg_gpu._detection.deviances import needs_deviances, with_deviances
from binseg_gpu._detection.penalty import null_deviances, penalty_parameters
from binseg_gpu._detection.rank_check import Thresholds, check_ranks
from binseg_gpu._detection.rank_evidence import RankTester
from binseg_gpu._detection.rules import PenaltyParameters
from binseg_gpu._detection.search import removal_losses
from binseg_gpu._detection.segments import Segments
from binseg_gpu._detection.wild_noise import find_wild
from binseg_gpu._errors import SEQUENCE_NAMING, keyword, warn
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.points import Points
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
    cleaned, unsplit = replace(points, values=values), Segments.unsplit(points.offsets)
    problem = solver.problem(cleaned)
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

    has_trend, is_wild = np.zeros((2, len(points)), np.bool_)
    centres = null_fits.parameters[:, 0].T
    if is_reviewed := options.is_automatic and len(model.starts) > len(points):
        has_trend, is_ar1 = check_alternative_models(
            cleaned, options.loss, model, centres, params, backend.preprocessor
        )
        model = model.keep_cuts(~is_ar1[model.sequences])
        penalties = np.where(is_ar1, deviances, penalties)
    fits = scanner.describe(model.starts, model.sizes)
    if is_reviewed and options.outliers == "ignore":
        is_wild = find_wild(
            points, prepared.stats, cleaned, options.loss, model, fits.losses, noise, params
        )
    if len(wild := np.flatnonzero(is_wild)):
        thresholds = Thresholds(penalties[wild], options.min_share * deviances[wild])
        model, penalties[wild], has_trend[wild] = _check_wild(
            solver, points, cleaned, model, wild, centres, params, thresholds
        )
        fits = scanner.describe(model.starts, model.sizes)

    changed = model.sequences[~model.is_first]
    # Where spikes swamp the loss, ranks can show a change that gains less than the penalty.
    min_gains = np.where(is_wild, penalties, 0.0)[changed]
    gains = np.maximum(removal_losses(model, fits.losses, scanner), min_gains)
    gains, penalties = gains * noise.loss_units[changed], penalties * noise.loss_units
    if values is not points.values:
        fits = backend.scanner(solver.problem(points), *running).describe(model.starts, model.sizes)
    splits = _as_splits(model, points.offsets, gains, fits.parameters)
    return replace(solver.tabulate(prepared, splits), penalties=penalties, has_trend=has_trend)


def _check_wild(
    solver: Solver,
    given: Points,
    cleaned: Points,
    model: Segments,
    wild: Ints,
    centres: Floats,
    params: PenaltyParameters,
    thresholds: Thresholds,
) -> tuple[Segments, Floats, Bools]:
    """Check the ``wild`` sequences as a batch. Give the whole model, their penalties and trends."""
    offsets, backend, in_wild = given.offsets, solver.backend, np.isin(model.sequences, wild)
    if len(wild) < len(given):
        given, cleaned = given.take(wild), cleaned.take(wild)
    shifts, params = (
        offsets[wild] - given.offsets[:-1],
        PenaltyParameters(*(p[wild] for p in params)),
    )
    own, model = model.select(in_wild), model.select(~in_wild)
    numbers = np.searchsorted(wild, own.sequences)
    own = Segments(own.starts - shifts[numbers], own.sizes, numbers)

    tester = RankTester.of(solver.problem(given), given.library, own, params, solver.status)
    scanner = backend.scanner(solver.problem(cleaned), solver.status, solver.threads)
    own, penalties = check_ranks(tester, scanner, own, thresholds)
    # The false changes may have hidden a trend. The verdict on AR(1) noise is not taken again,
    # since runs of wild points that are no longer segments would pass for it.
    has_trend, _ = check_alternative_models(
        cleaned, solver.options.loss, own, centres[:, wild], params, backend.preprocessor
    )
    own = Segments(own.starts + shifts[own.sequences], own.sizes, wild[own.sequences])
    return model.join(own), penalties, has_trend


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
