"""Finds several series that would be segmented as one, because ``--by`` lacks their labels.

The symptom is positions that repeat or start again within a group, or labels that take turns. If
grouping by unused columns removes it, a warning names them. Chromosomes are grouped unasked.
"""

import contextlib
import re
import shlex
from collections.abc import Iterable, Sequence
from itertools import combinations

import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.dates import span_starts
from binseg_gpu._files.cells.spelling import is_number, period
from binseg_gpu._files.chromosomes import USUAL_NAMES, chromosome_column, find_chromosomes
from binseg_gpu._files.column_names import LINE, fold, is_pattern, numbered
from binseg_gpu._files.errors_and_notes import FileError, quoted
from binseg_gpu._files.file_format import Table
from binseg_gpu._files.newest_first import warn_if_newest_first
from binseg_gpu._files.series_labels import (
    first_cell,
    holds_quantities,
    is_clock,
    is_part_of_time,
    takes_turns,
    unlikeness_to_labels,
)
from binseg_gpu._frames.columns import ColumnRoles, listing

# These bound the time of the search on a wide or long file.
_MAX_COLUMNS = 24
_MAX_ROWS = 2**17
_MAX_PAIRED_COLUMNS = 6
_TURN_ROWS = 2000
#: The fraction of repeats or restarts that is put down to chance.
_TOLERANCE = 0.1
#: This many repeats count as a symptom, however long the file.
_MIN_REPEATS = 5
_POSITION = re.compile(
    r"(?:year|date|.*datum|day|time|timestamp|ts?|epoch|unix|pos|position|start)(?:[(\[].*)?"
)
_STAMP = re.compile(r"(?:19|20)[0-9]{2}(?:[0-9]{2}){0,5}|1[0-9]{9}(?:[0-9]{3})*(?:\.[0-9]+)?")


def _disorder(rows: pl.DataFrame, by: Sequence[str], order: str) -> tuple[int, int]:
    """How many rows repeat a position of their group, and how many go against its direction."""
    position = pl.nth(rows.columns.index(order))
    previous = position.shift().over(by) if by else position.shift()
    moves = {"up": position > previous, "down": position < previous, "same": position == previous}
    up, down, same = rows.lazy().select(**moves).sum().collect().row(0)
    # The order of dates that are still text is unknown.
    restarts = 0 if rows[order].dtype == pl.String else min(up, down)
    repeats = len(rows) - rows[[*by, order]].n_unique() if up and down else same
    return repeats if repeats >= min(_TOLERANCE * len(rows), _MIN_REPEATS) else 0, restarts


