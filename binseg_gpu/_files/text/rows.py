"""Delimited text as rows of cells, tolerant of loose quotes and spaces but slow."""

import csv
import io
from collections.abc import Iterator
from typing import NamedTuple

from binseg_gpu._files.errors_and_notes import FileError
from binseg_gpu._files.size_limits import MAX_LINE_LENGTH

#: As a separator, any run of spaces and tabs.
WHITESPACE = " "
#: How many rows are looked at to find out how a file is laid out.
HEAD_ROWS = 500


class Row(NamedTuple):
    """A row's cells, and the first and last line that it covers, counted from 1."""

    line: int
    last_line: int
    cells: list[str]


def split_rows(content: bytes, separator: str, first_line: int = 1) -> Iterator[Row]:
    """Yield every row, the empty ones too, with its cells trimmed."""
    csv.field_size_limit(MAX_LINE_LENGTH)
    taken: list[str] = []

    def lines() -> Iterator[str]:
        for text in io.TextIOWrapper(io.BytesIO(content), "utf-8", errors="replace"):
            if separator == WHITESPACE:
                text = text.replace("\t", " ").strip() + "\n"
            if not taken and text.startswith("# ") and text.count('"') % 2:
                text = text.replace('"', "'")
            taken.append(text)
            yield text

    line = first_line
    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            if cells and (len(taken) > 1 or cells[-1].endswith("\n")):
                # Only well-formed quotes may span lines; a stray one would swallow rows.
                next(csv.reader(taken, delimiter=separator, skipinitialspace=True, strict=True))
            yield Row(line, line + len(taken) - 1, [cell.strip() for cell in cells])
            line += len(taken)
            taken.clear()
    except csv.Error as error:
        raise UnclosedQuoteError(line) from error


def first_rows(content: bytes, separator: str) -> Iterator[Row]:
    """Yield rows until ``HEAD_ROWS`` have come that are neither empty nor comments."""
    n_filled = 0
    for row in split_rows(content, separator):
        yield row
        n_filled += any(row.cells) and not row.cells[0].startswith("# ")
        if n_filled == HEAD_ROWS:
            return


class UnclosedQuoteError(FileError):
    def __init__(self, line: int) -> None:
        super().__init__(
            f'Line {line} opens a quote (") that is not closed at the end of its cell. '
            "Close it or remove it."
        )
