"""Where the header and the data are among the first rows of a text file or a sheet."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from binseg_gpu._files.cells.spelling import TRUTHS, is_date, is_missing, is_number
from binseg_gpu._files.column_names import fold, name_columns
from binseg_gpu._files.errors_and_notes import FileError, quoted
from binseg_gpu._files.file_format import ReadOptions
from binseg_gpu._files.size_limits import check_width
from binseg_gpu._files.text.rows import HEAD_ROWS, Row
from binseg_gpu._files.text.stray_rows import REMARK

_NO_LABEL = re.compile(r"|-|\[.*\]|\(.*\)|(?i:units?)")
_UNIT = re.compile(
    r"[\[(].*[\])]|(?i:yyyy.*|dd.mm.*|mm.dd.*|hh:mm.*|UTC)|-|%|‰|°.?"
    r"|deg ?[CF]?|units?|counts?|ppm|ppb|dB|rpm|psi|bp|min|sec|h|EUR|USD"
    r"|[pnuµμmcdhkMG]?(?:m|s|g|A|V|W|Wh|Hz|Pa|K|N|J|[lL]|mol|bar|Ω)[23²³]?(?:/[^\W\d]{1,4}[23²³]?)?"
)


@dataclass(frozen=True)
class Layout:
    """``sample`` holds the first rows of data, and ``remarks`` what the user should be told."""

    header: list[str]
    first_line: int
    sample: list[Row]
    remarks: list[str]

    @property
    def names(self) -> list[str]:
        return name_columns(self.header)

    def sampled(self, index: int) -> list[str]:
        """The sample's cells in one column, without the gaps."""
        return _column(self.sample, index)

    @property
    def numeric(self) -> list[str]:
        """The columns whose cells are mostly numbers, or so far only stand-ins such as NaN."""
        return [name for index, name in enumerate(self.names) if self._is_numeric(index)]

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
    plain = [row for row in rows if not _is_remark(row)] or rows
    lower = plain[len(plain) // 2 :]
    width = Counter(_width(row) for row in reversed(lower)).most_common(1)[0][0]
    typed = [index for index in range(width) if _is_typed(_column(lower, index))]

    header = _choose_header(rows, typed, width, wanted, options.header)
    below = [row for row in plain if header is None or row.line > header.line]
    units = None
    if header is None:
        below = below if options.header == 0 else _below_titles(below)
    elif len(below) > 1 and _is_units(below[0], typed):
        units = below.pop(0)
    if not below:
        raise FileError("The file has a header but no rows of data.")
    cells = (
        [""] * max(map(_width, below)) if header is None else _header_cells(header, below, width)
    )
    remarks = [] if options.header is not None else _about_the_top(header, below[0], plain, typed)
    for row in head:
        if header and header.line < row.line < below[0].line and row.line not in options.skip_lines:
            if any(row.cells):
                kind = "a row of units" if row is units else "a comment"
                remarks.append(f"Line {row.line} is left out as {kind}.")
            elif width == 1:
                remarks.append(f"Line {row.line} is left out as empty.")
    return Layout(cells, below[0].line, below, remarks)


def _about_the_top(header: Row | None, first: Row, rows: list[Row], typed: list[int]) -> list[str]:
    """What was decided about the header, where a reader of the file might decide otherwise."""
    remarks, top = [], header or first
    if header is None:
        remarks.append(f"No header is found, so line {first.line} is data; see --header.")
    elif any(re.search(r"^[-+]?\d|\d[.,]\d", cell) for cell in _typed_cells(header, typed)):
        remarks.append(f"Line {header.line} is taken for the header; see --header.")
    if rows[0].line < top.line:
        remarks.append(
            f"The table starts on line {top.line}. What is above it, from "
            f"{quoted(' '.join(rows[0].cells).strip())} on, is left out; see --header."
        )
    return remarks


def _is_remark(row: Row) -> bool:
    return bool(re.match(REMARK, row.cells[0]))


def _width(row: Row) -> int:
    """The number of cells up to the last that holds anything."""
    return max((index + 1 for index, cell in enumerate(row.cells) if cell), default=0)


def _column(rows: Sequence[Row], index: int) -> list[str]:
    cells = (row.cells[index] for row in rows if index < len(row.cells))
    return [cell for cell in cells if not is_missing(cell)]


def _is_datum(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _is_typed(cells: list[str]) -> bool:
    return bool(cells) and sum(map(_is_datum, cells)) >= len(cells) / 2


def _typed_cells(row: Row, typed: list[int]) -> list[str]:
    return [row.cells[index] if index < len(row.cells) else "" for index in typed]


def _is_data(row: Row, typed: list[int]) -> bool:
    """Whether a row has numbers or dates, and no words, where the rows further down do."""
    cells = [cell for cell in _typed_cells(row, typed) if not is_missing(cell)]
    return bool(cells) and all(map(_is_datum, cells)) and not _is_remark(row)


def _choose_header(
    rows: list[Row], typed: list[int], width: int, wanted: Sequence[str], line: int | None
) -> Row | None:
    if line is not None:
        chosen = next((row for row in rows if row.line == line), None)
        if chosen is None and line != 0:
            raise FileError(f"--header names line {line}, which is empty or too far down.")
        return chosen
    names = {fold(name) for name in wanted if not (name.isdecimal() and int(name) <= width)}
    for row in rows:
        if names and names <= {fold(cell) for cell in row.cells} and not _is_remark(row):
            return row
    if not typed:
        widest = max(rows, key=_width)
        return None if any(cell.lower() in TRUTHS for cell in widest.cells) else widest
    first_data = next((at for at, row in enumerate(rows) if _is_data(row, typed)), len(rows))
    candidates = [row for row in rows[:first_data] if _could_be_header(row, typed, width)]
    candidates = candidates[-HEAD_ROWS:]
    if not candidates:
        return rows[0] if _numbers_the_columns(rows) else None

    def merit(row: Row) -> tuple[int, ...]:
        cells = [fold(cell) for cell in row.cells if cell]
        likeness = sum(bool(difflib.get_close_matches(name, cells)) for name in names)
        # Of two rows of names the lower is the header. With a word over just one column of
        # numbers, the lower may be a bad first row of data, which must be reported.
        words = [cell for cell in _typed_cells(row, typed) if not is_missing(cell)]
        is_names = len(words) > 1 and not any(map(_is_datum, words)) and not _is_units(row, typed)
        lowness = next(other.line for other in rows if other.cells == row.cells) * is_names
        fit = min(len(cells), width), _width(row) <= width, not _is_title(row, rows)
        return likeness, *fit, lowness

    best = max(candidates, key=merit)
    return candidates[-1] if width == 1 and _is_title(best, rows) else best


def _could_be_header(row: Row, typed: list[int], width: int) -> bool:
    """Whether a row has names over the numbers. Years and other whole numbers can be names."""
    if _is_remark(row):
        return width in (len(row.cells), len(_uncommented(row.cells))) and not row.cells[
            0
        ].startswith("```")
    cells = [cell for cell in _typed_cells(row, typed) if not is_missing(cell)]
    names = [cell for cell in cells if not _is_datum(cell)]
    years = [cell for cell in cells if re.fullmatch("(19|20)[0-9]{2}", cell)]
    mostly_filled = 2 * sum(map(bool, row.cells)) >= width and _width(row) >= min(width, 2)
    return bool(names) and len(names) + len(years) == len(cells) and mostly_filled


def _is_title(row: Row, rows: list[Row]) -> bool:
    """Whether a row reads like prose, or stands apart from what follows."""
    stands_apart = all(other.line != row.last_line + 1 for other in rows)
    is_prose = _width(row) == 1 and " " in row.cells[0] and not re.search(r"[(\[]", row.cells[0])
    return _is_remark(row) or stands_apart or is_prose or row.cells[0].endswith(":")


def _numbers_the_columns(rows: list[Row]) -> bool:
    """Whether the first row is 0, 1, 2 and so on above fractions, as pandas names columns."""
    cells = rows[0].cells
    has_index = cells[0] == ""
    counts = cells[has_index:] == [str(index) for index in range(len(cells) - has_index)]
    fractions = all("." in "".join(row.cells) for row in rows[1:])
    return counts and len(cells) > 1 and len(rows) > 1 and (has_index or fractions)


def _below_titles(rows: list[Row]) -> list[Row]:
    """Drop lone words from the top of a table of several columns that has no header."""
    for at, row in enumerate(rows):
        if _width(row) > 1 or _is_datum(row.cells[0]) or _width(rows[-1]) == 1:
            return rows[at:]
    return rows


def _uncommented(cells: list[str]) -> list[str]:
    first = cells[0].lstrip("# ")
    return [first, *cells[1:]] if first else cells[1:]


def _header_cells(header: Row, below: list[Row], width: int) -> list[str]:
    cells = header.cells
    if cells[0].startswith("#") and (_is_remark(header) or len(cells[0]) > 1):
        cells = _uncommented(cells) if len(_uncommented(cells)) >= width else cells
    row_numbers = [row.cells[0] for row in below] == [str(n + 1) for n in range(len(below))]
    if len(cells) == width - 1 and width > 2 and row_numbers:
        # R's write.table gives its column of row numbers no name.
        return ["", *cells]
    last_used = max(_width(row) for row in [Row(0, 0, cells), *below])
    return cells[:last_used]


def _is_units(row: Row, typed: list[int]) -> bool:
    """Whether a row has only units. A label such as m, or a lone dash, may well be data."""
    labels = [cell for index, cell in enumerate(row.cells) if index not in typed]
    if row.cells == ["-"] or not all(map(_NO_LABEL.fullmatch, labels)):
        return False
    return all(not cell or _UNIT.fullmatch(cell) for cell in _typed_cells(row, typed))
