"""Intervals for the place and the size of each change, from the profiles of some features.

That for the place is the hull of a likelihood-ratio set (Siegmund 1988). That for a size is the
profile likelihood interval, so it allows for the doubt about the place.
"""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.segments import Segments
from binseg_gpu._effects.profiles import Feature, Windows
from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._typing import Array, Bools, Floats, Ints

#: The most values in a tile of several windows. On the host, smaller tiles would stay in the cache,
#: but their many short calls keep the threads waiting for each other.
_HOST_TILE, _GPU_TILE = 1 << 18, 1 << 24
#: Gains that differ by less than this share are equal but for rounding.
_ROUNDING = 2.0**-40


class Intervals(NamedTuple):
    """For the change at each segment's start."""

    places: Ints  # (segments, 2): the earliest and the latest start
    bounds: Floats  # (segments, 2, sizes, channels)


def find_intervals(
    features: Sequence[Feature], changes: Changes, level: float, inflations: Floats
) -> Intervals:
    """``inflations`` multiply each sequence's noise variance. Some sequence must have a change."""
    model = changes.model
    dof = np.min([feature.noise.dof for feature in features], axis=0)
    dof = np.minimum(dof, np.roll(dof, 1))
    # Both sides of the place must stay within the limit, so each takes the root of the level.
    for_place = -2 * math.log((1 - level) / (1 + math.sqrt(level)))
    for_size = NormalDist().inv_cdf((1 - level) / 2) ** 2
    limits = np.array([_studentise(own, dof) for own in (for_place, for_size)])
    limits *= inflations[model.sequences]

    places = np.repeat(model.starts[:, None], 2, axis=1)
    assert changes.sides is not None
    bounds = np.zeros(changes.sides.shape)
    for windows in _tiles(features[0], model):
        right = windows.right
        columns, bounds[right] = _solve_tile(
            features, windows, limits[:, right], changes.is_kink[right]
        )
        places[right] = model.starts[right - 1, None] + 1 + columns
    # With no residuals to tell the noise, nothing is sure.
    unknown = np.flatnonzero((dof < 1) & ~model.is_first)
    places[unknown] = np.column_stack([model.starts[unknown - 1] + 1, model.stops[unknown] - 1])
    bounds[unknown] = np.array([-np.inf, np.inf])[:, None, None]
    return Intervals(places, bounds)


def _solve_tile(
    features: Sequence[Feature], windows: Windows, limits: Floats, is_kink: Bools
) -> Intervals:
    """``limits`` are the χ² for the place and for a size. The places are columns of the tile."""
    tile, library, xp = windows.tile, windows.tile.library, windows.tile.xp
    is_joint = len(features) * features[0].points.channels > 1
    profiles = [feature.profile(windows, is_joint) for feature in features]
    gains = sum((own.gains for own in profiles[1:]), profiles[0].gains)
    if is_joint:
        # Channels with common noise repeat each other's evidence.
        scores, expected = (sum(own.scores[k] for own in profiles if own.scores) for k in (0, 1))
        observed = tile.weighted_sum(scores * scores) / tile.sizes
        limits = limits * library.to_host(xp.where(observed > expected, observed / expected, 1.0)).T
    place_limits, size_limits = windows.columns(*limits)

    def floors(gains: Array, limits: Array) -> Array:
        best = library.row_max(gains)
        return best - _ROUNDING * xp.abs(best) - limits

    allowed = windows.sides.allowed()
    for_place = gains = library.keep_where(allowed, gains, -xp.inf)
    if (kinks := profiles[0].kink_gains) is not None:
        # A kink may be a jump nearby, if that gains more by as much as the limit.
        either = xp.where(allowed, xp.maximum(kinks, gains - place_limits), -xp.inf)
        for_place = xp.where(windows.columns(is_kink)[0], either, gains)
    place_floors, size_floors = floors(for_place, place_limits), floors(gains, size_limits)
    is_wanted = (for_place > place_floors) | (gains > size_floors)
    is_wanted |= xp.arange(tile.width) == windows.cuts

    # Those are few, so the rest is done on them alone. Each row has at least the change as found.
    index = xp.flatnonzero(is_wanted)
    rows, columns = index // tile.width, index % tile.width

    def pick(array: Array) -> Floats:
        if array.ndim == 1:
            return library.to_host(array[columns])
        flat = array.reshape(*array.shape[:-2], -1)
        return library.to_host(xp.take(flat, index if array.shape[-1] > 1 else rows, axis=-1))

    numbers, places = library.to_host(xp.stack([rows, columns]))
    firsts = np.searchsorted(numbers, np.arange(len(is_kink)))
    is_found = places == pick(windows.cuts)

    def hull(is_inside: Bools, lows: Array, highs: Array) -> Array:
        lows = np.minimum.reduceat(np.where(is_inside, lows, np.inf), firsts, axis=-1)
        return lows, np.maximum.reduceat(np.where(is_inside, highs, -np.inf), firsts, axis=-1)

    ends = hull((pick(for_place) > pick(place_floors)) | is_found, places, places)
    slack = np.where(is_found, np.inf, pick(gains) - pick(size_floors))
    slack, bounds = np.minimum(slack, limits[1, numbers]), []
    for estimates, variances in (size for own in profiles for size in own.sizes(pick)):
        margins = np.sqrt(variances * slack)
        bounds.append(hull(slack >= 0, estimates - margins, estimates + margins))
    return Intervals(np.array(ends, np.int64).T, np.array(bounds).transpose(3, 1, 0, 2))


def _studentise(chi2: float, dof: Floats) -> Floats:
    """The quantile of t² that answers to this one of χ²₁, by Wallace's approximation."""
    dof = np.clip(dof, 1.0, 2.0**40)
    return np.asarray(dof * np.expm1(chi2 / (dof - 0.5)))


def _tiles(feature: Feature, model: Segments) -> Iterator[Windows]:
    """Group the windows by width, which is a power of two or one and a half times that."""
    points, library = feature.points, feature.points.library
    xp, right, pairs = library.xp, np.flatnonzero(~model.is_first), model.merged_pairs()
    steps = np.left_shift(1, np.maximum(np.frexp(pairs.sizes - 1)[1] - 2, 3), dtype=np.int64)
    widths = -(-pairs.sizes // steps) * steps
    most = (_GPU_TILE if library.on_gpu else _HOST_TILE) // points.channels
    for width in np.unique(widths).tolist():
        members = np.flatnonzero(widths == width)
        for first in range(0, len(members), at_once := max(most // width, 1)):
            own = members[first : first + at_once]
            places = pairs.starts[own], pairs.sizes[own], model.sizes[right[own] - 1]
            starts, sizes, cuts = library.to_device(np.array(places))[..., None]
            columns: Array = xp.arange(width)
            weights = None
            if points.weights is not None:
                weights = library.windows(points.weights, starts[:, 0], width) * (columns < sizes)
            tile = Tile(library, xp.empty((0, len(own), width)), weights, sizes)
            sides = Sides(tile, None if feature.min_length == 1 else feature.min_length)
            yield Windows(tile, sides, starts[:, 0], right[own], cuts - 1)
