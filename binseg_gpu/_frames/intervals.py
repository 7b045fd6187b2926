"""Rows that are intervals: their widths, and checks for bad ends and for overlaps."""

from collections.abc import Callable, Iterator
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._errors import keyword, warn
from binseg_gpu._frames.columns import ColumnRoles
from binseg_gpu._frames.grouping import Groups
from binseg_gpu._input.periods import are_dates
from binseg_gpu._input.times import time_unit
from binseg_gpu._offsets import lengths_of, offsets_of, run_indices
from binseg_gpu._typing import Bools, Ints

#: Warn that intervals seem to include their ends if this fraction start at the previous end + 1.
_MIN_CLOSED_FRACTION = 0.9
#: That fraction is estimated from at most this many evenly spaced rows.
_SAMPLE_ROWS = 10_000
#: Rows with weights of their own may overlap this often unremarked, as the targets of a panel do.
_FEW_OVERLAPS = 0.01


def check_one_based(frame: nw.DataFrame[Any], columns: ColumnRoles) -> None:
    """Refuse ``one_based`` unless the rows have a numeric start and end."""
    if not columns.one_based:
        return
    option = keyword("one_based", True)
    if columns.start is None:
        ends = f"{keyword('start', '')} and {keyword('end', '')}"
        raise ValueError(f"{option} is for rows that are intervals. Leave it out, or give {ends}.")
    for column in map(frame.get_column, columns.coordinates):
        if not column.dtype.is_numeric():
            raise TypeError(
                f"Column {column.name!r} holds {column.dtype}, but {option} needs whole "
                "numbers. Convert the column, or leave that out."
            )


