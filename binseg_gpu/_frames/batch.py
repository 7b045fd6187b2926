"""A table's columns as the arguments of one batched call."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._errors import DataError, warn
from binseg_gpu._frames.arrays import as_numbers, as_positions
from binseg_gpu._frames.columns import ColumnRoles
from binseg_gpu._frames.grouping import group_rows
from binseg_gpu._offsets import lengths_of
from binseg_gpu._typing import Bools, Ints


@dataclass(frozen=True)
class BadCells:
    """Cells of one column that cannot be used, found before any segmentation.

    ``rows`` is sorted and not empty. ``found`` says what is wrong in a row, as the rest of a
    sentence.
    """

    column: str
    rows: Ints
    found: Callable[[int], str]
    remedy: str


class FrameBatch:
    """The sequences in a table that has rows, and the way back from a point to its row.

    ``bad_groups`` has the first fault of each group with a cell that cannot be used.
    """

    def __init__(
        self,
        frame: nw.DataFrame[Any],
        columns: ColumnRoles,
        name_row: Callable[[int], str],
        faults: Sequence[BadCells] = (),
    ) -> None:
        self.frame, self.columns, self._name_row = frame, columns, name_row
        self._faults = list(faults)
        positions = None if columns.order is None else self._positions(columns.order)
        self.groups = group_rows(list(map(frame.get_column, columns.by)), positions, len(frame))
        channels = [as_numbers(frame.get_column(name)) for name in columns.values]
        self.values = self.groups.arrange(
            channels[0] if len(channels) == 1 else np.column_stack(channels)
        )
        self.positions = None if positions is None else self.groups.arrange(positions)
        self.weights = self._weights(positions)
        self.validation = self._validation()
        self.bad_groups = self._first_faults()
        if self.bad_groups:
            # The engine then skips these groups itself, and the others keep their numbers.
            is_bad = np.isin(np.arange(len(self.groups)), list(self.bad_groups))
            self.values = self.values.astype(np.float64)
            self.values[np.repeat(is_bad, lengths_of(self.groups.offsets))] = np.inf

    def labels(self, group: int) -> dict[str, object]:
        row = self._row(group, 0)
        return {name: _item(self.frame.get_column(name), row) for name in self.columns.by}

    def name_group(self, group: int) -> str:
        return "group " + ", ".join(
            f"{name}={label!r}" if isinstance(label, str) else f"{name}={label}"
            for name, label in self.labels(group).items()
        )

    def reword(self, error: DataError) -> DataError:
        """Name the column, group and row in place of the argument, sequence and index."""
        group = error.sequence or 0
        if group in self.bad_groups:
            return self.bad_groups[group]
        column = {
            "weights": self.columns.weight or self.columns.end,
            "positions": self.columns.order,
            "validation": self.columns.validation,
        }.get(error.argument, self.columns.values[error.channel or 0])
        row = None if error.index is None else self._row(group, error.index)
        found = "is missing" if error.found.startswith("is nan") else error.found
        return DataError(self._subject(column, group, row), found, error.remedy)

    def _row(self, group: int, index: int) -> int:
        return int(self.groups.rows(self.groups.offsets[group : group + 1] + index)[0])

    def _subject(self, column: object, group: int, row: int | None) -> str:
        at_row = "" if row is None else f" at {self._name_row(row)}"
        return f"Column {column!r}{at_row}" + (
            f" ({self.name_group(group)})" if self.columns.by else ""
        )

    def _flag(self, column: str, bad: Bools | None, found: str, remedy: str) -> None:
        if bad is not None and bad.any():
            self._faults.append(BadCells(column, np.flatnonzero(bad), lambda _: found, remedy))

    def _positions(self, name: str) -> NDArray[Any]:
        positions, bad = as_positions(self.frame.get_column(name))
        remedy = "Every row needs a position. Fill it in, or drop the row."
        self._flag(name, bad, "is missing or infinite", remedy)
        return positions

    def _weights(self, starts: NDArray[Any] | None) -> NDArray[Any] | None:
        weights = None
        if self.columns.end is not None and starts is not None:
            weights = self._widths(starts, self.columns.end)
        if self.columns.weight is not None:
            weights = as_numbers(self.frame.get_column(self.columns.weight))
        return None if weights is None else self.groups.arrange(weights)

    def _widths(self, starts: NDArray[Any], name: str) -> NDArray[Any]:
        types = [self.frame.get_column(str(end)).dtype for end in (self.columns.start, name)]
        if types[0] != types[1] and not all(dtype.is_numeric() for dtype in types):
            raise TypeError(f"start= holds {types[0]} but end= holds {types[1]}. Convert one.")
        ends = self._positions(name)
        is_empty = ends < starts if self.columns.weight else ends <= starts
        remedy = "A row's width is its weight. Correct the row, or name a weight= column."
        self._flag(name, is_empty, f"is not above {self.columns.start!r}", remedy)
        overlaps = self.groups.arrange(ends)[:-1] > self.groups.arrange(starts)[1:]
        overlaps[self.groups.offsets[1:-1] - 1] = False
        if overlaps.any() and not self._faults:
            first, second = self.groups.rows(np.argmax(overlaps) + np.arange(2)).tolist()
            warn(
                f"The intervals at {self._name_row(first)} and {self._name_row(second)} overlap; "
                "each keeps its whole weight. If they are of different samples, see by=."
            )
        wide = np.int64 if np.result_type(starts, ends).kind == "i" else None
        return np.asarray(np.subtract(ends, starts, dtype=wide))

    def _validation(self) -> NDArray[Any] | None:
        if self.columns.validation is None:
            return None
        flags = as_numbers(self.frame.get_column(self.columns.validation))
        remedy = "Mark each held-out row as true, and every other as false."
        bad = (flags != 0) & (flags != 1)
        self._flag(self.columns.validation, bad, "is neither true nor false", remedy)
        return self.groups.arrange(flags == 1)

    def _first_faults(self) -> dict[int, DataError]:
        """Each bad group's fault on the earliest row, in the order of those rows."""
        first: dict[int, tuple[int, BadCells]] = {}
        for fault in self._faults:
            groups, at = np.unique(self.groups.of_rows(fault.rows), return_index=True)
            for group, row in zip(groups.tolist(), fault.rows[at].tolist(), strict=True):
                if group not in first or row < first[group][0]:
                    first[group] = row, fault
        return {
            group: DataError(
                self._subject(fault.column, group, row), fault.found(row), fault.remedy
            )
            for group, (row, fault) in sorted(first.items(), key=lambda item: item[1][0])
        }


def _item(column: nw.Series[Any], row: int) -> object:
    cell = column[row : row + 1]
    return None if cell.is_null().any() else cell.to_list()[0]
