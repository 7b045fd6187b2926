"""Which of a table's first rows is its header, and which names that gives."""

import difflib
import re
from collections.abc import Sequence
from itertools import pairwise, takewhile
from statistics import median_low

from binseg_gpu._files.cells.spelling import TRUTHS, is_date, is_number, period
from binseg_gpu._files.column_names import fold, is_key_name
from binseg_gpu._files.errors_and_notes import FileError
from binseg_gpu._files.file_format import ReadOptions
from binseg_gpu._files.text.body import (
    Body,
    column_of,
    holds_datum,
    is_word,
    leading_integers,
    unit_share,
)
from binseg_gpu._files.text.rows import HEAD_ROWS, Row

_COMMENT_MARK = re.compile(r"^(?:#+|%+|//)\s*")
_NEAREST_COMMENTS = 3
_PROSE = {"the", "of", "and", "are", "is", "for", "with", "was", "were"}
# Such as "level in mm", but not the names in "time in out" and "id from to".
_LINKED = re.compile(r"(?!.*\b(?:out|to)\b)(?:\S+ ){1,3}(?:in|per|from)(?: \S+){1,3}")


def choose_header(
    rows: list[Row], body: Body, wanted: Sequence[str], options: ReadOptions
) -> Row | None:
    if options.header is not None:
        chosen = next((row for row in rows if row.line == options.header), None)
        if chosen is None and options.header != 0:
            raise FileError(
                f"--header names line {options.header}, which is empty or too far down."
            )
        return chosen
    names = {fold(name) for name in wanted if not (name.isdecimal() and int(name) <= body.width)}
    plain = [row for row in rows if not row.is_comment]
    candidates = [row for row in plain if _has_all(names, row)]
    if not candidates and not body.typed:
        widest = max(plain or rows, key=lambda row: row.width)
        return None if any(cell.lower() in TRUTHS for cell in widest.cells) else widest
    if not candidates and plain and len(names) == len(wanted) and _names_a_key(plain, body):
        return plain[0]
    if not candidates and (header := _over_an_empty_first_column(plain, body)):
        return header
    if not candidates:
        first = next((at for at, row in enumerate(rows) if body.starts_at(row)), len(rows))
        if first < len(rows) - 1 and _names_by_numbers(rows[first:], body):
            return rows[first]
        above = [
            _split_if_named(row, names)
            for row in rows[:first][-HEAD_ROWS:]
            if any(map(str.isalnum, "".join(row.cells)))
        ]
        # In a long comment, some line is bound to have as many words as there are columns.
        candidates = [
            row
            for at, row in enumerate(above, -len(above))
            if not row.is_comment or at >= -_NEAREST_COMMENTS or _has_all(names, row)
            if _could_be_header(row, body)
        ]
        has_full_row = any(row.width >= body.width and not row.is_comment for row in candidates)
        may_be_positions = options.series_in_rows and not has_full_row and first < len(rows) - 1
        if may_be_positions and _is_in_order(body.filled_cells(rows[first])[1:]):
            return rows[first]
    if not candidates:
        return None

    def merit(row: Row) -> tuple[float, ...]:
        cells = [fold(cell) for cell in names_of(row, body) if cell]
        likeness = sum(bool(difflib.get_close_matches(name, cells)) for name in names)
        fit = min(len(cells), body.width), len(cells) <= body.length, not _is_title(row, rows)
        # Of two rows of names the lower is the header. With a word over just one column of
        # numbers, the lower may be a bad first row of data, which must be reported.
        words = body.filled_cells(row)
        is_names = len(words) > 1 and not any(map(holds_datum, words))
        lowness = next(other.line for other in candidates if other.cells == row.cells) * is_names
        is_units = unit_share(row.cells) >= min(0.5, 2 / max(len(cells), 1))
        return likeness, *fit, not is_units, len(set(cells)), lowness

    best = max(candidates, key=merit)
    is_named = bool(names) and merit(best)[0] == len(names)
    return candidates[-1] if body.width == 1 and _is_title(best, rows) and not is_named else best


def _names_a_key(rows: list[Row], body: Body) -> bool:
    """Whether the first row is such as ``id,400,410``, whose numbers are names."""
    key, *others = rows[0].cells
    is_full = rows[0].width == body.width > 2 and all(map(is_number, filter(None, others)))
    below = rows[1:]
    is_over_data = bool(below) and body.starts_at(below[0]) and key not in column_of(below, 0)
    return is_full and is_key_name(key) and is_over_data


def _over_an_empty_first_column(rows: list[Row], body: Body) -> Row | None:
    """Settings look like data if the data leaves the place of their names empty, as in LabVIEW."""
    at = next((at for at, row in enumerate(rows) if not row.cells[0] and body.starts_at(row)), 0)
    if at < 2 or any(row.cells[0] for row in rows[at:]):
        return None
    *above, header = rows[:at]

    def is_names(row: Row) -> bool:
        return sum(map(is_word, row.cells)) == row.width >= max(rows[at].width, 3)

    has_settings = any(body.starts_at(row) and row.width < header.width for row in above)
    has_own_header = any(map(is_names, takewhile(lambda row: not body.starts_at(row), above)))
    return header if has_settings and is_names(header) and not has_own_header else None


