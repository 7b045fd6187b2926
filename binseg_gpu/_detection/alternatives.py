"""Check the fitted step function against two alternative models: a trend, and AR(1) noise.

All are compared by weighted sums of squares, whatever the loss.
``kernels/detect/alternatives.cuh`` restates the plain case.
"""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.preprocessor import Preprocessor, squared_differences, sum_powers
from binseg_gpu._detection.rules import TREND_DEGREE, PenaltyParameters, penalty_factor
from binseg_gpu._detection.segments import Segments
from binseg_gpu._losses import KnownNoiseLoss
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._typing import Bools, Floats, Ints

# Checked on simulated lines and curves against steps and stairs.
#: In noise variances: what a cut explains by its choice of position, and what a trend pays in all
#: and for each degree. A lone step then yields only to a line that fits better.
_CUT_COST, _TREND_COST, _DEGREE_COST = 5.0, 3.0, 2.0
#: A trend must explain this many noise variances beyond its cost.
_MIN_TREND_GAIN = 15.0
#: On a curve, this many jumps go the way of the one before. The segments between them have this
#: share of the slope that the jumps imply, and a slope of this many standard errors.
_MIN_ONWARD_JUMPS, _MIN_SLOPE_SHARE, _MIN_SLOPE_SE = 3, 0.35, 3.5

# Checked on short AR(1) noise of 0.9 against Fryzlewicz's signals.
#: AR(1) noise replaces the steps only if their residuals are this correlated, and the sequence is
#: this many correlation times long.
_MIN_CORRELATION, _MIN_REVERSIONS = 0.25, 10.0
#: Against that noise, each change must gain this share of `penalty_factor`.
_AR1_PENALTY_SHARE = 0.8
#: A level this many standard deviations from the sequence's mean is a peak, and never noise.
_PEAK_SD = 2.3
#: No level that covers over 1 / (1 + 2.3²) = 16% of the points lies that far out. Counts have a
#: true zero, so a broad peak shows as a rise by this many times the mean: a twofold enrichment.
#: Tuned on ChIP-seq profiles, and checked on simulated coverage.
_PEAK_RISE = 1.0


class _SumsOfSquares(NamedTuple):
    """Of each sequence, summed over its channels."""

    total: Floats  # about the mean
    by_model: Floats  # the part that the step function explains
    by_polynomial: Floats  # (TREND_DEGREE, sequences): the same for a polynomial of each degree
    differences: Floats  # of the differences between neighbours
    inner_differences: Floats  # of those within segments

    @property
    def residual(self) -> Floats:
        return np.maximum(self.total - self.by_model, 0.0)


def check_alternative_models(
    points: Problem,
    model: Segments,
    centres: Floats,
    params: PenaltyParameters,
    preprocessor: Preprocessor,
) -> tuple[Bools, Bools]:
    """Tell where a trend fits better than the model, and where else AR(1) noise alone does.

    ``centres`` are near the sequences' means, as ``(channels, sequences)``.
    """
    sums = preprocessor.centred_sums(points, centres, model)
    weights = model.divide(points).total_weights()
    levels, explained = sums.by_segment / weights, _explained_by_powers(points, sums.by_power)
    squares = _SumsOfSquares(
        sums.squares.sum(axis=0) - explained[0],
        model.reduce(np.add, (levels * sums.by_segment).sum(axis=0)) - explained[0],
        np.cumsum(explained[1:], axis=0),
        sums.differences.sum(axis=0),
        sums.inner_differences.sum(axis=0),
    )
    farthest = model.reduce(np.maximum, (levels * levels).sum(axis=0))
    has_peak = farthest * model.reduce(np.add, weights) > _PEAK_SD**2 * squares.total
    if isinstance(points.loss, KnownNoiseLoss):
        has_peak |= (model.reduce(np.maximum, levels) > _PEAK_RISE * centres).any(axis=0)
    changes = model.counts(len(points)) - 1
    has_trend = (changes > 0) & _polynomial_fits_better(squares, changes, params)
    variances = squares.residual / (params.channels * params.length)
    has_trend |= _follows_a_curve(points, model, levels, centres, weights, variances)
    is_ar1 = (changes > 0) & ~has_trend & ~has_peak & _ar1_fits_better(squares, changes, params)
    if points.loss.has_spread and is_ar1.any():
        is_ar1 &= _ar1_fits_better(squares, changes, params, _gain_of_variances(points, model))
    return has_trend, is_ar1


def _polynomial_fits_better(
    squares: _SumsOfSquares, changes: Ints, params: PenaltyParameters
) -> Bools:
    """Compare the squares that each model explains, less a cost for its parameters."""
    channels, n_values = params.channels, params.channels * params.length
    variance = squares.residual / n_values
    unexplained = np.maximum(squares.total - squares.by_polynomial, 0.0)
    # A curve follows correlated noise too, so each degree costs (1 + ρ) / (1 − ρ) times as much.
    inflation = np.fmin(4 * unexplained / squares.differences - 1, params.length / 30)
    by_chance = channels + np.sqrt(2 * (channels - 1))
    long_run = np.maximum(variance, unexplained / n_values * inflation)
    per_degree = (_DEGREE_COST + by_chance) * long_run
    costs = _TREND_COST * variance + np.arange(1, TREND_DEGREE + 1)[:, None] * per_degree
    by_trend = (squares.by_polynomial - costs).max(axis=0)
    wins: Bools = by_trend > squares.by_model - variance * changes * (_CUT_COST + channels)
    # With few changes and little overall slope, a rise and fall is a peak and no trend.
    wins &= (changes > 3) | (squares.by_polynomial[0] > squares.by_polynomial[-1] / 4)
    wins &= by_trend > _MIN_TREND_GAIN * variance
    return wins


