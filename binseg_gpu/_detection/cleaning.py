"""Estimate the noise, and make the copy that is searched: winsorised, untied and standardised.

``kernels/detect/cleaning.cuh`` restates the plain case.
"""

from dataclasses import dataclass, replace

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.preprocessor import Preprocessor, differences, squared_differences
from binseg_gpu._detection.ties import break_ties, hidden_noise
from binseg_gpu._detection.underflow import avoid_underflow
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.stats import InputStats
from binseg_gpu._losses import UnknownScaleLoss
from binseg_gpu._losses.tile import sum_channels
from binseg_gpu._offsets import indices_in_runs, offsets_of, run_numbers
from binseg_gpu._typing import Array, Floats, Ints

#: The variance of normal noise over the median of its squared differences: 1 / (2 × 0.455).
_VARIANCE_PER_MEDIAN = 1.099
#: The same over the differences that end in a local extremum, less a tenth.
_VARIANCE_PER_EXTREMUM = 0.7
#: A spike lies this many standard deviations from the median of the five points around it.
#: Checked on t₃ noise against the short segments of Fryzlewicz's signals.
SPIKE_SD = 3.0
#: In the noise estimate, a squared difference is capped at this many times the median one. That
#: is 4 standard deviations under normal noise, so it trims little but jumps and spikes.
_JUMP_CAP = 36.0
#: A median of few differences is often far too small, so both limits widen below this length.
#: Checked on normal noise and a step, in 8 points.
_SHORT_LENGTH = 10.0
#: Data on a grid meets a limit at a simple ratio exactly. Moved by this share, the limit is clear
#: of such data in any units, and at offsets of up to 10¹⁰ quanta.
_MARGIN = 2.0**-16
#: From this minimum length on, half a segment is more than a median of five can remove.
_CLIP_BURSTS_FROM = 7


@dataclass
class Noise:
    """Each variance is of a point's noise times its weight, and is ``(channels, sequences)``."""

    variances: Floats  # from the differences, and rather too low; 0 in a constant channel
    quanta_squared: Floats  # see `ties`
    hidden: Floats  # the variance that `hidden_noise` implies
    spike_rates: Floats  # (sequences,): the moderate spikes per point, a sign of heavy tails
    wild_rates: Floats  # (sequences,): the same for those beyond `WILD_DISTANCE`
    removed_rates: Floats  # (sequences,): the same for those that `replace_spikes` replaces
    tie_rates: Floats  # (sequences,): the same for pairs of equal neighbours, in any one channel
    redundancy: Floats  # (sequences,): the channels for each independent one
    loss_units: Floats  # (sequences,): turns a gain in the copy into one in the data
    spike_limits: Floats | None = None  # those of the winsorising, in the units of the data

    @classmethod
    def plain(cls, variances: Floats, quanta_squared: Floats) -> "Noise":
        """With no spikes and no ties, in independent channels."""
        rates, ratios = np.zeros((4, variances.shape[1])), np.ones((2, variances.shape[1]))
        return cls(variances, quanta_squared, np.zeros(variances.shape), *rates, *ratios)