class Intervals:
    """Each row's start and end, converted by `as_positions` and ordered by `Groups.arrange`."""

    def __init__(
        self,
        frame: nw.DataFrame[Any],
        columns: ColumnRoles,
        groups: Groups,
        starts: NDArray[Any],
        ends: NDArray[Any],
    ) -> None:
        types = [frame.get_column(name).dtype for name in columns.coordinates]
        self._are_numbers = all(dtype.is_numeric() for dtype in types)
        if types[0] != types[1] and not self._are_numbers:
            start, end = keyword("start", ""), keyword("end", "")
            raise TypeError(f"{start} holds {types[0]} but {end} holds {types[1]}. Convert one.")
        self._columns, self._groups, self._starts, self._ends = columns, groups, starts, ends
        # Rows are in the order of their starts, so one that overlaps any overlaps the next.
        overlaps = ends[:-1] >= starts[1:] if columns.one_based else ends[:-1] > starts[1:]
        overlaps[groups.offsets[1:-1] - 1] = False
        self._overlaps = np.flatnonzero(overlaps)

    def widths(self) -> NDArray[Any]:
        widths = _distances(self._starts, self._ends)
        return np.add(widths, 1, out=widths) if self._columns.one_based else widths

    def midpoints(self, keeps_unit: bool) -> NDArray[Any]:
        """Where a line equals its mean over each row, from the group's start.

        For dates they are numbers of days, or with ``keeps_unit`` durations, as a period needs,
        and a duration as the minimum length.
        Nested rows can put the midpoints out of order. Such a group gets its starts instead.
        """
        firsts, lengths = self._groups.offsets[:-1], lengths_of(self._groups.offsets)
        starts = _distances(np.repeat(self._starts[firsts], lengths), self._starts)
        midpoints = starts + self.widths().astype(np.float64) / 2
        falls = np.append(False, midpoints[1:] < midpoints[:-1])
        falls[firsts] = False
        is_nested = np.repeat(np.logical_or.reduceat(falls, firsts), lengths)
        midpoints, dtype = np.where(is_nested, starts, midpoints), self._starts.dtype
        if not (keeps_unit and are_dates(dtype)):
            return midpoints / time_unit(dtype)
        # Half of a coarse unit, such as a day, must not be rounded away.
        fine = np.promote_types(f"m8[{np.datetime_data(dtype)[0]}]", "m8[us]")
        return np.asarray(midpoints * (time_unit(fine) / time_unit(dtype))).astype(fine)

    def faults(self) -> Iterator[tuple[str, Bools, str, str]]:
        """Yield each check's column, mask of failing points, description and remedy."""
        starts, ends, (start, end) = self._starts, self._ends, self._columns.coordinates
        one_based, weight = keyword("one_based", True), keyword("weight", "")
        if self._columns.one_based:
            remedy = f"Correct the row, or leave {one_based} out."
            for name, cells in ((start, starts), (end, ends)):
                if cells.dtype.kind == "f":
                    yield name, cells != np.floor(cells), "is not a whole number", remedy
            yield start, starts < 1, "is below 1, where the count begins", remedy
        if (ends > starts).all():
            return
        yield end, ends < starts, f"is below {start!r}", "Correct the row, or drop it."
        if self._columns.weighs_by_width and not self._columns.one_based:
            remedy = f"A row's width is its weight. Correct the row, or name a {weight} column."
            if self._are_numbers:
                remedy += f" If intervals count from 1 and include their ends, pass {one_based}."
            yield end, ends == starts, f"is not above {start!r}", remedy

    def warn_if_suspect(self, is_kept: Bools, name_row: Callable[[int], str]) -> None:
        """Warn of rows that overlap or seem to include their ends, in groups with ``is_kept``."""
        overlaps = self._with_successor(self._overlaps, is_kept)
        n_harmless = 0 if self._columns.weight is None else _FEW_OVERLAPS * len(self._starts)
        if len(overlaps) > n_harmless:
            first, second = self._groups.rows(overlaps[0] + np.arange(2)).tolist()
            warn(
                f"The intervals at {name_row(first)} and {name_row(second)} overlap; each keeps "
                f"its whole weight. If they are of different samples, see {keyword('by', '')}."
            )
        if self._columns.one_based or not self._are_numbers:
            return
        n = len(self._starts) - 1
        sample = np.linspace(0, n, min(n, _SAMPLE_ROWS), endpoint=False, dtype=int)
        sample = self._with_successor(sample, is_kept)
        starts = self._starts[sample + 1]
        follows = (self._ends[sample] + 1 == starts) & (starts % 1 == 0)
        # A single gap of 1 may be chance.
        if follows.sum() >= max(_MIN_CLOSED_FRACTION * len(sample), 2):
            start, end = self._columns.coordinates
            warn(
                f"Nearly every {start!r} is 1 past the {end!r} before it, as if the intervals "
                "included their ends. If they do, each is taken as 1 too short: pass "
                f"{keyword('one_based', True)}, or add 1 to {end!r} if they count from 0."
            )

    def _with_successor(self, points: Ints, is_kept: Bools) -> Ints:
        """Select the points that are in a kept group and are not its last."""
        after = np.searchsorted(self._groups.offsets, points, side="right")
        return points[is_kept[after - 1] & (points + 1 < self._groups.offsets[after])]

    def furthest(self, firsts: Ints, lasts: Ints) -> Ints:
        """The point that ends last in each range of a group's points, both bounds included."""
        if not len(self._overlaps):
            return lasts
        ends, bounds = self._ends, np.column_stack([firsts, lasts + 1]).ravel()
        latest = np.maximum.reduceat(np.append(ends, ends[-1:]), bounds)[::2]
        # NumPy has no segmented argmax, so look for the maximum where the last point lacks it.
        chosen, furthest = np.flatnonzero(latest > ends[lasts]), lasts.copy()
        sizes = lasts[chosen] + 1 - firsts[chosen]
        index = run_indices(firsts[chosen], sizes)
        index *= ends[index] == np.repeat(latest[chosen], sizes)
        furthest[chosen] = np.maximum.reduceat(index, offsets_of(sizes)[:-1])
        return furthest


def _distances(starts: NDArray[Any], ends: NDArray[Any]) -> NDArray[Any]:
    """Subtract without overflowing a narrow integer. Times give a number of their unit."""
    if starts.dtype.kind in "Mm":
        starts, ends = starts.view(np.int64), ends.view(np.int64)
    wide = np.int64 if np.result_type(starts, ends).kind == "i" else None
    return np.asarray(np.subtract(ends, starts, dtype=wide))
