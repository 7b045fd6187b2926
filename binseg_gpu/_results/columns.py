"""A small read-only table."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._results.frozen import read_only

_SHOWN_ROWS = 20


class Columns(dict[str, NDArray[Any]]):
    """A read-only mapping from names to NumPy columns, which prints as a table.

    It is a ``dict`` so that ``pandas.DataFrame`` and ``polars.DataFrame`` take it as it is.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> bs.binseg([1, 1, 1, 4, 4]).segments(2)
    start  end  start_position  end_position  mean
        0    3               0             2     1
        3    5               3             4     4
    """

    def __init__(self, columns: Mapping[str, NDArray[Any]]) -> None:
        super().__init__({name: read_only(column) for name, column in columns.items()})

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("These columns are read-only. Make a copy with dict(columns).")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return Columns, (dict(self),)

    def __repr__(self) -> str:
        printed = [[name, *_cells(column)] for name, column in self.items()]
        aligned = [[cell.rjust(max(map(len, cells))) for cell in cells] for cells in printed]
        return "\n".join("  ".join(row) for row in zip(*aligned, strict=True))


def _cells(column: NDArray[Any]) -> list[str]:
    if len(column) > _SHOWN_ROWS:
        half = _SHOWN_ROWS // 2
        return [*_cells(column[:half]), "...", *_cells(column[-half:])]
    if column.ndim > 1:
        return [
            np.array2string(row, precision=4, threshold=6, max_line_width=999) for row in column
        ]
    return [f"{cell:.6g}" if column.dtype.kind == "f" else str(cell) for cell in column]
