"""Reading the layout of a call's data, which says which points belong to which sequence."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np

from binseg_gpu._arrays import ArrayLibrary, device_library
from binseg_gpu._errors import DataError, warn
from binseg_gpu._input.convert import PLAIN_KINDS, Converter, as_numbers, is_data_frame, type_name
from binseg_gpu._input.size_limits import check_sequences, check_shape
from binseg_gpu._input.sources import Flat, Listed, Rows, Source
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._typing import Array, Ints

#: Gives the offsets of a list of 1-D arrays of one real dtype, and None for any other list.
Measure: TypeAlias = Callable[[list[Any]], Ints | None]


@dataclass(frozen=True)
class Batch:
    """A call's arrays with their shapes checked. Their values have not been read yet."""

    data: Source
    offsets: Ints
    channel_shape: tuple[int, ...]  # () without a channel axis
    home: ArrayLibrary | None  # the library and GPU that hold the data; None on the host
    is_single: bool = False  # from a function that takes one sequence
    is_flat: bool = False  # given end to end, as the per-point arguments then are
    first_number: int = 0  # of its first sequence, where it is a part of a larger batch
    faults: dict[int, DataError] = field(default_factory=dict)  # by sequence; grows in a run
    weights: Source | None = None
    exposure: Source | None = None
    validation: Source | None = None
    positions: Source | None = None
    position_dtype: np.dtype[Any] | None = None
    has_device_positions: bool = False
    shared: frozenset[str] = frozenset()  # the per-point arguments given once for all sequences

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def channels(self) -> int:
        return self.channel_shape[0] if self.channel_shape else 1

    @property
    def n_weight_arrays(self) -> int:
        """How many of ``weights`` and ``exposure`` are given. Either makes the scans weighted."""
        return (self.weights is not None) + (self.exposure is not None)

    @property
    def lengths(self) -> Ints:
        """The length of each sequence, or a single length for all the rows of an array."""
        return lengths_of(self.offsets[:2] if isinstance(self.data, Rows) else self.offsets)

    def total(self, counts: Ints) -> int:
        """Sum counts over all sequences, where ``counts`` has one for each item of `lengths`."""
        return int(counts.sum()) * (len(self) if isinstance(self.data, Rows) else 1)

    @property
    def is_plain(self) -> bool:
        """Whether it has only data, with no channel axis and no fault so far."""
        extras = self.weights, self.exposure, self.validation, self.positions, self.channel_shape
        return not (any(extras) or self.faults)

    @property
    def plain_rows(self) -> Rows | None:
        """The data, if it is plain and one array of ``(sequences, points)``."""
        return self.data if self.is_plain and isinstance(self.data, Rows) else None

    def as_raised(self, fault: DataError) -> DataError:
        """In a call on one sequence, the message gives no sequence number."""
        return replace(fault, sequence=None) if self.is_single else fault


def read_sequence(data: Any) -> Batch:
    """Read the ``data`` of `binseg`."""
    array = as_numbers(data, "data")
    if array.ndim not in (1, 2):
        raise ValueError(
            f"data has shape {array.shape}. Pass one sequence, of shape (n,) or (n, channels), "
            "or pass many to binseg_batch or detect_batch."
        )
    offsets = np.array([0, len(array)], dtype=np.int64)
    source, home = Flat(array, offsets), device_library(array)
    batch = Batch(source, offsets, array.shape[1:], home, is_single=True, is_flat=True)
    checked_batch(batch)
    if 0 < len(array) < batch.channels:
        warn(
            f"data has shape {array.shape}, which is one sequence of {len(array)} points in "
            f"{batch.channels} channels. If each row is a sequence, call binseg_batch or "
            "detect_batch; if each row is a channel, transpose it."
        )
    return batch


