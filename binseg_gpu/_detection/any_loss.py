"""What `detect` does under a loss that fits more than a level, and so needs the loss's own help.

Neighbouring points may then differ by a slope, or by anything else. So the noise is measured on
short blocks, each fitted by the loss. The search for lines and drift starts from `measure_noise`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._detection.cleaning import Noise, channel_redundancy, clean, standardising_factors
from binseg_gpu._detection.penalty import null_deviances, penalty_parameters
from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._detection.rules import PenaltyParameters, penalty_factor
from binseg_gpu._detection.search import PenaltyEstimator, residuals_of
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.stats import InputStats, input_stats
from binseg_gpu._offsets import indices_in_runs, offsets_of, run_numbers
from binseg_gpu._scanning.contract import Cuts, Fits, Problem, Scanner, UndefinedCostError
from binseg_gpu._typing import Array, Floats, Ints

# These were checked on simulated waiting times, correlations and lines: with no change under
# normal, overdispersed and AR(1) noise, and with changes every 5 to 300 points.
#: The blocks on which noise is first measured are this short, so that most hold no change.
_RESIDUAL_BLOCK, _GAIN_BLOCK = 4, 1
#: Those for a likelihood's gains grow with the call's minimum length, up to this.
_LONG_BLOCK = 16
#: Such short blocks follow a χ² only roughly. Events of 0 and 1 gain twice as much.
_GROSS_RATIO = 4.0
#: Later blocks are at most this share of the mean segment, so that most segments hold several.
_SEGMENT_SHARE = 1 / 4
#: With fewer pairs of blocks, a change or two could decide the estimate.
_MIN_PAIRS = 7
#: So they could if the pairs cover less of the sequence: among dense changes, only the segments
#: that have missed one are long enough for a pair.
_MIN_COVERED = 1 / 4
#: The blocks in a stretch, and the standard error of the logarithm of their median.
_STRETCH_BLOCKS, _STRETCH_SE = 12, 0.42
#: The penalty rises if the gains in blocks exceed the likelihood's by this many standard errors.
_DISPERSION_SE = 2.0
#: A barred interval costs this many times the sequence's loss and weight.
_BARRED = 2.0**20


class Search(NamedTuple):
    """The arguments of `search.search`."""

    cleaned: Problem
    params: PenaltyParameters
    scanner: Scanner
    estimate: PenaltyEstimator


def set_up_likelihood(
    given: Problem, stats: InputStats, options: DetectOptions, make: Callable[[Problem], Scanner]
) -> Search:
    cleaned, loss = given, given.loss
    if loss.has_spread:
        # Whether a channel counts must not differ from one segment to the next.
        is_copy = loss.find_copies(make(given).describe(given.starts, given.lengths).parameters)
        if is_copy.any():
            cleaned = replace(given, values=given.values * given.repeat(1.0 * ~is_copy.T))
            stats = input_stats(cleaned, loss.domain)._replace(total_weights=stats.total_weights)
        # As under any spread, this breaks the ties.
        cleaned = replace(given, values=clean(cleaned, stats, options, Preprocessor())[0])
    plain = make(cleaned)
    null_fits = plain.describe(given.starts, given.lengths)
    scanner = _BarringScanner(cleaned, plain, null_fits)
    # Of the noise, the penalty asks only how many channels have any.
    is_counted = np.arange(given.channels)[:, None] < loss.ranks(null_fits.parameters)
    noise = Noise.plain(is_counted.astype(np.float64), np.zeros(is_counted.shape))
    params = parameters_for(cleaned, stats, null_fits, noise, options)
    # A loss that fits a spread is the same in any units.
    params = params if loss.has_spread else _calibrate(cleaned, scanner, params)
    return Search(cleaned, params, scanner, _penalty_from_blocks)


def parameters_for(
    problem: Problem, stats: InputStats, null_fits: Fits, noise: Noise, options: DetectOptions
) -> PenaltyParameters:
    mean_weights, none = stats.total_weights / problem.lengths, np.zeros(len(problem), np.bool_)
    deviances = null_deviances(problem, null_fits.losses, noise, mean_weights)
    return penalty_parameters(problem, noise, mean_weights, deviances, none, options)


def _shortest_block(problem: Problem) -> int:
    loss, channels = problem.loss, problem.channels
    return max(
        _GAIN_BLOCK, min(problem.min_segment_length, _LONG_BLOCK), loss.default_length(channels)
    )


def measure_noise(
    problem: Problem, scanner: Scanner, stats: InputStats, keeps_units: bool
) -> tuple[Floats, Noise]:
    """Give the factors that bring the channels to a common variance, and their noise after that."""
    lengths, blocks = (
        problem.lengths,
        _blocks(Segments.unsplit(problem.offsets), _RESIDUAL_BLOCK, 1),
    )
    residuals = residuals_of(problem, blocks, scanner.describe(blocks.starts, blocks.sizes))
    squares = residuals.reduce("sum", residuals.weigh(residuals.values * residuals.values))
    dof = np.maximum(blocks.sizes - problem.loss.n_free(1), 1)
    estimates, counts = squares / _chi2_median(dof), blocks.counts(len(problem))
    varies = np.isfinite(stats.min_differences.T)
    quanta_squared = np.where(varies, stats.min_differences.T, 0.0) ** 2
    quanta_squared *= stats.total_weights / lengths
    variances = np.maximum(_medians(estimates, counts), quanta_squared / 12) * varies
    hidden = _loudest_variances(estimates, counts, variances) * varies
    variances = np.maximum(variances, hidden)
    factors = np.ones_like(variances)
    if len(variances) > 1 and not keeps_units:
        factors = standardising_factors(variances, stats)

    noise = Noise.plain(variances * factors**2, quanta_squared * factors**2)
    noise.hidden = hidden * factors**2
    if len(variances) > 1:
        sizes = np.bincount(blocks.sequences, blocks.sizes).astype(np.int64)
        noise.redundancy = channel_redundancy(
            replace(residuals, offsets=offsets_of(sizes)), variances
        )
    return factors, noise


def _loudest_variances(estimates: Floats, counts: Ints, usual: Floats) -> Floats:
    """The variance of the noisiest stretch, where it is clearly above the usual one; else 0.

    The penalty must suit that stretch, however long the sequence is idle or quiet.
    """
    stretches = np.maximum(counts // _STRETCH_BLOCKS, 1)
    sizes = np.full(stretches.sum(), _STRETCH_BLOCKS)
    offsets = offsets_of(stretches)
    sizes[offsets[1:] - 1] += counts - stretches * _STRETCH_BLOCKS
    loudest = np.maximum.reduceat(_medians(estimates, sizes), offsets[:-1], axis=1)
    by_chance = np.exp(_STRETCH_SE * (np.sqrt(2 * np.log(stretches * len(usual))) + 1))
    return np.where(loudest > by_chance * usual, loudest, 0.0)


def _calibrate(problem: Problem, scanner: Scanner, params: PenaltyParameters) -> PenaltyParameters:
    """Raise the first penalty of a cost that is far from a likelihood, as one in other units is."""
    unsplit = Segments.unsplit(problem.offsets)
    ratios, counts = _gain_ratios(problem, params, unsplit, scanner, _shortest_block(problem))
    dof = problem.loss.n_free(params.channels)
    ratios = _medians(ratios, counts) * dof / _chi2_median(dof)
    ratios = np.where((ratios > _GROSS_RATIO) & (counts >= _MIN_PAIRS), ratios, 1.0)
    return params._replace(
        initial_dispersion=params.initial_dispersion * ratios,
        seed_threshold=params.seed_threshold * ratios,
    )


def _penalty_from_blocks(
    problem: Problem, params: PenaltyParameters, model: Segments, scanner: Scanner
) -> tuple[Floats, Floats]:
    """A `PenaltyEstimator` for a likelihood, from the gains of cuts within the model's segments.

    Overdispersion and autocorrelation raise those, as they do the gain of a false change.
    """
    count, n_segments = len(problem), model.counts(len(problem))
    widths = np.minimum(np.sqrt(params.length) / 2, _SEGMENT_SHARE * params.length / n_segments)
    widths = np.maximum(widths.astype(np.int64), _shortest_block(problem))
    ratios, counts = _gain_ratios(problem, params, model, scanner, widths[model.sequences])
    means = np.bincount(run_numbers(counts), ratios, count) / counts
    # Adjacent gains share a block, so the variance of their mean is about 3 / dof.
    errors = np.sqrt(3 / (problem.loss.n_free(params.channels) * counts))
    is_telling = counts >= np.maximum(_MIN_PAIRS, _MIN_COVERED * params.length / widths)
    ratios = np.where(is_telling & (means > 1 + _DISPERSION_SE * errors), means, 1.0)
    dispersions = np.maximum(params.min_dispersion * ratios, params.initial_dispersion)
    penalties = penalty_factor(params, n_segments - 1) * dispersions
    losses = scanner.describe(model.starts, model.sizes).losses
    totals = np.bincount(model.sequences, losses, count).astype(np.float64)
    return totals, np.maximum(penalties, params.min_penalty)


def _blocks(model: Segments, widths: Ints | int, at_least: int = 0) -> Segments:
    """Cut each segment into blocks of one width, and leave out what remains."""
    counts = np.maximum(model.sizes // widths, at_least)
    parents = run_numbers(counts)
    sizes: Ints = np.minimum(widths, model.sizes)[parents]
    starts = model.starts[parents] + sizes * indices_in_runs(counts)
    return Segments(starts, sizes, model.sequences[parents])


def _gain_ratios(
    problem: Problem,
    params: PenaltyParameters,
    model: Segments,
    scanner: Scanner,
    widths: Ints | int,
) -> tuple[Floats, Ints]:
    """Give the gain between each two adjacent blocks over its expectation, and their counts."""
    blocks = _blocks(model, widths)
    right = np.flatnonzero(~np.isin(blocks.starts, model.starts))
    if not len(right):
        return np.empty(0), np.zeros(len(problem), np.int64)
    sizes, sequences = blocks.sizes[right], blocks.sequences[right]
    losses = _losses_or_nan(scanner, blocks.starts, blocks.sizes)
    merged = _losses_or_nan(scanner, blocks.starts[right - 1], 2 * sizes)
    loss, channels = problem.loss, params.channels[sequences]
    expected = 2 * loss.overfit(channels, sizes) - loss.overfit(channels, 2 * sizes)
    ratios = (merged - (losses[right - 1] + losses[right])) / (
        expected * params.min_dispersion[sequences]
    )
    is_finite = np.isfinite(ratios)
    return ratios[is_finite], np.bincount(sequences[is_finite], minlength=len(problem))


def _losses_or_nan(scanner: Scanner, starts: Ints, sizes: Ints) -> Floats:
    """A block may be shorter than the call lets a segment be, so its cost need not be defined."""
    losses, is_defined = np.full(len(starts), np.nan), np.ones(len(starts), np.bool_)
    while is_defined.any():
        try:
            losses[is_defined] = scanner.describe(starts[is_defined], sizes[is_defined]).losses
            break
        except UndefinedCostError as error:
            is_defined &= ~np.isin(starts, error.starts)
    return losses


def _chi2_median(dof: Array) -> Array:
    """By Wilson and Hilferty's approximation."""
    return dof * (1 - 2 / (9 * dof)) ** 3


