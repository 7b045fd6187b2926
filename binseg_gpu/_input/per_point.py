"""Reading the arguments with one value per point: weights, exposure, positions and validation."""

from dataclasses import replace
from itertools import takewhile
from operator import attrgetter
from typing import Any

import numpy as np

from binseg_gpu._arrays.numpy import is_instance_if_loaded
from binseg_gpu._errors import DataError
from binseg_gpu._input.batch import Batch, array_lengths, as_items, convert_items
from binseg_gpu._input.convert import Converter, as_mask, as_numbers, as_positions, lossless_dtype
from binseg_gpu._input.sources import Flat, Listed, Rows, Shared, is_portable_dtype
from binseg_gpu._offsets import lengths_of
from binseg_gpu._typing import Array


def attach(
    batch: Batch, weights: Any, positions: Any, validation: Any = None, exposure: Any = None
) -> Batch:
    """Add to a batch those of the arguments that were given."""
    shared: set[str] = set()
    if weights is not None:
        batch = replace(batch, weights=_read(batch, weights, "weights", as_numbers, shared))
    if exposure is not None:
        batch = replace(batch, exposure=_read(batch, exposure, "exposure", as_numbers, shared))
    if validation is not None:
        batch = replace(batch, validation=_read(batch, validation, "validation", as_mask, shared))
    if positions is not None:
        source = _read(batch, positions, "positions", as_positions, shared)
        if isinstance(source, Listed):
            dtype, on_host = _common_dtype(source.arrays), source.on_host
        else:
            dtype, on_host = np.dtype(source.array.dtype), isinstance(source.array, np.ndarray)
        on_gpu = not on_host and is_portable_dtype(dtype)
        batch = replace(batch, positions=source, position_dtype=dtype, has_device_positions=on_gpu)
    return replace(batch, shared=frozenset(shared)) if shared else batch


def index_dates(data: Any, axis: int) -> Any:
    """The dates along an axis of a pandas or xarray object, or None if it has none.

    On axis 1, a list gives those of each of its items, if all of them have some.
    """
    if axis and isinstance(data, list | tuple):
        dates = list(takewhile(lambda index: index is not None, (index_dates(x, 0) for x in data)))
        return dates if 0 < len(dates) == len(data) else None
    index = None
    if is_instance_if_loaded(data, "xarray", "DataArray") and axis < data.ndim:
        index = data.indexes.get(data.dims[axis])
    elif not axis:
        index = getattr(data, "index", None)
    if is_instance_if_loaded(index, "pandas", "PeriodIndex"):
        return index
    return index if getattr(getattr(index, "dtype", None), "kind", None) == "M" else None


def _read(
    batch: Batch, value: Any, argument: str, convert: Converter, shared: set[str]
) -> Flat | Listed | Rows | Shared:
    """Give an argument in whichever layout matches the batch. If one serves all, note it."""
    items = None if batch.is_single else as_items(value)
    if items is not None:
        return _read_listed(batch, items, argument, convert)
    array, lengths = convert(value, argument), lengths_of(batch.offsets)
    if batch.is_flat and array.shape == (batch.offsets[-1],):
        return Flat(array, batch.offsets)
    if array.ndim in (1, 2) and (np.delete(lengths, list(batch.faults)) == array.shape[-1]).all():
        if array.ndim == 1:
            shared.add(argument)
        if (lengths != array.shape[-1]).any() and (array.ndim == 1 or len(array) == len(batch)):
            # A sequence that could not be read has length 0 here, and needs a placeholder.
            rows = [array] * len(batch) if array.ndim == 1 else list(array)
            return _read_listed(batch, rows, argument, convert)
        if array.ndim == 1:
            return Shared(array)
        if len(array) == len(batch) and not batch.is_single:
            return Rows(array)
    raise ValueError(f"{argument} has shape {array.shape}. {_expected_form(batch)}")


def _expected_form(batch: Batch) -> str:
    lengths = lengths_of(batch.offsets)
    if batch.is_flat:
        return f"Pass one value for each point of the data, in shape ({batch.offsets[-1]},)."
    if len(batch) and (lengths == lengths[0]).all():
        return f"Pass shape ({len(batch)}, {lengths[0]}), or ({lengths[0]},) for all sequences."
    return f"Pass a list of {len(batch)} arrays, each as long as its sequence."


def _read_listed(batch: Batch, items: list[Any], argument: str, convert: Converter) -> Listed:
    if len(items) != len(batch):
        raise ValueError(
            f"{argument} has {len(items)} arrays, but the batch has {len(batch)} sequences. "
            f"{_expected_form(batch)}"
        )
    arrays = convert_items(items, argument, convert, batch.faults)
    lengths = lengths_of(batch.offsets)
    if batch.faults or set(map(attrgetter("ndim"), arrays)) - {1}:
        suspects = list(range(len(arrays)))
    else:
        suspects = np.flatnonzero(array_lengths(arrays) != lengths).tolist()
    for sequence in suspects:
        array, length = arrays[sequence], int(lengths[sequence])
        if array is not None and array.shape != (length,):
            found = f"has shape {array.shape}, but the sequence has {length} points"
            fault = DataError(argument, found, "Pass one value for each point.", sequence)
            batch.faults.setdefault(sequence, fault)
    # A placeholder of the right length keeps the neighbours aligned until it is dropped.
    dtype = next((a.dtype for i, a in enumerate(arrays) if i not in batch.faults), np.int64)
    for sequence in batch.faults:
        arrays[sequence] = np.zeros(lengths[sequence], dtype)
    on_host = all(issubclass(cls, np.ndarray) for cls in set(map(type, arrays)))
    return Listed(arrays, batch.offsets, on_host)


def _common_dtype(arrays: list[Array]) -> np.dtype[Any]:
    dtypes = set(map(attrgetter("dtype"), arrays))
    if len(dtypes) < 2:
        return np.dtype(next(iter(dtypes), np.int64))
    common = lossless_dtype(arrays)
    if common is None:
        raise TypeError(
            f"positions mixes the dtypes {' and '.join(sorted(map(str, dtypes)))}, and none holds "
            "all the values exactly. Give all sequences positions of one dtype."
        )
    return common
