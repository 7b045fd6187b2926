"""Locates the header and the data among the first rows of a text file or a sheet."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, pairwise

import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.numbers import NumberStyle
from binseg_gpu._files.cells.spelling import is_censored, is_number
from binseg_gpu._files.column_names import name_columns
from binseg_gpu._files.errors_and_notes import FileError, and_n_more, note, quoted
from binseg_gpu._files.file_format import ReadOptions, Table
from binseg_gpu._files.size_limits import check_width
from binseg_gpu._files.text.body import Body, column_of, holds_datum, is_word, leading_integers
from binseg_gpu._files.text.header import choose_header, names_of
from binseg_gpu._files.text.rows import HEAD_ROWS, Row
from binseg_gpu._frames.columns import ColumnRoles

#: Of the rows above the data, only the last few are recognised when they recur further down.
_MAX_HEADINGS = 5


@dataclass(frozen=True)
class Layout:
    """What the first rows show of a table."""

    header: list[str]  # a cell for each column, which is empty if the column has no name
    first_line: int  # of the data
    sample: list[Row]  # the first rows of data
    notes: list[str]  # what was guessed; the user sees them only if the table is read
    #: The header and the rows around it, which a log or concatenated files may repeat.
    headings: list[list[str]]
    header_line: int | None
    #: Whether the names are the space-separated words of a comment, which may just be prose.
    is_header_a_comment: bool

    @cached_property
    def names(self) -> list[str]:
        return name_columns(self.header)

    @cached_property
    def sampled(self) -> dict[str, list[str]]:
        """The sample's cells in each column, without the missing ones."""
        return {name: column_of(self.sample, index) for index, name in enumerate(self.names)}

    @cached_property
    def numeric(self) -> list[str]:
        """The columns whose cells are mostly numbers, or so far only NA or NaN."""
        return [name for index, name in enumerate(self.names) if self._is_numeric(index)]

    def sparse(self) -> list[str]:
        """The columns that hold nothing so far, or numbers and a word or limits such as <1."""
        columns = ((name, set(cells)) for name, cells in self.sampled.items())
        return [
            name
            for name, cells in columns
            if (n_numbers := sum(map(is_number, cells))) or not cells
            if len(cells) - n_numbers <= max(1, sum(map(is_censored, cells)))
        ]

    def as_table(
        self, read: Callable[[ColumnRoles], pl.DataFrame], place: str, style: NumberStyle
    ) -> Table:
        def sample(names: Sequence[str]) -> pl.DataFrame:
            rows = [dict(zip(self.names, row.cells, strict=False)) for row in self.sample]
            return pl.DataFrame(rows, schema=dict.fromkeys(names, pl.String))

        def note_and_read(columns: ColumnRoles) -> pl.DataFrame:
            for text in self.notes:
                note(text)
            return read(columns)

        return Table(self.names, self.numeric, note_and_read, place, style, sample, self.sparse)

    def warn_of_shifted_names(self, value_columns: Sequence[str]) -> None:
        """Warn if a comment was taken for the header, and the values look like positions."""
        if self.is_header_a_comment and len(self.names) > 1 and self.names[0] in value_columns:
            numbers = leading_integers(self.sample)
            step_sizes = {b - a for a, b in pairwise(numbers)}
            if len(numbers) > 3 and min(step_sizes) > 0 and len(step_sizes) <= 2:
                warn(
                    f"Column {quoted(self.names[0])} counts up as positions do, and has its name "
                    f"from the comment on line {self.header_line}. If that is no header, pass "
                    "--header 0 and give the columns by number."
                )

    def _is_numeric(self, index: int) -> bool:
        if cells := self.sampled[self.names[index]]:
            return sum(map(is_number, cells)) >= len(cells) / 2
        # A long sample may be only the start of the file, so numbers may follow its NA or NaN.
        return len(self.sample) > HEAD_ROWS / 2 and any(
            cell.lower() in ("na", "nan") for cell in self.sample[-1].cells[index : index + 1]
        )


