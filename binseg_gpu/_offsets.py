"""NumPy arithmetic on ragged arrays.

Their parts, called runs, are stored end to end: run ``i`` is ``values[offsets[i]:offsets[i + 1]]``.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._typing import Bools, Floats, Ints

#: A named tuple of arrays that have the same rows.
Record = TypeVar("Record", bound=tuple[Any, ...])


def offsets_of(lengths: NDArray[Any]) -> Ints:
    offsets = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def lengths_of(offsets: Ints) -> Ints:
    return offsets[1:] - offsets[:-1]


def run_numbers(lengths: Ints) -> Ints:
    """The run to which each element belongs."""
    return np.repeat(np.arange(len(lengths)), lengths)


def run_indices(starts: Ints, lengths: Ints) -> Ints:
    """The ranges from each start, of each length, end to end."""
    offsets = offsets_of(lengths)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths)


def indices_in_runs(lengths: Ints) -> Ints:
    """The index of each element within its run."""
    return run_indices(np.zeros_like(lengths), lengths)


def take_rows(columns: Record, index: Ints | Bools) -> Record:
    return type(columns)(*(column[index] for column in columns))


def join_rows(parts: Sequence[Record]) -> Record:
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def interleave(offsets: Ints, runs: Ints, other_offsets: Ints) -> tuple[Ints, Ints]:
    """Replace the runs numbered ``runs`` by those of another ragged array.

    Gives the new offsets, and an index that gathers the new values from the two concatenated.
    """
    starts, lengths = offsets[:-1].copy(), lengths_of(offsets)
    starts[runs], lengths[runs] = offsets[-1] + other_offsets[:-1], lengths_of(other_offsets)
    return offsets_of(lengths), run_indices(starts, lengths)


def sum_backwards(values: Floats, offsets: Ints) -> Floats:
    """Suffix sums within each run. No run's rounding depends on another run."""
    sums, lengths = np.empty_like(values), lengths_of(offsets)
    # Runs whose lengths have the same power of two are padded to one matrix.
    classes = np.frexp(lengths)[1]
    for size_class in np.flatnonzero(np.bincount(classes)):
        members = classes == size_class
        columns = np.arange(lengths[members].max())
        inside = columns < lengths[members, None]
        index = (offsets[1:][members, None] - 1 - columns) * inside
        sums[index[inside]] = np.cumsum(values[index], axis=1)[inside]
    return sums
