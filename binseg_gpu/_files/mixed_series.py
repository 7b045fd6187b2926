"""Several series that would be taken for one, because the column of their labels is not in use."""

import contextlib
import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.spelling import TIME_OF_DAY, is_date, is_number, period
from binseg_gpu._files.chromosomes import USUAL_NAMES, chromosome_column, holds_chromosomes
from binseg_gpu._files.column_names import LINE, fold, is_pattern, numbered
from binseg_gpu._files.errors_and_notes import FileError, quoted
from binseg_gpu._files.file_format import Table
from binseg_gpu._frames.columns import ColumnRoles, listing

_COLUMNS_JUDGED = 24
_ROWS_JUDGED = 2**17
_COLUMNS_PAIRED = 6
#: What explains repeats or restarts may leave this share of them.
_FEW = 0.1
#: So many repeats are no accident, even in a long file.
_MANY_REPEATS = 5
_POSITION = re.compile(
    r"(?:year|date|.*datum|day|time|timestamp|ts?|epoch|pos|position|start)(?:[(\[].*)?"
)
_PART_OF_TIME = re.compile(
    "quarter|month|mon?|mm|week|day|dd|doy|hour|hr|hh|time|minute|min|second"
)


@dataclass(frozen=True)
class _Disorder:
    """How many rows repeat a position of their group, and how many turn back."""

    repeats: int
    restarts: int

    @classmethod
    def of(cls, rows: pl.DataFrame, by: Sequence[str], order: str) -> "_Disorder":
        position = pl.nth(rows.columns.index(order))
        before = position.shift().over(by) if by else position.shift()
        steps = {"up": position > before, "down": position < before, "none": position == before}
        up, down, none = rows.lazy().select(**steps).sum().collect().row(0)
        # The order of dates that are still text is unknown.
        restarts = 0 if rows[order].dtype == pl.String else min(up, down)
        repeats = len(rows) - rows[[*by, order]].n_unique() if up and down else none
        return cls(repeats if repeats >= min(_FEW * len(rows), _MANY_REPEATS) else 0, restarts)

    def __bool__(self) -> bool:
        return bool(self.repeats or self.restarts)


