"""Drops the rows among and below the data that are not data, such as comments and totals."""

import math
import re
from collections.abc import Sequence
from itertools import zip_longest

import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.spelling import is_date
from binseg_gpu._files.column_names import LINE
from binseg_gpu._files.errors_and_notes import and_n_more, note, quoted
from binseg_gpu._files.text.layout import Layout
from binseg_gpu._files.text.rows import REMARK

_TOTAL = (
    r"(?i)^(?:(?:grand |overall )?totals?|sum|summe|gesamt(?:ergebnis)?|totale|totaal|somme"
    r"|average|mean|итого|合计|合計|합계):?$"
)
_STATISTIC = (
    r"(?i)^(?:sub-?total|min(?:imum)?|max(?:imum)?|median|avg|count|sd|std?\.? ?(?:dev)?):?$"
)
_MAX_FOOTER_ROWS = 20
_COMMENTED_HEADER = re.compile(rb"(#+!? *[^\s#,;|]+[ \t,;|]).*")


def drop_stray_rows(
    cells: pl.DataFrame, layout: Layout, skip_lines: frozenset[int], by: Sequence[str]
) -> pl.DataFrame:
    """Drop empty rows, comments, repeated headers, footnotes, totals and the lines named.

    ``cells`` has a column for each name in the header, and then ``LINE``.
    """
    if named := [line for line in skip_lines if line < 2**63]:
        cells = cells.filter(~pl.col(LINE).cast(pl.Int64).is_in(named))
    # A row with a number in it is not empty, which spares clean files the search.
    numbers = [column for column in cells.get_columns()[:-1] if column.dtype.is_numeric()]
    first = cells.to_series(0)
    has_hash = first.dtype == pl.String and first.str.starts_with("#").any()
    if has_hash or all(column.has_nulls() for column in numbers):
        suspects = cells if has_hash or not numbers else cells.filter(numbers[0].is_null())
        cells = _without_footnotes(_without_filler(cells, suspects, layout))
    if has_hash and len(layout.header) > 1:
        # A few rows like #a,1 among others may have been commented out.
        lines = cells.filter(pl.first().str.starts_with("#"))[LINE]
        if 0 < len(lines) < len(cells):
            note(f"Line {lines[0]} starts with # but is read as data; see --skip-line.")
    return _without_total(cells, by)


def note_unlabelled_total(values: pl.Series) -> None:
    """Point out a last value that is the sum of the others."""
    last = values[-1] if len(values) > 4 and values.dtype.is_numeric() else None
    if last and math.isclose(2 * float(last), values.cast(pl.Float64).sum(), rel_tol=1e-9):
        note(
            f"The last value of {quoted(values.name)} is the sum of the others. "
            "If it is a total, see --skip-line."
        )


def _without_filler(cells: pl.DataFrame, suspects: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """Drop those of the ``suspects`` that are empty, comments or repeats of the header."""
    width = len(layout.header)
    text = [pl.nth(index).cast(pl.String).str.strip_chars().fill_null("") for index in range(width)]

    def equals(row: list[str]) -> pl.Expr:
        return pl.all_horizontal(a == b for a, b in zip_longest(text, row[:width], fillvalue=""))

    is_header = pl.any_horizontal(False, *map(equals, layout.headings))
    tests = {"empty": equals([]), "remark": text[0].str.contains(REMARK), "header": is_header}
    flags = suspects.lazy().select(LINE, **tests).collect()
    filler = flags.filter(pl.any_horizontal("empty", "remark", "header"))[LINE]
    kept = cells.filter(~pl.col(LINE).is_in(filler.implode())) if len(filler) else cells
    reasons = {"remark": "a comment", "header": "a repeat of the header"}
    if width == 1:
        # With one column, an empty line could also be a missing value.
        reasons["empty"] = "empty"
    inner = flags.filter(pl.col(LINE) < (kept[LINE].max() or 0))
    for flag, reason in reasons.items():
        if len(lines := inner.filter(flag)[LINE]):
            note(f"Line {lines[0]} is left out as {reason}{and_n_more(len(lines))}.")
    if width > 1:
        _warn_of_second_table(kept, inner.filter("header")[LINE])
    return kept


def warn_of_other_header(content: bytes, header_start: int) -> None:
    """Warn of a later comment that starts like the commented header, but has other names."""
    if header := _COMMENTED_HEADER.match(content, header_start):
        for other in re.compile(rb"\n%b.*" % re.escape(header[1])).finditer(content, header.end()):
            if other[0].split() != header[0].split():
                above = content.count(b"\n", 0, other.end())
                warn(
                    f"Line {above + 1} looks like the header of another table, whose rows would be "
                    f"read as this one's. To read just the first, pass --last-line {above}."
                )
                return


def _warn_of_second_table(cells: pl.DataFrame, header_lines: pl.Series) -> None:
    """A header that comes again under a title of its own starts another table."""
    index = int(cells[LINE].search_sorted(header_lines[0])) - 1 if len(header_lines) else 0
    if index > 0 and (title := _prose(cells.row(index)[:-1])):
        warn(
            f"Line {cells[LINE][index]}, {quoted(title)}, looks like the title of another table. "
            f"To read just the first, pass --last-line {cells[LINE][index - 1]}."
        )


def _prose(row: Sequence[object]) -> str | None:
    """A row's only cell, if that has words."""
    filled = [str(cell).strip() for cell in row if cell not in (None, "")]
    return filled[0] if len(filled) == 1 and sum(map(str.isalpha, filled[0])) > 3 else None


def _without_footnotes(cells: pl.DataFrame) -> pl.DataFrame:
    """Drop the last rows if an empty row sets them apart and each holds one cell of prose."""
    tail = cells.tail(_MAX_FOOTER_ROWS + 1).rows()
    for index in range(len(tail) - 1, 0, -1):
        *row, line = tail[index]
        prose = _prose(row)
        if not prose or (len(row) == 1 and " " not in prose):
            break
        if line > tail[index - 1][-1] + 1:
            note(f"The text from line {line} on is left out as a footnote.")
            return cells.head(index - len(tail))
    return cells


def _without_total(cells: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    for column in (column for column in cells if column.dtype == pl.String and len(cells) > 1):
        # Among labels, Max is a name, and a Total that several rows share is a group.
        is_time = column.name not in by and is_date(column[0] or "")
        last = (column[-1] or "").strip()
        if not (re.match(_TOTAL, last) or (is_time and re.match(_STATISTIC, last))):
            continue
        lines = cells[LINE].filter(column == column[-1])
        if is_time or len(lines) == 1:
            more = and_n_more(len(lines))
            note(f"Line {lines[0]}, {quoted(column[-1])}, is left out as a total{more}.")
            return _without_total(cells.filter(column.ne_missing(column[-1])), by)
    return cells
