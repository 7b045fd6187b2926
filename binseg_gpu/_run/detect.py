"""Run `detect`'s search for steps on a chunk of prepared points, and judge whether they suit it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from binseg_gpu._backends.base import Backend
from binseg_gpu._detection import any_loss
from binseg_gpu._detection.alternatives import check_alternative_models
from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.cleaning import clean
from binseg_gpu._detection.deviances import needs_deviances, with_deviances
from binseg_gpu._detection.penalty import null_deviances, penalty_parameters
from binseg_gpu._detection.rank_check import Thresholds, check_ranks
from binseg_gpu._detection.rank_evidence import RankTester
from binseg_gpu._detection.rules import PenaltyParameters
from binseg_gpu._detection.search import removal_losses, search
from binseg_gpu._detection.segments import Segments
from binseg_gpu._detection.wild_noise import find_wild
from binseg_gpu._input.options import DetectOptions, takes_period
from binseg_gpu._input.points import Points
from binseg_gpu._input.prepare import Prepared
from binseg_gpu._input.stats import InputStats
from binseg_gpu._input.times import MAX_SPAN, MIN_SPAN, with_times
from binseg_gpu._losses import LevelLoss
from binseg_gpu._offsets import offsets_of, take_rows
from binseg_gpu._run.solve import Solver
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._search.splits import Splits
from binseg_gpu._trends.advice import advise
from binseg_gpu._trends.series import Series
from binseg_gpu._typing import Array, Bools, Floats, Ints


def solve_seeded(solver: Solver, prepared: Prepared, options: DetectOptions) -> PathTable:
    def take(sequences: Ints) -> Series:
        series = Series.of(prepared.fitted.take(sequences), _times_of(prepared, sequences))
        # Steps take any positions. Those that a period could not take show no cycle.
        is_usable = (series.spans >= MIN_SPAN) & (series.spans <= MAX_SPAN)
        return replace(series, times=np.where(series.repeat(is_usable), series.times, 0.0))

    found = find_changes(solver, prepared.fitted, prepared.stats, prepared.total_weights, take)
    changes, parameters = found
    if parameters is None:
        scanner = solver.backend.scanner(solver.problem(prepared.fitted))
        parameters = scanner.describe(changes.model.starts, changes.model.sizes).parameters
    return tabulate(solver, prepared, changes, parameters)


def _times_of(prepared: Prepared, sequences: Ints) -> Array:
    """Those of some sequences' fitted points."""
    points = with_times(prepared.points.take(sequences))
    assert points.times is not None
    if prepared.fitted_index is None:
        return points.times
    library, fitted = points.library, prepared.fitted
    lengths, shifts = fitted.lengths[sequences], prepared.points.starts[sequences] - points.starts
    index = prepared.fitted_index[library.run_indices(fitted.starts[sequences], lengths)]
    return points.times[index - library.repeat_runs(shifts, lengths)]


def find_changes(
    solver: Solver,
    points: Points,
    stats: InputStats,
    total_weights: Floats,
    take: Callable[[Ints], Series] | None,
    advises: bool = True,
) -> tuple[Changes, Floats | None]:
    """Search a cleaned copy of the points. Also give their parameters, if it needed no cleaning.

    ``take`` gives some of the sequences with their times, to look for a cycle in.
    """
    backend, options, given = solver.backend, solver.options, solver.problem(points)
    assert isinstance(options, DetectOptions)
    if not isinstance(options.loss, LevelLoss):
        return _under_any_loss(backend, given, stats, options), None
    unsplit = Segments.unsplit(points.offsets)
    values, noise = clean(given, stats, options, backend.preprocessor)
    cleaned = replace(given, values=values)
    scanner = backend.scanner(cleaned)

    # These leave out any exposure, whose units must not affect the penalty.
    mean_weights = total_weights / given.lengths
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

    # Where spikes swamp the loss, ranks can show a change that gains less than the penalty.
    gains = _gains(model, fits.losses, scanner, np.where(is_wild, penalties, 0.0))
    gains, penalties = gains * noise.loss_units[model.sequences], penalties * noise.loss_units
    changes = Changes.plain(model, gains, penalties)._replace(has_trend=has_trend)
    if advises and options.is_automatic and takes_period(options.loss):
        sums = backend.preprocessor.shape_sums(cleaned, model)
        changes = advise(changes, sums, noise, options, take, solver.position_dtype)
    return changes, fits.parameters if values is given.values else None


def _gains(model: Segments, losses: Floats, scanner: Scanner, least: Floats) -> Floats:
    """`Changes.gains`, which are at least their sequence's ``least``."""
    gains, is_change = np.zeros(len(losses)), ~model.is_first
    gains[is_change] = np.maximum(
        removal_losses(model, losses, scanner), least[model.sequences[is_change]]
    )
    return gains


def _under_any_loss(
    backend: Backend, given: Problem, stats: InputStats, options: DetectOptions
) -> Changes:
    """The same search with no step that takes a segment to be a level: see `any_loss`."""
    cleaned, params, scanner, estimate = any_loss.set_up_likelihood(
        given, stats, options, backend.scanner
    )
    segment_offsets, ends, penalties = search(cleaned, params, scanner, estimate)
    model = Segments.ending_at(ends, segment_offsets, given.offsets)
    losses = scanner.describe(model.starts, model.sizes).losses
    return Changes.plain(model, _gains(model, losses, scanner, np.zeros(len(given))), penalties)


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


def tabulate(solver: Solver, prepared: Prepared, changes: Changes, parameters: Floats) -> PathTable:
    """List each sequence's changes from left to right, after an entry for the whole sequence."""
    model, points = changes.model, prepared.fitted
    is_first, sequences, right = model.is_first, model.sequences, np.arange(len(model.starts))
    sides = np.stack([np.where(is_first, right, right - 1), right], axis=1)
    ends = np.where(is_first, points.lengths[sequences], model.starts - points.starts[sequences])
    splits = Splits(
        offsets_of(model.counts(len(points))),
        ends,
        model.sizes[sides],
        depths=np.zeros_like(right),
        gains=changes.gains,
        losses=np.zeros(len(right)),
        parameters=parameters[sides],
    )
    return replace(
        solver.tabulate(prepared, splits, changes.is_kink),
        penalties=changes.penalties,
        has_trend=changes.has_trend,
        is_kink=changes.is_kink,
        hints=np.column_stack([changes.has_slope, changes.periods]),
    )