def find_layout(head: Sequence[Row], options: ReadOptions) -> Layout:
    """Tell the header and the data from any titles, comments and units in a file's first rows."""
    rows = [row for row in head if any(row.cells) and row.line not in options.skip_lines]
    if not rows:
        raise FileError("The file is empty.")
    check_width(max(len(row.cells) for row in rows))
    uncommented = [row for row in rows if not row.is_comment] or rows
    # Titles may outnumber the rows of data, so a header that the user names sets them aside.
    table = [row for row in uncommented if row.line >= (options.header or 1)] or uncommented
    body = Body(table[len(table) // 2 :], options)
    header = choose_header(rows, body, options)
    if header is None:
        below = uncommented if options.header == 0 else _below_titles(uncommented, body)
    else:
        below = [row for row in uncommented if row.line > header.line]
        n_rows = len(below)
        while len(below) > 1 and body.is_units_row(below[0], follows_units=len(below) < n_rows):
            below.pop(0)
    if not below:
        raise FileError("The file has a header but no rows of data.")
    notes = _notes_on_header(header, below[0], uncommented, body) if options.header is None else []
    gap = [row for row in head if header and header.line < row.line < below[0].line]
    notes += _notes_on_gap([row for row in gap if row.line not in options.skip_lines], body)
    names = [] if header is None else names_of(header, body)
    if header and _has_row_numbers(below, names, body):
        names = ["", *names]
        # R quotes its row numbers, and a last column of numbers or dates cannot be remarks.
        if not (below[0].starts_quoted or body.width - 1 in body.typed):
            warn(
                "Each row has one cell more than the header, and its first is taken for a row "
                "number, as R writes them. If its last is a remark instead, pass --header 0 "
                f"--skip-line {header.line}, and give the columns by number."
            )
    widest = max(row.width for row in [Row(0, 0, names), *below])
    sample = [row._replace(cells=body.without_codes(row.cells)) for row in below]
    above = [row.cells for row in uncommented if header and row.line < below[0].line]
    above = above[-_MAX_HEADINGS:]
    headings = [cells for cells in [names, *above] if any(map(str.isalpha, "".join(cells)))]
    names, header_line = names[:widest] or [""] * widest, header.line if header else None
    is_comment = bool(header and header.is_comment and header.text) and names[0] != "#"
    return Layout(names, below[0].line, sample, notes, headings, header_line, is_comment)


def _has_row_numbers(rows: list[Row], names: list[str], body: Body) -> bool:
    """Whether the rows are counted in a column with no name, as by R's write.table."""
    counts_from_one = [row.cells[0] for row in rows] == [str(n + 1) for n in range(len(rows))]
    has_one_more = all(len(row.cells) == len(names) + 1 == body.width for row in rows)
    return len(names) > 1 and counts_from_one and has_one_more


def _notes_on_header(header: Row | None, first: Row, rows: list[Row], body: Body) -> list[str]:
    """Notes on the choice of header, where someone who reads the file might choose otherwise."""
    notes, top = [], header or first
    if header is None:
        notes.append(f"No header is found, so line {first.line} is data; see --header.")
    elif header.cells[0] == "#" and not header.text and len(header.cells) == body.length + 1:
        role = "names the first column" if names_of(header, body)[0] == "#" else "names no column"
        notes.append(
            f"The header has a cell more than the rows, and its # {role}. "
            "If that is wrong, give the columns by number."
        )
    elif (header.is_comment and (header.text or re.match(r"\W+ ", header.cells[0]))) or any(
        re.search(r"^[-+<>≤≥]? ?\d|\d[.,]\d", cell) for cell in body.typed_cells(header)
    ):
        # It could be a plain comment, or data, since a name looks like a number.
        notes.append(f"Line {header.line} is taken for the header; see --header.")
    if rows[0].line < top.line:
        notes.append(
            f"The table starts on line {top.line}. What is above it, from {_shown(rows[0])} on, "
            "is left out; see --header."
        )
    return notes


def _notes_on_gap(rows: list[Row], body: Body) -> list[str]:
    """Notes on the rows that are left out between the header and the data."""
    comments = [row for row in rows if any(row.cells) and row.is_comment]
    more = and_n_more(len(comments))
    notes = [f"Line {row.line} is left out as a comment{more}." for row in comments[:1]]
    for row in rows:
        if not any(row.cells) and body.width == 1:
            notes.append(f"Line {row.line} is left out as empty.")
        elif any(row.cells) and not row.is_comment:
            notes.append(f"Line {row.line} is left out as units or types: {_shown(row)}.")
    return notes


def _shown(row: Row) -> str:
    return quoted(" ".join(filter(None, row.cells)))


def _below_titles(rows: list[Row], body: Body) -> list[Row]:
    """Drop titles, and settings such as ``Gain,10``, from the top of a table with no header."""
    first = next((index for index, row in enumerate(rows) if body.is_data_row(row)), 0)
    are_unlike_data = all(map(body.is_unlike, rows[:first]))
    if first and are_unlike_data and 2 * len(rows[first - 1].cells) < body.width:
        return rows[first:]
    # The first block of rows ends at an empty, commented or skipped line.
    breaks = (end for end, (a, b) in enumerate(pairwise(rows), 1) if b.line > a.last_line + 1)
    block_end = next(breaks, 0)
    if 0 < block_end <= len(rows) / 2 and _are_settings(rows[:block_end], rows[block_end:], body):
        return rows[block_end:]
    if rows[-1].width == 1:
        return rows
    return list(dropwhile(lambda row: row.width == 1 and not holds_datum(row.cells[0]), rows))


def _are_settings(rows: list[Row], below: list[Row], body: Body) -> bool:
    """Whether each row is a distinct name with its value, unlike the rows that follow."""
    keys = {row.cells[0] for row in rows if row.width <= 2 and row.cells[0][:1].isalpha()}
    new_keys = set(filter(is_word, keys)) - set(column_of(below, 0))
    # Data of one column, or of a label and a value, would look like settings themselves.
    return (body.width > 2 or body.typed == [0, 1]) and len(new_keys) == len(rows)
