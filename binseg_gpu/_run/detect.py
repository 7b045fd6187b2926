"""Run `detect`'s search for steps on a chunk of prepared points, and judge whether they suit it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from binseg_gpu._backends.base import Backend
from binseg_gpu._detection import any_loss
from binseg_gpu._detection.alternatives import check_alternative_models
from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.cleaning import Noise, clean
from binseg_gpu._detection.deviances import needs_deviances, with_deviances
from binseg_gpu._detection.penalty import null_deviances, penalty_parameters
from binseg_gpu._detection.rank_check import Thresholds, check_ranks
from binseg_gpu._detection.rank_evidence import RankTester
from binseg_gpu._detection.rules import PenaltyParameters
from binseg_gpu._detection.search import fits_and_gains, search
from binseg_gpu._detection.segments import Segments
from binseg_gpu._detection.wild_noise import find_wild
from binseg_gpu._effects.pruning import are_kinks
from binseg_gpu._input.options import DetectOptions, takes_period
from binseg_gpu._input.points import Points, Positions
from binseg_gpu._input.prepare import Prepared
from binseg_gpu._input.stats import InputStats
from binseg_gpu._input.times import MAX_SPAN, MIN_SPAN, with_times
from binseg_gpu._losses import LevelLoss
from binseg_gpu._offsets import offsets_of, take_rows
from binseg_gpu._run.effects import Effects
from binseg_gpu._run.solve import Solver
from binseg_gpu._scanning.contract import Fits, Problem, Scanner
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._search.splits import Splits
from binseg_gpu._trends.advice import CYCLE_POINTS, advise
from binseg_gpu._trends.residuals import sum_up
from binseg_gpu._trends.series import Series
from binseg_gpu._typing import Array, Bools, Floats, Ints


def solve_seeded(solver: Solver, prepared: Prepared, options: DetectOptions) -> PathTable:
    points, stats, weights = prepared.fitted, prepared.stats, prepared.total_weights
    found, parameters = find_changes(solver, points, stats, weights, partial(_beginnings, prepared))
    effects = Effects(solver, options, prepared, points)
    if parameters is None:
        parameters = effects.describe(points, found)

    def refit(chosen: Ints, kept: Changes) -> Changes:
        return refit_steps(solver, points.take(chosen), stats.take(chosen), weights[chosen], kept)

    changes = effects.settle(found, refit, parameters)
    if not np.array_equal(changes.model.starts, found.model.starts):
        parameters = effects.describe(points, changes)
    return tabulate(effects, changes, parameters)


def _beginnings(prepared: Prepared, sequences: Ints) -> Series:
    """The fitted points in which to look for a cycle, with their times."""
    fitted, points, library = prepared.fitted, prepared.points, prepared.points.library
    starts, sizes = fitted.starts[sequences], np.minimum(fitted.lengths[sequences], CYCLE_POINTS)
    times = index = library.run_indices(starts, sizes)
    if prepared.fitted_index is not None:
        times = index = prepared.fitted_index[index]
    if (positions := points.positions) is not None:
        index = positions.library.to_device(library.to_host(index))
        positions = Positions(positions.library, positions.values[index])
    return with_cycle_times(replace(fitted.take_runs(starts, sizes), positions=positions), times)


def with_cycle_times(points: Points, index: Array) -> Series:
    """The points on the host. ``index``, which counts missing ones too, may serve as times."""
    times = index.astype(np.float64) if points.positions is None else with_times(points).times
    series = Series.of(points, times)
    # Steps take any positions. Those that a period could not take show no cycle.
    is_usable = (series.spans >= MIN_SPAN) & (series.spans <= MAX_SPAN)
    return replace(series, times=np.where(series.repeat(is_usable), series.times, 0.0))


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
    # These leave out any exposure, whose units must not affect the penalty.
    mean_weights = total_weights / given.lengths
    cleaned, noise, scanner, null_fits, deviances, params = _set_up_levels(
        backend, given, stats, mean_weights, options
    )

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
    fits, gains = fits_and_gains(model, scanner)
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
        before, model = model, model.put(wild, checked)
        if not np.array_equal(model.starts, before.starts):
            fits, gains = fits_and_gains(model, scanner)
        # Where spikes swamp the loss, ranks can show a change that gains less than the penalty.
        gains = np.maximum(gains, (is_wild * penalties)[model.sequences] * ~model.is_first)

    gains, penalties = gains * noise.loss_units[model.sequences], penalties * noise.loss_units
    changes = Changes.plain(model, gains, penalties)._replace(
        has_trend=has_trend,
        has_spikes=is_wild if options.loss.has_spread else noise.removed_rates > 0,
        spike_limits=None if noise.spike_limits is None else noise.spike_limits.T,
    )
    if advises and options.is_automatic and takes_period(options.loss):
        levels = fits.parameters[:, 0].T
        sums = backend.preprocessor.shape_sums(cleaned, model, levels)
        residuals = sum_up(model, levels, sums, mean_weights, noise, options)
        changes = advise(changes, residuals, options, take, solver.position_dtype)
    return changes, fits.parameters if cleaned.values is given.values else None


def refit_steps(
    solver: Solver, points: Points, stats: InputStats, total_weights: Floats, kept: Changes
) -> Changes:
    """Give the gains of these changes, as `find_changes` would if it had found them."""
    backend, options, given = solver.backend, solver.options, solver.problem(points)
    assert isinstance(options, DetectOptions)
    if not isinstance(options.loss, LevelLoss):
        scanner = any_loss.set_up_likelihood(given, stats, options, backend.scanner).scanner
        return kept._replace(gains=fits_and_gains(kept.model, scanner)[1])
    levels = _set_up_levels(backend, given, stats, total_weights / given.lengths, options)
    gains = fits_and_gains(kept.model, levels.scanner)[1]
    return kept._replace(gains=gains * levels.noise.loss_units[kept.model.sequences])


class _Levels(NamedTuple):
    """What the search needs under a loss that fits a level."""

    cleaned: Problem
    noise: Noise
    scanner: Scanner
    null_fits: Fits
    deviances: Floats  # of those
    params: PenaltyParameters


def _set_up_levels(
    backend: Backend,
    given: Problem,
    stats: InputStats,
    mean_weights: Floats,
    options: DetectOptions,
) -> _Levels:
    unsplit = Segments.unsplit(given.offsets)
    values, noise = clean(given, stats, options, backend.preprocessor)
    cleaned = replace(given, values=values)
    scanner = backend.scanner(cleaned)
    null_fits = scanner.describe(unsplit.starts, unsplit.sizes)
    deviances = null_deviances(cleaned, null_fits.losses, noise, mean_weights)
    uses_deviances = needs_deviances(cleaned, null_fits, stats.total_weights, mean_weights, options)
    if uses_deviances.any():
        scanner = with_deviances(backend.scanner, cleaned, uses_deviances)
        deviances[uses_deviances] = scanner.describe(*unsplit.select(uses_deviances)[:2]).losses
    params = penalty_parameters(cleaned, noise, mean_weights, deviances, uses_deviances, options)
    return _Levels(cleaned, noise, scanner, null_fits, deviances, params)


def _under_any_loss(
    backend: Backend, given: Problem, stats: InputStats, options: DetectOptions
) -> Changes:
    """The same search with no step that takes a segment to be a level: see `any_loss`."""
    cleaned, params, scanner, estimate = any_loss.set_up_likelihood(
        given, stats, options, backend.scanner
    )
    segment_offsets, ends, penalties = search(cleaned, params, scanner, estimate)
    model = Segments.ending_at(ends, segment_offsets, given.offsets)
    return Changes.plain(model, fits_and_gains(model, scanner)[1], penalties)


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
    tester = RankTester(given, model, params.channels, params.redundancy)
    model, penalties = check_ranks(tester, backend.scanner(cleaned), model, thresholds)
    # The false changes may have hidden a trend. The verdict on AR(1) noise is not taken again,
    # since runs of wild points that are no longer segments would pass for it.
    has_trend, _ = check_alternative_models(cleaned, model, centres, params, backend.preprocessor)
    return model, penalties, has_trend


def tabulate(effects: Effects, changes: Changes, parameters: Floats) -> PathTable:
    """List each sequence's changes from left to right, after an entry for the whole sequence."""
    model, points = changes.model, effects.prepared.fitted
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
        effects.solver.tabulate(effects.prepared, splits, changes.is_kink),
        penalties=changes.penalties,
        has_trend=changes.has_trend,
        is_kink=are_kinks(changes) if effects.options.loss.takes_times else changes.is_kink,
        hints=np.column_stack([changes.has_slope, changes.periods]),
        **effects.columns(changes),
    )
