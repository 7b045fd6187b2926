"""Faults in a table, in terms of the user's own groups, columns and rows."""

from collections.abc import Callable
from dataclasses import dataclass

from binseg_gpu._typing import Ints


@dataclass(frozen=True)
class BadCells:
    """Cells of one column that cannot be used, found before any segmentation.

    ``rows`` is sorted and not empty. ``found`` says what is wrong in a row, as the rest of a
    sentence.
    """

    column: str
    rows: Ints
    found: Callable[[int], str]
    remedy: str
