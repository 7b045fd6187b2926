"""Chooses the header among a table's first rows, and extracts the columns' names from it."""

import difflib
import re
from itertools import pairwise, takewhile
from statistics import median_low

from binseg_gpu._files.cells.spelling import is_boolean, is_censored, is_datum, is_number, period
from binseg_gpu._files.column_names import fold, is_key_name
from binseg_gpu._files.errors_and_notes import FileError
from binseg_gpu._files.file_format import ReadOptions
from binseg_gpu._files.text.body import (
    Body,
    column_of,
    find_labview_header,
    holds_datum,
    is_word,
    leading_integers,
    unit_fraction,
)
from binseg_gpu._files.text.rows import HEAD_ROWS, Row

_COMMENT_MARK = re.compile(r"^(?:#+|%+|//)\s*")
# The last word before the names, as in "~A", "#Fields:", "VARIABLES =" and "#! FIELDS".
_MARKER = re.compile(r"(?i)~\w*|[-!*/:;=>@|~]+|.+=|(?:fields|columns|curves|names|variables):?")
_NEAREST_COMMENTS = 3
_PROSE_WORDS = {"the", "of", "and", "are", "is", "for", "with", "was", "were"}
# Such as "level in mm", but not the names in "time in out" and "id from to".
_PHRASE = re.compile(r"(?!.*\b(?:out|to)\b)(?:\S+ ){1,3}(?:in|per|from)(?: \S+){1,3}")


def choose_header(rows: list[Row], body: Body, options: ReadOptions) -> Row | None:
    """The header, if there is one. A row with all the wanted names beats any guess."""
    if options.header is not None:
        chosen = next((row for row in rows if row.line == options.header), None)
        if chosen is None and options.header != 0:
            raise FileError(
                f"--header names line {options.header}, which is empty or too far down."
            )
        return chosen
    wanted = options.wanted
    names = {fold(name) for name in wanted if not (name.isdecimal() and int(name) <= body.width)}
    uncommented = [row for row in rows if not row.is_comment]
    candidates = [row for row in uncommented if _has_all(names, row)]
    if not candidates:
        if not body.typed:
            # Without numbers or dates, only booleans can show that the widest row is data.
            widest = max(uncommented or rows, key=lambda row: row.width)
            return None if any(map(is_boolean, widest.cells)) else widest
        if uncommented and len(names) == len(wanted) and _names_a_key(uncommented, body):
            return uncommented[0]
        if header := _header_below_settings(uncommented, body):
            return header
        first = next((index for index, row in enumerate(rows) if body.is_data_row(row)), len(rows))
        if first < len(rows) - 1 and _names_by_numbers(rows[first:], body):
            return rows[first]
        candidates = _possible_headers(rows[:first], body, names)
        has_full_row = any(row.width >= body.width and not row.is_comment for row in candidates)
        may_be_positions = options.series_in_rows and not has_full_row and first < len(rows) - 1
        if may_be_positions and _is_in_order(body.filled_cells(rows[first])[1:]):
            return rows[first]
    return _best_header(candidates, rows, body, names) if candidates else None


def _possible_headers(above_data: list[Row], body: Body, names: set[str]) -> list[Row]:
    rows = [
        _split_if_named(row, names)
        for row in above_data[-HEAD_ROWS:]
        if any(map(str.isalnum, "".join(row.cells)))
    ]
    # In a long comment, some line is bound to have as many words as there are columns.
    return [
        row
        for index, row in enumerate(rows, -len(rows))
        if not row.is_comment or index >= -_NEAREST_COMMENTS or _has_all(names, row)
        if _could_be_header(row, body)
    ]


def _best_header(candidates: list[Row], rows: list[Row], body: Body, names: set[str]) -> Row:
    """Prefer the user's ``names``, then the data's width, then a row that is no title or units."""

    def score(row: Row) -> tuple[float, ...]:
        cells = [fold(cell) for cell in names_of(row, body) if cell]
        n_matches = sum(bool(difflib.get_close_matches(name, cells)) for name in names)
        fit = min(len(cells), body.width), len(cells) <= body.length, not _is_title(row, rows)
        # Of two rows of names the lower wins, but not over a single column of numbers. There it
        # may be a bad first row of data, which must be reported.
        words = body.filled_cells(row)
        is_names = len(words) > 1 and not any(holds_datum(w) or is_censored(w) for w in words)
        tie_break = next(other.line for other in candidates if other.cells == row.cells) * is_names
        is_units = unit_fraction(row.cells) >= min(0.5, 2 / max(len(cells), 1))
        return n_matches, *fit, names <= {*cells}, not is_units, len(set(cells)), tie_break

    best = max(candidates, key=score)
    is_named = bool(names) and score(best)[0] == len(names)
    return candidates[-1] if body.width == 1 and _is_title(best, rows) and not is_named else best


