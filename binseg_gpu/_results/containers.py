"""The read-only containers that results come in."""

import math
import operator
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, NoReturn, SupportsIndex, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._offsets import lengths_of, offsets_of, run_indices
from binseg_gpu._typing import Ints

ArrayT = TypeVar("ArrayT", bound=np.ndarray[Any, Any])
_SHOWN_ROWS = 20
#: Maps each NumPy time unit that pandas or Polars lacks to one that both have.
_FRAME_UNITS = dict.fromkeys(("Y", "M", "W", "D", "h", "m", "s"), "ms")
_FRAME_UNITS |= dict.fromkeys(("ps", "fs", "as"), "ns")


def read_only(array: ArrayT) -> ArrayT:
    view = array.view()
    view.flags.writeable = False
    return view


class Frozen:
    """Refuses assignment. A subclass sets its slots through ``object.__setattr__``."""

    __slots__ = ()

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} is immutable: {name} cannot be set.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} is immutable: {name} cannot be deleted.")


class Columns(dict[str, NDArray[Any]]):
    """A read-only mapping from names to NumPy columns, which prints as a table.

    It is a ``dict`` so that ``pandas.DataFrame`` and ``polars.DataFrame`` take it as it is, unless
    it has channels. `to_pandas` and `to_polars` give each of those a column.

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

    def to_pandas(self) -> Any:
        """Give a ``pandas.DataFrame``, with channels as ``mean_0``, ``mean_1`` and so on.

        Examples
        --------
        >>> import binseg_gpu as bs
        >>> bs.binseg([[1, 7], [1, 7], [4, 2]]).segments(2).to_pandas()
           start  end  start_position  end_position  mean_0  mean_1
        0      0    2               0             1     1.0     7.0
        1      2    3               2             2     4.0     2.0
        """
        return import_optional("pandas").DataFrame(self._by_channel())

    def to_polars(self) -> Any:
        """Give a ``polars.DataFrame``, with the columns of `to_pandas`."""
        return import_optional("polars").DataFrame(
            {name: _for_polars(column) for name, column in self._by_channel().items()}
        )

    def _by_channel(self) -> dict[str, NDArray[Any]]:
        flat = {}
        for name, column in self.items():
            if column.ndim == 1:
                flat[name] = in_frame_dtype(column)
            else:
                flat |= {f"{name}_{channel}": cells for channel, cells in enumerate(column.T)}
        return flat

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


def import_optional(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(f"to_{name}() needs {name}. Run: pip install {name}") from error


def in_frame_dtype(column: NDArray[Any]) -> NDArray[Any]:
    """Cast to a dtype that pandas and Polars support, since positions keep the user's dtype."""
    kind = column.dtype.kind
    if kind in "Mm" and column.dtype != "datetime64[D]":
        unit = np.datetime_data(column.dtype)[0]
        return column.astype(f"{kind}8[{_FRAME_UNITS.get(unit, unit)}]")
    if kind == "f" and column.dtype.itemsize != 4:
        return column.astype(np.float64, copy=False)
    return column.astype(column.dtype.newbyteorder("="), copy=False)


def _for_polars(column: NDArray[Any]) -> Any:
    """Polars infers the type of objects, such as labels, only from a list with None for NaN."""
    if column.dtype.kind != "O":
        return column
    return [None if isinstance(item, float) and math.isnan(item) else item for item in column]


def _cells(column: NDArray[Any]) -> list[str]:
    if len(column) > _SHOWN_ROWS:
        half = _SHOWN_ROWS // 2
        return [*_cells(column[:half]), "...", *_cells(column[-half:])]
    if column.ndim > 1:
        return [
            np.array2string(row, precision=4, threshold=6, max_line_width=999) for row in column
        ]
    return [f"{cell:.6g}" if column.dtype.kind == "f" else str(cell) for cell in column]


class Ragged(Frozen, Sequence[NDArray[Any]]):
    """A read-only sequence of arrays of different lengths.

    Attributes
    ----------
    values : ndarray
        All arrays, end to end.
    offsets : ndarray
        Array ``i`` is ``values[offsets[i]:offsets[i + 1]]``.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> changes = bs.binseg_batch([[0, 0, 5], [1, 9, 9, 4]], min_gain=0).changepoints()
    >>> changes.values, changes.offsets
    (array([2, 1, 3]), array([0, 1, 3]))
    >>> changes[1]
    array([1, 3])
    """

    __slots__ = ("offsets", "values")
    values: NDArray[Any]
    offsets: Ints

    def __init__(self, values: NDArray[Any], offsets: Ints) -> None:
        object.__setattr__(self, "values", read_only(values))
        object.__setattr__(self, "offsets", read_only(offsets))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @overload
    def __getitem__(self, index: SupportsIndex) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, index: slice) -> "Ragged": ...
    def __getitem__(self, index: SupportsIndex | slice) -> "NDArray[Any] | Ragged":
        if isinstance(index, slice):
            lengths = lengths_of(self.offsets)[index]
            values = self.values[run_indices(self.offsets[:-1][index], lengths)]
            return Ragged(values, offsets_of(lengths))
        number = sequence_number(index, len(self))
        return self.values[self.offsets[number] : self.offsets[number + 1]]

    def __repr__(self) -> str:
        shown = [np.array2string(row, separator=", ", threshold=12) for row in self[:6]]
        more = [f"... {len(self) - 6:,} more"] if len(self) > 6 else []
        return f"Ragged([{', '.join(shown + more)}])"

    def __reduce__(self) -> tuple[Any, ...]:
        return Ragged, (self.values, self.offsets)


def sequence_number(index: SupportsIndex, count: int) -> int:
    number = operator.index(index)
    if not -count <= number < count:
        raise IndexError(f"There is no sequence {number} in a batch of {count}.")
    return number % count
