"""The copy of the points that the search reads: without spikes or ties, and in common units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from binseg_gpu._detection.preprocessor import Preprocessor
from binseg_gpu._detection.residuals import signed_steps, squared_steps
from binseg_gpu._detection.ties import break_ties, hidden_steps, tie_widths
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.points import Points
from binseg_gpu._input.stats import InputStats
from binseg_gpu._losses import UnknownScaleLoss
from binseg_gpu._losses.tile import sum_channels
from binseg_gpu._offsets import lengths_of, offsets_of, run_indices, run_numbers
from binseg_gpu._typing import Array, Floats

#: The variance of normal noise over the median of its squared differences.
_PER_MEDIAN = 1.099
#: A spike lies this many deviations from the median of the five points around it.
_SPIKE = 3.0
#: In the noise, a squared difference counts as no more than this many times the median one.
_JUMP = 36.0
#: A median of few differences is often far too small, so those limits widen below this length.
_FEW = 10.0
#: A finer step than this share of a channel's range is a tie: its square could underflow.
_FINEST = 2.0**-250
#: Most of a segment of this length is more than a spike.
_HOLDS_BURSTS = 7
#: The variance of normal noise, less a tenth, over the median squared step that ends in a turn.
_PER_TURN = 0.7


class Cleaned(NamedTuple):
    """Each variance is of a point's noise times its weight, and is ``(channels, sequences)``."""

    values: Array
    variances: Floats  # judged from neighbours, and rather too low; 0 in a constant channel
    floors: Floats  # what rounding to the least step would give
    hidden: Floats  # what the points that are not tied show, where ties hide it
    mean_weights: Floats  # (sequences,), as are the next two
    repeats: Floats  # how many channels share each independent noise
    tails: Floats  # the moderate spikes for each point, which heavy tails give


def clean(
    points: Points, stats: InputStats, options: DetectOptions, passes: Preprocessor
) -> Cleaned:
    # A given penalty is in the units of the data's own loss.
    loss, keeps_units = options.loss, options.penalty is not None
    library, values, lengths = points.library, points.values, lengths_of(points.offsets)
    ranges, mean_weights = (stats.highs - stats.lows).T, stats.total_weights / lengths
    least_steps = np.where(ranges > 0, np.maximum(stats.least_steps.T, _FINEST * ranges), 0.0)
    floors = least_steps * least_steps * mean_weights
    has_scale = isinstance(loss, UnknownScaleLoss)
    repeats, tails = np.ones(len(lengths)), np.zeros(len(lengths))
    if not (has_scale or loss.has_spread or len(values) > 1):
        return Cleaned(values, floors, floors / 12, 0 * floors, mean_weights, repeats, tails)

    widening = 1 + (_FEW / lengths) ** 2
    medians, capped = passes.measure_steps(points, _JUMP * widening**2, floors)
    capped = capped / (2 * np.maximum(lengths - 1, 1))
    counts = passes.count_steps(points, 1.5 * least_steps)
    turns = hidden_steps(points, counts, floors, medians, loss.has_spread)
    hidden = _PER_TURN * turns
    scales = np.maximum(capped, np.maximum(floors / 12, hidden))
    # Dense changes swell that mean, but leave the median.
    variances = np.maximum(np.minimum(capped, 2 * widening * medians), floors / 12)
    variances = np.maximum(variances, hidden)
    if len(values) > 1:
        repeats = _shared_noise(points, scales)
    if has_scale and options.outliers == "ignore":
        # Where most neighbours are equal, the median says nothing, but the share of others does.
        # That share leaves out the two differences that a lone spike would make itself.
        others = np.maximum(2 * (capped - floors / lengths), floors / 1000)
        noise = np.where(medians > 0, _PER_MEDIAN * medians, others)
        noise = np.maximum(noise, hidden)
        limits = np.where((lengths > 3) & (noise > 0), _SPIKE * widening * np.sqrt(noise), np.inf)
        values, moderate = passes.drop_spikes(points, limits)
        tails = moderate.sum(axis=0) / lengths
        # Among spikes that lie close together, some shield others from the first pass.
        values = passes.drop_spikes(replace(points, values=values), 2 * limits)[0]
        if loss.uses_ranks and options.min_segment_length >= _HOLDS_BURSTS and not keeps_units:
            reach = 2 * limits / np.sqrt(mean_weights)
            values = _clip_bursts(points, values, options.min_segment_length, reach)

    if loss.has_spread:
        # With no spread in any channel, a loss would be infinite.
        least_steps[0, ~ranges.any(axis=0)] = 1.0
        widths = tie_widths(counts, least_steps, np.sqrt(turns / mean_weights))
        values = break_ties(points, values, widths)
        # Its gains have no units, and in these no spread underflows.
        factors = np.ldexp(1.0, -np.frexp(ranges)[1])
        values = values * library.repeat_runs(factors, lengths)
    elif loss.uses_ranks and not keeps_units:
        # A median hops only where the values do, between a quarter or more of the neighbours.
        steps = np.where(capped > floors / 8, least_steps, 0.0)
        values = break_ties(points, values, tie_widths(counts, steps, 0 * steps))
    if has_scale and len(values) > 1 and not keeps_units:
        factors = _to_common_noise(scales, stats)
        values = values * library.repeat_runs(factors, lengths)
        variances, floors, hidden = (own * factors * factors for own in (variances, floors, hidden))
    values = library.contiguous(values)
    return Cleaned(values, variances, floors / 12, hidden, mean_weights, repeats, tails)