def _names_a_key(rows: list[Row], body: Body) -> bool:
    """Whether the first row is like ``id,400,410``: a key's name, then numbers as names."""
    key, *others = rows[0].cells
    is_full = rows[0].width == body.width > 2 and all(map(is_number, filter(None, others)))
    below = rows[1:]
    is_over_data = bool(below) and body.is_data_row(below[0]) and key not in column_of(below, 0)
    return is_full and is_key_name(key) and is_over_data


def _header_below_settings(rows: list[Row], body: Body) -> Row | None:
    """LabVIEW's header, if the data fit it and the rows above are settings and not a table."""
    index = find_labview_header(rows)
    if index is None:
        return None
    above, header, data = rows[:index], rows[index], rows[index + 1 :]

    def is_names(row: Row) -> bool:
        return sum(map(is_word, row.cells)) == row.width >= max(data[0].width, 3)

    fits = is_names(header) and body.is_data_row(data[0]) and not any(row.cells[0] for row in data)
    has_settings = any(body.is_data_row(row) and row.width < header.width for row in above)
    is_table_above = any(map(is_names, takewhile(lambda row: not body.is_data_row(row), above)))
    return header if fits and has_settings and not is_table_above else None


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
    names = [cell for cell in cells if not is_datum(cell) or period(cell)]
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
    is_prose = _PROSE_WORDS & set(map(str.lower, names)) or _PHRASE.fullmatch(" ".join(names))
    if len(names) != body.width or is_prose:
        return False
    words, columns = row.spans[len(row.cells) > len(names) :], body.rows[-1].spans
    if len(columns) < 2 or "  " not in row.text:
        return True
    # Names that are lined up with the columns, but start past the first, are not one for each.
    return not columns[1][0] <= words[0][0] <= words[-1][0] < columns[-1][1]


def names_of(header: Row, body: Body) -> list[str]:
    """A header's cells, without any marker before them, and with the words of one name joined."""
    first, *others = header.cells
    if first == "#" and _is_counter_named_hash(header, body):
        return header.cells
    # A per cent sign may also be the start of a name.
    if first[:1] != "%" or header.text or not others:
        first = _COMMENT_MARK.sub("", first)
    names = [first, *others] if first or not header.cells[0] else others
    n_extra = len(names) - (body.width if header.text else body.length)
    if n_extra > 0 and _is_marker(names[n_extra - 1], names[n_extra:], header):
        names = names[n_extra:]
    if header.text and len(names) > body.length:
        text = _COMMENT_MARK.sub("", header.text.strip())
        for gap in (r"\s{2,}|\t", r"\s+(?![(\[])"):
            if len(joined := re.split(gap, text)) == body.width:
                return joined
    return [name.rstrip(",") for name in names] if header.text else names


def _is_marker(word: str, names: list[str], header: Row) -> bool:
    """Whether ``word`` only announces the ``names``. One like ``Time:`` may be a name itself."""
    is_heading = header.is_comment and word.endswith(":") and not is_key_name(word.rstrip(":"))
    return bool(_MARKER.fullmatch(word) or is_heading) and not any(n.endswith(":") for n in names)


def _is_counter_named_hash(header: Row, body: Body) -> bool:
    """Whether a lone # names a first column of row numbers, rather than starting a comment."""
    numbers = leading_integers(body.rows)
    differences = [b - a for a, b in pairwise(numbers)]
    # A row may have been deleted.
    counts = bool(differences) and min(differences) == median_low(differences) == 1
    # The body is the sample's later half, so a count from 1 is close to its line numbers.
    is_from_one = bool(numbers) and numbers[-1] <= 1.1 * body.rows[-1].line
    if header.text:
        return (counts or is_from_one) and len(header.cells) == body.width
    if len(header.cells) != body.length + 1 or header.starts_quoted:
        return True
    # Years count up too. If the name after # is like year, the second column must fit it.
    second = column_of(body.rows, 1)
    is_key = not all(map(is_number, second)) or _is_in_order(second)
    is_row_number = counts and (is_from_one or max(differences) == 1)
    return is_row_number and (is_key or not is_key_name(header.cells[1]))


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
    """Whether the cells are three or more distinct years or dates, in order."""
    periods = [moment for moment in map(period, cells) if moment]
    return len(set(periods)) == len(periods) == len(cells) > 2 and _is_in_order(periods)


def _is_in_order(cells: list[str]) -> bool:
    """Whether the plain numbers among the cells only rise, or only fall."""
    numbers = (cell for cell in cells if re.fullmatch(r"-?[0-9]+(?:[.,][0-9]+)?", cell))
    pairs = list(pairwise(float(cell.replace(",", ".")) for cell in numbers))
    return all(a < b for a, b in pairs) or all(a > b for a, b in pairs)
