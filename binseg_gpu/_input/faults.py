"""Finding the sequences that cannot be segmented, and saying why."""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._errors import DataError
from binseg_gpu._input.points import Points
from binseg_gpu._input.stats import InputStats
from binseg_gpu._losses import Loss
from binseg_gpu._offsets import lengths_of
from binseg_gpu._typing import Array, Floats, Ints, Namespace

#: Ratios of weights between these bounds stay within float64.
LEAST_WEIGHT, MOST_WEIGHT = 1e-150, 1e150
#: With exposures between these, so do the rates.
LEAST_EXPOSURE, MOST_EXPOSURE = 1e-100, 1e100
#: A loss below this leaves its gains too few digits above underflow.
LEAST_LOSS = 1e-290


class Soundness(NamedTuple):
    """Which sequences can be segmented, and what a message about the others needs."""

    is_sound: Array  # (sequences,)
    weights_sound: Array
    largest: Array  # the greatest magnitude that a value may have
    is_tiny: Array  # (sequences, channels): whether the loss underflows


def find_sound(xp: Namespace, stats: InputStats, lengths: Array, loss: Loss) -> Soundness:
    """Judge a survey whose arrays are ``xp``'s. It has no branch on values, so JAX can trace it."""
    lows, highs, total_weights = stats.lows, stats.highs, stats.total_weights
    largest = xp.sqrt(sys.float_info.max / 4 / lows.shape[1] / xp.maximum(total_weights, 1))
    scale = xp.minimum(total_weights / lengths, 1)[:, None] * (highs - lows) ** loss.deviation_power
    is_tiny = (highs > lows) & (scale < LEAST_LOSS)
    in_range = (xp.maximum(highs, -lows) <= largest[:, None]) & ~is_tiny
    in_range &= (lows >= loss.domain.least) & (highs <= loss.domain.most)
    weights_sound = (stats.least_weights >= LEAST_WEIGHT) & (total_weights <= MOST_WEIGHT)
    is_sound = in_range.all(axis=1) & weights_sound & ~stats.has_fractions
    return Soundness(is_sound, weights_sound, largest, is_tiny)


def value_faults(points: Points, stats: InputStats, loss: Loss) -> Iterator[DataError]:
    """Give the first fault of each bad sequence. Only those are read again."""
    if stats.is_plain:
        return
    found = find_sound(np, stats, lengths_of(points.offsets), loss)
    for sequence in np.flatnonzero(~found.is_sound).tolist():
        if not found.weights_sound[sequence]:
            yield _weight_fault(points, sequence, stats.total_weights[sequence])
        else:
            fault = _data_fault(points, sequence, loss, float(found.largest[sequence]))
            ranges = stats.highs[sequence] - stats.lows[sequence]
            yield fault or _underflow_fault(sequence, ranges[found.is_tiny[sequence]])


def exposure_faults(points: Points) -> Iterator[DataError]:
    """Give the first bad exposure of each sequence."""
    if (exposure := points.exposure) is None:
        return
    is_sound = (exposure >= LEAST_EXPOSURE) & (exposure <= MOST_EXPOSURE)
    if points.weights is not None:
        products = exposure * points.weights
        is_sound &= (products >= LEAST_EXPOSURE) & (products <= MOST_EXPOSURE)
    rescale = (
        f"Rescale it so that it lies between {LEAST_EXPOSURE:g} and {MOST_EXPOSURE:g}, as must "
        "its product with a weight."
    )
    (before,) = points.library.count_before([~is_sound], points.offsets)
    for sequence in np.flatnonzero(np.diff(before)).tolist():
        own = slice(int(points.offsets[sequence]), int(points.offsets[sequence + 1]))
        index = _first(points, ~is_sound[own]) or 0
        yield _factor_fault(points, "exposure", sequence, index, rescale)


def position_faults(positions: NDArray[Any], offsets: Ints) -> Iterator[DataError]:
    """Give the first position of each sequence that is missing or goes backwards."""
    is_void = ~np.isfinite(positions)
    falls = np.append(False, positions[1:] < positions[:-1])
    falls[offsets[:-1]] = False
    places = np.flatnonzero(is_void | falls)
    sequences, firsts = np.unique(np.searchsorted(offsets, places, "right") - 1, return_index=True)
    for sequence, place in zip(sequences.tolist(), places[firsts].tolist(), strict=True):
        found, remedy = f"is {positions[place]}", "Give every point a finite position."
        if not is_void[place]:
            found += f", below the {positions[place - 1]} before it"
            remedy = "Positions must not decrease: sort the points by position."
            if positions.dtype.kind == "M":
                remedy += " If they are the dates of a Series, sort_index() does that."
        yield DataError("positions", found, remedy, sequence, place - int(offsets[sequence]))


def _data_fault(points: Points, sequence: int, loss: Loss, largest: float) -> DataError | None:
    xp, domain = points.library.xp, loss.domain
    values = points.values[:, int(points.offsets[sequence]) : int(points.offsets[sequence + 1])]
    is_bad = ~(xp.abs(values) <= largest) | (values < domain.least) | (values > domain.most)
    if domain.is_integral:
        is_bad = is_bad | (values != xp.floor(values))
    place = _first(points, is_bad.T.reshape(-1))
    if place is None:
        return None
    index, channel = divmod(place, values.shape[0])
    value = float(points.library.to_host(values[channel, index : index + 1])[0])
    if np.isnan(value):
        found, remedy = "is nan (missing)", 'Pass nan="omit" to leave missing points out.'
    elif np.isinf(value):
        found, remedy = f"is {value}", 'Remove it, or set it to NaN and pass nan="omit".'
    else:
        found, remedy = f"is {value}", f"Rescale the data to below {largest:.1e}."
        if abs(value) > largest:
            found += ", so large that sums of its squares overflow float64"
        if abs(value) <= largest or not domain.least <= value <= domain.most:
            found += f", but the {loss.name} loss takes {domain.wording}"
            remedy = domain.remedy
    return DataError("data", found, remedy, sequence, index, channel if len(values) > 1 else None)


def _weight_fault(points: Points, sequence: int, total: float) -> DataError:
    assert points.weights is not None
    weights = points.weights[int(points.offsets[sequence]) : int(points.offsets[sequence + 1])]
    rescale = f"Rescale the weights to above {LEAST_WEIGHT:g}, with a sum below {MOST_WEIGHT:g}."
    index = _first(points, ~((weights >= LEAST_WEIGHT) & (weights <= MOST_WEIGHT)))
    if index is None:
        return DataError("weights", f"sums to {total}", rescale, sequence)
    return _factor_fault(points, "weights", sequence, index, rescale)


def _factor_fault(points: Points, name: str, sequence: int, index: int, rescale: str) -> DataError:
    """That of one weight or exposure, which is out of range."""
    place = int(points.offsets[sequence]) + index
    value = float(points.library.to_host(getattr(points, name)[place : place + 1])[0])
    remedy = (
        f'{name.capitalize()} must be positive and finite. Pass nan="omit" to leave out the points '
        "that have 0 or NaN."
    )
    return DataError(
        name, f"is {value}", rescale if 0 < value < np.inf else remedy, sequence, index
    )


def _underflow_fault(sequence: int, ranges: Floats) -> DataError:
    found = f"varies by only {ranges[0]:.3g}, so little that its loss underflows float64"
    return DataError("data", found, "Rescale the data to larger units.", sequence)


def _first(points: Points, mask: Array) -> int | None:
    places = points.library.xp.flatnonzero(mask)[:1]
    return int(points.library.to_host(places)[0]) if len(places) else None