def _clip_bursts(points: Points, values: Array, shortest: int, limits: Floats) -> Array:
    """Pull in the runs that are too short to be a segment, which would swell the price.

    A segment has most of some block, so its level is among the medians of those around it.
    """
    library, lengths, width = points.library, lengths_of(points.offsets), (shortest - 1) | 1
    counts = -(-lengths // width)
    owners, offsets = run_numbers(counts), offsets_of(counts)
    starts = width * run_indices(np.zeros_like(counts), counts)
    sizes = np.minimum(lengths, width)[owners]
    # The last block reaches back, so that it is as long as the others.
    firsts = points.offsets[owners] + np.minimum(starts, lengths[owners] - sizes)
    medians = library.reduce_runs("median", values, firsts, sizes)
    around = np.arange(len(owners)) + np.arange(-1, 2)[:, None]
    medians = medians[:, np.clip(around, offsets[owners], offsets[owners + 1] - 1)]
    bounds = medians.min(axis=1) - limits[:, owners], medians.max(axis=1) + limits[:, owners]
    sizes = np.minimum(lengths[owners] - starts, width)
    return library.xp.clip(values, *(library.repeat_runs(own, sizes) for own in bounds))


def _to_common_noise(variances: Floats, stats: InputStats) -> Floats:
    """Give the factors that bring each channel's noise to the geometric mean of all."""
    varies, deviations = variances > 0, np.sqrt(variances)
    logarithms = np.log(np.where(varies, deviations, 1.0)).sum(axis=0)
    common = np.exp(logarithms / np.maximum(varies.sum(axis=0), 1))
    # No channel may grow so large that its squares overflow.
    sizes = np.maximum(stats.highs, -stats.lows).T * np.sqrt(np.maximum(stats.total_weights, 1))
    highest = np.where(varies, deviations / sizes * 1e150, np.inf).min(axis=0)
    return np.where(varies, np.minimum(common, highest) / deviations, 1.0)


def _shared_noise(points: Points, variances: Floats) -> Floats:
    """The mean over the channels of the sum of their squared correlations with all channels.

    It is read from the products of differences that share no point, which heavy tails leave alone.
    """
    library, xp, values = points.library, points.library.xp, points.values
    firsts, lengths = points.offsets[:-1], lengths_of(points.offsets)
    moves = squared_steps(library, values, points.weights, firsts)
    moves /= library.repeat_runs(np.where(variances > 0, variances, 1.0), lengths)
    moves = xp.sqrt(xp.minimum(moves, _JUMP / 2))
    moves *= xp.sign(signed_steps(library, values, firsts))
    products = moves * xp.roll(moves, 2, axis=1)
    crossed, apart = sum_channels(products), sum_channels(products * products)
    starts, sizes = firsts + 3 * (lengths > 3), np.where(lengths > 3, lengths - 3, 1)
    sums = library.reduce_runs("sum", xp.stack([crossed * crossed, apart]), starts, sizes)
    repeats = np.where((lengths > 3) & (sums[1] > 0), sums[0] / sums[1], 1.0)
    # Less its standard error, so that independent channels are seldom charged for it.
    return np.asarray(np.maximum(repeats / (1 + 2 / np.sqrt(sizes)), 1.0))
