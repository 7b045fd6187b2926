"""Learns what a table's rows of data look like, to tell them from titles, names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from binseg_gpu._files.cells.spelling import END_REMARK, is_censored, is_date, is_datum, is_missing
from binseg_gpu._files.file_format import ReadOptions
from binseg_gpu._files.text.rows import Row

_NO_LABEL = re.compile(r"|-|\[.*\]|\(.*\)|(?i:units?|types?)")
_TYPE = re.compile(
    r"(?i)<\w+>|[0-9]*[snd]|(?:u?int|float|[fiu])[0-9]+|int|integer|float|double|long|real|decimal"
    r"|numeric|number|continuous|discrete|str|string|text|char|character|varchar.*|object|category"
    r"|bool|boolean|datetime.*"
)
_UNIT = re.compile(
    r"[\[(].*[\])]|(?i:yyyy.*|dd.mm.*|mm.dd.*|hh:mm.*|UTC|deg.{0,8}|volts?|met(?:er|re)s?|celsius"
    r"|seconds?|percent|avg|smp|tot)|TS|RN|-|%|‰|°.?|units?|counts?|ppm|ppb|dB|rpm|psi|bp|min|sec|h|EUR|USD"
    r"|ft|cfs|mph|knots|NTU|PSU|ppt|mmHg|inHg|hours|days|years|\w+/[^\W\d]\S*"
    r"|[pnuµμmcdhkMG]?(?:m|s|g|A|V|W|Wh|Hz|Pa|K|N|J|[lL]|mol|bar|Ω)\^?[23²³]?"
    r"(?:/[^\W\d]{1,4}\^?[23²³]?)?"
)
_SCALE = re.compile(r"^[0-9.]+ ")
_THOUSANDS = re.compile(r"1(?:000)+ [^\W\d]+")
_HORIZONTAL_RULE = re.compile(r"[-=+:| ]*[-=]{2}[-=+:| ]*")
# Unlike a unit or a letter, these marks after a number cannot make a name of it.
_FOOTNOTE = re.compile(rf"[*#†‡]+$| [a-z]{{1,3}}$|{END_REMARK}")


def column_of(rows: Sequence[Row], index: int) -> list[str]:
    """The cells of one column, without the missing ones."""
    cells = (row.cells[index] for row in rows if index < len(row.cells))
    return [cell for cell in cells if not is_missing(cell)]


def holds_datum(cell: str) -> bool:
    """Whether a cell is a number or a date, with or without a footnote's mark."""
    return is_datum(cell) or is_datum(_FOOTNOTE.sub("", cell))


def is_word(cell: str) -> bool:
    return not (holds_datum(cell) or is_missing(cell))


def leading_integers(rows: Sequence[Row]) -> list[int]:
    """The first cell of each row, if all are whole numbers, and otherwise nothing."""
    numbers = [int(cell) for cell in column_of(rows, 0) if cell.isdecimal() and len(cell) < 19]
    return numbers if len(numbers) == len(rows) else []


def unit_fraction(cells: Sequence[str]) -> float:
    """The fraction of the filled cells that are common units or the names of types."""
    known = [bool(_UNIT.fullmatch(cell) or _TYPE.fullmatch(cell)) for cell in cells if cell]
    return sum(known) / max(len(known), 1)


