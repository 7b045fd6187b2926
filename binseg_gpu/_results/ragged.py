"""One array per sequence, stored end to end."""

import operator
from collections.abc import Sequence
from typing import Any, SupportsIndex, overload

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._results.frozen import Frozen, read_only
from binseg_gpu._runs import lengths_of, offsets_of, run_indices
from binseg_gpu._typing import Ints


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
