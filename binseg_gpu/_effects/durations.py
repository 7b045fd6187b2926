"""A duration as the minimum length. A segment lasts from its first point to a step past its last.

That step is the sequence's usual one, or that to the next point if it is shorter.
"""

from typing import Any, Literal

import numpy as np

from binseg_gpu._detection.segments import Segments
from binseg_gpu._input.periods import YEAR_DAYS
from binseg_gpu._input.points import Points
from binseg_gpu._input.times import time_unit
from binseg_gpu._offsets import run_numbers
from binseg_gpu._trends.series import Series
from binseg_gpu._typing import Bools, Floats, Ints

#: Whole months of the calendar fall short of as many mean months by under this many days.
_CALENDAR_SLACK = 3.0
#: A duration in days is rounded, and so are times in nanoseconds.
_ROUNDING = 2.0**-40


class Clock:
    """The times of a chunk's fitted points, on the host. ``days`` is the least duration, if any."""

    def __init__(self, points: Points, days: float | None, dtype: np.dtype[Any] | None) -> None:
        series = Series.of(points, points.times)
        self._series, self.times = series, series.times
        if days is None or dtype is None:
            return
        unit, steps = time_unit(dtype), series.usual_steps()
        self._least: Floats = np.full(len(series), days * unit * (1 - _ROUNDING))
        if abs((months := 12 * days / YEAR_DAYS) - round(months)) < _ROUNDING * months:
            self._least -= np.minimum(_CALENDAR_SLACK * unit, steps / 8)
        following = np.append(self.times[1:], np.inf)
        following[series.offsets[1:] - 1] = np.inf
        # Months differ in length, so a step that is near the usual one counts in full.
        usual = series.repeat(steps)
        self._ends = np.where(following - self.times < 1.25 * usual, following, self.times + usual)

    def are_brief(self, model: Segments) -> Bools:
        return self._ends[model.stops - 1] - self.times[model.starts] < self._least[model.sequences]

    def nearest_starts(self, model: Segments) -> Ints:
        """Move each segment's start just so far that it, or else the one before, is not brief."""
        least, sequences = self._least[model.sequences], model.sequences
        earlier = (
            self._search(self.times, sequences, self._ends[model.stops - 1] - least, "right") - 1
        )
        later = (
            self._search(self._ends, sequences, self.times[np.roll(model.starts, 1)] + least) + 1
        )
        return np.where(self.are_brief(model), earlier, later)

    def _search(
        self,
        times: Floats,
        sequences: Ints,
        wanted: Floats,
        side: Literal["left", "right"] = "left",
    ) -> Ints:
        """Complex numbers sort by their real parts first, so one search serves all sequences."""
        keys = run_numbers(self._series.lengths) + 1j * times
        return np.searchsorted(keys, sequences + 1j * wanted, side)

    def min_lengths(self) -> tuple[Ints, Ints]:
        """The fewest points that last long enough somewhere in each sequence, and anywhere."""
        series, index = self._series, np.arange(len(self.times))
        wanted = self.times + series.repeat(self._least)
        lasts = self._search(self._ends, run_numbers(series.lengths), wanted)
        lengths, fits = lasts + 1 - index, lasts < series.repeat(series.offsets[1:])
        fewest = np.minimum.reduceat(
            np.where(fits, lengths, series.repeat(series.lengths)), series.starts
        )
        return np.maximum(fewest, 1), np.maximum.reduceat(lengths, series.starts)
