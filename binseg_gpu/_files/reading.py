"""From a path to typed columns, whatever the format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from binseg_gpu._files.cells.conversion import Converter
from binseg_gpu._files.column_names import LINE, find_column, fold
from binseg_gpu._files.column_roles import assign_roles, renamed
from binseg_gpu._files.errors_and_notes import FileError
from binseg_gpu._files.formats.bedgraph import looks_like_bedgraph, open_bedgraph
from binseg_gpu._files.formats.npy import open_npy
from binseg_gpu._files.formats.parquet import open_parquet
from binseg_gpu._files.formats.xlsx import open_xlsx
from binseg_gpu._files.options import InputFormat, ReadOptions
from binseg_gpu._files.source import Source, open_source
from binseg_gpu._files.suffixes import format_suffix
from binseg_gpu._files.table import Table
from binseg_gpu._files.text.delimited import open_delimited
from binseg_gpu._files.text.stray_rows import note_unlabelled_total
from binseg_gpu._frames.columns import Columns
from binseg_gpu._frames.faults import BadCells

_READERS: dict[InputFormat, Callable[[Source, Sequence[str], ReadOptions], Table]] = {
    InputFormat.CSV: open_delimited,
    InputFormat.TSV: open_delimited,
    InputFormat.BEDGRAPH: open_bedgraph,
    InputFormat.PARQUET: open_parquet,
    InputFormat.XLSX: open_xlsx,
    InputFormat.NPY: open_npy,
}
_TEXT_FORMATS = (InputFormat.CSV, InputFormat.TSV, InputFormat.BEDGRAPH)


@dataclass(frozen=True)
class Loaded:
    """A file's columns, ready to segment. A cell in ``faults`` is null in ``frame``."""

    frame: pl.DataFrame
    columns: Columns
    faults: list[BadCells]
    name_row: Callable[[int], str]


def read_table(path: Path, asked: Columns, options: ReadOptions) -> Loaded:
    """Read the columns that ``asked`` names or implies, under the user's spelling of them."""
    source = open_source(path, options.max_size)
    chosen = _choose_format(path, source, asked, options)
    if chosen not in _TEXT_FORMATS:
        _check_options_apply(chosen, options)
    elif options.sheet is not None:
        raise FileError("--sheet is for xlsx workbooks, and this is a text file. Leave it out.")
    if options.format == InputFormat.TSV:
        options = replace(options, separator=options.separator or "\t")
    table = _READERS[chosen](source, asked.names, options)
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
    if chosen not in (InputFormat.PARQUET, InputFormat.NPY):
        note_unlabelled_total(frame[columns.values[0]])
    place = table.place
    return Loaded(frame, columns, faults, lambda row: place.format(lines[row]))


def _choose_format(path: Path, source: Source, asked: Columns, options: ReadOptions) -> InputFormat:
    if source.binary_format is not None:
        if options.format not in (None, source.binary_format):
            raise FileError(f"The file is {source.binary_format}. Leave --format out.")
        return source.binary_format
    if options.format not in (None, *_TEXT_FORMATS):
        raise FileError(f"The file does not start as {options.format} does. Leave --format out.")
    if options.format is not None:
        return options.format
    by_number = any(name.isdecimal() for name in asked.names)
    if format_suffix(path) == "bedgraph" or (not by_number and looks_like_bedgraph(source.read())):
        return InputFormat.BEDGRAPH
    return InputFormat.CSV


def _check_options_apply(chosen: InputFormat, options: ReadOptions) -> None:
    given = {"--encoding": options.encoding, "--separator": options.separator}
    if chosen != InputFormat.XLSX:
        given["--sheet"] = options.sheet
        given["--header"] = None if options.header is None else "given"
        given["--skip-line"] = "given" if options.skip_lines else None
    for flag, value in given.items():
        if value is not None:
            raise FileError(f"{flag} has no meaning for {chosen} files. Leave it out.")


def _spellings(asked: Columns, names: list[str]) -> dict[str, str]:
    """The user's own spelling of a name goes to the output, whichever way the file has it."""
    found = {find_column(name, names): name for name in asked.names}
    return {actual: name for actual, name in found.items() if fold(actual) == fold(name)}
