"""The passes over all points that come before and after the search, as array code."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._detection.rules import ROUGHNESS_FACTOR, TREND_DEGREE, WILD_DISTANCE
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.points import Points
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._typing import Array, Floats, Ints, Namespace


class CentredSums(NamedTuple):
    """Weighted sums of the points, less a centre for each channel of each sequence."""

    by_segment: Floats  # (channels, segments)
    by_power: Floats  # (TREND_DEGREE + 1, channels, sequences), as `sum_powers` gives them
    squares: Floats  # (channels, sequences), as are the next two
    differences: Floats  # of `squared_differences`
    inner_differences: Floats  # the same without those across a change


class TieCounts(NamedTuple):
    """Each is ``(channels, sequences)``."""

    ties: Floats  # pairs of equal neighbours
    near_ties: Floats  # pairs that differ, but by less than a bound
    untied: Floats  # points that equal neither neighbour


class Preprocessor:
    """A backend may override any method. Arrays on the host are ``(channels, sequences)``."""

    def measure_differences(
        self, points: Points, ratios: Floats, min_caps: Floats
    ) -> tuple[Floats, Floats]:
        """Give the lower median of the `squared_differences`, and their sum when each is capped.

        The cap is the sequence's ratio times that median, or ``min_caps`` if that is more.
        """
        library, firsts, lengths = points.library, points.offsets[:-1], lengths_of(points.offsets)
        squares = squared_differences(library, points.values, points.weights, firsts)
        medians = library.reduce_runs(
            "median", squares, firsts + (lengths > 1), np.maximum(lengths - 1, 1)
        )
        caps = library.repeat_runs(np.maximum(medians * ratios, min_caps), lengths)
        capped = library.xp.minimum(squares, caps)
        return medians, library.reduce_runs("sum", capped, firsts, lengths)

    def count_ties(self, points: Points, bounds: Floats) -> TieCounts:
        library, firsts, lengths = points.library, points.offsets[:-1], lengths_of(points.offsets)
        xp, gaps = library.xp, abs(differences(library, points.values, firsts))
        ties = library.put(gaps == 0, firsts, False)
        near_ties = (gaps > 0) & (gaps < library.repeat_runs(bounds, lengths))
        masks = ties, near_ties, ~(ties | xp.roll(ties, -1, axis=1))
        offsets = offsets_of(np.tile(lengths, len(bounds)))
        before = library.count_before([mask.reshape(-1) for mask in masks], offsets)
        return TieCounts(*np.diff(before).reshape(3, *bounds.shape).astype(np.float64))

    def winsorise(self, points: Points, limits: Floats) -> tuple[Array, Floats]:
        """Pull spikes towards the running median of five, by a redescending function.

        A point that is d > 1 limits from the median is moved to max(2 − d, 0) limits from it.
        Also give two counts: a soft one of the moderate spikes, in which d = 1.5 counts in full,
        and that of the points beyond `WILD_DISTANCE`.
        """
        library, xp, lengths = points.library, points.library.xp, lengths_of(points.offsets)
        centres, roughness = _medians_of_five(library, points.values, points.offsets)
        point_limits = library.repeat_runs(limits, lengths)
        if points.weights is not None:
            # A heavy point is compared with the median of lighter ones, which is as noisy as they.
            local_weights = _medians_of_five(library, points.weights[None], points.offsets)[0]
            point_limits /= xp.sqrt(xp.minimum(points.weights, local_weights))
        excess = points.values - centres
        distances = xp.abs(excess) / xp.maximum(point_limits, ROUGHNESS_FACTOR * roughness)
        kept = xp.clip(2 - distances, 0.0, 1.0)
        values = xp.where(distances > 1, centres + excess * (kept / distances), points.values)
        kept *= 1 - kept
        del centres, roughness, point_limits, excess
        # As one array, they cost a GPU one wait.
        terms = xp.stack([4 * kept, xp.where(distances > WILD_DISTANCE, 1.0, 0.0)])
        return values, library.reduce_runs("sum", terms, points.offsets[:-1], lengths)

    def centred_sums(self, points: Points, centres: Floats, model: Segments) -> CentredSums:
        library, firsts, lengths = points.library, points.offsets[:-1], lengths_of(points.offsets)
        centred = points.values - library.repeat_runs(centres, lengths)
        weighted = centred if points.weights is None else centred * points.weights
        squares = squared_differences(library, points.values, points.weights, firsts)
        return CentredSums(
            library.reduce_runs("sum", weighted, model.starts, model.sizes),
            sum_powers(library, weighted, points.offsets, TREND_DEGREE + 1),
            library.reduce_runs("sum", centred * weighted, firsts, lengths),
            library.reduce_runs("sum", squares, firsts, lengths),
            library.reduce_runs("sum", library.put(squares, model.starts, 0.0), firsts, lengths),
        )


def differences(library: ArrayLibrary, values: Array, firsts: Ints) -> Array:
    """Each point less the one before it; 0 at the ``firsts``."""
    result = library.xp.concatenate([values[:, :1], values[:, 1:] - values[:, :-1]], axis=1)
    return library.put(result, firsts, 0.0)


def squared_differences(
    library: ArrayLibrary, values: Array, weights: Array | None, firsts: Ints
) -> Array:
    """The squared `differences`, each times the harmonic mean of its two weights."""
    squares = differences(library, values, firsts)
    squares *= squares
    if weights is not None:
        # Heavy points that are as noisy as light ones then look correlated, which rightly raises
        # the penalty.
        before = library.xp.concatenate([weights[:1], weights[:-1]])
        squares *= 2 * weights * (before / (weights + before))
    return squares


def sum_powers(library: ArrayLibrary, array: Array, offsets: Ints, count: int) -> Floats:
    """Sum each sequence times t⁰, t¹, ..., where the time t runs from about −½ to ½."""
    firsts, lengths = offsets[:-1], lengths_of(offsets)
    times = library.xp.arange(offsets[-1], dtype=library.xp.float64)
    times -= library.repeat_runs(firsts + (lengths - 1) / 2, lengths)
    times *= library.repeat_runs(1 / lengths, lengths)
    sums = [library.reduce_runs("sum", array, firsts, lengths)]
    while len(sums) < count:
        array = array * times
        sums.append(library.reduce_runs("sum", array, firsts, lengths))
    return np.array(sums)


def _median_of_three(xp: Namespace, a: Array, b: Array, c: Array) -> Array:
    return xp.maximum(xp.minimum(a, b), xp.minimum(xp.maximum(a, b), c))


def _medians_of_five(library: ArrayLibrary, values: Array, offsets: Ints) -> tuple[Array, Array]:
    """Give the running median, and the roughness: the gap between the middle two of 4 neighbours.

    The two points at an end get the median of themselves and the next point's median, and 0.
    """
    xp = library.xp
    padded = xp.concatenate(
        [values[:, :1], values[:, :1], values, values[:, -1:], values[:, -1:]], axis=1
    )
    lows, highs = (pick(padded[:, :-1], padded[:, 1:]) for pick in (xp.minimum, xp.maximum))
    lows, highs = xp.maximum(lows[:, :-3], lows[:, 3:]), xp.minimum(highs[:, :-3], highs[:, 3:])
    medians = _median_of_three(xp, lows, highs, values)

    lengths = lengths_of(offsets)
    inward = np.minimum(np.arange(3)[:, None], lengths - 1)
    near_ends = np.concatenate([offsets[:-1] + inward, offsets[1:] - 1 - inward], axis=1)
    index = library.to_device(near_ends)
    outer, inner, third = (xp.take(values, row, axis=1) for row in index)
    has_five = library.to_device(np.tile(lengths > 4, 2))
    third = xp.where(has_five, xp.take(medians, index[2], axis=1), third)
    ends = _median_of_three(xp, outer, inner, third)
    # In a sequence of under four points these overlap, but none of its points is a spike.
    outermost = near_ends[:2].reshape(-1)
    medians = library.put(medians, outermost, xp.concatenate([ends, ends], axis=1))
    return medians, library.put(xp.abs(highs - lows), outermost, 0.0)
