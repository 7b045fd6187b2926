"""The passes over all points that come before and after the search, as array code."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._detection.rules import ROUGHNESS_FACTOR, TREND_DEGREE, WILD_DISTANCE
from binseg_gpu._detection.segments import Segments
from binseg_gpu._offsets import offsets_of
from binseg_gpu._typing import Array, Floats, Namespace


class CentredSums(NamedTuple):
    """Weighted sums of the points, less a centre for each channel of each sequence."""

    by_segment: Floats  # (channels, segments)
    by_power: Floats  # (TREND_DEGREE + 1, channels, sequences), as `sum_powers` gives them
    squares: Floats  # (channels, sequences), as are the next two
    differences: Floats  # of `squared_differences`
    inner_differences: Floats  # the same without those across a change


class ShapeSums(NamedTuple):
    """Of the residuals about each segment's level, each times the root of its weight.

    All are ``(channels, segments)``.
    """

    totals: Floats
    squares: Floats
    lag_one: Floats  # the products of neighbours within the segment
    lag_two: Floats
    tilts: Floats  # the products with the index, counted from the segment's middle
    bends: Floats  # and with the square of that


class TieCounts(NamedTuple):
    """Each is ``(channels, sequences)``."""

    ties: Floats  # pairs of equal neighbours
    near_ties: Floats  # pairs that differ, but by less than a bound
    untied: Floats  # points that equal neither neighbour


class Preprocessor:
    """A backend may override any method. Arrays on the host are ``(channels, sequences)``."""

    def measure_differences(
        self, points: Sequences, ratios: Floats, min_caps: Floats
    ) -> tuple[Floats, Floats]:
        """Give the lower median of the `squared_differences`, and their sum when each is capped.

        The cap is the sequence's ratio times that median, or ``min_caps`` if that is more.
        """
        squares, lengths = squared_differences(points), points.lengths
        pairs = points.starts + (lengths > 1), np.maximum(lengths - 1, 1)
        medians = points.library.reduce_runs("median", squares, *pairs)
        caps = points.repeat(np.maximum(medians * ratios, min_caps))
        return medians, points.reduce("sum", points.library.xp.minimum(squares, caps))

    def count_ties(self, points: Sequences, bounds: Floats) -> TieCounts:
        library, gaps = points.library, abs(differences(points))
        ties = library.put(gaps == 0, points.starts, False)
        near_ties = (gaps > 0) & (gaps < points.repeat(bounds))
        masks = ties, near_ties, ~(ties | library.xp.roll(ties, -1, axis=1))
        offsets = offsets_of(np.tile(points.lengths, len(bounds)))
        before = library.count_before([mask.reshape(-1) for mask in masks], offsets)
        return TieCounts(*np.diff(before).reshape(3, *bounds.shape).astype(np.float64))

    def winsorise(self, points: Sequences, limits: Floats) -> tuple[Array, Floats]:
        """Pull spikes towards the running median of five, by a redescending function.

        A point that is d > 1 limits from the median is moved to max(2 − d, 0) limits from it.
        Also give three counts: a soft one of the moderate spikes, in which d = 1.5 counts in full,
        that of the points beyond `WILD_DISTANCE`, and that of those moved by two ``limits``.
        """
        xp, (centres, roughness) = points.library.xp, _medians_of_five(points, points.values)
        point_limits = points.repeat(limits)
        if points.weights is not None:
            # A heavy point is compared with the median of lighter ones, which is as noisy as they.
            local_weights = _medians_of_five(points, points.weights[None])[0]
            point_limits /= xp.sqrt(xp.minimum(points.weights, local_weights))
        excess = points.values - centres
        distances = xp.abs(excess) / xp.maximum(point_limits, ROUGHNESS_FACTOR * roughness)
        kept = xp.clip(2 - distances, 0.0, 1.0)
        values = xp.where(distances > 1, centres + excess * (kept / distances), points.values)
        kept *= 1 - kept
        del centres, roughness, excess
        is_removed = xp.abs(points.values - values) >= 2 * point_limits
        del point_limits
        # As one array, they cost a GPU one wait.
        terms = xp.stack([4 * kept, distances > WILD_DISTANCE, is_removed])
        return values, points.reduce("sum", terms)

    def centred_sums(self, points: Sequences, centres: Floats, model: Segments) -> CentredSums:
        centred = points.values - points.repeat(centres)
        weighted, squares = points.weigh(centred), squared_differences(points)
        return CentredSums(
            model.divide(points).reduce("sum", weighted),
            sum_powers(points, weighted, TREND_DEGREE + 1),
            points.reduce("sum", centred * weighted),
            points.reduce("sum", squares),
            points.reduce("sum", points.library.put(squares, model.starts, 0.0)),
        )

    def shape_sums(self, points: Sequences, model: Segments, levels: Floats) -> ShapeSums:
        library, xp, segments = points.library, points.library.xp, model.divide(points)
        residuals = segments.values - segments.repeat(levels)
        if points.weights is not None:
            residuals *= xp.sqrt(points.weights)
        before = library.put(xp.roll(residuals, 1, axis=1), model.starts, 0.0)
        earlier = library.put(xp.roll(before, 1, axis=1), model.starts, 0.0)
        index = xp.arange(points.offsets[-1], dtype=np.float64)
        index -= segments.repeat(model.starts + (model.sizes - 1) / 2)
        bends = index * index - segments.repeat((model.sizes**2.0 - 1) / 12)
        products = (residuals * own for own in (1.0, residuals, before, earlier, index, bends))
        if library.on_gpu:  # as one array, they cost one wait
            return ShapeSums(*segments.reduce("sum", xp.stack(list(products))))
        return ShapeSums(*(segments.reduce("sum", own) for own in products))


def differences(points: Sequences) -> Array:
    """Each point less the one before it; 0 at the start of a sequence."""
    library, values = points.library, points.values
    result = library.xp.concatenate([values[:, :1], values[:, 1:] - values[:, :-1]], axis=1)
    return library.put(result, points.starts, 0.0)


def squared_differences(points: Sequences) -> Array:
    """The squared `differences`, each times the harmonic mean of its two weights."""
    squares = differences(points)
    squares *= squares
    if (weights := points.weights) is not None:
        # Heavy points that are as noisy as light ones then look correlated, which rightly raises
        # the penalty.
        before = points.library.xp.concatenate([weights[:1], weights[:-1]])
        squares *= 2 * weights * (before / (weights + before))
    return squares


def sum_powers(points: Sequences, array: Array, count: int) -> Floats:
    """Sum each sequence times t⁰, t¹, ..., where the time t runs from about −½ to ½."""
    times = points.library.xp.arange(points.offsets[-1], dtype=np.float64)
    times -= points.repeat(points.starts + (points.lengths - 1) / 2)
    times *= points.repeat(1 / points.lengths)
    sums = [points.reduce("sum", array)]
    while len(sums) < count:
        array = array * times
        sums.append(points.reduce("sum", array))
    return np.array(sums)


def _median_of_three(xp: Namespace, a: Array, b: Array, c: Array) -> Array:
    return xp.maximum(xp.minimum(a, b), xp.minimum(xp.maximum(a, b), c))


def _medians_of_five(points: Sequences, values: Array) -> tuple[Array, Array]:
    """Give the running median, and the roughness: the gap between the middle two of 4 neighbours.

    The two points at an end get the median of themselves and the next point's median, and 0.
    """
    library, xp, lengths = points.library, points.library.xp, points.lengths
    first, last = values[:, :1], values[:, -1:]
    padded = xp.concatenate([first, first, values, last, last], axis=1)
    lows, highs = (pick(padded[:, :-1], padded[:, 1:]) for pick in (xp.minimum, xp.maximum))
    lows, highs = xp.maximum(lows[:, :-3], lows[:, 3:]), xp.minimum(highs[:, :-3], highs[:, 3:])
    medians = _median_of_three(xp, lows, highs, values)

    inward = np.minimum(np.arange(3)[:, None], lengths - 1)
    near_ends = np.concatenate([points.starts + inward, points.offsets[1:] - 1 - inward], axis=1)
    index = library.to_device(near_ends)
    outer, inner, third = (xp.take(values, row, axis=1) for row in index)
    has_five = library.to_device(np.tile(lengths > 4, 2))
    third = xp.where(has_five, xp.take(medians, index[2], axis=1), third)
    ends = _median_of_three(xp, outer, inner, third)
    # In a sequence of under four points these overlap, but none of its points is a spike.
    outermost = near_ends[:2].reshape(-1)
    medians = library.put(medians, outermost, xp.concatenate([ends, ends], axis=1))
    return medians, library.put(xp.abs(highs - lows), outermost, 0.0)
