"""Several series that would be taken for one, because the column of their labels is not in use."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.spelling import is_date, is_number
from binseg_gpu._files.chromosomes import USUAL_NAMES, chromosome_column, holds_chromosomes
from binseg_gpu._files.column_names import LINE, is_pattern, numbered
from binseg_gpu._files.errors_and_notes import quoted
from binseg_gpu._files.file_format import Table
from binseg_gpu._frames.columns import ColumnRoles, listing

_COLUMNS_JUDGED = 24
_ROWS_JUDGED = 2**17
#: Fewer repeats than this share are accidents, and as many may be left by what explains them.
_FEW = 0.1


@dataclass(frozen=True)
class _Disorder:
    """How many rows repeat a position of their group, and how many turn back."""

    repeats: int
    restarts: int

    @classmethod
    def of(
        cls, rows: pl.DataFrame, by: Sequence[str], order: str, accidents: float = _FEW
    ) -> "_Disorder":
        position = pl.nth(rows.columns.index(order))
        before = position.shift().over(by) if by else position.shift()
        steps = {"up": position > before, "down": position < before, "none": position == before}
        up, down, none = rows.lazy().select(**steps).sum().collect().row(0)
        # The order of dates that are still text is unknown.
        restarts = 0 if rows[order].dtype == pl.String else min(up, down)
        repeats = len(rows) - rows[[*by, order]].n_unique() if up and down else none
        return cls(repeats if repeats >= accidents * len(rows) else 0, restarts)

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
        order = self._columns.order or self._dates(names)
        if order is None or not (names := [name for name in names if name != order]):
            return
        positions = frame[order] if order in frame else self.fetch(order).head(_ROWS_JUDGED)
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
        if labels := _labels_of_series(rows, by, order, lambda n: self.fetch(n)[rows[LINE]], names):
            fault = "repeat" if disorder.repeats else "start again"
            _warn(f"The positions in {quoted(order)} {fault} for each {listing(labels)}", labels)

    def _chromosomes(self) -> str | None:
        if chromosome_column(self._columns.by):
            return None
        at_hand = [name for name in self._names[:_COLUMNS_JUDGED] if name in self._cells]
        # BED has no header, and its chromosomes come just before its starts.
        is_bed = self._columns.start == numbered(1) and numbered(0) in self._names
        return (
            chromosome_column(self._names)
            or next((name for name in at_hand if holds_chromosomes(self._cells[name])), None)
            or (numbered(0) if is_bed and _comes_in_runs(self.fetch(numbered(0))) else None)
        )

    def _dates(self, names: list[str]) -> str | None:
        """The column that shows what the rows' order means, where the user has named none."""
        columns = (self._cells[name] for name in names if name in self._cells)
        texts = (column for column in columns if column.dtype == pl.String)
        return next((column.name for column in texts if is_date(column[0] or "")), None)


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
        after = _Disorder.of(rows, [*by, *labels], order, accidents=0)
        n_series = rows[[*by, *labels]].n_unique()
        # A measurement tells rows apart too, but into far more series than the disorder calls for.
        called_for = n_groups * len(rows) / (len(rows) - before.repeats) + before.restarts
        if before.repeats:
            is_fit = n_series <= (len(rows) / 2 if set(labels) <= set(words) else 2 * called_for)
            return is_fit and after.repeats <= _FEW * before.repeats
        return n_series <= 2 * called_for and after.restarts <= _FEW * before.restarts

    ranked = sorted(columns, key=lambda column: (column.name not in words, column.n_unique()))
    single = next((column.name for column in ranked if explains([column.name])), None)
    if not before or single or len(words) < 2 or not explains(words):
        return [single] if single and before else []
    for name in reversed(words.copy()):
        if explains([other for other in words if other != name]):
            words.remove(name)
    return words


def _holds_quantities(column: pl.Series) -> bool:
    first = str(column.drop_nulls()[0]).strip()
    return is_number(first) or is_date(first)


def _warn(cause: str, labels: list[str]) -> None:
    flags = " ".join(f"--by {shlex.quote(name)}" for name in labels)
    warn(f"{cause}, but those rows are segmented together. To keep them apart, pass {flags}.")
