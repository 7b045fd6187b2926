"""Tell the sequences whose noise is so far from normal that the penalty cannot be trusted.

A false alarm costs the time of a `rank_check`, and at worst a doubtful change.
``kernels/detect/alternatives.cuh`` restates the plain case.
"""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.cleaning import Noise
from binseg_gpu._detection.rules import PenaltyParameters, chi2_threshold
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.stats import InputStats
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._typing import Array, Bools, Floats

#: More than 2 + this × √n wild points can meet by chance, and pass for a segment. Checked on
#: two-moded noise against Fryzlewicz's signals.
_WILD_PER_ROOT = 0.125
#: In a long sequence they must also be this share, which is five times that in normal noise.
_MIN_WILD_SHARE = 5e-4
#: A test of the noise must reach this χ², and this much for each point, so that the slight flaws
#: of a long sequence do not count. Checked on noise that grows with the level.
_MIN_CHI2, _MIN_CHI2_PER_POINT = 18.0, 0.01
#: Quiet segments do no harm, so none counts as having less than this share of the variance.
_QUIETEST = 0.5
#: With this share of equal neighbours, the noise is no more than twice as wide as the grid.
_MANY_TIES = 0.15
#: Kurtosis less squared skewness is 1 for two values, this for uniform noise, and 3 for normal.
_UNIFORM_SHAPE = 1.8
#: Under a loss with a spread, a segment is made by spikes if up to so many points have nearly all
#: its variance, and that is this many times its neighbours' and the sequence's usual one. They are
#: not whole numbers, which data on a grid could meet exactly.
_FEW_SPIKES, _LOUDER = 3.01, 4.01
#: In a shorter sequence, ranks could show no change at all.
_MIN_LENGTH = 16


class _Moments(NamedTuple):
    """Of each segment's residuals, as ``(channels, segments)``."""

    variances: Floats
    skewness: Floats  # NaN where there is no variance, as is the next
    kurtosis: Floats


def find_wild(
    given: Problem,
    stats: InputStats,
    cleaned: Sequences,
    model: Segments,
    losses: Floats,
    noise: Noise,
    params: PenaltyParameters,
) -> Bools:
    """Flag the sequences that need `check_ranks`. ``losses`` are those of the segments."""
    has_changes = (model.counts(len(given)) > 1) & (params.length >= _MIN_LENGTH)
    loss, n_values = given.loss, params.length * params.channels
    allowed = 2 + np.maximum(_WILD_PER_ROOT * np.sqrt(n_values), _MIN_WILD_SHARE * n_values)
    # At a range near 1 no variance underflows.
    scales = np.ldexp(1.0, np.minimum(-np.frexp(stats.highs - stats.lows)[1].T, 1023))
    if loss.has_spread:
        moments = _moments(given, model, scales)
        is_wild: Bools = np.bincount(model.sequences, model.sizes <= 2) > allowed
        is_wild |= _has_odd_shape(model, moments, params) | _has_spike_segment(model, moments)
    else:
        is_wild = noise.wild_rates * params.length > allowed
        if np.any(on_grid := has_changes & (noise.tie_rates > _MANY_TIES)):
            # The median difference then tells the noise only roughly, and so do the wild points.
            moments = _moments(given, model, scales)
            # Rounding to multiples of q gives a variance of at most q² / 4.
            of_rounding = (stats.min_differences.T * scales) ** 2 / 4
            of_rounding *= stats.total_weights / params.length
            is_wild &= ~on_grid | _has_odd_shape(model, moments, params)
            is_wild |= on_grid & _has_heavy_tails(model, moments, of_rounding, params)
        is_wild |= _has_unequal_variances(model, losses, loss.deviation_power, params)
        # A median depends on the whole shape of the noise, and a mean only on its tails.
        if loss.fits_medians:
            is_wild |= _has_odd_shape(model, _moments(cleaned, model), params)
    is_wild &= has_changes
    return is_wild


def _is_significant(chi2: Floats, dof: Floats | float, params: PenaltyParameters) -> Bools:
    shows: Bools = chi2 > chi2_threshold(_MIN_CHI2, dof) + _MIN_CHI2_PER_POINT * params.length
    return shows


def _is_significant_in_best_channel(chi2: Floats, params: PenaltyParameters) -> Bools:
    """Bonferroni's correction for m tests takes about 2 log m from a χ²."""
    return _is_significant(chi2 - 2 * np.log(params.channels), 1.0, params)


