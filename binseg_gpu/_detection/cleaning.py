"""The copy of the points that the search reads: without spikes or ties, and in common units."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._detection.residuals import squared_steps
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.points import Points
from binseg_gpu._input.survey import Survey
from binseg_gpu._losses import UnknownScaleLoss
from binseg_gpu._losses.tile import sum_channels
from binseg_gpu._offsets import lengths_of
from binseg_gpu._typing import Array, Floats, Ints, Namespace

#: The variance of normal noise over the median of its squared differences.
_PER_MEDIAN = 1.099
#: A spike lies this many deviations from the median of the five points around it.
SPIKE = 3.0
#: It is pulled in to that limit. From this many limits on, it fades to the median over one more.
_FADING = 1.5
#: In the noise, a squared difference counts as no more than this many times the median one.
_JUMP = 36.0
#: A median of few differences is often far too small, so those limits widen below this length.
FEW = 10.0
#: A finer step than this share of a channel's range is a tie: its square could underflow.
_FINEST = 2.0**-250
#: Its multiples fill the interval from 0 to 1 most evenly.
_GOLDEN = (5**0.5 - 1) / 2


class Cleaned(NamedTuple):
    """Each variance is of a point's noise times its weight, and is ``(channels, sequences)``."""

    values: Array
    mean_weights: Floats  # (sequences,)
    variances: Floats  # judged from neighbours; 0 in a constant channel
    floors: Floats  # what rounding to the least step would give
    repeats: Floats  # (sequences,): how many channels share each independent noise
    spikes: Floats  # (sequences,): the number that were taken out, for each point


def clean(points: Points, survey: Survey, options: DetectOptions) -> Cleaned:
    # A given penalty is in the units of the data's own loss.
    loss, keeps_units = options.loss, options.penalty is not None
    library, xp, values = points.library, points.library.xp, points.values
    firsts, lengths = points.offsets[:-1], lengths_of(points.offsets)
    ranges, mean_weights = (survey.highs - survey.lows).T, survey.total_weights / lengths
    least_steps = np.where(ranges > 0, np.maximum(survey.least_steps.T, _FINEST * ranges), 0.0)
    floors = least_steps * least_steps * mean_weights
    has_scale = isinstance(loss, UnknownScaleLoss)
    if not (has_scale or loss.has_spread or len(values) > 1):
        return Cleaned(
            values, mean_weights, floors, floors / 12, np.ones(len(lengths)), np.zeros(len(lengths))
        )

    def by_point(array: Floats) -> Array:
        return library.repeat_runs(array, lengths)

    def total(array: Array) -> Floats:
        return library.reduce_runs("sum", array, firsts, lengths)

    steps, pairs = (
        squared_steps(library, values, points.weights, firsts),
        np.maximum(lengths - 1, 1),
    )
    medians = library.reduce_runs("median", steps, firsts + (lengths > 1), pairs)
    widening = 1 + (FEW / lengths) ** 2
    steps = xp.minimum(steps, by_point(np.maximum(medians * (_JUMP * widening**2), floors)))
    capped = total(steps) / (2 * pairs)
    variances = np.maximum(capped, floors / 12)
    repeats, spikes = np.ones(len(lengths)), np.zeros(len(lengths))
    if len(values) > 1:
        repeats = _shared_noise(points, steps, by_point(_inverse(variances)))
    del steps

    if has_scale and options.outliers == "ignore":
        # Where most neighbours are equal, the median says nothing, but the share of others does.
        noise = np.where(medians > 0, _PER_MEDIAN * medians, 2 * capped)
        limits = by_point(
            np.where((lengths > 3) & (noise > 0), SPIKE * widening * np.sqrt(noise), np.inf)
        )
        if points.weights is not None:
            limits /= xp.sqrt(xp.minimum(points.weights, by_point(mean_weights)))
        centres = _medians_of_five(library, values, points.offsets)
        excess = values - centres
        distances = xp.abs(excess) / limits
        fading = xp.clip(distances - _FADING, 0.0, 1.0)
        values = xp.where(distances > 1, centres + excess * ((1 - fading) / distances), values)
        spikes = total(4 * fading * (1 - fading)).sum(axis=0) / lengths
    if loss.has_spread:
        # With no spread in any channel, a loss would be infinite.
        least_steps[0, ~ranges.any(axis=0)] = 1.0
        values = _break_ties(points, values, least_steps)
        # Its gains have no units, and in these no spread underflows.
        values = values * by_point(np.ldexp(1.0, -np.frexp(ranges)[1]))
    elif loss.uses_ranks and not keeps_units:
        # A median hops only where the values do, between a quarter or more of the neighbours.
        values = _break_ties(points, values, np.where(capped > floors / 8, least_steps, 0.0))
    if has_scale and len(values) > 1 and not keeps_units:
        factors = _to_common_noise(variances, survey)
        values, variances, floors = (
            values * by_point(factors),
            variances * factors * factors,
            floors * factors * factors,
        )
    return Cleaned(
        library.contiguous(values), mean_weights, variances, floors / 12, repeats, spikes
    )


