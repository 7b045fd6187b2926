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
from binseg_gpu._typing import Array, Floats, Ints

#: The most values in a tile of several windows: on the host, so that it stays in the cache.
_HOST_TILE, _GPU_TILE = 1 << 16, 1 << 24
#: Gains that differ by less than this share are equal but for rounding.
_ROUNDING = 2.0**-40
#: A kink may be a jump nearby, if that gains this much more. Checked on the signal mix of
#: Baranowski, Chen and Fryzlewicz, against their two waves.
_JUMP_CHI2 = 8.0


class Intervals(NamedTuple):
    """For the change at each segment's start."""

    places: Ints  # (segments, 2): the earliest and the latest start
    bounds: Floats  # (segments, 2, sizes, channels)


def find_intervals(
    features: Sequence[Feature], changes: Changes, level: float, inflations: Floats
) -> Intervals:
    """``inflations`` multiply each sequence's noise variance. Some sequence must have a change."""
    model, points = changes.model, features[0].points
    library, xp = points.library, points.library.xp
    dof = np.min([feature.noise.dof for feature in features], axis=0)
    dof = np.minimum(dof, np.roll(dof, 1))
    # Both sides of the place must stay within the limit, so each takes the root of the level.
    for_place = -2 * math.log((1 - level) / (1 + math.sqrt(level)))
    for_size = NormalDist().inv_cdf((1 - level) / 2) ** 2
    limits = np.array([_studentise(own, dof) for own in (for_place, for_size)])
    limits *= inflations[model.sequences]
    is_joint = len(features) * points.channels > 1

    rows, results = [], []
    for windows in _tiles(features[0], model):
        tile, right = windows.tile, windows.right
        profiles = [feature.profile(windows, is_joint) for feature in features]
        gains = sum((own.gains for own in profiles[1:]), profiles[0].gains)
        allowed = windows.sides.allowed() | windows.is_cut
        gains = library.keep_where(allowed, gains, -xp.inf)
        best = library.row_max(gains)
        place_limit, size_limit = windows.columns(*limits[:, right])
        redundancy = 1.0
        if is_joint:
            # Channels with common noise repeat each other's evidence.
            scores, expected = (
                sum(own.scores[k] for own in profiles if own.scores) for k in (0, 1)
            )
            observed = tile.weighted_sum(scores * scores) / tile.sizes
            redundancy = xp.where(observed > expected, observed / expected, 1.0)
        drops = (best - _ROUNDING * xp.abs(best) - gains) / redundancy
        place_drops = drops
        if (kinks := profiles[0].kink_gains) is not None:
            either = xp.where(allowed, xp.maximum(kinks, gains - _JUMP_CHI2 * redundancy), -xp.inf)
            kink_drops = (library.row_max(either) - _ROUNDING * xp.abs(best) - either) / redundancy
            place_drops = xp.where(windows.columns(changes.is_kink[right])[0], kink_drops, drops)
        inside = ((place_drops <= place_limit) & allowed) | windows.is_cut
        ends = library.argmax(inside) + 1, tile.width - library.argmax(inside[:, ::-1])

        slack = xp.where(windows.is_cut, size_limit, size_limit - xp.maximum(drops, 0.0))
        is_plausible, bounds = slack >= 0, []
        slack = xp.maximum(slack, 0.0)
        for size in (size for own in profiles for size in own.sizes):
            margins = xp.sqrt(size.variances * slack)
            bounds.append(xp.where(is_plausible, size.estimates - margins, xp.inf).min(axis=-1))
            bounds.append(xp.where(is_plausible, size.estimates + margins, -xp.inf).max(axis=-1))
        rows.append(right)
        results.append(xp.concatenate([ends[0].T, ends[1].T, *bounds]))

    right, joined = np.concatenate(rows), library.to_host(xp.concatenate(results, axis=1))
    places = np.repeat(model.starts[:, None], 2, axis=1)
    places[right] = (model.starts[right - 1] + joined[:2].astype(np.int64)).T
    by_size = joined[2:].reshape(-1, 2, points.channels, len(right))
    all_bounds = np.zeros((len(places), 2, len(by_size), points.channels))
    all_bounds[right] = by_size.transpose(3, 1, 0, 2)
    # With no residuals to tell the noise, nothing is sure.
    unknown = right[dof[right] < 1]
    places[unknown] = np.column_stack([model.starts[unknown - 1] + 1, model.stops[unknown] - 1])
    all_bounds[unknown] = np.array([-np.inf, np.inf])[:, None, None]
    return Intervals(places, all_bounds)


def _studentise(chi2: float, dof: Floats) -> Floats:
    """The quantile of t² that answers to this one of χ²₁, by Wallace's (1959) upper bound."""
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
            yield Windows(
                tile, sides, starts[:, 0], right[own], columns == cuts - 1, columns < cuts
            )
