"""Group a table's rows by their labels, and sort each group by position."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._typing import Ints

_SAMPLE_ROWS = 1000


@dataclass(frozen=True)
class Groups:
    """The mapping between a table's *rows* and the *points* of a batch: the rows after sorting.

    Group ``g`` has points ``offsets[g]:offsets[g + 1]``, and groups are in the order of their first
    rows. ``order[point]`` is the point's row; it is None if the table is already sorted.
    """

    offsets: Ints
    order: Ints | None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def arrange(self, column: NDArray[Any]) -> NDArray[Any]:
        """Put a column in the order of the points."""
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
    is_descent = arranged[1:] < arranged[:-1]
    is_descent[groups.offsets[1:-1] - 1] = False
    if not is_descent.any():
        return groups
    by_position = np.argsort(arranged, kind="stable")
    numbers = np.repeat(_narrow(np.arange(len(groups))), lengths_of(groups.offsets))
    points = by_position[np.argsort(numbers[by_position], kind="stable")]
    return Groups(groups.offsets, groups.rows(points))


def _by_keys(keys: Sequence[nw.Series[Any]], n: int) -> Groups:
    codes = [_factorize(key) for key in keys]
    starts_run = np.ones(n, dtype=bool)
    starts_run[1:] = np.logical_or.reduce([code[1:] != code[:-1] for code in codes])
    starts = np.flatnonzero(starts_run)
    # From here on the work is per run of equal keys, of which a table sorted by key has few.
    numbers = codes[0][starts]
    for code in codes[1:]:
        numbers = _renumber(numbers.astype(np.int64) * (int(code.max()) + 1) + code[starts])
    run_offsets = np.append(starts, n)
    if numbers.max() + 1 == len(starts):
        return Groups(run_offsets, None)
    numbers = _narrow(numbers)
    if len(starts) < n:
        numbers = np.repeat(numbers, lengths_of(run_offsets))
    return Groups(offsets_of(np.bincount(numbers)), np.argsort(numbers, kind="stable"))


def _factorize(key: nw.Series[Any]) -> NDArray[Any]:
    """Number a column's values as they first appear, a missing one like any other.

    Narwhals has no such operation, and what it builds from joins loses missing keys.
    """
    if key.dtype.is_nested():
        raise TypeError(f"Column {key.name!r} has type {key.dtype}. Group by a column of labels.")
    native = key.to_native()
    if key.implementation.is_pandas_like():
        codes = np.asarray(native.factorize(use_na_sentinel=False)[0])
        # Some versions of pandas return an Arrow dictionary's indices, which are in its order.
        return _renumber(codes) if str(native.dtype).startswith("dictionary") else codes
    if key.implementation.is_pyarrow():
        plain = native.cast(getattr(native.type, "value_type", native.type))
        return np.asarray(plain.dictionary_encode("encode").combine_chunks().indices)
    lengths, values = run_length_encode(native)
    polars = key.implementation.to_native_namespace()
    if key.dtype == nw.String and not values.has_nulls():
        numbers = values.cast(polars.Enum(values.unique(maintain_order=True))).to_physical()
    else:
        runs = values.to_frame("key").with_row_index("run")
        is_first = polars.col("key").is_first_distinct()
        numbers = runs.select((is_first.cum_sum() - 1).gather(polars.col("run").min().over("key")))
    codes = _narrow(numbers.to_numpy().ravel())
    return codes if lengths is None else np.repeat(codes, lengths.to_numpy())


def run_length_encode(column: Any) -> tuple[Any, Any]:
    """Run-length encode a Polars series as (lengths, values), or (None, column) for short runs."""
    sample = column.head(_SAMPLE_ROWS)
    if len(sample.rle()) > len(sample) / 4:
        return None, column
    lengths, values = column.rle().struct.unnest().get_columns()
    return lengths, values


def _renumber(codes: Ints) -> Ints:
    """Number distinct codes from 0 as they first appear."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def _narrow(numbers: NDArray[Any]) -> NDArray[Any]:
    """NumPy sorts 16-bit integers by radix, several times faster than wider ones."""
    return numbers.astype(np.uint16) if numbers.max() < 2**16 else numbers