class Body:
    """The shape of the data, from rows far enough down to be data, to compare other rows with."""

    def __init__(self, rows: list[Row], options: ReadOptions) -> None:
        self._missing = {code for code in options.missing if not is_datum(code)}
        self.rows = [_before_remark(row) for row in rows]
        #: The usual number of cells up to the last that is filled.
        self.width = Counter(row.width for row in reversed(self.rows)).most_common(1)[0][0]
        self.length = max(len(row.cells) for row in self.rows)  # the most cells in a row
        #: The columns that hold mostly numbers or dates.
        self.typed = [index for index in range(self.width) if self._is_typed(index)]

    def _is_typed(self, index: int) -> bool:
        cells = [cell for cell in column_of(self.rows, index) if cell not in self._missing]
        return bool(cells) and sum(map(holds_datum, cells)) >= len(cells) / 2

    def without_codes(self, cells: list[str]) -> list[str]:
        return ["NA" if cell in self._missing else cell for cell in cells]

    def typed_cells(self, row: Row) -> list[str]:
        """A row's cells in the columns of numbers and dates."""
        return [row.cells[index] if index < len(row.cells) else "" for index in self.typed]

    def filled_cells(self, row: Row) -> list[str]:
        """Those of `typed_cells` that are not missing."""
        return [cell for cell in self.without_codes(self.typed_cells(row)) if not is_missing(cell)]

    def is_data_row(self, row: Row) -> bool:
        """Whether a row has numbers or dates, and no words, where the rows further down do."""
        cells = self.filled_cells(row)
        # A setting is a short row with a name and its value, such as ``Gain,10``.
        is_setting = row.width <= self.width * 2 / 3 and len(row.cells) < self.width
        is_setting = is_setting and not holds_datum(row.cells[0])
        return bool(cells) and all(map(holds_datum, cells)) and not (row.is_comment or is_setting)

    def is_unlike(self, row: Row) -> bool:
        """Whether a row has another length than the data, and words in place of its numbers."""
        has_words = not all(map(holds_datum, self.filled_cells(row)))
        return has_words and not self.width <= len(row.cells) <= self.length

    def is_units_row(self, row: Row, *, follows_units: bool) -> bool:
        """Whether a row under the header has units or types. One stray word may be bad data."""
        if self.width > 1 and all(_HORIZONTAL_RULE.fullmatch(cell) for cell in row.cells if cell):
            return True
        cells, words = self.typed_cells(row), self.filled_cells(row)
        if any(map(is_censored, words)):
            return False
        labels = {index: cell for index, cell in enumerate(row.cells) if index not in self.typed}
        if any(cell in column_of(self.rows, index) for index, cell in labels.items()):
            return False
        has_no_label = all(_NO_LABEL.fullmatch(c) or _TYPE.fullmatch(c) for c in labels.values())
        # The unit of a pure number is 1.
        if any(holds_datum(cell) and (cell != "1" or i == 0) for i, cell in enumerate(words)):
            return has_no_label and self._has_scales(row, follows_units=follows_units)
        if len(words) > 1 or (words and self.width > 1 and has_no_label):
            return True
        # A lone letter beside a label is more likely a flag in place of a value.
        is_plain = has_no_label or any(len(word) > 1 for word in words)
        return is_plain and row.cells != ["-"] and unit_fraction(cells) == 1

    def _has_scales(self, row: Row, *, follows_units: bool) -> bool:
        """Whether a row's numbers describe the columns, as in ``UTC,1e-3`` and ``,2 m``."""
        words, last = self.filled_cells(row), self.rows[-1]
        if is_date(last.cells[0]) and row.cells[0].isalpha():
            return follows_units or unit_fraction(row.cells[:1]) == 1
        are_units = unit_fraction([_SCALE.sub("", word) for word in words]) > 1 / 2
        are_units |= all(_THOUSANDS.fullmatch(word) for word in words if holds_datum(word))
        starts_as_data = holds_datum(row.cells[0])
        return are_units and not starts_as_data and all(map(is_datum, self.filled_cells(last)))


def find_labview_header(rows: Sequence[Row]) -> int | None:
    """The index of the first row of names that is followed by data with an empty first cell.

    LabVIEW writes settings above such a header. They have numbers, so they look like data.
    """
    for index, (row, below) in enumerate(pairwise(rows)):
        is_over_data = not below.cells[0] and any(map(holds_datum, below.cells))
        if is_over_data and all(map(is_word, row.cells[: row.width])):
            return index
    return None


def _before_remark(row: Row) -> Row:
    """Drop a closing ``# comment``, whose words became cells where spaces separate."""
    if row.text and "#" in row.cells[1:]:
        return row._replace(cells=row.cells[: row.cells.index("#", 1)])
    return row
