"""The passes over all points that come before and after the search, as array code."""

from typing import NamedTuple

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._detection.residuals import signed_steps, squared_steps
from binseg_gpu._detection.rules import DEGREE, ROUGHNESS
from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.points import Points
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._typing import Array, Floats, Ints, Namespace


class Sums(NamedTuple):
    """Weighted sums of each sequence's points, about a centre."""

    by_segment: Floats  # (channels, segments)
    by_power: Floats  # (DEGREE + 1, channels, sequences): times that power of the place
    squares: Floats  # (channels, sequences), as are the next two
    steps: Floats  # as `squared_steps` gives them
    inner_steps: Floats  # those within segments


class StepCounts(NamedTuple):
    """Each is ``(channels, sequences)``."""

    ties: Floats  # pairs of equal neighbours
    least: Floats  # pairs that differ by the least step
    lone: Floats  # points that equal no neighbour


class Preprocessor:
    """A backend may override any. Arrays on the host are ``(channels, sequences)``."""

    def measure_steps(
        self, points: Points, ratios: Floats, floors: Floats
    ) -> tuple[Floats, Floats]:
        """Give the lower median of the `squared_steps`, and their sum when each is capped.

        The cap is ``ratios`` times that median, or ``floors`` if that is more.
        """
        library, firsts, lengths = points.library, points.offsets[:-1], lengths_of(points.offsets)
        steps = squared_steps(library, points.values, points.weights, firsts)
        medians = library.reduce_runs(
            "median", steps, firsts + (lengths > 1), np.maximum(lengths - 1, 1)
        )
        caps = library.repeat_runs(np.maximum(medians * ratios, floors), lengths)
        return medians, library.reduce_runs("sum", library.xp.minimum(steps, caps), firsts, lengths)

    def count_steps(self, points: Points, bounds: Floats) -> StepCounts:
        """A step below its bound counts as a least one."""
        library, firsts, lengths = points.library, points.offsets[:-1], lengths_of(points.offsets)
        xp, gaps = library.xp, abs(signed_steps(library, points.values, firsts))
        ties = library.put(gaps == 0, firsts, False)
        least = (gaps > 0) & (gaps < library.repeat_runs(bounds, lengths))
        masks = ties, least, ~(ties | xp.roll(ties, -1, axis=1))
        offsets = offsets_of(np.tile(lengths, len(bounds)))
        before = library.count_before([mask.reshape(-1) for mask in masks], offsets)
        return StepCounts(*np.diff(before).reshape(3, *bounds.shape).astype(np.float64))

    def drop_spikes(self, points: Points, limits: Floats) -> tuple[Array, Floats]:
        """Pull in each point that is over a limit from the median of five: at two limits, fully.

        Also count the points between one limit and two, those half-way in full.
        """
        library, xp, lengths = points.library, points.library.xp, lengths_of(points.offsets)
        centres, gaps = _medians_of_five(library, points.values, points.offsets)
        own = library.repeat_runs(limits, lengths)
        if points.weights is not None:
            # A heavy point is compared with the median of lighter ones, which is as noisy as they.
            usual = _medians_of_five(library, points.weights[None], points.offsets)[0]
            own /= xp.sqrt(xp.minimum(points.weights, usual))
        excess = points.values - centres
        distances = xp.abs(excess) / xp.maximum(own, ROUGHNESS * gaps)
        kept = xp.clip(2 - distances, 0.0, 1.0)
        values = xp.where(distances > 1, centres + excess * (kept / distances), points.values)
        kept *= 1 - kept
        return values, 4 * library.reduce_runs("sum", kept, points.offsets[:-1], lengths)

    def sum_about(self, points: Points, centres: Floats, model: Segments) -> Sums:
        library, firsts, lengths = points.library, points.offsets[:-1], lengths_of(points.offsets)
        centred = points.values - library.repeat_runs(centres, lengths)
        weighted = centred if points.weights is None else centred * points.weights
        steps = squared_steps(library, points.values, points.weights, firsts)
        return Sums(
            library.reduce_runs("sum", weighted, model.starts, model.sizes),
            sum_powers(library, weighted, points.offsets, DEGREE + 1),
            library.reduce_runs("sum", centred * weighted, firsts, lengths),
            library.reduce_runs("sum", steps, firsts, lengths),
            library.reduce_runs("sum", library.put(steps, model.starts, 0.0), firsts, lengths),
        )


def sum_powers(library: ArrayLibrary, array: Array, offsets: Ints, count: int) -> Floats:
    """Sum each sequence times the first powers of the place, which runs from about −½ to ½."""
    firsts, lengths = offsets[:-1], lengths_of(offsets)
    places = library.xp.arange(offsets[-1], dtype=library.xp.float64)
    places -= library.repeat_runs(firsts + (lengths - 1) / 2, lengths)
    places *= library.repeat_runs(1 / lengths, lengths)
    sums = [library.reduce_runs("sum", array, firsts, lengths)]
    while len(sums) < count:
        array = array * places
        sums.append(library.reduce_runs("sum", array, firsts, lengths))
    return np.array(sums)


def _middle(xp: Namespace, one: Array, other: Array, third: Array) -> Array:
    return xp.maximum(xp.minimum(one, other), xp.minimum(xp.maximum(one, other), third))


def _medians_of_five(library: ArrayLibrary, values: Array, offsets: Ints) -> tuple[Array, Array]:
    """Also give the gap between the middle two of the four neighbours.

    The two points at an end have no gap, and the middle of themselves and the next one's median.
    """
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
    outermost = places[:2].reshape(-1)
    medians = library.put(medians, outermost, xp.concatenate([ends, ends], axis=1))
    return medians, library.put(xp.abs(highs - lows), outermost, 0.0)
