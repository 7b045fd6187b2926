"""From a path to typed columns, whatever the format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from binseg_gpu._files.cells.conversion import Converter
from binseg_gpu._files.column_names import LINE, find_column, fold
from binseg_gpu._files.column_roles import assign_roles, renamed
from binseg_gpu._files.errors_and_notes import FileError
from binseg_gpu._files.file_format import FileFormat, ReadOptions, Table
from binseg_gpu._files.format_choice import any_of, input_format, readable_formats
from binseg_gpu._files.source import open_source
from binseg_gpu._files.text.decoding import NotTextError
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


def read_table(path: Path, asked: ColumnRoles, options: ReadOptions) -> Loaded:
    """Read the columns that ``asked`` names or implies, under the user's spelling of them."""
    chosen, table = _open(path, asked.names, options)
    columns = assign_roles(asked, table)
    cells = table.read(columns)
    if cells.is_empty():
        raise FileError("The file has no rows of data.")
    spellings = _spellings(asked, table.names)
    columns = renamed(columns, lambda name: spellings.get(name, name))
    lines = cells[LINE]
    cells = pl.DataFrame(
        [column.alias(spellings.get(column.name, column.name)) for column in cells]
    )
    frame, faults = Converter(columns, table.style, options.date_format).convert(cells)
    # The note offers this flag as the cure.
    if "--skip-line" in chosen.reading_flags:
        note_unlabelled_total(frame[columns.values[0]])
    place = table.place
    return Loaded(frame, columns, faults, lambda row: place.format(lines[row]))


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
