"""Reads a file of any format into typed columns that are ready to segment."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from binseg_gpu._files.cells.conversion import CellConverter, as_labels
from binseg_gpu._files.column_names import LINE, find_column, fold
from binseg_gpu._files.column_roles import read_with_roles, renamed
from binseg_gpu._files.errors_and_notes import FileError, note, quoted
from binseg_gpu._files.file_format import ReadOptions
from binseg_gpu._files.format_choice import open_table
from binseg_gpu._files.mixed_series import UnusedColumns
from binseg_gpu._files.series_in_rows import as_long_table
from binseg_gpu._files.text.rows import allowing_long_cells
from binseg_gpu._files.text.stray_rows import note_unlabelled_total
from binseg_gpu._files.time_parts import with_joined_time
from binseg_gpu._frames.batch import TypedTable
from binseg_gpu._frames.columns import ColumnRoles


@allowing_long_cells()
def read_table(
    path: Path, requested: ColumnRoles, options: ReadOptions, *, is_genomic: bool
) -> TypedTable:
    """Read the columns that ``requested`` names or implies, under the user's spelling of them.

    ``is_genomic`` says that the output needs the chromosome, even if the file has just one.
    """
    wanted = tuple(dict.fromkeys((*requested.names, *options.time_parts)))
    file_format, table = open_table(path, replace(options, wanted=wanted))
    table = as_long_table(table, requested, options)
    if len(options.time_parts) > 1:
        table = with_joined_time(table, options)
    columns, cells = read_with_roles(requested, table)
    if cells.is_empty():
        raise FileError("The file has no rows of data.")
    style = replace(table.style, given=options.decimal)
    converter = CellConverter(
        columns, style, options.missing, options.ignore_marks, options.date_format
    )
    frame, bad_cells = converter.convert(cells)
    unused = UnusedColumns(table, cells, frame, columns)
    if chromosomes := unused.chromosomes_to_group_by(are_needed=is_genomic):
        note(f"Rows are grouped by {quoted(chromosomes)}, as no segment can span two.")
        columns = replace(columns, by=(*columns.by, chromosomes))
        frame = frame.hstack([as_labels(unused.fetch(chromosomes))])
    unused.warn_of_order(frame, columns.by)
    lines, place = cells[LINE], table.place
    # The note advises --skip-line, which is of no use for other formats or for wide tables.
    if "--skip-line" in file_format.reading_flags and lines.dtype.is_integer():
        note_unlabelled_total(frame[columns.values[0]])

    spellings = _spellings(requested, table.names)
    return TypedTable(
        pl.DataFrame([column.alias(spellings.get(column.name, column.name)) for column in frame]),
        renamed(columns, lambda name: spellings.get(name, name)),
        lambda row: place.format(lines[row]),
        [replace(bad, column=spellings.get(bad.column, bad.column)) for bad in bad_cells],
    )


def _spellings(requested: ColumnRoles, names: list[str]) -> dict[str, str]:
    """From the file's spelling of each requested name to the user's, which the output has."""
    by_file_name = {find_column(name, names): name for name in requested.names}
    return {actual: name for actual, name in by_file_name.items() if fold(actual) == fold(name)}
