"""Where the header and the data are among the first rows of a text file or a sheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.spelling import is_number
from binseg_gpu._files.column_names import name_columns
from binseg_gpu._files.errors_and_notes import FileError, like_others, quoted
from binseg_gpu._files.file_format import ReadOptions
from binseg_gpu._files.size_limits import check_width
from binseg_gpu._files.text.body import Body, column_of, holds_datum, is_word, leading_integers
from binseg_gpu._files.text.header import choose_header, names_of
from binseg_gpu._files.text.rows import HEAD_ROWS, Row

_MOST_HEADINGS = 5


@dataclass(frozen=True)
class Layout:
    """``sample`` holds the first rows of data, and ``remarks`` what the user should be told.

    ``headings`` are the header and the rows about it, which a log or joined files may repeat.
    """

    header: list[str]
    first_line: int
    sample: list[Row]
    remarks: list[str]
    headings: list[list[str]]
    header_line: int | None
    is_header_a_comment: bool

    @property
    def names(self) -> list[str]:
        return name_columns(self.header)

    def sampled(self, index: int) -> list[str]:
        """The sample's cells in one column, without the gaps."""
        return column_of(self.sample, index)

    @property
    def numeric(self) -> list[str]:
        """The columns whose cells are mostly numbers, or so far only stand-ins such as NaN."""
        return [name for index, name in enumerate(self.names) if self._is_numeric(index)]

    def sparse(self) -> list[str]:
        """The columns that hold nothing so far, or numbers and one word that may mark a gap."""
        columns = zip(self.names, map(set, map(self.sampled, range(len(self.names)))), strict=True)
        return [
            name
            for name, cells in columns
            if not cells or 0 < sum(map(is_number, cells)) == len(cells) - 1
        ]

    def warn_of_shifted_names(self, values: Sequence[str]) -> None:
        """A comment that only looks like a header puts the values' name over the positions."""
        if self.is_header_a_comment and len(self.names) > 1 and self.names[0] in values:
            numbers = leading_integers(self.sample)
            steps = {b - a for a, b in pairwise(numbers)}
            if len(numbers) > 3 and min(steps) > 0 and len(steps) < 3:
                warn(
                    f"Column {quoted(self.names[0])} counts up as positions do, and has its name "
                    f"from the comment on line {self.header_line}. If that is no header, pass "
                    "--header 0 and give the columns by number."
                )

    def _is_numeric(self, index: int) -> bool:
        if cells := self.sampled(index):
            return sum(map(is_number, cells)) >= len(cells) / 2
        return len(self.sample) > HEAD_ROWS / 2 and any(
            cell.lower() in ("na", "nan") for cell in self.sample[-1].cells[index : index + 1]
        )


