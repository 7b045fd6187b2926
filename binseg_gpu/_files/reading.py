"""From a path to typed columns, whatever the format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from binseg_gpu._files.cells.conversion import Converter, as_labels
from binseg_gpu._files.cells.missing_codes import warn_of_codes
from binseg_gpu._files.column_names import LINE, find_column, fold
from binseg_gpu._files.column_roles import assign_roles, renamed
from binseg_gpu._files.errors_and_notes import FileError, notes, quoted
from binseg_gpu._files.file_format import FileFormat, ReadOptions, Table
from binseg_gpu._files.format_choice import any_of, input_format, readable_formats
from binseg_gpu._files.mixed_series import UnusedColumns
from binseg_gpu._files.series_in_rows import as_long_table
from binseg_gpu._files.source import open_source
from binseg_gpu._files.text.decoding import NotTextError
from binseg_gpu._files.text.rows import allowing_long_cells
from binseg_gpu._files.text.stray_rows import note_unlabelled_total
from binseg_gpu._frames.batch import BadCells
from binseg_gpu._frames.columns import ColumnRoles


@dataclass(frozen=True)
class Loaded:
    """A file's columns, ready to segment. A cell in ``faults`` is null in ``frame``."""

    frame: pl.DataFrame
    columns: ColumnRoles
    faults: list[BadCells]
    name_row: Callable[[int], str]


@allowing_long_cells()
def read_table(
    path: Path, asked: ColumnRoles, options: ReadOptions, *, needs_chromosomes: bool
) -> Loaded:
    """Read the columns that ``asked`` names or implies, under the user's spelling of them."""
    chosen, table = _open(path, asked.names, options)
    table = as_long_table(table, asked, options)
    columns = assign_roles(asked, table)
    cells = table.read(columns)
    if cells.is_empty():
        raise FileError("The file has no rows of data.")
    spelling = options.date_format, options.missing, options.ignore_marks
    frame, faults = Converter(columns, table.style, *spelling).convert(cells)
    unused = UnusedColumns(table, cells, frame, columns)
    if chromosomes := unused.chromosomes_to_group_by(are_needed=needs_chromosomes):
        notes.info("Rows are grouped by %s, as no segment can span two.", quoted(chromosomes))
        columns = replace(columns, by=(*columns.by, chromosomes))
        frame = frame.hstack([as_labels(unused.fetch(chromosomes))])
    unused.warn_of_series(frame, columns.by)
    warn_of_codes([frame[name] for name in columns.quantities])
    lines, place = cells[LINE], table.place
    # The note offers this flag as the cure.
    if "--skip-line" in chosen.reading_flags and lines.dtype.is_integer():
        note_unlabelled_total(frame[columns.values[0]])

    spellings = _spellings(asked, table.names)
    return Loaded(
        pl.DataFrame([column.alias(spellings.get(column.name, column.name)) for column in frame]),
        renamed(columns, lambda name: spellings.get(name, name)),
        [replace(fault, column=spellings.get(fault.column, fault.column)) for fault in faults],
        lambda row: place.format(lines[row]),
    )


def _open(path: Path, wanted: Sequence[str], options: ReadOptions) -> tuple[FileFormat, Table]:
    binary = [entry for entry in readable_formats() if entry.is_binary]
    signatures = [signature for entry in binary for signature in entry.signatures]
    source = open_source(path, options.max_size, signatures)
    chosen = input_format(path, source, wanted, options)
    assert chosen.read is not None
    try:
        return chosen, chosen.read(source, wanted, options)
    except NotTextError as error:
        kinds = any_of(["text", *(entry.title for entry in binary)])
        raise FileError(f"The file is not {kinds}. If it is text, name its --encoding.") from error


def _spellings(asked: ColumnRoles, names: list[str]) -> dict[str, str]:
    """The user's own spelling of a name goes to the output, whichever way the file has it."""
    found = {find_column(name, names): name for name in asked.names}
    return {actual: name for actual, name in found.items() if fold(actual) == fold(name)}
