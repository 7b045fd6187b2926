"""Detects the separator of a text file, by splitting its first rows at each candidate."""

import io
import re
from itertools import islice, takewhile
from statistics import median_high, median_low, mode

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.spelling import END_REMARK, decimal_marks, is_datum, is_number
from binseg_gpu._files.errors_and_notes import note, quoted
from binseg_gpu._files.file_format import ReadOptions
from binseg_gpu._files.text.body import find_labview_header
from binseg_gpu._files.text.rows import HEAD_ROWS, WHITESPACE, first_rows, preamble_size

#: The separator of a file with one column: a character that text does not use.
NO_SEPARATOR = "\x1f"

# On a tie the earlier wins: a comma also turns up inside numbers.
_MARKS = ("\t", ";", "|", ",")
_SAMPLE_ROWS = 40
# Signs that the spaces in a line only pad the cells of another separator.
_PUNCTUATED = re.compile("[;|]|[^0-9],|,[^0-9]|,[0-9]+[.,]")


def declared_separator(head: bytes) -> str | None:
    """The separator in a first line such as ``sep=;``, which is written for Excel."""
    declaration = re.match(rb'"?sep=([ -~\t])"?\r?\n', head, re.IGNORECASE)
    return declaration[1].decode() if declaration else None


def detect_separator(head: bytes, options: ReadOptions) -> str:
    """The mark that gives the most cells of numbers and dates in even rows, or else spaces."""
    body = (line.decode(errors="replace") for line in io.BytesIO(head[preamble_size(head) :]))
    lines = ((re.sub(END_REMARK, "", line) if "#" in line else line).strip() for line in body)
    uncommented = islice((line for line in lines if line and line[0] != "#"), HEAD_ROWS)
    if _is_one_column(list(uncommented), options.decimal):
        return NO_SEPARATOR
    # The rows as split by the best of the marks, and further down as split by spaces.
    marked = max((_Split(head, mark) for mark in _MARKS), key=lambda split: split.rank)
    if marked.n_data and marked.fits_header:
        return marked.separator
    spaced = _Split(head, WHITESPACE)
    best = spaced if _spaces_separate(spaced, marked) else marked
    is_tabbed = marked.separator == "\t" and marked.evenness == 1
    # A name that the user gave shows that the line above is a header, and no title.
    if best is spaced and is_tabbed and all(map(str.isdecimal, options.wanted)):
        phrases = [
            cell for cell in marked.sample[-1] if " " in cell and not _is_several_numbers(cell)
        ]
        for cell in phrases[:1]:
            warn(
                f"{quoted(cell)}, between tabs, is read as several cells, to fit a line above "
                "that has no tabs. If it is one, pass --separator tab."
            )
    return best.separator if best.evenness else NO_SEPARATOR


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Whether the lines are single numbers. 1,5 could be two, unless a header or the user says."""
    lower = lines[len(lines) // 2 :]
    numbers = [line for line in lower if is_number(line)]
    if not numbers or len(numbers) < 0.8 * len(lower):
        return False
    marks = {mark for mark in ", " if any(mark in line for line in numbers)}
    if decimal is not None and all(decimal in decimal_marks(line) for line in numbers):
        marks.discard(decimal)
    first_number = next(index for index, line in enumerate(lines) if is_number(line))
    # The lines are stripped, so a row with one filled cell has lost its tabs.
    if any("\t" in line for line in lines[max(first_number - 1, 0) :]):
        return False
    if first_number == 0:
        return not marks or (decimal is not None and marks == {","})
    header = re.sub('"[^"]*"', "", lines[first_number - 1])
    return not any(mark in header for mark in marks)


class _Split:
    """The first rows of a file under one separator."""

    def __init__(self, head: bytes, separator: str) -> None:
        is_present = separator == WHITESPACE or separator.encode() in head
        # The rows before a stray quote still count, and the real reading reports it.
        parsed = first_rows(head, separator)[0] if is_present else []
        parsed = [row for row in parsed if any(row.cells) and not row.is_comment]
        rows = [row.cells for row in parsed]
        # The sample has the later rows, which are the most likely to be data.
        self.separator, self.sample = separator, rows[len(rows) // 2 :][-_SAMPLE_ROWS:]
        # Their median count of numbers and dates, and the fraction that have the commonest length.
        # Both are 0 if the separator does not split the rows.
        self.n_data, self.evenness = 0, 0.0
        # The lengths of the rows of words above the data, and whether one is the data's length.
        self.header_lengths, self.fits_header = set[int](), False
        # Under a header of one word, the space in such as "5 kg" separates nothing.
        has_one_name = len(rows) > 1 and len(rows[0]) == 1 and any(map(is_number, rows[1]))
        has_unit = separator == WHITESPACE and has_one_name and len(rows[1]) == 2
        lengths = [len(cells) for cells in self.sample]
        if not lengths or median_high(lengths) == 1 or (has_unit and median_low(lengths) <= 2):
            return
        self.n_data = median_high(sum(map(is_datum, cells)) for cells in self.sample)
        self.evenness = lengths.count(mode(lengths)) / len(lengths)
        above = takewhile(lambda cells: not any(map(is_datum, cells)), rows)
        self.header_lengths = set(map(len, above))
        if separator == "\t" and (index := find_labview_header(parsed)) is not None:
            self.header_lengths.add(len(rows[index]))
        # A separator may end each row of data, and not the header.
        n_cells = mode(lengths) - (not any(cells[-1] for cells in self.sample))
        self.fits_header = bool(self.header_lengths & {mode(lengths), max(n_cells, 2)})

    @property
    def rank(self) -> tuple[float, ...]:
        """Orders the marks. Tabs that fit the header win, as decimal commas add to ``n_data``."""
        is_tab = self.separator == "\t"
        # A tab after another mark is only padding.
        if not self.evenness or (is_tab and all(row[0].endswith(_MARKS) for row in self.sample)):
            return (False,)
        is_tabbed = is_tab and self.fits_header and self.n_data > 0
        has_tabs = "\t" in "".join(self.sample[-1])
        return is_tabbed, self.n_data, not has_tabs, self.evenness


def _is_several_numbers(cell: str) -> bool:
    return " " in cell and not is_number(cell) and all(map(is_number, cell.split()))


def _spaces_separate(spaced: _Split, marked: _Split) -> bool:
    """Whether spaces beat the best mark. Labels and times have spaces, so a mark is preferred."""
    if not marked.evenness:
        return True
    if not spaced.n_data or _PUNCTUATED.search(" ".join(spaced.sample[-1])):
        return False
    if not marked.n_data:
        return True
    if spaced.n_data < marked.n_data - (marked.separator == ","):
        return False
    joined = [cell for cell in marked.sample[-1] if _is_several_numbers(cell)]
    if marked.separator != "\t":
        return spaced.fits_header or bool(joined) or spaced.evenness > marked.evenness
    if not joined:
        # Writers leave empty cells off the ends of rows.
        has_tabbed_names = max(marked.header_lengths, default=0) > len(marked.sample[-1])
        return not has_tabbed_names and (spaced.fits_header or spaced.evenness > marked.evenness)
    # Digits around one space may be a label, or a day and its hour.
    is_one_cell = joined[0].replace(" ", "").isdecimal() and "  " not in joined[0]
    is_one_cell = is_one_cell and marked.evenness == 1 and not spaced.fits_header
    reading = "one cell" if is_one_cell else "several cells"
    note(f"{quoted(joined[0])}, between tabs, is read as {reading}; see --separator.")
    return not is_one_cell