def read_batch(sequences: Any, offsets: Any, quick_measure: Measure | None = None) -> Batch:
    """Read the ``sequences`` and ``offsets`` of `binseg_batch`."""
    if is_data_frame(sequences):
        raise TypeError(
            "sequences is a data frame, which could be read in several ways. For a long table "
            "call segment_frame or detect_frame; for one sequence per column pass "
            "frame.to_numpy().T; for columns with common changes call binseg or detect."
        )
    if isinstance(sequences, Mapping | Set | str | bytes):
        raise TypeError(
            f"sequences is a {type(sequences).__name__}. Pass a list of arrays, such as "
            "list(mapping.values()), or an array with one sequence per row."
        )
    if offsets is None and isinstance(sequences, Sequence):
        check_sequences(len(sequences))
    items = as_items(sequences) if offsets is None else None
    if isinstance(sequences, np.ndarray) and sequences.dtype.kind == "O" and sequences.size:
        items = _split_objects(sequences, offsets) or items
    if items is not None:
        return checked_batch(_read_listed(items, offsets is not None, quick_measure))
    array = as_numbers(sequences, "data")
    home = device_library(array)
    if offsets is not None:
        if array.ndim not in (1, 2):
            raise ValueError(
                f"sequences has shape {array.shape}. With offsets, pass all sequences end to "
                "end, in shape (points,) or (points, channels)."
            )
        bounds = _read_offsets(offsets, len(array))
        batch = Batch(Flat(array, bounds), bounds, array.shape[1:], home, is_flat=True)
        return checked_batch(batch)
    if array.shape == (0,):
        return _read_listed([])
    if array.ndim not in (2, 3):
        raise ValueError(
            f"sequences has shape {array.shape}. For one sequence call binseg; for many, pass "
            "a list, one sequence per row, or all of them end to end with offsets."
        )
    check_sequences(len(array))
    bounds = np.arange(len(array) + 1, dtype=np.int64)
    bounds *= array.shape[1]
    return checked_batch(Batch(Rows(array), bounds, array.shape[2:], home))


def as_items(value: Any) -> list[Any] | None:
    """Give the parts of a collection of arrays, or None for what is one array or a number."""
    if is_data_frame(value):
        return None
    if hasattr(value, "__array__") or hasattr(value, "shape"):
        # Only a column of objects or of lists can hold arrays.
        if getattr(value, "ndim", 1) != 1 or not re.search("^object$|list", type_name(value)):
            return None
        value = np.asarray(value)
    elif isinstance(value, str | bytes | memoryview) or hasattr(value, "__dlpack__"):
        return None
    if not isinstance(value, Iterable):
        return None
    items = list(value)
    return items if not items or _is_array_like(items[0]) or _is_array_like(items[-1]) else None


def convert_items(
    items: list[Any], argument: str, convert: Converter, faults: dict[int, DataError]
) -> list[Array]:
    """Convert each sequence's array. One that fails goes into ``faults``, and becomes None."""
    if set(map(type, items)) == {np.ndarray}:
        # Arrays that need no conversion are recognised by dtype, without a call for each.
        kinds = {dtype.kind for dtype in set(map(attrgetter("dtype"), items))}
        if kinds <= set(PLAIN_KINDS[convert]):
            return items.copy()
    arrays = []
    for sequence, item in enumerate(items):
        try:
            arrays.append(convert(item, argument))
        except DataError as fault:
            faults.setdefault(sequence, replace(fault, sequence=sequence))
            arrays.append(None)
    return arrays


def array_lengths(arrays: list[Array]) -> Ints:
    return np.fromiter(map(len, arrays), np.int64, len(arrays))


def _split_objects(array: Array, offsets: Any) -> list[Any] | None:
    """Objects are converted one sequence at a time, so that a fault can name its sequence."""
    if offsets is None:
        return list(array) if array.ndim > 1 else None
    return np.split(array, _read_offsets(offsets, len(array))[1:-1]) if array.ndim else None