def _medians(values: Floats, counts: Ints) -> Floats:
    """Of runs along the last axis; 0 for an empty one."""
    medians = np.zeros((*values.shape[:-1], len(counts)))
    if (has_some := counts > 0).any():
        runs = offsets_of(counts)[:-1][has_some], counts[has_some]
        medians[..., has_some] = NUMPY.reduce_runs("median", np.ascontiguousarray(values), *runs)
    return medians


class _BarringScanner:
    """Gives a huge loss to the intervals that no cut could leave, so that models avoid them.

    It is finite, since a given number of segments may need some of them.
    """

    def __init__(self, problem: Problem, scanner: Scanner, null_fits: Fits) -> None:
        self._problem, self._scanner = problem, scanner
        self._ranks = problem.loss.ranks(null_fits.parameters)
        null_losses = np.where(np.isfinite(null_fits.losses), null_fits.losses, 0.0)
        self._barred_losses = _BARRED * (np.abs(null_losses) + problem.total_weights())

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        return self._scanner.scan(starts, sizes)

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        problem, fits = self._problem, self._scanner.describe(starts, sizes)
        sequences = problem.sequences_at(starts)
        is_barred = ~np.isfinite(fits.losses)
        is_barred |= problem.loss.ranks(fits.parameters) < self._ranks[sequences]
        losses = np.where(is_barred, self._barred_losses[sequences], fits.losses)
        return fits._replace(losses=losses)