def find_layout(head: Sequence[Row], wanted: Sequence[str], options: ReadOptions) -> Layout:
    """Lay out the first rows. ``wanted`` are the column names that the user gave."""
    rows = [row for row in head if any(row.cells) and row.line not in options.skip_lines]
    if not rows:
        raise FileError("The file is empty.")
    check_width(max(len(row.cells) for row in rows))
    plain = [row for row in rows if not row.is_comment] or rows
    # Titles may outnumber the rows of data, so a header that the user names sets them aside.
    table = [row for row in plain if row.line >= (options.header or 1)] or plain
    body = Body(table[len(table) // 2 :], options)
    header = choose_header(rows, body, wanted, options)
    if header is None:
        below = plain if options.header == 0 else _below_titles(plain, body)
    else:
        below = [row for row in plain if row.line > header.line]
        n_rows = len(below)
        while len(below) > 1 and body.is_described_by(below[0], follows_units=len(below) < n_rows):
            below.pop(0)
    if not below:
        raise FileError("The file has a header but no rows of data.")
    remarks = [] if options.header is not None else _about_the_top(header, below[0], plain, body)
    gap = [row for row in head if header and header.line < row.line < below[0].line]
    remarks += _about_the_gap([row for row in gap if row.line not in options.skip_lines], body)
    names = [] if header is None else names_of(header, body)
    if header and _has_row_numbers(below, names, body):
        names = ["", *names]
        if not (below[0].starts_quoted or body.width - 1 in body.typed):
            warn(
                "Each row has one cell more than the header, and its first is taken for a row "
                "number, as R writes them. If its last is a remark instead, pass --header 0 "
                f"--skip-line {header.line}, and give the columns by number."
            )
    widest = max(row.width for row in [Row(0, 0, names), *below])
    sample = [row._replace(cells=body.without_codes(row.cells)) for row in below]
    above = [row.cells for row in plain if header and row.line < below[0].line][-_MOST_HEADINGS:]
    headings = [cells for cells in [names, *above] if any(map(str.isalpha, "".join(cells)))]
    names, line = names[:widest] or [""] * widest, header.line if header else None
    is_comment = bool(header and header.is_comment and header.text) and names[0] != "#"
    return Layout(names, below[0].line, sample, remarks, headings, line, is_comment)


def _has_row_numbers(rows: list[Row], names: list[str], body: Body) -> bool:
    """Whether the rows are counted in a column with no name, as by R's write.table."""
    counts_from_one = [row.cells[0] for row in rows] == [str(n + 1) for n in range(len(rows))]
    has_one_more = all(len(row.cells) == len(names) + 1 == body.width for row in rows)
    return len(names) > 1 and counts_from_one and has_one_more


def _about_the_top(header: Row | None, first: Row, rows: list[Row], body: Body) -> list[str]:
    """What was decided about the header, where a reader of the file might decide otherwise."""
    remarks, top = [], header or first
    if header is None:
        remarks.append(f"No header is found, so line {first.line} is data; see --header.")
    elif header.cells[0] == "#" and not header.text and len(header.cells) == body.length + 1:
        role = "names the first column" if names_of(header, body)[0] == "#" else "names no column"
        remarks.append(
            f"The header has a cell more than the rows, and its # {role}. "
            "If that is wrong, give the columns by number."
        )
    elif (header.is_comment and (header.text or re.match(r"\W+ ", header.cells[0]))) or any(
        re.search(r"^[-+]?\d|\d[.,]\d", cell) for cell in body.typed_cells(header)
    ):
        remarks.append(f"Line {header.line} is taken for the header; see --header.")
    if rows[0].line < top.line:
        remarks.append(
            f"The table starts on line {top.line}. What is above it, from {_shown(rows[0])} on, "
            "is left out; see --header."
        )
    return remarks


def _about_the_gap(rows: list[Row], body: Body) -> list[str]:
    """What lies between the header and the data."""
    comments = [row for row in rows if any(row.cells) and row.is_comment]
    more = like_others(len(comments))
    remarks = [f"Line {row.line} is left out as a comment{more}." for row in comments[:1]]
    for row in rows:
        if not any(row.cells) and body.width == 1:
            remarks.append(f"Line {row.line} is left out as empty.")
        elif any(row.cells) and not row.is_comment:
            remarks.append(f"Line {row.line} is left out as units or types: {_shown(row)}.")
    return remarks


def _shown(row: Row) -> str:
    return quoted(" ".join(filter(None, row.cells)))


def _below_titles(rows: list[Row], body: Body) -> list[Row]:
    """Drop lone words and settings from the top of a table of several columns with no header."""
    first = next((at for at, row in enumerate(rows) if body.starts_at(row)), 0)
    are_settings = all(map(body.is_unlike, rows[:first]))
    if first and are_settings and 2 * len(rows[first - 1].cells) < body.width:
        return rows[first:]
    apart = next((at for at, (a, b) in enumerate(pairwise(rows), 1) if b.line > a.last_line + 1), 0)
    if 0 < apart <= len(rows) / 2 and _are_settings(rows[:apart], rows[apart:], body):
        return rows[apart:]
    for at, row in enumerate(rows):
        if row.width > 1 or holds_datum(row.cells[0]) or rows[-1].width == 1:
            return rows[at:]
    return rows


def _are_settings(rows: list[Row], below: list[Row], body: Body) -> bool:
    """Whether each row is a name of its own with a value, unlike the rows that follow."""
    keys = {row.cells[0] for row in rows if row.width <= 2 and row.cells[0][:1].isalpha()}
    keys = set(filter(is_word, keys))
    is_unlike = body.width > 2 or body.typed == [0, 1]
    return is_unlike and len(keys - set(column_of(below, 0))) == len(rows)