class UnusedColumns:
    """The columns that have no role. ``cells`` is as read, and ``frame`` has those in use."""

    def __init__(
        self, table: Table, cells: pl.DataFrame, frame: pl.DataFrame, columns: ColumnRoles
    ) -> None:
        self._table, self._cells, self._frame, self._columns = table, cells, frame, columns
        used = {*columns.names, LINE}
        self._names = [name for name in table.names if name not in used and not is_pattern(name)]
        self._sample = cells
        if any(name not in cells for name in self._names):
            # A fault in a column that is not in use is no reason to stop.
            with contextlib.suppress(FileError):
                self._sample = table.sample(self._names[:_MAX_COLUMNS])

    def fetch(self, name: str) -> pl.Series:
        cells = self._cells if name in self._cells else self._table.read(ColumnRoles(by=(name,)))
        return cells[name]

    def chromosomes_to_group_by(self, *, are_needed: bool) -> str | None:
        """Give the column if it must divide the rows. Otherwise warn of any that might."""
        name = self._chromosomes()
        if name is None:
            return None
        labels, columns, order = self.fetch(name), self._columns, self._columns.order
        if are_needed or (columns.start and chromosome_column([name], USUAL_NAMES)):
            return name
        if not labels.ne_missing(labels[0]).any():
            return None
        if columns.start or (order and any(_disorder(self._frame, columns.by, order))):
            return name
        _warn(f"Column {quoted(name)} has several chromosomes", [name])
        self._names.clear()
        return None

    def warn_of_order(self, frame: pl.DataFrame, by: Sequence[str]) -> None:
        """Warn if the rows of a group run backwards, or belong to several series."""
        names = [name for name in self._names if name not in by][:_MAX_COLUMNS]
        order = self._columns.order
        positions = frame[order] if order else self._guess_positions(names)
        head = self._sample.head(_TURN_ROWS)
        sampled = [name for name in names if name in head and not self._columns.start]
        labels = [_of_first_group(head[name], frame, by) for name in sampled]
        if positions is None:
            for column in [column for column in labels if _is_stamp(column)][:1]:
                warn_if_newest_first(column.cast(pl.Float64, strict=False), labels)
        else:
            if not order:
                warn_if_newest_first(_of_first_group(positions, frame, by), labels)
            names = [name for name in names if name != positions.name]
            if names and self._warn_of_disorder(frame, by, positions, names):
                return
        labels = [column for column in labels if column.name in names]
        if not labels:
            return
        values = _of_first_group(frame[self._columns.values[0]].head(len(head)), frame, by)
        if turning := [c for c in labels if takes_turns(c, values, positions is not None)]:
            name = min(turning, key=unlikeness_to_labels).name
            _warn(f"The labels in {quoted(name)} take turns", [name])

    def _warn_of_disorder(
        self, frame: pl.DataFrame, by: Sequence[str], positions: pl.Series, names: list[str]
    ) -> bool:
        """Warn if positions repeat or restart, and some columns would put an end to that."""
        order = positions.name
        labelled = [frame[name].head(len(positions)) for name in by]
        rows = pl.DataFrame([*labelled, positions]).with_row_index(LINE)
        if by and len(rows) > _MAX_ROWS:
            middle = rows.row(len(rows) // 2, named=True)
            rows = rows.filter(*(rows[name].eq_missing(middle[name]) for name in by))
        repeats, restarts = _disorder(rows, by, order)
        if not (repeats or restarts):
            return False
        if len(rows) > _MAX_ROWS:
            # Thinning would lose the repeats, if they are the only symptom.
            stride = len(rows) // _MAX_ROWS + 1 if restarts else 1
            rows = rows.gather_every(stride).head(_MAX_ROWS)
        labels = _labels_of_series(rows, by, order, (self.fetch(n)[rows[LINE]] for n in names))
        # A month or an hour labels no series. It matters only if sorting would reorder rows.
        true_labels = [name for name in labels if not is_part_of_time(self.fetch(name))]
        if labels := true_labels or (labels if restarts and self._columns.order else []):
            symptom = "repeat" if repeats else "start again"
            _warn(f"The positions in {quoted(order)} {symptom} for each {listing(labels)}", labels)
        return bool(labels)

    def _chromosomes(self) -> str | None:
        if chromosome_column(self._columns.by):
            return None
        sampled = [name for name in self._names[:_MAX_COLUMNS] if name in self._sample]
        if found := find_chromosomes(self._names, (self._sample[name] for name in sampled)):
            return found
        # BED has no header, and its chromosomes come just before its starts.
        is_bed = self._columns.start == numbered(1) and numbered(0) in self._names
        return numbered(0) if is_bed and _comes_in_runs(self.fetch(numbered(0))) else None

    def _guess_positions(self, names: list[str]) -> pl.Series | None:
        """Without ``--position``, an unused column of dates, BED starts or years to check."""
        head = self._sample.head(_MAX_ROWS)
        texts = [head[name] for name in names if name in head and head[name].dtype == pl.String]
        if dates := [head[name] for name in names if name in head and _holds_times(head[name])]:
            # A season or the day of an export may stand before the dates of the rows.
            finest = max(dates, key=lambda times: (not is_clock(times), times.n_unique()))
            return self.fetch(finest.name).head(_MAX_ROWS).to_physical()
        if {numbered(0), numbered(1), numbered(2)} <= {column.name for column in texts}:
            starts, ends = (head[numbered(index)].cast(pl.Int64, strict=False) for index in (1, 2))
            return starts if (starts < ends).fill_null(False).all() else None
        named = (text.name for text in texts if _POSITION.fullmatch(fold(text.name)))
        years = (text.name for text in texts[:1] if all(map(period, text.head(20).fill_null(""))))
        for column in map(self.fetch, (*named, *years)):
            if column.dtype not in (pl.Categorical, pl.Enum):
                return column.head(_MAX_ROWS).cast(pl.Float64, strict=False)
        return None


def _is_stamp(column: pl.Series) -> bool:
    """Whether it may hold years, Unix times or dates such as 20240131."""
    is_named = re.search("(?i)date|time|epoch|year|jahr|_at$|^column_1$", column.name)
    return bool(is_named and _STAMP.fullmatch(first_cell(column)))


def _holds_times(column: pl.Series) -> bool:
    if column.dtype != pl.String:
        return column.dtype.is_temporal()
    cell = first_cell(column)
    is_dated = not is_number(cell) and re.search("[0-9]", cell)
    return bool(is_dated and (period(cell) or period(span_starts(pl.Series([cell]))[0])))


def _comes_in_runs(column: pl.Series) -> bool:
    first = column.head(_MAX_ROWS)
    return len(first.rle()) == first.n_unique() <= len(first) / 2


def _labels_of_series(
    rows: pl.DataFrame, by: Sequence[str], order: str, unused: Iterable[pl.Series]
) -> list[str]:
    """The fewest of ``unused`` that explain the disorder. Measurements are the last resort."""
    repeats, restarts = _disorder(rows, by, order)
    n_groups = rows[list(by)].n_unique() if by else 1
    columns = [column for column in unused if not column.dtype.is_nested()]
    columns = [column for column in columns if 1 < column.n_unique() <= len(rows) / 2]
    rows = rows.hstack(columns)
    texts = [column.name for column in columns if not holds_quantities(column)]

    def ends_restarts(labels: list[str]) -> bool:
        return _disorder(rows, [*by, *labels], order)[1] <= _TOLERANCE * restarts

    def explains(labels: list[str]) -> bool:
        """Whether grouping by ``labels`` too removes nearly all of the disorder."""
        n_series = rows[[*by, *labels]].n_unique()
        # A measured column separates rows too, but into far more series than the disorder implies.
        expected = n_groups * len(rows) / (len(rows) - repeats) + restarts
        if not repeats:
            # Series of one row are always in order.
            return n_series <= min(2 * expected, len(rows) / 2) and ends_restarts(labels)
        is_common = repeats >= _TOLERANCE * len(rows)
        max_series = len(rows) / 2 if is_common and set(labels) <= set(texts) else 2 * expected
        n_left = len(rows) - rows[[*by, *labels, order]].n_unique()
        return n_series <= max_series and n_left <= _TOLERANCE * repeats

    def share_positions(name: str) -> bool:
        """Whether each label goes through the same positions, if with repeats of its own."""
        n_labels, n_positions = rows[name].n_unique(), rows[[*by, order]].n_unique()
        if restarts:
            return n_labels <= 2 * (restarts + 1) and ends_restarts([name])
        # True series have the same number of rows at most positions. Types of event do not.
        counts = rows.group_by(*by, name, order).len(LINE)[LINE]
        n_usual = (counts == counts.mode()[0]).sum()
        return n_usual >= (1 - 2 * _TOLERANCE) * n_labels * n_positions > n_labels

    ranks = {column.name: unlikeness_to_labels(column) for column in columns}
    likely = sorted(ranks, key=ranks.__getitem__)
    tiers = [name for name in likely if not ranks[name][0]], likely
    choices = [
        *(c for tier in tiers for c in (*zip(tier), *combinations(tier[:_MAX_PAIRED_COLUMNS], 2))),
        texts,
    ]
    explaining = (choice for choice in map(list, choices) if choice and explains(choice))
    labels: list[str] = next(explaining, []) if repeats or restarts else []
    for name in reversed(labels.copy()) if len(labels) > 2 else ():
        if explains([other for other in labels if other != name]):
            labels.remove(name)
    if repeats and not labels:
        return [name for name in likely if name in texts and share_positions(name)][:1]
    return sorted(labels, key=rows.columns.index)


def _of_first_group(column: pl.Series, frame: pl.DataFrame, by: Sequence[str]) -> pl.Series:
    """``column`` has the first rows of ``frame``."""
    labels = [frame[name].head(len(column)) for name in by]
    return column.to_frame().filter(True, *(c.eq_missing(c.head(1)) for c in labels)).to_series()


def _warn(cause: str, labels: list[str]) -> None:
    flags = " ".join(f"--by {shlex.quote(name)}" for name in labels)
    warn(f"{cause}, but those rows are segmented together. To keep them apart, pass {flags}.")
