"""Finding the sequences that cannot be segmented, and saying why."""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from binseg_gpu._errors import DataError, keyword
from binseg_gpu._input.points import Points
from binseg_gpu._input.stats import InputStats
from binseg_gpu._losses import Loss, UserLoss
from binseg_gpu._typing import Array, Namespace

#: Ratios of weights between these bounds stay within float64.
MIN_WEIGHT, MAX_WEIGHT = 1e-150, 1e150
#: With exposures between these, so do the rates.
_MIN_EXPOSURE, _MAX_EXPOSURE = 1e-100, 1e100
#: A loss below this leaves its gains too few digits above underflow.
_MIN_LOSS = 1e-290


class Validity(NamedTuple):
    """Which sequences can be segmented, and what a message about the others needs."""

    is_sound: Array  # (sequences,)
    has_valid_weights: Array
    max_magnitude: Array  # beyond which sums of squares overflow
    underflows: Array  # (sequences, channels)


def find_sound(xp: Namespace, stats: InputStats, lengths: Array, loss: Loss) -> Validity:
    """Check statistics that are arrays of ``xp``. Nothing branches, so JAX can trace this."""
    lows, highs, total_weights = stats.lows, stats.highs, stats.total_weights
    max_magnitude = xp.sqrt(sys.float_info.max / 4 / lows.shape[1] / xp.maximum(total_weights, 1))
    scale = xp.minimum(total_weights / lengths, 1)[:, None] * (highs - lows) ** loss.deviation_power
    underflows = (highs > lows) & (scale < _MIN_LOSS)
    in_range = (xp.maximum(highs, -lows) <= max_magnitude[:, None]) & ~underflows
    in_range &= (lows >= loss.domain.minimum) & (highs <= loss.domain.maximum)
    has_valid_weights = (stats.min_weights >= MIN_WEIGHT) & (total_weights <= MAX_WEIGHT)
    is_sound = in_range.all(axis=1) & has_valid_weights & ~stats.has_fractions
    return Validity(is_sound, has_valid_weights, max_magnitude, underflows)


def value_faults(points: Points, stats: InputStats, loss: Loss) -> Iterator[DataError]:
    """Give the first fault of each bad sequence. Only those are read again."""
    if stats.is_plain:
        return
    validity = find_sound(np, stats, points.lengths, loss)
    for sequence in np.flatnonzero(~validity.is_sound).tolist():
        if not validity.has_valid_weights[sequence]:
            yield _weight_fault(points, sequence, stats.total_weights[sequence])
        elif fault := _data_fault(points, sequence, loss, float(validity.max_magnitude[sequence])):
            yield fault
        else:
            ranges = (stats.highs[sequence] - stats.lows[sequence])[validity.underflows[sequence]]
            found = f"varies by only {ranges[0]:.3g}, so little that its loss underflows float64"
            yield DataError("data", found, "Rescale the data to larger units.", sequence)


def exposure_faults(points: Points) -> Iterator[DataError]:
    """Give the first bad exposure of each sequence."""
    if (exposure := points.exposure) is None:
        return
    is_valid = (exposure >= _MIN_EXPOSURE) & (exposure <= _MAX_EXPOSURE)
    if points.weights is not None:
        products = exposure * points.weights
        is_valid &= (products >= _MIN_EXPOSURE) & (products <= _MAX_EXPOSURE)
    rescale = (
        f"Rescale it so that it lies between {_MIN_EXPOSURE:g} and {_MAX_EXPOSURE:g}, as must "
        "its product with a weight."
    )
    (before,) = points.library.count_before([~is_valid], points.offsets)
    for sequence in np.flatnonzero(np.diff(before)).tolist():
        index = _first_true(points, ~is_valid[points.span(sequence)]) or 0
        yield _range_fault(points, "exposure", sequence, index, rescale)


def position_faults(points: Points) -> Iterator[DataError]:
    """Give the first position of each sequence that is missing or goes backwards."""
    if points.positions is None or not len(bad := points.positions.find_invalid(points.offsets)):
        return
    # Only the positions of the bad sequences come to the host.
    lengths = points.lengths[bad]
    on_host = points.positions.take_runs(points.offsets[bad], lengths).to_host()
    for sequence, positions in zip(bad, np.split(on_host, lengths.cumsum()[:-1]), strict=True):
        is_bad = ~np.isfinite(positions)
        is_bad[1:] |= positions[1:] < positions[:-1]
        index = int(is_bad.argmax())
        found, remedy = f"is {positions[index]}", "Give every point a finite position."
        if np.isfinite(positions[index]):
            found += f", below the {positions[index - 1]} before it"
            remedy = "Positions must not decrease: sort the points by position."
            if positions.dtype.kind == "M":
                remedy += " If they are the dates of a Series, sort_index() does that, and of an "
                remedy += "xarray DataArray, sortby()."
        yield DataError("positions", found, remedy, int(sequence), index)


