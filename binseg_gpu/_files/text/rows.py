"""Splits delimited text into rows of cells. It tolerates loose quotes and spaces, but is slow."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from binseg_gpu._files.errors_and_notes import FileError
from binseg_gpu._files.size_limits import MAX_LINE_LENGTH

#: As a separator, any run of spaces and tabs.
WHITESPACE = " "
#: How many rows are looked at to find out how a file is laid out.
HEAD_ROWS = 500
#: The first cell of a comment or a code fence. A label such as #12, or #N/A, is neither.
REMARK = r"^(?:#$|#[ #!]|```)"
_match_remark = re.compile(REMARK).match

# At the top of a file, where no label can be meant, more marks start a comment.
_TOP_COMMENT = r"[ \t]*(?:#(?![0-9]|N/A)|%|//|@[A-Z]{2}\t|\*(?:[ *]|END))"
_PREAMBLE = re.compile(rf"(?:(?:{_TOP_COMMENT}[^\n]*|[ \t\r]*)\n)*+".encode())


class Row(NamedTuple):
    """A row's cells, and the first and last line that it covers, counted from 1.

    ``text`` is kept only where spaces separate the cells, so that columns can be aligned.
    """

    line: int
    last_line: int
    cells: list[str]
    text: str = ""
    is_in_preamble: bool = False
    starts_quoted: bool = False

    @property
    def is_comment(self) -> bool:
        return self.is_in_preamble or _match_remark(self.cells[0]) is not None

    @property
    def width(self) -> int:
        """The number of cells up to the last that holds anything."""
        return next((end for end in range(len(self.cells), 0, -1) if self.cells[end - 1]), 0)

    @property
    def spans(self) -> list[tuple[int, int]]:
        """Where each word of ``text`` starts and ends."""
        return [word.span() for word in re.finditer(r'"[^"]*"|\S+', self.text.expandtabs())]


def preamble_size(content: bytes) -> int:
    """The bytes of the comments that a file starts with, if anything else follows."""
    comments = _PREAMBLE.match(content)
    return comments.end() if comments and comments.end() < len(content) else 0


@contextlib.contextmanager
def allowing_long_cells() -> Iterator[None]:
    """Let `split_rows` take a cell as long as a line. The csv module's limit is global."""
    previous = csv.field_size_limit(MAX_LINE_LENGTH)
    try:
        yield
    finally:
        csv.field_size_limit(previous)


def split_rows(content: bytes, separator: str, first_line: int = 1) -> Iterator[Row]:
    """Yield every row, the empty ones too, with its cells trimmed."""
    n_comments = content.count(b"\n", 0, preamble_size(content)) if first_line == 1 else 0
    row_lines: list[str] = []
    line, original = first_line, ""

    def lines() -> Iterator[str]:
        nonlocal original
        for text in io.TextIOWrapper(io.BytesIO(content), "utf-8", errors="replace"):
            if separator == WHITESPACE:
                original, text = text, text.replace("\t", " ").strip() + "\n"
            is_comment = not row_lines and (line <= n_comments or text.startswith("# "))
            if is_comment and text.count('"') % 2:
                # An unpaired quote would open a cell that swallows the next lines.
                text = text.replace('"', "'")
            row_lines.append(text)
            yield text

    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            if cells and (len(row_lines) > 1 or cells[-1].endswith("\n")):
                # Only well-formed quotes may span lines; a stray one would swallow rows.
                next(csv.reader(row_lines, delimiter=separator, skipinitialspace=True, strict=True))
            trimmed = [cell.strip() for cell in cells]
            last_line = line + len(row_lines) - 1
            starts_quoted = row_lines[0].startswith('"')
            yield Row(line, last_line, trimmed, original, line <= n_comments, starts_quoted)
            line += len(row_lines)
            row_lines.clear()
    except csv.Error as error:
        raise FileError(
            f'Line {line} opens a quote (") that is not closed at the end of its cell. '
            "Close it or remove it."
        ) from error


def first_rows(content: bytes, separator: str) -> tuple[list[Row], FileError | None]:
    """Rows until ``HEAD_ROWS`` are neither empty nor comments, and any error that ends them."""
    rows, n_filled = [], 0
    try:
        for row in split_rows(content, separator):
            rows.append(row)
            n_filled += any(row.cells) and not row.is_comment
            if n_filled == HEAD_ROWS:
                break
    except FileError as error:
        return rows, error
    return rows, None
