"""Which character separates the cells of a text file."""

import re
from statistics import median_high

from binseg_gpu._files.cells.spelling import decimal_marks, is_date, is_number
from binseg_gpu._files.text.rows import HEAD_ROWS, WHITESPACE, UnclosedQuoteError, first_rows

#: The separator of a file with one column: a character that text does not use.
NO_SEPARATOR = "\x1f"

# On a tie the earlier wins: a comma also turns up inside numbers, and a space inside anything.
_CANDIDATES = ("\t", ";", "|", ",", WHITESPACE)
_LINES_JUDGED = 40
# Signs that the spaces in a line only pad the cells of another separator.
_PUNCTUATED = re.compile("[;|]|[^0-9],|,[^0-9]|,[0-9]+[.,]")


def declared_separator(head: bytes) -> str | None:
    """The separator in a first line such as ``sep=;``, which is written for Excel."""
    declaration = re.match(rb'"?sep=([ -~\t])"?\r?\n', head, re.IGNORECASE)
    return declaration[1].decode() if declaration else None


def detect_separator(head: bytes, decimal: str | None) -> str:
    """The separator that sets the most numbers and dates free, in rows of one length."""
    lines = [line.strip() for line in head.decode(errors="replace").split("\n")]
    if _is_one_column([line for line in lines if line and line[0] != "#"][:HEAD_ROWS], decimal):
        return NO_SEPARATOR
    merits = {separator: _merit(head, separator) for separator in _CANDIDATES}
    best = max(merits, key=merits.__getitem__)
    return best if any(merits[best]) else NO_SEPARATOR


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Whether the lines are single numbers. 1,5 could be two, unless a header or the user says."""
    lower = lines[len(lines) // 2 :]
    numbers = [line for line in lower if is_number(line)]
    if not numbers or len(numbers) < 0.8 * len(lower):
        return False
    marks = {mark for mark in ", " if any(mark in line for line in numbers)}
    if decimal is not None and all(decimal in decimal_marks(line) for line in numbers):
        marks.discard(decimal)
    first_number = next(at for at, line in enumerate(lines) if is_number(line))
    if first_number == 0:
        return not marks or (decimal is not None and marks == {","})
    header = re.sub('"[^"]*"', "", lines[first_number - 1])
    return not any(mark in header for mark in marks)


def _merit(head: bytes, separator: str) -> tuple[float, float]:
    """Data cells per row, then the share of rows that agree in length."""
    if separator != WHITESPACE and separator.encode() not in head:
        return 0, 0
    rows = []
    try:
        for row in first_rows(head, separator):
            if any(row.cells) and not row.cells[0].startswith("# "):
                rows.append(row.cells)
    except UnclosedQuoteError:
        pass  # The rows before it still count, and the real reading reports it.
    # Under a header of one word, the space in such as "5 kg" separates nothing.
    has_one_name = len(rows) > 1 and len(rows[0]) == 1 and any(map(is_number, rows[1]))
    if separator == WHITESPACE and has_one_name:
        return 0, 0
    rows = rows[len(rows) // 2 :][-_LINES_JUDGED:]
    if not rows or sum(len(cells) > 1 for cells in rows) < len(rows) / 2:
        return 0, 0
    lengths = [len(cells) for cells in rows]
    agreement = max(map(lengths.count, set(lengths))) / len(rows)
    if separator == WHITESPACE and _PUNCTUATED.search(" ".join(rows[-1])):
        return 0, agreement / 2
    counts = [sum(is_number(cell) or is_date(cell) for cell in cells) for cells in rows]
    return median_high(counts), agreement
