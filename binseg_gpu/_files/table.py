"""What every format's reader gives."""

from collections.abc import Callable
from dataclasses import dataclass, field

import polars as pl

from binseg_gpu._files.cells.numbers import NumberStyle
from binseg_gpu._frames.columns import Columns


@dataclass(frozen=True)
class Table:
    """A file whose columns are known but whose rows are not yet read.

    Attributes
    ----------
    names, numeric
        All the columns, and those that look like numbers.
    read
        Gives at least the columns that play a part, typed or as text, and ``LINE``.
    place
        How a message names a row, with ``{}`` for its entry in ``LINE``.
    defaults
        The roles that the format itself gives to columns.
    advice
        What to add when the column of values cannot be chosen.
    """

    names: list[str]
    numeric: list[str]
    read: Callable[[Columns], pl.DataFrame]
    place: str
    style: NumberStyle
    defaults: Columns = field(default_factory=Columns)
    advice: str = ""
