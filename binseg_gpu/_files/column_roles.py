"""From the names that the user gave, and those left out, to a file's own columns."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.conversion import holds_numbers
from binseg_gpu._files.chromosomes import chromosome_column
from binseg_gpu._files.column_names import find_column, is_pattern, numbered
from binseg_gpu._files.errors_and_notes import FileError, notes, quoted
from binseg_gpu._files.file_format import Table
from binseg_gpu._frames.columns import ColumnRoles, listing


def assign_roles(asked: ColumnRoles, table: Table) -> ColumnRoles:
    """Match the names given, and fill in what the format or the only choice implies."""
    columns = renamed(asked, lambda name: find_column(name, table.names))
    defaults = table.defaults
    if columns.order is None and columns.end is None:
        columns = replace(
            columns, position=defaults.position, start=defaults.start, end=defaults.end
        )
    if columns.start is not None and columns.start == defaults.start:
        columns = replace(columns, one_based=columns.one_based or defaults.one_based)
    implied = defaults.by
    columns = replace(columns, by=(*(name for name in columns.by if name not in implied), *implied))
    if not columns.values:
        columns = replace(columns, values=defaults.values or _free_numbers(table, columns))
    columns.check()
    for name in filter(is_pattern, columns.names):
        raise FileError(f"The name {quoted(name)} would be taken for a pattern. Rename the column.")
    return columns


def renamed(columns: ColumnRoles, rename: Callable[[str], str]) -> ColumnRoles:
    """The same roles, under other names."""
    single = ("position", "weight", "validation", "start", "end", "exposure")
    names = {role: getattr(columns, role) for role in single}
    changes: dict[str, Any] = {role: rename(name) for role, name in names.items() if name}
    values, by = tuple(map(rename, columns.values)), tuple(map(rename, columns.by))
    return replace(columns, values=values, by=by, **changes)


def _free_numbers(table: Table, columns: ColumnRoles) -> tuple[str, ...]:
    """The one column of numbers that has no other part, or all of them to segment separately."""
    taken = {*columns.names, chromosome_column(table.names)}
    numeric = {*table.numeric, *(_late_numbers(table, taken) if columns.separately else ())}
    free = [name for name in table.names if name in numeric and name not in taken]
    has_header = any(name != numbered(at) for at, name in enumerate(table.names))
    if has_header and len(free) > 1 and free[0] == numbered(0):
        # pandas and R write their row numbers first, under no name.
        free.pop(0)
    if len(free) > 1 and not columns.separately:
        raise FileError(
            f"Several columns hold numbers: {listing(free)}. "
            f"Choose with --value, as in --value {quoted(free[-1])}. If each column is a series, "
            f"pass --separately, and if each row is, --series-in-rows.{table.advice}"
        )
    if not free:
        raise FileError(
            f"No column of numbers is left to segment among {listing(table.names)}. "
            "Name one with --value, or see --separator and --header if the table is misread."
        )
    if len(table.names) > len(columns.names) + 1:
        notes.info("The values are those of column%s %s.", "s" * (len(free) > 1), listing(free))
    return tuple(free)


def _late_numbers(table: Table, taken: set[str | None]) -> list[str]:
    """The columns whose numbers start below the first rows, as those of a newer sensor do."""
    if not (sparse := [name for name in table.sparse() if name not in {*table.numeric, *taken}]):
        return []
    cells = table.read(ColumnRoles(by=tuple(sparse)))
    late = [name for name in sparse if holds_numbers(cells[name])]
    numbers = cells.select(pl.col(sparse).cast(pl.Float64, strict=False).is_finite().any())
    if mixed := [name for name in sparse if name not in late and numbers[name].item()]:
        warn(
            f"The numbers in {listing(mixed)} are left out, as most cells there are words. If a "
            "word marks what is missing, name it with --missing."
        )
    return late