def statistic_faults(points: Points, missing: Array | None, loss: Loss) -> Iterator[DataError]:
    """Give the first point of each sequence for which a user's statistics are not finite."""
    if not isinstance(loss, UserLoss):
        return
    library, xp = points.library, points.library.xp
    statistics = loss.statistics(xp, points.values)
    is_bad = ~xp.all(xp.isfinite(statistics), axis=0)
    is_bad = is_bad if missing is None else is_bad & ~missing
    (before,) = library.count_before([is_bad], points.offsets)
    for sequence in np.flatnonzero(np.diff(before)).tolist():
        index = _first_true(points, is_bad[points.span(sequence)]) or 0
        point = int(points.offsets[sequence]) + index
        given, result = (library.to_host(array[:, point]) for array in (points.values, statistics))
        found = (
            f'is {given}, for which the function statistics of the loss "{loss.name}" gave {result}'
        )
        remedy = "Statistics must be finite. Leave the point out, or guard it with xp.where."
        yield DataError("data", found, remedy, sequence, index)


def _data_fault(
    points: Points, sequence: int, loss: Loss, max_magnitude: float
) -> DataError | None:
    xp, domain = points.library.xp, loss.domain
    values = points.values[:, points.span(sequence)]
    is_bad = ~(xp.abs(values) <= max_magnitude)
    is_bad = is_bad | (values < domain.minimum) | (values > domain.maximum)
    if domain.is_integral:
        is_bad = is_bad | (values != xp.floor(values))
    flat_index = _first_true(points, is_bad.T.reshape(-1))
    if flat_index is None:
        return None
    index, channel = divmod(flat_index, values.shape[0])
    value = float(points.library.to_host(values[channel, index : index + 1])[0])
    omit = keyword("nan", "omit")
    if np.isnan(value):
        found, remedy = "is nan (missing)", f"Pass {omit} to leave missing points out."
    elif np.isinf(value):
        found, remedy = f"is {value}", f"Remove it, or set it to NaN and pass {omit}."
    else:
        found, remedy = f"is {value}", f"Rescale the data to below {max_magnitude:.1e}."
        if abs(value) > max_magnitude:
            found += ", so large that sums of its squares overflow float64"
        if abs(value) <= max_magnitude or not domain.minimum <= value <= domain.maximum:
            found += f", but the {loss.name} loss takes {domain.wording}"
            remedy = domain.remedy.format(exposure=keyword("exposure", ""))
    return DataError("data", found, remedy, sequence, index, channel if len(values) > 1 else None)


def _weight_fault(points: Points, sequence: int, total: float) -> DataError:
    assert points.weights is not None
    weights = points.weights[points.span(sequence)]
    rescale = f"Rescale the weights to above {MIN_WEIGHT:g}, with a sum below {MAX_WEIGHT:g}."
    index = _first_true(points, ~((weights >= MIN_WEIGHT) & (weights <= MAX_WEIGHT)))
    if index is None:
        return DataError("weights", f"sums to {total}", rescale, sequence)
    return _range_fault(points, "weights", sequence, index, rescale)


def _range_fault(points: Points, name: str, sequence: int, index: int, remedy: str) -> DataError:
    """The fault of one weight or exposure. ``remedy`` is for one that is positive and finite."""
    point = int(points.offsets[sequence]) + index
    value = float(points.library.to_host(getattr(points, name)[point : point + 1])[0])
    if not 0 < value < np.inf:
        remedy = f"{name.capitalize()} must be positive and finite. Pass {keyword('nan', 'omit')} "
        remedy += "to leave out the points that have 0 or NaN."
    return DataError(name, f"is {value}", remedy, sequence, index)


def _first_true(points: Points, mask: Array) -> int | None:
    indices = points.library.xp.flatnonzero(mask)[:1]
    return int(points.library.to_host(indices)[0]) if len(indices) else None
