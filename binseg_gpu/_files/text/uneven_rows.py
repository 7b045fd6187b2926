"""Repairs or refuses rows with more or fewer cells than the table has columns."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.spelling import END_REMARK
from binseg_gpu._files.errors_and_notes import FileError, note, quoted
from binseg_gpu._files.text.body import column_of, holds_datum, is_word
from binseg_gpu._files.text.layout import Layout
from binseg_gpu._files.text.rows import WHITESPACE, Row
from binseg_gpu._files.text.separators import NO_SEPARATOR

#: The name of a last column that writers leave out while it is empty.
_REMARKS = re.compile("(?i)(?:comment|remark|note)s?")


def even_rows(
    rows: Iterable[Row], layout: Layout, separator: str
) -> Iterator[list[str | int | None]]:
    """Yield each row's cells, padded or cut to the header's length, and then its line number."""
    width = len(layout.header)
    full = [row for row in layout.sample if row.width == width or len(row.cells) == width]
    is_text = [bool(full) and not any(map(holds_datum, column_of(full, i))) for i in range(width)]
    spans = _column_spans([row for row in full if is_text[-1] or not is_word(row.cells[-1])])
    # The lines that were repaired in each way, for the notes at the end.
    remarked: list[int] = []
    joined: list[int] = []
    short: list[int] = []
    for row in rows:
        cells = row.cells
        if spans and not is_text[-1] and (placed := _placed_before_remark(row, spans)):
            cells = placed
            remarked.append(row.line)
        if len(cells) != width and any(cells) and not (row.is_comment or cells in layout.headings):
            if any(cells[width:]):
                if _ends_in_remark(cells, is_text, is_rare=bool(full)):
                    remarked.append(row.line)
                elif _ends_in_prose(cells, is_text):
                    cells = [*cells[: width - 1], separator.join(cells[width - 1 : row.width])]
                    joined.append(row.line)
                elif row.text and len(marked := _with_marks_attached(cells)) == width:
                    cells = marked
                else:
                    raise FileError(_too_many_cells(row, layout, separator))
            elif placed := _placed(row, spans):
                cells = placed
            elif 1 < len(cells) < width:
                short.append(row.line)
        yield [*(cell or None for cell in cells[:width]), *[None] * (width - len(cells)), row.line]
    if remarked:
        guess = f"The text at the end of line {remarked[0]} is left out as a remark"
        if full:
            note(f"{guess} ({len(remarked)} such lines).")
        else:
            warn(f"{guess}, as on every line. If the first column lacks a name, see --header 0.")
    if joined:
        guess = f"The text at the end of line {joined[0]} is read as one cell"
        note(f"{guess} ({len(joined)} such lines).")
    # Whether a # is a name has been judged by the cells below it, and noted.
    if short and not (full or layout.header[0] == "#" or _REMARKS.fullmatch(layout.header[-1])):
        warn(
            f"The header has {width} names, but line {short[0]} has fewer cells, like the rows "
            f"around it. They are matched from the left, so {quoted(layout.names[-1])} is empty. "
            "If it is another name that has no column, give the columns by number, or see --header."
        )
    elif short:
        is_spaced = separator == WHITESPACE
        advice = " If another is the empty one, see --skip-line, --last-line or --header 0."
        (warn if is_spaced else note)(
            f"Line {short[0]} has fewer than {width} cells, and its last are taken as empty "
            f"({len(short)} such lines).{advice * is_spaced}"
        )


def _ends_in_remark(cells: list[str], is_text: list[bool], *, is_rare: bool) -> bool:
    """Whether the cells past the last column are words, and none was pushed there.

    A separator within a cell would push the last column's number out, or put a word in its place.
    """
    last, beyond = cells[len(is_text) - 1], next(filter(None, cells[len(is_text) :]))
    if re.search(END_REMARK, f"{last} {beyond}"):
        return True
    is_split = not {*cells[: len(is_text)]}.isdisjoint("<>≤≥")
    is_in_place = not (is_word(last) or is_split or _is_shifted(cells, is_text))
    # If every row is too long, a word at its start is more likely a label with no name above it.
    return is_word(beyond) and is_in_place and (is_rare or holds_datum(cells[0]))


def _ends_in_prose(cells: list[str], is_text: list[bool]) -> bool:
    """Whether the last column is text after a number, so that the extra cells belong to it."""
    if is_text[-2:] != [False, True] or _is_shifted(cells, is_text):
        return False
    return not is_word(cells[len(is_text) - 2])


def _with_marks_attached(cells: list[str]) -> list[str]:
    """Where spaces separate, a footnote's mark or a < may stand apart from its number."""
    apart = r"(?<=[0-9])\0(?=[*†‡]+(?![^\0]))|(?<=[<>≤≥])\0(?=[0-9.])"
    return re.sub(apart, "", "\0".join(cells)).split("\0")


def _is_shifted(cells: list[str], is_text: list[bool]) -> bool:
    """Whether a number or a date has landed in a column of text."""
    return any(text and holds_datum(cell) for cell, text in zip(cells, is_text, strict=False))


def _column_spans(rows: list[Row]) -> list[tuple[int, int]]:
    """Where each column lies on a line, if spaces line the rows up and there is a gap between."""
    words = [row.spans for row in rows]
    if not words or any(len(row_spans) != len(rows[0].cells) for row_spans in words):
        return []
    spans = [
        (min(start for start, _ in column), max(end for _, end in column))
        for column in zip(*words, strict=True)
    ]
    return spans if all(a[1] < b[0] for a, b in pairwise(spans)) else []


def _placed(row: Row, columns: list[tuple[int, int]]) -> list[str] | None:
    """Assign a short row's cells to aligned columns, if each cell overlaps exactly one."""
    if not columns or len(row.spans) != len(row.cells):
        return None
    cells = [""] * len(columns)
    for cell, (start, end) in zip(row.cells, row.spans, strict=True):
        under = [i for i, (left, right) in enumerate(columns) if left < end and start < right]
        if len(under) != 1 or cells[under[0]]:
            return None
        cells[under[0]] = cell
    return cells


def _placed_before_remark(row: Row, columns: list[tuple[int, int]]) -> list[str] | None:
    """As `_placed`, for a row with blank cells and a remark to the right of the last column."""
    right = columns[-1][1]
    if len(row.text.rstrip()) <= right and "\t" not in row.text:
        return None
    n_cells = sum(start <= right for start, _ in row.spans)
    if not 0 < n_cells < min(len(columns), len(row.cells)) or row.is_comment:
        return None
    before = row._replace(cells=row.cells[:n_cells], text=row.text.expandtabs()[: right + 1])
    is_data = is_word(row.cells[n_cells]) and any(map(holds_datum, before.cells))
    return _placed(before, columns) if is_data else None


def _too_many_cells(row: Row, layout: Layout, separator: str) -> str:
    separator = "" if separator == NO_SEPARATOR else separator
    remedy = f"To stop above: --last-line {row.line - 1}"
    if row.line == layout.first_line:
        remedy = (
            "If the header lacks a name, add it, or give the columns by number with --header 0 "
            f"and a --skip-line for each line above line {row.line}."
        )
    return (
        f"Line {row.line} has {len(row.cells)} cells, but the table has {len(layout.header)} "
        f"columns: {quoted(separator.join(row.cells))}. Put quotes around a cell that holds "
        f"{separator!r}, or see --separator, --header and --skip-line. {remedy}"
    )