def _is_array_like(item: Any) -> bool:
    return (
        (hasattr(item, "__len__") or hasattr(item, "__dlpack__"))
        and not isinstance(item, str | bytes)
        and (getattr(item, "ndim", 1) != 0)
    )


def _read_listed(
    items: list[Any], is_flat: bool = False, quick_measure: Measure | None = None
) -> Batch:
    check_sequences(len(items))
    if quick_measure and (offsets := quick_measure(items)) is not None:
        return Batch(Listed(items, offsets, on_host=True), offsets, (), None, is_flat=is_flat)
    faults: dict[int, DataError] = {}
    arrays = convert_items(items, "data", as_numbers, faults)
    channel_shape: tuple[int, ...] = ()
    if faults or set(map(attrgetter("ndim"), arrays)) - {1}:
        channel_shape = _common_channels(arrays, faults)
        for number in faults:
            arrays[number] = np.zeros((len(items[number]) if is_flat else 0, *channel_shape))
    on_host = set(map(type, arrays)) <= {np.ndarray}
    home = None if on_host else next(filter(None, map(device_library, arrays)), None)
    offsets = offsets_of(array_lengths(arrays))
    source = Listed(arrays, offsets, home is None)
    return Batch(source, offsets, channel_shape, home, is_flat=is_flat, faults=faults)


def _common_channels(arrays: list[Array], faults: dict[int, DataError]) -> tuple[int, ...]:
    """The channel shape of all sequences. Those that are empty or misshapen go into ``faults``."""
    first_with_shape: dict[tuple[int, ...], int] = {}
    for sequence, array in enumerate(arrays):
        if array is None:
            continue
        if array.ndim not in (1, 2):
            remedy = "Give each sequence the shape (n,) or (n, channels)."
            faults[sequence] = DataError("data", f"has shape {array.shape}", remedy, sequence)
        elif len(array):
            first_with_shape.setdefault(array.shape[1:], sequence)
        else:
            faults[sequence] = _empty(sequence)
    if len(first_with_shape) > 1:
        one, other, *_ = first_with_shape.values()
        raise ValueError(
            f"Sequence {one} has shape {arrays[one].shape} and sequence {other} has shape "
            f"{arrays[other].shape}, but a batch has one number of channels. Make one call "
            "for each number of channels."
        )
    return next(iter(first_with_shape), ())


def _read_offsets(value: Any, points: int) -> Ints:
    remedy = f"Pass integers that rise from 0 to the number of points, {points}."
    array = as_numbers(value, "offsets")
    home = device_library(array)
    array = home.to_host(array) if home else array
    if array.ndim != 1 or not len(array):
        raise ValueError(f"offsets has shape {array.shape}. {remedy}")
    if array.dtype.kind not in "iu":
        raise TypeError(f"offsets has dtype {array.dtype}. {remedy}")
    check_sequences(len(array) - 1)
    if array[0] != 0 or array[-1] != points:
        raise ValueError(f"offsets runs from {array[0]} to {array[-1]}. {remedy}")
    falls = np.flatnonzero(array[1:] < array[:-1]) + 1
    if len(falls):
        before, after = array[falls[0] - 1 : falls[0] + 1]
        raise ValueError(f"offsets falls from {before} to {after} at index {falls[0]}. {remedy}")
    return np.array(array, dtype=np.int64)


def checked_batch(batch: Batch) -> Batch:
    """Refuse a batch past the size limits, and record its empty sequences as faults."""
    lengths = batch.lengths
    check_shape(int(lengths.max(initial=0)), batch.channels)
    if batch.channels == 0:
        raise ValueError("data has no channels. Its last axis needs a length of at least 1.")
    if not lengths.all():
        for sequence in np.flatnonzero(lengths_of(batch.offsets) == 0).tolist():
            batch.faults.setdefault(sequence, _empty(sequence))
    return batch


def _empty(sequence: int) -> DataError:
    return DataError("data", "is empty", "A sequence needs at least one point.", sequence)