def _inverse(array: Floats) -> Floats:
    return np.where(array > 0, 1 / array, 0.0)


def _middle(xp: Namespace, one: Array, other: Array, third: Array) -> Array:
    return xp.maximum(xp.minimum(one, other), xp.minimum(xp.maximum(one, other), third))


def _medians_of_five(library: ArrayLibrary, values: Array, offsets: Ints) -> Array:
    """The two points at an end get the middle of themselves and of the next point's median."""
    xp = library.xp
    padded = xp.concatenate(
        [values[:, :1], values[:, :1], values, values[:, -1:], values[:, -1:]], axis=1
    )
    lows, highs = (pick(padded[:, :-1], padded[:, 1:]) for pick in (xp.minimum, xp.maximum))
    lows, highs = xp.maximum(lows[:, :-3], lows[:, 3:]), xp.minimum(highs[:, :-3], highs[:, 3:])
    medians = _middle(xp, lows, highs, values)

    lengths = lengths_of(offsets)
    inward = np.minimum(np.arange(3)[:, None], lengths - 1)
    places = np.concatenate([offsets[:-1] + inward, offsets[1:] - 1 - inward], axis=1)
    index = library.to_device(places)
    outer, inner, third = (xp.take(values, own, axis=1) for own in index)
    has_five = library.to_device(np.tile(lengths > 4, 2))
    ends = _middle(xp, outer, inner, xp.where(has_five, xp.take(medians, index[2], axis=1), third))
    # In a sequence of under four points these overlap, but none of its points is a spike.
    return library.put(medians, places[:2].reshape(-1), xp.concatenate([ends, ends], axis=1))


def _break_ties(points: Points, values: Array, least_steps: Floats) -> Array:
    """Spread equal values evenly over their step, in the channels where neighbours are equal.

    A flat stretch then has a spread, and a median cannot hop between two values for free.
    """
    library, xp = points.library, points.library.xp
    firsts, lengths = points.offsets[:-1], lengths_of(points.offsets)
    gaps = xp.concatenate([values[:, :1], xp.abs(values[:, 1:] - values[:, :-1])], axis=1)
    least_gaps = library.reduce_runs("min", library.put(gaps, firsts, np.inf), firsts, lengths)
    widths = np.where(least_gaps < least_steps, least_steps, 0.0)
    if not widths.any():
        return values
    places = xp.arange(values.shape[1]) - library.repeat_runs(firsts, lengths)
    shares = places.astype(xp.float64) * _GOLDEN
    shares -= xp.rint(shares)
    widths = library.repeat_runs(widths, lengths)
    return values + shares * xp.where(
        widths > 0, xp.maximum(widths, 2.0**-46 * xp.abs(values)), 0.0
    )


def _to_common_noise(variances: Floats, survey: Survey) -> Floats:
    """Give the factors that bring each channel's noise to the geometric mean of all."""
    varies, deviations = variances > 0, np.sqrt(variances)
    logarithms = np.log(np.where(varies, deviations, 1.0)).sum(axis=0)
    common = np.exp(logarithms / np.maximum(varies.sum(axis=0), 1))
    sizes = np.maximum(survey.highs, -survey.lows).T * np.sqrt(np.maximum(survey.total_weights, 1))
    highest = np.where(varies, deviations / sizes * 1e150, np.inf).min(axis=0)
    return np.where(varies, np.minimum(common, highest) / deviations, 1.0)


def _shared_noise(points: Points, steps: Array, precisions: Array) -> Floats:
    """The mean over the channels of the sum of their squared correlations with all channels.

    It is read from the products of differences that share no point, which heavy tails leave alone.
    """
    library, xp, values = points.library, points.library.xp, points.values
    firsts, lengths = points.offsets[:-1], lengths_of(points.offsets)
    signs = xp.concatenate([values[:, :1], xp.sign(values[:, 1:] - values[:, :-1])], axis=1)
    moves = xp.sqrt(steps * precisions) * signs
    products = moves * xp.roll(moves, 2, axis=1)
    crossed, apart = sum_channels(products), sum_channels(products * products)
    starts, sizes = firsts + 3 * (lengths > 3), np.where(lengths > 3, lengths - 3, 1)
    together, alone = library.reduce_runs(
        "sum", xp.stack([crossed * crossed, apart]), starts, sizes
    )
    repeats = np.where((lengths > 3) & (alone > 0), together / alone, 1.0)
    # Less its standard error, so that independent channels are seldom charged for it.
    return np.maximum(repeats / (1 + 2 / np.sqrt(sizes)), 1.0)