def clean(
    points: Sequences, stats: InputStats, options: DetectOptions, preprocessor: Preprocessor
) -> tuple[Array, Noise]:
    # A given penalty is in the units of the data's own loss.
    loss, keeps_units = options.loss, options.penalty is not None
    points, stats, magnified = avoid_underflow(points, stats, loss)
    library, values, lengths = points.library, points.values, points.lengths
    ranges, mean_weights = (stats.highs - stats.lows).T, stats.total_weights / lengths
    quanta = np.where(ranges > 0, stats.min_differences.T, 0.0)
    quanta_squared = quanta * quanta * mean_weights
    has_scale = isinstance(loss, UnknownScaleLoss)
    # This is all that counts in one channel need. The steps below refine it.
    noise = Noise.plain(quanta_squared, quanta_squared)
    if not (has_scale or loss.has_spread or len(values) > 1):
        return values, noise

    widening = _short_widening(lengths)
    cap_ratios = _JUMP_CAP * widening**2
    medians, sums = preprocessor.measure_differences(points, cap_ratios, quanta_squared)
    capped = sums / (2 * np.maximum(lengths - 1, 1))
    counts = preprocessor.count_ties(points, 1.5 * quanta * (1 - _MARGIN))
    noise.tie_rates = np.where(ranges > 0, counts.ties, 0.0).max(axis=0) / lengths
    at_extrema = hidden_noise(points, counts, quanta_squared, medians, loss.has_spread)
    noise.hidden = hidden = _VARIANCE_PER_EXTREMUM * at_extrema
    min_variances = np.maximum(quanta_squared / 12, hidden)
    channel_variances = np.maximum(capped, min_variances)
    # Dense changes inflate the capped mean, but not the median.
    noise.variances = np.maximum(np.minimum(capped, 2 * widening * medians), min_variances)
    if len(values) > 1:
        noise.redundancy = channel_redundancy(points, channel_variances)
    if has_scale and options.outliers == "ignore":
        # Where most neighbours are equal the median is 0, so the capped mean stands in for it,
        # less the two differences that a lone spike would itself add.
        fallback = np.maximum(2 * (capped - quanta_squared / lengths), quanta_squared / 1000)
        robust = np.maximum(np.where(medians > 0, _VARIANCE_PER_MEDIAN * medians, fallback), hidden)
        limits = spike_limits(robust, lengths)
        values, spikes = winsorise_twice(points, limits, preprocessor)
        noise.spike_rates, noise.wild_rates, noise.removed_rates = spikes.sum(axis=1) / lengths
        noise.spike_limits = limits / magnified
        if (
            loss.fits_medians
            and options.min_segment_length >= _CLIP_BURSTS_FROM
            and not keeps_units
        ):
            margins = 2 * limits / np.sqrt(mean_weights)
            values = _clip_bursts(points, values, options.min_segment_length, margins)

    if loss.has_spread:
        # With no spread in any channel, the loss would be infinite.
        quanta[0, ~ranges.any(axis=0)] = 1.0
        hidden_widths = np.sqrt(at_extrema / mean_weights)
        values = break_ties(points, stats, values, counts, quanta, hidden_widths)
        # The gains do not depend on the units, and at a range near 1 no spread underflows.
        values = values * points.repeat(np.ldexp(1.0, -np.frexp(ranges)[1]))
    elif loss.fits_medians and not keeps_units:
        # A median hops between two values only where a quarter or more of the neighbours differ.
        quanta = np.where(capped > quanta_squared / 8 * (1 + _MARGIN), quanta, 0.0)
        values = break_ties(points, stats, values, counts, quanta, 0 * quanta)
    if has_scale and len(values) > 1 and not keeps_units:
        factors = standardising_factors(channel_variances, stats)
        values = values * points.repeat(factors)
        noise.variances, noise.quanta_squared, noise.hidden = (
            variance * factors * factors for variance in (noise.variances, quanta_squared, hidden)
        )
    if has_scale and (magnified != 1).any():
        if keeps_units:
            values = values / points.repeat(magnified)
        else:
            # Channels were brought to the geometric mean of their noise.
            exponents = np.log2(magnified).sum(axis=0) / np.maximum((ranges > 0).sum(axis=0), 1)
            noise.loss_units = np.exp2(-loss.deviation_power * exponents)
    return library.contiguous(values), noise


def spike_limits(variances: Floats, lengths: Ints) -> Floats:
    """The limits for `Preprocessor.winsorise`, in noise of these variances."""
    limits = SPIKE_SD * _short_widening(lengths) * np.sqrt(variances)
    return np.where((lengths <= 3) | (variances <= 0), np.inf, limits)


def winsorise_twice(
    points: Sequences, limits: Floats, preprocessor: Preprocessor
) -> tuple[Array, Floats]:
    """Among spikes that lie close together, some mask others in the first pass, which counts."""
    values, counts = preprocessor.winsorise(points, limits)
    return preprocessor.winsorise(replace(points, values=values), 2 * limits)[0], counts