def _has_unequal_variances(
    model: Segments, losses: Floats, power: int, params: PenaltyParameters
) -> Bools:
    """Bartlett's test, on the segments' losses."""
    counts, dof = model.counts(len(params.length)), model.sizes - 1.0
    # Rounding alone gives a segment a variance from 0 to q² / 4, which is 3 times the usual one.
    of_rounding = 3 * params.min_dispersion * params.channels
    pooled = model.reduce(np.add, losses) / (params.length - counts) + of_rounding
    variances = losses / np.maximum(dof, 1.0) + of_rounding[model.sequences]
    ratios = np.fmax((variances / pooled[model.sequences]) ** (2 / power), _QUIETEST)
    chi2 = model.reduce(np.add, dof * (ratios - 1 - np.log(ratios))) * (pooled > 0)
    chi2 = chi2 * params.channels / params.redundancy
    return _is_significant(chi2, np.maximum(counts - 1.0, 1.0), params)


def _moments(points: Sequences, model: Segments, scales: Floats | None = None) -> _Moments:
    library, segments, weights = points.library, model.divide(points), points.weights

    def means(terms: Array) -> Floats:
        return segments.reduce("sum", terms) / model.sizes

    # About one of its own points, a constant segment has a variance of exactly 0.
    anchors = library.xp.take(points.values, library.to_device(model.starts), axis=1)
    residuals = points.values - segments.repeat(anchors)
    if scales is not None:
        residuals *= segments.repeat(scales[:, model.sequences])
    if weights is not None:
        residuals -= segments.repeat(means(residuals * weights) / means(weights))
        residuals *= library.xp.sqrt(weights)
    residuals -= segments.repeat(means(residuals))
    variances = means(residuals * residuals)
    residuals *= segments.repeat(variances**-0.5)
    squares = residuals * residuals
    residuals *= squares
    squares *= squares
    return _Moments(variances, means(residuals), means(squares))


def _has_odd_shape(model: Segments, moments: _Moments, params: PenaltyParameters) -> Bools:
    """Jarque and Bera's test, and one for two modes, since theirs is weak below 100 points."""
    (variances, skewness, kurtosis), sizes = moments, model.sizes
    shapes = np.maximum(kurtosis - skewness**2 - 1, 2.0**-10) / (_UNIFORM_SHAPE - 1)
    # In normal noise the first two terms have a mean of 0, however short the segment.
    excess = kurtosis - 3 * (sizes - 1) / (sizes + 1)
    terms = np.array([sizes * skewness, sizes * excess, (3 - sizes) * np.log(shapes)])
    terms = np.where((variances > 0) & (sizes > 3), terms, 0.0)
    skew, excess, two_modes = model.reduce(np.add, terms)
    chi2 = np.maximum((skew**2 / 6 + excess**2 / 24) / params.length, two_modes).max(axis=0)
    return _is_significant_in_best_channel(chi2, params)


def _has_heavy_tails(
    model: Segments, moments: _Moments, of_rounding: Floats, params: PenaltyParameters
) -> Bools:
    """Test the kurtosis. The penalty allows for that of rare jumps by one quantum."""
    shares = np.minimum(moments.variances / of_rounding[:, model.sequences], 1.0)
    terms = np.where(shares > 0, model.sizes * (moments.kurtosis * shares**2 - 3), 0.0)
    excess = model.reduce(np.add, terms).max(axis=0)
    chi2 = np.maximum(excess, 0.0) ** 2 / (24 * params.length)
    return _is_significant_in_best_channel(chi2, params)


def _has_spike_segment(model: Segments, moments: _Moments) -> Bools:
    """If j of k points have all the variance, the kurtosis is about k / j."""
    is_first, variances = model.is_first, moments.variances
    before = np.where(is_first, 0.0, np.roll(variances, 1, axis=1))
    after = np.where(np.roll(is_first, -1), 0.0, np.roll(variances, -1, axis=1))
    # The geometric mean, over the points of the other segments that vary.
    sizes = model.sizes * (variances > 0)
    terms = np.array([sizes * np.log(np.where(sizes > 0, variances, 1.0)), sizes])
    logarithms, others = model.reduce(np.add, terms)[..., model.sequences] - terms
    usual = np.where(others > 0, np.exp(logarithms / others), 0.0)
    is_loud = variances > _LOUDER * np.max([before, after, usual], axis=0)
    is_spiky = (is_loud & (moments.kurtosis > model.sizes / _FEW_SPIKES)).any(axis=0)
    return model.reduce(np.maximum, is_spiky) > 0
