"""Decides which of a file's columns has which role, from the user's flags and the format."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.conversion import holds_booleans, holds_numbers
from binseg_gpu._files.cells.spelling import CENSORED
from binseg_gpu._files.chromosomes import chromosome_column
from binseg_gpu._files.column_names import find_column, is_pattern, numbered
from binseg_gpu._files.errors_and_notes import FileError, note, quoted
from binseg_gpu._files.file_format import Table
from binseg_gpu._frames.columns import ColumnRoles, listing


def read_with_roles(requested: ColumnRoles, table: Table) -> tuple[ColumnRoles, pl.DataFrame]:
    """Match the names given, fill in the roles that are implied, and read those columns."""
    columns = renamed(requested, lambda name: find_column(name, table.names))
    defaults = _cnr_roles(columns, table.names) or table.defaults
    if columns.order is None and columns.end is None:
        columns = replace(
            columns, position=defaults.position, start=defaults.start, end=defaults.end
        )
    if columns.start is not None and columns.start == defaults.start:
        columns = replace(columns, one_based=columns.one_based or defaults.one_based)
    by = (*(name for name in columns.by if name not in defaults.by), *defaults.by)
    values, weight = columns.values or defaults.values, columns.weight or defaults.weight
    columns = replace(columns, by=by, values=values, weight=weight)
    columns.check()
    cells = None
    if not columns.values:
        taken = {*columns.names, chromosome_column(table.names)}
        numeric = [name for name in table.numeric if name not in taken]
        sparse = table.sparse() if columns.separately else []
        if sparse := [name for name in sparse if name not in {*numeric, *taken}]:
            # Only the whole file shows whether these hold numbers, so it is read before the choice.
            cells = table.read(replace(columns, values=(*numeric, *sparse)))
            numeric += _late_numbers(cells[sparse])
        if not numeric:
            sample = table.sample([name for name in table.names if name not in taken])
            texts = [column for column in sample if column.dtype == pl.String]
            numeric = [text.name for text in texts if holds_booleans(text)]
            # A column of limits is chosen, so that the refusal says what a cell like <1 is.
            numeric = numeric or [text.name for text in texts if text.str.contains(CENSORED).any()]
        columns = replace(columns, values=_choose_values(table, columns, set(numeric)))
    for name in filter(is_pattern, columns.names):
        raise FileError(f"The name {quoted(name)} would be taken for a pattern. Rename the column.")
    return columns, table.read(columns) if cells is None else cells


def _cnr_roles(given: ColumnRoles, names: list[str]) -> ColumnRoles | None:
    """The roles in CNVkit's copy ratios, unless the user chooses the values and so the rest."""
    free = {*names} - {*given.names}
    is_cnr = "log2" in free and {"chromosome", "start", "end"} <= {*names}
    if given.values or given.separately or not is_cnr:
        return None
    # Widths would not do: a bin between targets is 1,000 times as wide as one, and about as noisy.
    weight = "weight" if "weight" in free and not given.quantities else None
    if "weight" not in names and not (given.quantities or given.position):
        note("There is no column 'weight', so bins are weighted by their widths; see --weight.")
    return ColumnRoles(("log2",), ("chromosome",), weight=weight, start="start", end="end")


def renamed(columns: ColumnRoles, rename: Callable[[str], str]) -> ColumnRoles:
    """The same roles, under other names."""
    single = ("position", "weight", "validation", "start", "end", "exposure")
    names = {role: getattr(columns, role) for role in single}
    changes: dict[str, Any] = {role: rename(name) for role, name in names.items() if name}
    values, by = tuple(map(rename, columns.values)), tuple(map(rename, columns.by))
    return replace(columns, values=values, by=by, **changes)


def _choose_values(table: Table, columns: ColumnRoles, numeric: set[str]) -> tuple[str, ...]:
    """The only one of the ``numeric`` columns, or all of them under ``--separately``."""
    values = [name for name in table.names if name in numeric]
    has_header = any(name != numbered(index) for index, name in enumerate(table.names))
    if has_header and len(values) > 1 and values[0] == numbered(0):
        # pandas and R write their row numbers first, under no name.
        values.pop(0)
    if len(values) > 1 and not columns.separately:
        raise FileError(
            f"Several columns hold numbers: {listing(values)}. "
            f"Choose with --value, as in --value {quoted(values[-1])}. If each column is a series, "
            f"pass --separately, and if each row is, --series-in-rows.{table.advice}"
        )
    if not values:
        raise FileError(
            f"No column of numbers is left to segment among {listing(table.names)}. "
            "Name one with --value, or see --separator and --header if the table is misread."
        )
    if len(table.names) > len(columns.names) + 1:
        note(f"The values are those of column{'s' * (len(values) > 1)} {listing(values)}.")
    return tuple(values)


def _late_numbers(cells: pl.DataFrame) -> list[str]:
    """The columns whose numbers start below the first rows, as those of a newer sensor do."""
    late = [column.name for column in cells if holds_numbers(column)]
    numbers = cells.select(pl.all().cast(pl.Float64, strict=False).is_finite().any())
    if mixed := [name for name in cells.columns if name not in late and numbers[name].item()]:
        warn(
            f"The numbers in {listing(mixed)} are left out, as most cells there are words or "
            "limits such as <1. To take those as missing, name them with --missing."
        )
    return late