def loud_spike_limits(points: Sequences, preprocessor: Preprocessor) -> Floats:
    """Limits from the capped mean of the squared differences, which allows for a long tail.

    They are 0 where most neighbours are equal.
    """
    lengths = points.lengths
    ratios, none = (
        _JUMP_CAP * _short_widening(lengths) ** 2,
        np.zeros((points.channels, len(points))),
    )
    _, sums = preprocessor.measure_differences(points, ratios, none)
    return np.where((sums > 0) | (lengths <= 3), spike_limits(sums / (2 * lengths), lengths), 0.0)


def replace_spikes(points: Sequences, winsorised: Array, limits: Floats) -> Array:
    """Take the winsorised values only for the points that were passed over whole.

    Moderate outliers stay, or a level would be biased in skewed noise.
    """
    xp, moves = points.library.xp, abs(points.values - winsorised)
    if points.weights is not None:
        moves *= xp.sqrt(points.weights)
    return xp.where(moves >= points.repeat(2 * limits), winsorised, points.values)


def _short_widening(lengths: Ints) -> Floats:
    """See `_SHORT_LENGTH`."""
    return 1 + (_SHORT_LENGTH / lengths) ** 2


def _clip_bursts(points: Sequences, values: Array, min_length: int, margins: Floats) -> Array:
    """Clip the runs of outliers that are too short to be a segment, and would inflate the penalty.

    Each block of under ``min_length`` points is clipped to the range of its own median and its two
    neighbours', plus the margin. A true segment fills most of some block, and so is spared.
    """
    library, lengths, width = points.library, points.lengths, (min_length - 1) | 1
    counts = -(-lengths // width)
    sequences, offsets = run_numbers(counts), offsets_of(counts)
    starts = width * indices_in_runs(counts)
    sizes = np.minimum(lengths, width)[sequences]
    # The last block reaches back, so that it is as long as the others.
    firsts = points.offsets[sequences] + np.minimum(starts, lengths[sequences] - sizes)
    medians = library.reduce_runs("median", values, firsts, sizes)
    nearby = np.arange(len(sequences)) + np.arange(-1, 2)[:, None]
    medians = medians[:, np.clip(nearby, offsets[sequences], offsets[sequences + 1] - 1)]
    margins, sizes = margins[:, sequences], np.minimum(lengths[sequences] - starts, width)
    bounds = medians.min(axis=1) - margins, medians.max(axis=1) + margins
    return library.xp.clip(values, *(library.repeat_runs(bound, sizes) for bound in bounds))


def standardising_factors(variances: Floats, stats: InputStats) -> Floats:
    """Give the factors that bring each channel's noise to the geometric mean of all."""
    varies, deviations = variances > 0, np.sqrt(variances)
    logarithms = np.log(np.where(varies, deviations, 1.0)).sum(axis=0)
    common = np.exp(logarithms / np.maximum(varies.sum(axis=0), 1))
    # No channel may grow so large that its squares overflow.
    sizes = np.maximum(stats.highs, -stats.lows).T * np.sqrt(np.maximum(stats.total_weights, 1))
    max_common = np.where(varies, deviations / sizes * 1e150, np.inf).min(axis=0)
    return np.where(varies, np.minimum(common, max_common) / deviations, 1.0)


def channel_redundancy(points: Sequences, variances: Floats) -> Floats:
    """Estimate tr(R²) / channels, where R is the correlation matrix of the channels' noise.

    It uses products of differences two apart, which share no point, so heavy tails do not bias it.
    """
    library, xp, lengths = points.library, points.library.xp, points.lengths
    scores = squared_differences(points)
    scores /= points.repeat(np.where(variances > 0, variances, 1.0))
    scores = xp.sqrt(xp.minimum(scores, _JUMP_CAP / 2))
    scores *= xp.sign(differences(points))
    products = scores * xp.roll(scores, 2, axis=1)
    inner, diagonal = sum_channels(products), sum_channels(products * products)
    starts, sizes = points.starts + 3 * (lengths > 3), np.where(lengths > 3, lengths - 3, 1)
    sums = library.reduce_runs("sum", xp.stack([inner * inner, diagonal]), starts, sizes)
    estimates = np.where((lengths > 3) & (sums[1] > 0), sums[0] / sums[1], 1.0)
    # Less its standard error, so that independent channels seldom raise the penalty.
    return np.asarray(np.maximum(estimates / (1 + 2 / np.sqrt(sizes)), 1.0))