def _follows_a_curve(
    points: Sequences,
    model: Segments,
    levels: Floats,
    centres: Floats,
    weights: Floats,
    variances: Floats,
) -> Bools:
    """Find the curves that no polynomial fits, such as growth and seasons.

    On a curve, successive jumps have the same direction, and the segment between them slopes that
    way too: the mean of its first half lags behind its level.
    """
    jumps = np.where(model.is_first, 0.0, np.diff(levels, prepend=0.0))
    agreement = (jumps[:, :-1] * jumps[:, 1:]).sum(axis=0)
    onward = np.bincount(model.sequences[:-1][agreement > 0], minlength=len(points))
    reversals = np.bincount(model.sequences[:-1][agreement < 0], minlength=len(points))
    wins: Bools = onward >= np.maximum(_MIN_ONWARD_JUMPS, reversals)
    chosen = np.flatnonzero((agreement > 0) & (wins[model.sequences] & (model.sizes > 1))[:-1])
    if not len(chosen):
        return np.zeros_like(wins)
    # These are a small part of the points, so they are gathered first.
    halves = points.take_runs(model.starts[chosen], model.sizes[chosen] // 2)
    half_weights, sequences = halves.total_weights(), model.sequences[chosen]
    first_halves = halves.reduce("sum", halves.weigh(halves.values)) / half_weights
    lags = levels[:, chosen] - (first_halves - centres[:, sequences])
    # On a line, the lag is half the mean jump, times the share of the weight in the second half.
    half_jumps = (jumps[:, chosen] + jumps[:, chosen + 1]) / 4
    line_lags = half_jumps * np.maximum(1 - half_weights / weights[chosen], 0.0)
    observed, expected = (
        np.bincount(sequences, half_weights * (lag * half_jumps).sum(axis=0), len(points))
        for lag in (lags, line_lags)
    )
    significant = _MIN_SLOPE_SE * np.sqrt(variances) * np.sqrt(expected)
    wins &= observed > np.maximum(_MIN_SLOPE_SHARE * expected, significant)
    return wins


def _ar1_fits_better(
    squares: _SumsOfSquares, changes: Ints, params: PenaltyParameters, credit: Floats | float = 0.0
) -> Bools:
    """Test AR(1) noise about the mean against AR(1) noise about the steps, by likelihood ratio."""
    # 1 − ρ for each: half the Durbin–Watson statistic. The innovations' variance goes with 1 − ρ².
    without_steps = squares.differences / (2 * squares.total)
    with_steps = squares.inner_differences / (2 * squares.residual)
    ratio = squares.differences / squares.inner_differences
    ratio *= (2 - without_steps) / (2 - with_steps)
    gain = params.length * params.channels * np.log(ratio) + credit
    wins: Bools = gain < _AR1_PENALTY_SHARE * changes * penalty_factor(params, changes)
    wins &= (with_steps < 1 - _MIN_CORRELATION) & (params.length * without_steps > _MIN_REVERSIONS)
    return wins


def _gain_of_variances(points: Sequences, model: Segments) -> Floats:
    """Twice the log likelihood that the differences gain from a variance for each segment.

    Under stationary AR(1) noise they would have one variance throughout.
    """
    segments, counts = model.divide(points), model.sizes - 1
    sums = segments.reduce("sum", squared_differences(segments))
    pooled = model.reduce(np.add, sums) / model.reduce(np.add, counts)
    ratios = np.where(sums > 0, pooled[:, model.sequences] * counts / sums, 1.0)
    return model.reduce(np.add, counts * np.log(ratios).sum(axis=0))


def _explained_by_powers(points: Sequences, sums: Floats) -> Floats:
    """Give the squares that each power of time explains beyond the lower ones."""
    if points.weights is None:
        # The closed form of `sum_powers` for weights of 1. The odd moments are 0.
        lengths = points.lengths
        per_square, moments = 1 / lengths**2, np.zeros((2 * TREND_DEGREE + 1, len(lengths)))
        moments[0], moments[2] = lengths, lengths * (1 - per_square) / 12
        moments[4] = moments[2] * (3 - 7 * per_square) / 20
        moments[6] = moments[2] * (3 - 18 * per_square + 31 * per_square**2) / 112
    else:
        moments = sum_powers(points, points.weights, 2 * TREND_DEGREE + 1)
    degrees, explained = np.arange(TREND_DEGREE + 1), []
    gram = moments[degrees[:, None] + degrees]
    for degree in degrees:
        # Gaussian elimination. A power that is collinear with the lower ones explains nothing.
        pivot = np.where(gram[0, 0] > 2.0**-30 * moments[2 * degree], gram[0, 0], np.inf)
        explained.append((sums[0] * (sums[0] / pivot)).sum(axis=0))
        multipliers = gram[1:, :1] / pivot
        gram, sums = gram[1:, 1:] - multipliers * gram[0, 1:], sums[1:] - multipliers * sums[0]
    return np.array(explained)
