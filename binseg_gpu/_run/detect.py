"""Run `detect` on a chunk of prepared points, and warn where a trend fits better than steps."""

from dataclasses import replace

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._backends.base import Backend
from binseg_gpu._detection import any_loss
from binseg_gpu._detection.alternatives import check_alternative_models
from binseg_gpu._detection.cleaning import clean
from binseg_gpu._detection.deviances import needs_deviances, with_deviances
from binseg_gpu._detection.penalty import null_deviances, penalty_parameters
from binseg_gpu._detection.rank_check import Thresholds, check_ranks
from binseg_gpu._detection.rank_evidence import RankTester
from binseg_gpu._detection.rules import PenaltyParameters
from binseg_gpu._detection.search import removal_losses, search
from binseg_gpu._detection.segments import Segments
from binseg_gpu._detection.wild_noise import find_wild
from binseg_gpu._errors import SEQUENCE_NAMING, keyword, warn
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.prepare import Prepared
from binseg_gpu._losses import LevelLoss, UnknownScaleLoss
from binseg_gpu._offsets import offsets_of, take_rows
from binseg_gpu._run.solve import Solver
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._search.splits import Splits
from binseg_gpu._typing import Bools, Floats


def solve_seeded(solver: Solver, prepared: Prepared, options: DetectOptions) -> PathTable:
    """Search a cleaned copy of the points, and report the parameters of those that were given."""
    if not isinstance(options.loss, LevelLoss):
        return _solve_any_loss(solver, prepared, options)
    backend, stats = solver.backend, prepared.stats
    given, unsplit = solver.problem(prepared.fitted), Segments.unsplit(prepared.fitted.offsets)
    values, noise = clean(given, stats, options, backend.preprocessor)
    cleaned = replace(given, values=values)
    scanner = backend.scanner(cleaned)

    # These leave out any exposure, whose units must not affect the penalty.
    mean_weights = prepared.total_weights / given.lengths
    null_fits = scanner.describe(unsplit.starts, unsplit.sizes)
    deviances = null_deviances(cleaned, null_fits.losses, noise, mean_weights)
    uses_deviances = needs_deviances(cleaned, null_fits, stats.total_weights, mean_weights, options)
    if uses_deviances.any():
        scanner = with_deviances(backend.scanner, cleaned, uses_deviances)
        deviances[uses_deviances] = scanner.describe(*unsplit.select(uses_deviances)[:2]).losses
    params = penalty_parameters(cleaned, noise, mean_weights, deviances, uses_deviances, options)

    segment_offsets, ends, penalties = backend.search(cleaned, params)
    model = Segments.ending_at(ends, segment_offsets, given.offsets)

    has_trend, is_wild = np.zeros((2, len(given)), np.bool_)
    centres = null_fits.parameters[:, 0].T
    if is_reviewed := options.is_automatic and len(model.starts) > len(given):
        has_trend, is_ar1 = check_alternative_models(
            cleaned, model, centres, params, backend.preprocessor
        )
        model = model.keep_cuts(~is_ar1[model.sequences])
        # No change gains more than the null deviance, so that penalty agrees with finding none.
        penalties = np.where(is_ar1, deviances, penalties)
    fits = scanner.describe(model.starts, model.sizes)
    if is_reviewed and options.checks_ranks:
        is_wild = find_wild(given, stats, cleaned, model, fits.losses, noise, params)
    if len(wild := np.flatnonzero(is_wild)):
        thresholds = Thresholds(penalties[wild], options.min_share * deviances[wild])
        checked, penalties[wild], has_trend[wild] = _check_wild(
            backend,
            given.take(wild),
            cleaned.take(wild),
            model.take(wild),
            centres[:, wild],
            take_rows(params, wild),
            thresholds,
        )
        model = model.put(wild, checked)
        fits = scanner.describe(model.starts, model.sizes)

    owners = model.sequences[~model.is_first]
    # Where spikes swamp the loss, ranks can show a change that gains less than the penalty.
    min_gains = np.where(is_wild, penalties, 0.0)[owners]
    gains = np.maximum(removal_losses(model, fits.losses, scanner), min_gains)
    gains, penalties = gains * noise.loss_units[owners], penalties * noise.loss_units
    if values is not given.values:
        fits = backend.scanner(given).describe(model.starts, model.sizes)
    splits = _as_splits(model, given, gains, fits.parameters)
    return replace(solver.tabulate(prepared, splits), penalties=penalties, has_trend=has_trend)


def _solve_any_loss(solver: Solver, prepared: Prepared, options: DetectOptions) -> PathTable:
    """The same search with no step that takes a segment to be a level: see `any_loss`."""
    given, make_scanner = solver.problem(prepared.fitted), solver.backend.scanner
    has_scale = isinstance(options.loss, UnknownScaleLoss)
    set_up = any_loss.set_up_squares if has_scale else any_loss.set_up_likelihood
    cleaned, params, scanner, estimate = set_up(given, prepared.stats, options, make_scanner)
    segment_offsets, ends, penalties = search(cleaned, params, scanner, estimate)
    model = Segments.ending_at(ends, segment_offsets, given.offsets)
    gains = removal_losses(model, scanner.describe(model.starts, model.sizes).losses, scanner)
    parameters = make_scanner(given).describe(model.starts, model.sizes).parameters
    table = solver.tabulate(prepared, _as_splits(model, given, gains, parameters))
    return replace(table, penalties=penalties, has_trend=np.zeros(len(given), np.bool_))


def _check_wild(
    backend: Backend,
    given: Problem,
    cleaned: Problem,
    model: Segments,
    centres: Floats,
    params: PenaltyParameters,
    thresholds: Thresholds,
) -> tuple[Segments, Floats, Bools]:
    """Check a batch of wild sequences by rank. Give their model, penalties and trends."""
    tester = RankTester(given, model, params)
    model, penalties = check_ranks(tester, backend.scanner(cleaned), model, thresholds)
    # The false changes may have hidden a trend. The verdict on AR(1) noise is not taken again,
    # since runs of wild points that are no longer segments would pass for it.
    has_trend, _ = check_alternative_models(cleaned, model, centres, params, backend.preprocessor)
    return model, penalties, has_trend


def _as_splits(model: Segments, points: Sequences, gains: Floats, parameters: Floats) -> Splits:
    """List each sequence's changes from left to right, after an entry for the whole sequence."""
    is_first, sequences, right = model.is_first, model.sequences, np.arange(len(model.starts))
    sides = np.stack([np.where(is_first, right, right - 1), right], axis=1)
    ends = np.where(is_first, points.lengths[sequences], model.starts - points.starts[sequences])
    all_gains = np.zeros(len(right))
    all_gains[~is_first] = gains
    return Splits(
        offsets_of(model.counts(len(points))),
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
        f"than a cut through a slope. Subtract the trend first, pass {keyword('loss', 'linear')} "
        f"for lines, or pass {keyword('min_share', 0.15)} to keep only the largest changes."
    )