class UnusedColumns:
    """The columns of a file that play no part. ``frame`` has those that do, converted."""

    def __init__(
        self, table: Table, cells: pl.DataFrame, frame: pl.DataFrame, columns: ColumnRoles
    ) -> None:
        self._table, self._cells, self._frame, self._columns = table, cells, frame, columns
        used = {*columns.names, LINE}
        self._names = [name for name in table.names if name not in used and not is_pattern(name)]
        self._preview = cells
        # A fault in a column that is not in use is no reason to stop.
        with contextlib.suppress(FileError):
            self._preview = table.preview(self._names[:_COLUMNS_JUDGED]) if table.preview else cells

    def fetch(self, name: str) -> pl.Series:
        cells = self._cells if name in self._cells else self._table.read(ColumnRoles(by=(name,)))
        return cells[name]

    def chromosomes_to_group_by(self, *, are_needed: bool) -> str | None:
        """Give the column if it must divide the rows. Otherwise warn of any that might."""
        name = self._chromosomes()
        if name is None:
            return None
        labels, columns = self.fetch(name), self._columns
        if are_needed or (columns.start and chromosome_column([name], USUAL_NAMES)):
            return name
        if not labels.ne_missing(labels[0]).any():
            return None
        if columns.start or (
            columns.order and _Disorder.of(self._frame, columns.by, columns.order)
        ):
            return name
        _warn(f"Column {quoted(name)} has several chromosomes", [name])
        self._names.clear()
        return None

    def warn_of_series(self, frame: pl.DataFrame, by: Sequence[str]) -> None:
        """Warn if positions repeat or restart, and some columns would put an end to that."""
        names = [name for name in self._names if name not in by][:_COLUMNS_JUDGED]
        positions = frame[self._columns.order] if self._columns.order else self._implied(names)
        if positions is None or not (names := [name for name in names if name != positions.name]):
            return
        order = positions.name
        labelled = [frame[name].head(len(positions)) for name in by]
        rows = pl.DataFrame([*labelled, positions]).with_row_index(LINE)
        if by and len(rows) > _ROWS_JUDGED:
            middle = rows.row(len(rows) // 2, named=True)
            rows = rows.filter(*(rows[name].eq_missing(middle[name]) for name in by))
        if not (disorder := _Disorder.of(rows, by, order)):
            return
        if len(rows) > _ROWS_JUDGED:
            step = (
                1 if disorder.repeats and not disorder.restarts else len(rows) // _ROWS_JUDGED + 1
            )
            rows = rows.gather_every(step).head(_ROWS_JUDGED)
        labels = _labels_of_series(rows, by, order, lambda n: self.fetch(n)[rows[LINE]], names)
        # Parts of a time tell no series apart, and do harm only if --position moves their rows.
        proper = [name for name in labels if not _is_part_of_time(self.fetch(name))]
        if labels := proper or (labels if disorder.restarts and self._columns.order else []):
            fault = "repeat" if disorder.repeats else "start again"
            _warn(f"The positions in {quoted(order)} {fault} for each {listing(labels)}", labels)

    def _chromosomes(self) -> str | None:
        if chromosome_column(self._columns.by):
            return None
        at_hand = [name for name in self._names[:_COLUMNS_JUDGED] if name in self._preview]
        # BED has no header, and its chromosomes come just before its starts.
        is_bed = self._columns.start == numbered(1) and numbered(0) in self._names
        return (
            chromosome_column(self._names)
            or next((name for name in at_hand if holds_chromosomes(self._preview[name])), None)
            or (numbered(0) if is_bed and _comes_in_runs(self.fetch(numbered(0))) else None)
        )

    def _implied(self, names: list[str]) -> pl.Series | None:
        """The column that shows what the rows' order means, where the user has named none."""
        head = self._preview.head(_ROWS_JUDGED)
        texts = [head[name] for name in names if name in head and head[name].dtype == pl.String]
        if dates := [head[name] for name in names if name in head and _holds_times(head[name])]:
            # A season or the day of an export may stand before the dates of the rows.
            finest = max(dates, key=lambda own: (not _is_clock(own), own.n_unique()))
            return self.fetch(finest.name).head(_ROWS_JUDGED).to_physical()
        if {numbered(0), numbered(1), numbered(2)} <= {column.name for column in texts}:
            starts, ends = (head[numbered(at)].cast(pl.Int64, strict=False) for at in (1, 2))
            return starts if (starts < ends).fill_null(False).all() else None
        named = (self.fetch(own.name) for own in texts if _POSITION.fullmatch(fold(own.name)))
        numbers = (column for column in named if column.dtype not in (pl.Categorical, pl.Enum))
        return next(
            (own.head(_ROWS_JUDGED).cast(pl.Float64, strict=False) for own in numbers), None
        )


def _holds_times(column: pl.Series) -> bool:
    if column.dtype != pl.String:
        return column.dtype.is_temporal()
    cell = column[0] or ""
    return is_date(cell) or (period(cell) is not None and not is_number(cell))


def _is_clock(column: pl.Series) -> bool:
    return re.match(TIME_OF_DAY, str(column.to_physical()[0])) is not None


def _is_part_of_time(column: pl.Series) -> bool:
    return bool(_PART_OF_TIME.fullmatch(fold(column.name)) or re.match(TIME_OF_DAY, str(column[0])))


def _comes_in_runs(column: pl.Series) -> bool:
    first = column.head(_ROWS_JUDGED)
    return len(first.rle()) == first.n_unique() <= len(first) / 2


def _labels_of_series(
    rows: pl.DataFrame,
    by: Sequence[str],
    order: str,
    fetch: Callable[[str], pl.Series],
    names: list[str],
) -> list[str]:
    """The fewest of ``names`` that explain the disorder. Words are preferred to numbers."""
    before, n_groups = _Disorder.of(rows, by, order), rows[list(by)].n_unique() if by else 1
    columns = [column for column in map(fetch, names) if not column.dtype.is_nested()]
    columns = [column for column in columns if 1 < column.n_unique() <= len(rows) / 2]
    rows = rows.hstack(columns)
    words = [column.name for column in columns if not _holds_quantities(column)]

    def explains(labels: list[str]) -> bool:
        n_series = rows[[*by, *labels]].n_unique()
        # A measurement tells rows apart too, but into far more series than the disorder calls for.
        called_for = n_groups * len(rows) / (len(rows) - before.repeats) + before.restarts
        if not before.repeats:
            after = _Disorder.of(rows, [*by, *labels], order)
            return n_series <= 2 * called_for and after.restarts <= _FEW * before.restarts
        is_common = before.repeats >= _FEW * len(rows)
        most = len(rows) / 2 if is_common and set(labels) <= set(words) else 2 * called_for
        n_left = len(rows) - rows[[*by, *labels, order]].n_unique()
        return n_series <= most and n_left <= _FEW * before.repeats

    def share_positions(name: str) -> bool:
        """Whether each label goes through the same positions, if with repeats of its own."""
        after = _Disorder.of(rows, [*by, name], order)
        n_labels, n_positions = rows[name].n_unique(), rows[[*by, order]].n_unique()
        if before.restarts:
            return (
                n_labels <= 2 * (before.restarts + 1) and after.restarts <= _FEW * before.restarts
            )
        # Series are read at a steady rate, which the kinds of event in one stream are not.
        counts = rows.group_by(*by, name, order).len(LINE)[LINE]
        n_usual = (counts == counts.mode()[0]).sum()
        return n_usual >= (1 - 2 * _FEW) * n_labels * n_positions > n_labels

    ranked = sorted(columns, key=lambda column: (column.name not in words, column.n_unique()))
    likely = [column.name for column in ranked]
    choices = [*combinations(likely, 1), *combinations(likely[:_COLUMNS_PAIRED], 2), words]
    labels = next((list(own) for own in choices if own and before and explains(list(own))), [])
    for name in reversed(labels.copy()) if len(labels) > 2 else ():
        if explains([other for other in labels if other != name]):
            labels.remove(name)
    if before.repeats and not labels:
        return [name for name in likely if name in words and share_positions(name)][:1]
    return sorted(labels, key=names.index)


def _holds_quantities(column: pl.Series) -> bool:
    first = str(column.drop_nulls()[0]).strip()
    return is_number(first) or is_date(first)


def _warn(cause: str, labels: list[str]) -> None:
    flags = " ".join(f"--by {shlex.quote(name)}" for name in labels)
    warn(f"{cause}, but those rows are segmented together. To keep them apart, pass {flags}.")