def _has_all(names: set[str], row: Row) -> bool:
    return bool(names) and names <= set(map(fold, row.cells))


def _split_if_named(row: Row, names: set[str]) -> Row:
    """NumPy's savetxt leaves spaces between the names, whatever separates the numbers."""
    spaced = row._replace(cells=row.cells[0].split(), text=row.cells[0])
    return spaced if row.is_comment and row.width == 1 and _has_all(names, spaced) else row


def _could_be_header(row: Row, body: Body) -> bool:
    """Whether a row has names over the numbers. Years and other whole numbers can be names."""
    if row.is_comment:
        return _comment_names_columns(row, body)
    cells = body.filled_cells(row)
    names = [cell for cell in cells if not (is_number(cell) or is_date(cell)) or period(cell)]
    mostly_filled = 2 * sum(map(bool, row.cells)) >= body.width and row.width >= min(body.width, 2)
    return bool(names) and len(names) == len(cells) and mostly_filled


def _comment_names_columns(row: Row, body: Body) -> bool:
    """Whether a comment has a name for each column, and does not just happen to be that long."""
    names = names_of(row, body)
    if row.cells[0].startswith(("```", "@")) or not any(map(str.isalpha, "".join(names))):
        return False
    if not row.text:
        # Columns that are empty so far may follow, and a writer may leave their cells out.
        return body.width <= len(names) and (len(names) <= body.length or names[0] == "#")
    is_prose = _PROSE & set(map(str.lower, names)) or _LINKED.fullmatch(" ".join(names))
    if len(names) != body.width or is_prose:
        return False
    words, columns = row.spans[len(row.cells) > len(names) :], body.rows[-1].spans
    if len(columns) < 2 or "  " not in row.text:
        return True
    # Names that are lined up with the columns, but start past the first, are not one for each.
    return not columns[1][0] <= words[0][0] <= words[-1][0] < columns[-1][1]


def names_of(header: Row, body: Body) -> list[str]:
    """A header's cells, without the mark of a comment, and with the words of one name joined."""
    first, *others = header.cells
    if first == "#" and _is_counter_named_hash(header, body):
        return header.cells
    # A per cent sign may also be the start of a name.
    if first[:1] != "%" or header.text or not others:
        first = _COMMENT_MARK.sub("", first)
    names = [first, *others] if first or not header.cells[0] else others
    if header.text and len(names) > body.length:
        text = _COMMENT_MARK.sub("", header.text.strip())
        for gap in (r"\s{2,}|\t", r"\s+(?![(\[])"):
            if len(joined := re.split(gap, text)) == body.width:
                return joined
    return [name.rstrip(",") for name in names] if header.text else names


def _is_counter_named_hash(header: Row, body: Body) -> bool:
    """Whether a lone # heads the first column, or else makes the row a comment."""
    numbers = leading_integers(body.rows)
    steps = [b - a for a, b in pairwise(numbers)]
    # A row may have been deleted.
    counts = bool(steps) and min(steps) == median_low(steps) == 1
    # The rows judged are the later ones, so a count from 1 has not come much further than they.
    is_from_one = bool(numbers) and numbers[-1] <= 1.1 * body.rows[-1].line
    if header.text:
        return (counts or is_from_one) and len(header.cells) == body.width
    if len(header.cells) != body.length + 1 or header.starts_quoted:
        return True
    # Years and bases count up too, and then the second column is not what the next name says.
    second = column_of(body.rows, 1)
    is_key = not all(map(is_number, second)) or _is_in_order(second)
    return (
        counts and (is_from_one or max(steps) == 1) and (is_key or not is_key_name(header.cells[1]))
    )


def _is_title(row: Row, rows: list[Row]) -> bool:
    """Whether a row reads like prose, or stands apart from what follows."""
    stands_apart = all(other.line != row.last_line + 1 for other in rows)
    has_words = len(row.cells[0].split()) > 1 and not re.search(r"[(\[]", row.cells[0])
    is_prose = row.width == 1 and has_words
    return row.is_comment or stands_apart or is_prose or row.cells[0].endswith(":")


def _names_by_numbers(rows: list[Row], body: Body) -> bool:
    """Whether what looks like the first row of data is years, dates or 0, 1, 2 as in pandas."""
    cells = rows[0].cells
    has_index = cells[0] == "" and all(row.cells[0] for row in rows[1:] if not row.is_comment)
    counts = cells[has_index:] == [str(index) for index in range(len(cells) - has_index)]
    if counts and len(cells) > 1 and (has_index or all("." in "".join(r.cells) for r in rows[1:])):
        return True
    top, *others = (_runs_through_time(body.filled_cells(row)) for row in rows[:3])
    return top and not any(others)


def _runs_through_time(cells: list[str]) -> bool:
    periods = [moment for moment in map(period, cells) if moment]
    return len(set(periods)) == len(periods) == len(cells) > 2 and _is_in_order(periods)


def _is_in_order(cells: list[str]) -> bool:
    """Whether the plain numbers among the cells only rise, or only fall."""
    plain = (cell for cell in cells if re.fullmatch(r"-?[0-9]+(?:[.,][0-9]+)?", cell))
    steps = list(pairwise(float(cell.replace(",", ".")) for cell in plain))
    return all(a < b for a, b in steps) or all(a > b for a, b in steps)
