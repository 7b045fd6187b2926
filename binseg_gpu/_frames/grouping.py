"""Which rows form each sequence, and in what order."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._typing import Ints

_ROWS_PROBED = 1000


@dataclass(frozen=True)
class Groups:
    """A table's rows as a batch. Groups are numbered in the order of their first rows.

    ``order`` gives the row of each point, and is ``None`` if the table is in that order already.
    """

    offsets: Ints
    order: Ints | None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def arrange(self, column: NDArray[Any]) -> NDArray[Any]:
        return column if self.order is None else column[self.order]

    def restore(self, arranged: NDArray[Any]) -> NDArray[Any]:
        """Undo `arrange`."""
        return arranged if self.order is None else arranged[self._points]

    def rows(self, points: Ints) -> Ints:
        return points if self.order is None else self.order[points]

    def of_rows(self, rows: Ints) -> Ints:
        """The group of each row."""
        points = rows if self.order is None else self._points[rows]
        return np.searchsorted(self.offsets, points, side="right") - 1

    @cached_property
    def _points(self) -> Ints:
        """The point of each row."""
        points = np.empty(self.offsets[-1], np.int64)
        points[self.order] = np.arange(len(points))
        return points


def group_rows(keys: Sequence[nw.Series[Any]], positions: NDArray[Any] | None, n: int) -> Groups:
    """Group by ``keys``, then order by position. Rows at one position keep the table's order."""
    groups = _by_keys(keys, n) if keys else Groups(np.array([0, n]), None)
    if positions is None:
        return groups
    arranged = groups.arrange(positions)
    falls = arranged[1:] < arranged[:-1]
    falls[groups.offsets[1:-1] - 1] = False
    if not falls.any():
        return groups
    by_position = np.argsort(arranged, kind="stable")
    numbers = np.repeat(_compact(np.arange(len(groups))), lengths_of(groups.offsets))
    points = by_position[np.argsort(numbers[by_position], kind="stable")]
    return Groups(groups.offsets, groups.rows(points))


def _by_keys(keys: Sequence[nw.Series[Any]], n: int) -> Groups:
    codes = [_codes(key) for key in keys]
    starts_run = np.ones(n, dtype=bool)
    starts_run[1:] = np.logical_or.reduce([code[1:] != code[:-1] for code in codes])
    starts = np.flatnonzero(starts_run)
    # From here on the work is per run of equal keys, of which a tidy table has few.
    numbers = codes[0][starts]
    for code in codes[1:]:
        numbers = _renumber(numbers.astype(np.int64) * (int(code.max()) + 1) + code[starts])
    run_offsets = np.append(starts, n)
    if numbers.max() + 1 == len(starts):
        return Groups(run_offsets, None)
    numbers = _compact(numbers)
    if len(starts) < n:
        numbers = np.repeat(numbers, lengths_of(run_offsets))
    return Groups(offsets_of(np.bincount(numbers)), np.argsort(numbers, kind="stable"))


def _codes(key: nw.Series[Any]) -> NDArray[Any]:
    """Number a column's values as they first appear, a missing one like any other.

    Narwhals has no such operation, and what it builds from joins loses missing keys.
    """
    if key.dtype.is_nested():
        raise TypeError(f"Column {key.name!r} has type {key.dtype}. Group by a column of labels.")
    native = key.to_native()
    if key.implementation.is_pandas_like():
        codes = np.asarray(native.factorize(use_na_sentinel=False)[0])
        # Some versions of pandas hand back a dictionary's own indices, in the dictionary's order.
        return _renumber(codes) if str(native.dtype).startswith("dictionary") else codes
    if key.implementation.is_pyarrow():
        plain = native.cast(getattr(native.type, "value_type", native.type))
        return np.asarray(plain.dictionary_encode("encode").combine_chunks().indices)
    lengths, values = polars_runs(native)
    polars = key.implementation.to_native_namespace()
    if key.dtype == nw.String and not values.has_nulls():
        numbers = values.cast(polars.Enum(values.unique(maintain_order=True))).to_physical()
    else:
        runs = values.to_frame("key").with_row_index("run")
        is_first = polars.col("key").is_first_distinct()
        numbers = runs.select((is_first.cum_sum() - 1).gather(polars.col("run").min().over("key")))
    codes = _compact(numbers.to_numpy().ravel())
    return codes if lengths is None else np.repeat(codes, lengths.to_numpy())


def polars_runs(column: Any) -> tuple[Any, Any]:
    """The lengths and values of a Polars series' runs, or no lengths if runs look too short."""
    probe = column.head(_ROWS_PROBED)
    if len(probe.rle()) > len(probe) / 4:
        return None, column
    lengths, values = column.rle().struct.unnest().get_columns()
    return lengths, values


def _renumber(codes: Ints) -> Ints:
    """Number distinct codes from 0 as they first appear."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def _compact(numbers: NDArray[Any]) -> NDArray[Any]:
    """NumPy sorts 16-bit integers by radix, several times faster than wider ones."""
    return numbers.astype(np.uint16) if numbers.max() < 2**16 else numbers
