"""From the names that the user gave, and those left out, to a file's own columns."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from binseg_gpu._files.column_names import find_column, fold, is_pattern, numbered
from binseg_gpu._files.errors_and_notes import FileError, notes, quoted
from binseg_gpu._files.file_format import Table
from binseg_gpu._frames.columns import ColumnRoles, listing

_CHROMOSOME_NAMES = {"chrom", "chr", "chromosome", "seqname", "seqnames"}


def chromosome_column(names: Iterable[str]) -> str | None:
    return next((name for name in names if fold(name).lstrip("#") in _CHROMOSOME_NAMES), None)


def assign_roles(asked: ColumnRoles, table: Table) -> ColumnRoles:
    """Match the names given, and fill in what the format or the only choice implies."""
    columns = renamed(asked, lambda name: find_column(name, table.names))
    defaults = table.defaults
    if columns.order is None and columns.end is None:
        columns = replace(columns, start=defaults.start, end=defaults.end)
    implied = list(defaults.by)
    chromosome = chromosome_column(table.names)
    if columns.start is not None and chromosome not in (None, *implied, *columns.names):
        notes.info("Rows are grouped by %s, as no segment can span two.", quoted(chromosome))
        implied.append(str(chromosome))
    columns = replace(columns, by=(*(name for name in columns.by if name not in implied), *implied))
    if not columns.values:
        columns = replace(columns, values=defaults.values or (_only_number(table, columns),))
    columns.check()
    for name in filter(is_pattern, columns.names):
        raise FileError(f"The name {quoted(name)} would be taken for a pattern. Rename the column.")
    return columns


def renamed(columns: ColumnRoles, rename: Callable[[str], str]) -> ColumnRoles:
    """The same roles, under other names."""
    single = ("position", "weight", "validation", "start", "end")
    names = {role: getattr(columns, role) for role in single}
    return ColumnRoles(
        tuple(map(rename, columns.values)),
        tuple(map(rename, columns.by)),
        **{role: rename(name) for role, name in names.items() if name is not None},
    )


def _only_number(table: Table, columns: ColumnRoles) -> str:
    free = [name for name in table.numeric if name not in columns.names]
    has_header = any(name != numbered(at) for at, name in enumerate(table.names))
    if has_header and len(free) > 1 and free[0] == numbered(0):
        # pandas and R write their row numbers first, under no name.
        free.pop(0)
    if len(free) > 1:
        raise FileError(
            f"Several columns hold numbers: {listing(free)}. "
            f"Choose with --value, as in --value {quoted(free[-1])}.{table.advice}"
        )
    if not free:
        raise FileError(
            f"No column of numbers is left to segment among {listing(table.names)}. "
            "Name one with --value, or see --separator and --header if the table is misread."
        )
    if len(table.names) > len(columns.names) + 1:
        notes.info("The values are those of column %s.", quoted(free[0]))
    return free[0]
