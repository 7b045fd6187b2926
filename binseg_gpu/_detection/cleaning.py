"""The copy of the points that the search reads: without spikes or ties, and in common units."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._detection.passes import Passes
from binseg_gpu._detection.residuals import squared_steps
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.points import Points
from binseg_gpu._input.survey import Survey
from binseg_gpu._losses import UnknownScaleLoss
from binseg_gpu._losses.tile import sum_channels
from binseg_gpu._offsets import lengths_of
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
#: Its multiples fill the interval from 0 to 1 most evenly.
_GOLDEN = (5**0.5 - 1) / 2


class Cleaned(NamedTuple):
    """Each variance is of a point's noise times its weight, and is ``(channels, sequences)``."""

    values: Array
    variances: Floats  # judged from neighbours, and rather too low; 0 in a constant channel
    floors: Floats  # what rounding to the least step would give
    mean_weights: Floats  # (sequences,), as are the next two
    repeats: Floats  # how many channels share each independent noise
    tails: Floats  # the moderate spikes for each point, which heavy tails give


def clean(points: Points, survey: Survey, options: DetectOptions, passes: Passes) -> Cleaned:
    # A given penalty is in the units of the data's own loss.
    loss, keeps_units = options.loss, options.penalty is not None
    library, values, lengths = points.library, points.values, lengths_of(points.offsets)
    ranges, mean_weights = (survey.highs - survey.lows).T, survey.total_weights / lengths
    least_steps = np.where(ranges > 0, np.maximum(survey.least_steps.T, _FINEST * ranges), 0.0)
    floors = least_steps * least_steps * mean_weights
    has_scale = isinstance(loss, UnknownScaleLoss)
    repeats, tails = np.ones(len(lengths)), np.zeros(len(lengths))
    if not (has_scale or loss.has_spread or len(values) > 1):
        return Cleaned(values, floors, floors / 12, mean_weights, repeats, tails)

    widening = 1 + (_FEW / lengths) ** 2
    medians, capped = passes.measure_steps(points, _JUMP * widening**2, floors)
    capped = capped / (2 * np.maximum(lengths - 1, 1))
    scales = np.maximum(capped, floors / 12)
    # Dense changes swell that mean, but leave the median.
    variances = np.maximum(np.minimum(capped, 2 * widening * medians), floors / 12)
    if len(values) > 1:
        repeats = _shared_noise(points, scales)
    if has_scale and options.outliers == "ignore":
        # Where most neighbours are equal, the median says nothing, but the share of others does.
        # That share leaves out the two differences that a lone spike would make itself.
        others = np.maximum(2 * (capped - floors / lengths), floors / 1000)
        noise = np.where(medians > 0, _PER_MEDIAN * medians, others)
        limits = np.where((lengths > 3) & (noise > 0), _SPIKE * widening * np.sqrt(noise), np.inf)
        values, counts = passes.drop_spikes(points, limits)
        tails = counts.sum(axis=0) / lengths

    if loss.has_spread:
        # With no spread in any channel, a loss would be infinite.
        least_steps[0, ~ranges.any(axis=0)] = 1.0
        # Its gains have no units, and in these no spread underflows.
        factors = np.ldexp(1.0, -np.frexp(ranges)[1])
        values = _break_ties(points, values, least_steps) * library.repeat_runs(factors, lengths)
    elif loss.uses_ranks and not keeps_units:
        # A median hops only where the values do, between a quarter or more of the neighbours.
        values = _break_ties(points, values, np.where(capped > floors / 8, least_steps, 0.0))
    if has_scale and len(values) > 1 and not keeps_units:
        factors = _to_common_noise(scales, survey)
        values = values * library.repeat_runs(factors, lengths)
        variances, floors = variances * factors * factors, floors * factors * factors
    values = library.contiguous(values)
    return Cleaned(values, variances, floors / 12, mean_weights, repeats, tails)


def _break_ties(points: Points, values: Array, least_steps: Floats) -> Array:
    """Spread equal values evenly over their step, in the channels where neighbours are equal.

    A flat stretch then has a spread, and a median cannot hop between two values for free.
    """
    library, xp = points.library, points.library.xp
    firsts, lengths = points.offsets[:-1], lengths_of(points.offsets)
    given = points.values
    gaps = xp.concatenate([given[:, :1], xp.abs(given[:, 1:] - given[:, :-1])], axis=1)
    least_gaps = library.reduce_runs("min", library.put(gaps, firsts, np.inf), firsts, lengths)
    widths = np.where(least_gaps < least_steps, least_steps, 0.0)
    if not widths.any():
        return values
    shares = xp.arange(values.shape[1], dtype=xp.float64) - library.repeat_runs(firsts, lengths)
    shares *= _GOLDEN
    shares -= xp.rint(shares)
    widths = library.repeat_runs(widths, lengths)
    # Far from 0, so small a step could be lost in rounding.
    widths = xp.where(widths > 0, xp.maximum(widths, 2.0**-46 * xp.abs(values)), 0.0)
    return values + shares * widths


def _to_common_noise(variances: Floats, survey: Survey) -> Floats:
    """Give the factors that bring each channel's noise to the geometric mean of all."""
    varies, deviations = variances > 0, np.sqrt(variances)
    logarithms = np.log(np.where(varies, deviations, 1.0)).sum(axis=0)
    common = np.exp(logarithms / np.maximum(varies.sum(axis=0), 1))
    # No channel may grow so large that its squares overflow.
    sizes = np.maximum(survey.highs, -survey.lows).T * np.sqrt(np.maximum(survey.total_weights, 1))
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
    moves *= xp.concatenate([values[:, :1], xp.sign(values[:, 1:] - values[:, :-1])], axis=1)
    products = moves * xp.roll(moves, 2, axis=1)
    crossed, apart = sum_channels(products), sum_channels(products * products)
    starts, sizes = firsts + 3 * (lengths > 3), np.where(lengths > 3, lengths - 3, 1)
    sums = library.reduce_runs("sum", xp.stack([crossed * crossed, apart]), starts, sizes)
    repeats = np.where((lengths > 3) & (sums[1] > 0), sums[0] / sums[1], 1.0)
    # Less its standard error, so that independent channels are seldom charged for it.
    return np.asarray(np.maximum(repeats / (1 + 2 / np.sqrt(sizes)), 1.0))
