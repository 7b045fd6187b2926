"""Each point's *time*: its position as a float64, for a loss that follows the positions."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from binseg_gpu._errors import DataError
from binseg_gpu._input.points import Points, subtractable
from binseg_gpu._input.stats import InputStats
from binseg_gpu._losses import REAL_NUMBERS, Domain
from binseg_gpu._typing import Array, Floats

#: With a span between these, the squares of the times stay within float64 under any weights.
MIN_SPAN, MAX_SPAN = 1e-50, 1e50
#: A line that was computed in float64 is off by up to this share of its values.
_FLOAT_GRID = 2.0**-48


def with_times(points: Points) -> Points:
    """Count the times from each sequence's first position, where that subtraction is exact."""
    if (positions := points.positions) is None:
        times = points.library.run_indices(np.zeros_like(points.starts), points.lengths)
        return replace(points, times=times.astype(np.float64))
    library, values = positions.library, subtractable(positions.values)
    firsts, lasts = values[library.to_device(np.stack([points.starts, points.offsets[1:] - 1]))]
    if is_halved := values.dtype.kind == "f":
        # `subtractable` halves floats. Only those within a factor of 2 subtract exactly.
        is_exact = lasts - firsts <= library.xp.minimum(abs(firsts), abs(lasts))
        firsts = firsts * is_exact
    times = (values - library.repeat_runs(firsts, points.lengths)).astype(np.float64)
    positions = replace(positions, times=times * (1 + is_halved))
    return replace(points, positions=positions, times=points.library.to_device(positions.times))


def span_faults(points: Points) -> Iterator[DataError]:
    """Give the sequences whose positions are too close together or too far apart."""
    if (positions := points.positions) is None or positions.times is None:
        return
    ends = positions.library.to_device(np.stack([points.starts, points.offsets[1:] - 1]))
    spans = np.diff(positions.library.to_host(positions.times[ends]), axis=0)[0]
    for sequence in np.flatnonzero((spans > MAX_SPAN) | ((spans > 0) & (spans < MIN_SPAN))):
        remedy = f"For a slope, rescale them to a span from {MIN_SPAN:g} to {MAX_SPAN:g}."
        yield DataError("positions", f"spans {spans[sequence]:.3g}", remedy, int(sequence))


def resolutions_on_slopes(
    points: Points, stats: InputStats, collect_stats: Callable[[Points, Domain], InputStats]
) -> Floats:
    """The grid that the points were rounded to: on a slope, their least second difference."""
    library, values, starts = points.library, points.values, points.starts
    steps = library.xp.concatenate([values[:, :1], values[:, 1:] - values[:, :-1]], axis=1)
    # A sequence's first point has no step. A copy of the next one adds no difference.
    steps = library.put(steps, starts, steps[:, library.to_device(starts + (points.lengths > 1))])
    plain = replace(points, values=library.contiguous(steps), weights=None)
    resolutions = collect_stats(plain, REAL_NUMBERS).min_differences
    # The grid of float64 itself is finest near 0, so there the usual magnitude must tell it. A
    # geometric mean is not moved by a few huge values.
    is_fine = resolutions < _FLOAT_GRID * np.maximum(stats.highs, -stats.lows)
    if len(chosen := np.flatnonzero(is_fine.any(axis=1))):
        xp, part = library.xp, points.take(chosen)
        is_set = part.values != 0
        logarithms = part.reduce("sum", xp.log(xp.where(is_set, xp.abs(part.values), 1.0)))
        counts = np.maximum(part.reduce("sum", is_set.astype(np.float64)), 1)
        floors = _FLOAT_GRID * np.exp(logarithms / counts).T * is_fine[chosen]
        resolutions[chosen] = np.maximum(resolutions[chosen], floors)
    return resolutions


def times_by_sequence(points: Points) -> Array | None:
    """For a result's predictions: an array of arrays. Equal sequences of times share one."""
    if (positions := points.positions) is None or positions.times is None:
        return None
    times, column = positions.library.to_host(positions.times), np.empty(len(points), object)
    first = times[: points.offsets[1]]
    if (points.lengths == len(first)).all() and (times.reshape(-1, len(first)) == first).all():
        column.fill(first.copy())
    else:
        for number, part in enumerate(np.split(times, points.offsets[1:-1])):
            column[number] = part
    return column


def time_unit(dtype: np.dtype[Any]) -> float:
    """The step in the times for one unit of such positions, which for dates is a day."""
    unit, count = np.datetime_data(dtype) if dtype.kind in "Mm" else ("generic", 1)
    if dtype.kind == "m" and unit in ("Y", "M"):
        return float(np.timedelta64(1, "D") / np.ones((), dtype).astype("m8[s]"))
    return 1.0 if unit not in _STEPS_PER_DAY else _STEPS_PER_DAY[unit] / count


#: Dates in months and years are counted in days already.
_STEPS_PER_DAY = {"W": 1 / 7, "D": 1.0, "h": 24.0, "m": 1440.0} | {
    unit: 86400.0 * 1000**power
    for power, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))
}
