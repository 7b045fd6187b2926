"""Turn a table's columns into the arguments of one batched call, and locate its errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._errors import DataError
from binseg_gpu._frames.arrays import as_numbers, as_positions
from binseg_gpu._frames.columns import SERIES, ColumnRoles, listing
from binseg_gpu._frames.grouping import group_rows
from binseg_gpu._frames.intervals import Intervals, check_one_based
from binseg_gpu._offsets import lengths_of
from binseg_gpu._typing import Bools, Ints


@dataclass(frozen=True)
class BadCells:
    """Cells of one column that cannot be used, found before any segmentation.

    ``rows`` is sorted and not empty. ``found(row)`` and ``remedy`` are as in `DataError`.
    """

    column: str
    rows: Ints
    found: Callable[[int], str]
    remedy: str


class TypedTable(NamedTuple):
    """The arguments of `FrameBatch`, for a table that may yet be cut or joined to others."""

    frame: Any
    columns: ColumnRoles
    name_row: Callable[[int], str]
    faults: Sequence[BadCells] = ()
    name_column: Callable[[str, int], str] | None = None


class FrameBatch:
    """The sequences of a non-empty table, with the mapping from their points back to its rows.

    Sequence ``group × n_series + series`` is one series of one group (see `ColumnRoles.n_series`).
    ``bad_sequences`` maps each sequence that has an unusable cell to the error for its first one.
    ``name_column(column, row)`` gives a column's name where the row came from, if that may differ.
    """

    def __init__(
        self,
        table: Any,
        columns: ColumnRoles,
        name_row: Callable[[int], str],
        faults: Sequence[BadCells] = (),
        name_column: Callable[[str, int], str] | None = None,
    ) -> None:
        frame = as_narwhals(table)
        check_one_based(frame, columns)
        self.frame, self.columns, self._name_row = frame, columns, name_row
        self._faults, self._name_column = list(faults), name_column
        positions = None if columns.order is None else self._positions(columns.order)
        self.groups = group_rows(list(map(frame.get_column, columns.by)), positions, len(frame))
        channels = [as_numbers(frame.get_column(name)) for name in columns.values]
        self._positions_in_order = None if positions is None else self.groups.arrange(positions)
        self.intervals = self._intervals()
        self.weights = self._numbers(columns.weight)
        if self.intervals is not None and columns.weighs_by_width:
            self.weights = self.intervals.widths()
        self._exposure = self._numbers(columns.exposure)
        self._held_out = self._validation()
        self.bad_sequences = self._first_faults()
        self.values: Any = (
            self._separate_values(channels) if columns.separately else self._joint_values(channels)
        )

    def __len__(self) -> int:
        return len(self.groups) * self.columns.n_series

    def arguments(
        self, takes_times: bool, needs_positions: bool, keeps_unit: bool
    ) -> dict[str, Any]:
        """The keywords that go with ``values`` into a batched call.

        A model that takes times follows the midpoints of intervals. Otherwise their starts serve,
        as to decide which segment a point that is left out joins. ``keeps_unit`` is that of
        `Intervals.midpoints`.
        """
        positions = self._positions_in_order if takes_times or needs_positions else None
        if takes_times and self.intervals is not None:
            positions = self.intervals.midpoints(keeps_unit)
        per_point = {
            "weights": self.weights,
            "exposure": self._exposure,
            "positions": positions,
            "validation": self._held_out,
        }
        given = {name: cells for name, cells in per_point.items() if cells is not None}
        if not self.columns.separately:
            return given | {"offsets": self.groups.offsets}
        return {
            name: [part for part in self._by_group(cells) for _ in self.columns.values]
            for name, cells in given.items()
        }

    def warn_of_suspect_intervals(self) -> None:
        if self.intervals is not None:
            is_skipped = self._is_bad().reshape(len(self.groups), -1).all(axis=1)
            self.intervals.warn_if_suspect(np.asarray(~is_skipped), self._name_row)

    def labels(self, sequence: int) -> dict[str, object]:
        row = self._row(sequence, 0)
        labels = {name: _item(self.frame.get_column(name), row) for name in self.columns.by}
        return labels | ({SERIES: self._value_column(sequence)} if self.columns.separately else {})

    def reword(self, error: DataError) -> DataError:
        """Name the column, group and row in place of the argument, sequence and index."""
        sequence, columns = error.sequence or 0, self.columns
        if sequence in self.bad_sequences:
            return self.bad_sequences[sequence]
        column = {
            "weights": columns.end if columns.weighs_by_width else columns.weight,
            "exposure": columns.exposure,
            "positions": columns.order,
            "validation": columns.validation,
        }.get(error.argument, self._value_column(sequence, error.channel or 0))
        row = None if error.index is None else self._row(sequence, error.index)
        found = "is missing" if error.found.startswith("is nan") else error.found
        subject = self._subject(column, sequence, row)
        is_whole_row = error.argument == "data" and row is not None and error.channel is None
        if is_whole_row and columns.has_channels:
            place = subject.removeprefix(f"Column {column!r}")
            subject = f"The point of the columns {listing(columns.values)}{place}"
        return DataError(subject, found, error.remedy)

    def _value_column(self, sequence: int, channel: int = 0) -> str:
        return self.columns.values[sequence % self.columns.n_series + channel]

    def _row(self, sequence: int, index: int) -> int:
        group = sequence // self.columns.n_series
        return int(self.groups.rows(self.groups.offsets[group : group + 1] + index)[0])

    def _subject(self, column: object, sequence: int, row: int | None) -> str:
        labels = self.labels(sequence)
        if self.columns.separately and labels[SERIES] == column:
            del labels[SERIES]
        at_row = "" if row is None else f" at {self._name_row(row)}"
        if self._name_column is not None and isinstance(column, str):
            column = self._name_column(column, self._row(sequence, 0))
        return f"Column {column!r}{at_row}" + (f" ({name_group(labels)})" if labels else "")

    def _is_bad(self) -> Bools:
        is_bad = np.zeros(len(self), np.bool_)
        is_bad[list(self.bad_sequences)] = True
        return is_bad

    def _joint_values(self, channels: list[NDArray[Any]]) -> NDArray[Any]:
        values = self.groups.arrange(
            channels[0] if len(channels) == 1 else np.column_stack(channels)
        )
        if self.bad_sequences:
            # The batched call skips infinite data, so the other sequences keep their numbers.
            values = values.astype(np.float64)
            values[np.repeat(self._is_bad(), lengths_of(self.groups.offsets))] = np.inf
        return values

    def _separate_values(self, series: list[NDArray[Any]]) -> list[NDArray[Any]]:
        """One view per sequence: a flat array would copy every column, and repeat the weights."""
        parts = [self._by_group(self.groups.arrange(cells)) for cells in series]
        values = [part for of_group in zip(*parts, strict=True) for part in of_group]
        for sequence in self.bad_sequences:
            values[sequence] = np.broadcast_to(np.inf, len(values[sequence]))
        return values

    def _by_group(self, cells: NDArray[Any]) -> list[NDArray[Any]]:
        return [cells[first:stop] for first, stop in pairwise(self.groups.offsets.tolist())]

    def _record_fault(self, column: str, bad: Bools | None, found: str, remedy: str) -> None:
        if bad is not None and bad.any():
            self._faults.append(BadCells(column, np.flatnonzero(bad), lambda _: found, remedy))

    def _positions(self, name: str) -> NDArray[Any]:
        positions, bad = as_positions(self.frame.get_column(name))
        remedy = "Every row needs a position. Fill it in, or drop the row."
        self._record_fault(name, bad, "is missing or infinite", remedy)
        return positions

    def _numbers(self, name: str | None) -> NDArray[Any] | None:
        if name is None:
            return None
        return self.groups.arrange(as_numbers(self.frame.get_column(name)))

    def _intervals(self) -> Intervals | None:
        starts = self._positions_in_order
        if self.columns.end is None or starts is None:
            return None
        ends = self.groups.arrange(self._positions(self.columns.end))
        intervals = Intervals(self.frame, self.columns, self.groups, starts, ends)
        for column, bad, found, remedy in intervals.faults():
            if bad.any():
                self._record_fault(column, self.groups.restore(bad), found, remedy)
        return intervals

    def _validation(self) -> NDArray[Any] | None:
        if self.columns.validation is None:
            return None
        flags = as_numbers(self.frame.get_column(self.columns.validation))
        remedy = "Mark each held-out row as true, and every other as false."
        bad = (flags != 0) & (flags != 1)
        self._record_fault(self.columns.validation, bad, "is neither true nor false", remedy)
        return self.groups.arrange(flags == 1)

    def _first_faults(self) -> dict[int, DataError]:
        """Each bad sequence's fault on the earliest row, in the order of those rows."""
        first: dict[int, tuple[int, BadCells]] = {}
        for fault in self._faults:
            groups, earliest = np.unique(self.groups.of_rows(fault.rows), return_index=True)
            affected = self._series_using(fault.column)
            for group, row in zip(groups.tolist(), fault.rows[earliest].tolist(), strict=True):
                for sequence in (group * self.columns.n_series + series for series in affected):
                    if sequence not in first or row < first[sequence][0]:
                        first[sequence] = row, fault
        return {
            sequence: DataError(
                self._subject(fault.column, sequence, row), fault.found(row), fault.remedy
            )
            for sequence, (row, fault) in sorted(first.items(), key=lambda item: item[1][0])
        }

    def _series_using(self, column: str) -> Sequence[int]:
        columns = self.columns
        if columns.separately and column not in replace(columns, values=()).names:
            return [columns.values.index(column)]
        return range(columns.n_series)


def as_narwhals(table: Any) -> nw.DataFrame[Any]:
    # Early releases of narwhals do not convert a frame from their other namespaces, so unwrap it.
    frame: object = nw.from_native(nw.to_native(table, pass_through=True), pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("frame is lazy. Collect it first, as with frame.collect().")
    if not isinstance(frame, nw.DataFrame):
        raise TypeError(
            f"frame is of type {type(table).__name__}. Pass a table of pandas, Polars or "
            "PyArrow, or call binseg_batch or detect_batch on arrays."
        )
    return frame


def name_group(labels: dict[str, object]) -> str:
    return "group " + ", ".join(
        f"{name}={label!r}" if isinstance(label, str) else f"{name}={label}"
        for name, label in labels.items()
    )


def _item(column: nw.Series[Any], row: int) -> object:
    cell = column[row : row + 1]
    return None if cell.is_null().any() else cell.to_list()[0]
