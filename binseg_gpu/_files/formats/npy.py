"""NumPy's npy: one sequence, a table, or with ``--by row`` a sequence in each row."""

import math
from tokenize import TokenError
from typing import Any

import numpy as np
import polars as pl
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from binseg_gpu._files.column_names import LINE, fold, numbered
from binseg_gpu._files.errors_and_notes import FileError, quoted, reporting_damage
from binseg_gpu._files.file_format import FileFormat, ReadOptions, Table
from binseg_gpu._files.size_limits import check_size, check_width
from binseg_gpu._files.source import Source
from binseg_gpu._frames.columns import ColumnRoles

_ROW = "row"
_MATRIX_ADVICE = " If each row of the array is a sequence, pass --by row."


def _read(source: Source, options: ReadOptions) -> Table:
    array = _load(source, options.max_size)
    if array.size == 0 or not 1 <= array.ndim <= (1 if array.dtype.names else 3):
        raise FileError(f"The array has shape {array.shape}. Save one of 1 to 3 axes, not empty.")
    defaults, advice = ColumnRoles(), ""
    if array.dtype.names:
        arrays = {name: array[name] for name in array.dtype.names}
    elif array.ndim == 3 or (array.ndim == 2 and _ROW in map(fold, options.wanted)):
        channels = _as_columns(array.reshape(array.shape[0] * array.shape[1], -1))
        arrays = {_ROW: np.repeat(np.arange(len(array)), array.shape[1]), **channels}
        defaults = ColumnRoles(values=tuple(channels), by=(_ROW,))
    else:
        shape = (-1, 1) if len(array) == 1 else (len(array), -1)
        arrays, advice = _as_columns(array.reshape(shape)), _MATRIX_ADVICE

    def read(columns: ColumnRoles) -> pl.DataFrame:
        cells = pl.DataFrame([_series(name, arrays[name]) for name in columns.names])
        return cells.with_row_index(LINE)

    numeric = [name for name, column in arrays.items() if column.dtype.kind in "biuf"]
    place = "flat index {}" if defaults.by else "index {}"
    return Table(list(arrays), numeric, read, place, defaults=defaults, advice=advice)


def _load(source: Source, max_size: int) -> NDArray[Any]:
    with source.open() as stream, reporting_damage("npy file", ValueError, TokenError):
        is_v1 = npy_format.read_magic(stream) == (1, 0)
        read = npy_format.read_array_header_1_0 if is_v1 else npy_format.read_array_header_2_0
        shape, _, dtype = read(stream)
        if dtype.hasobject:
            raise FileError(
                "The array holds Python objects, and loading those could run code. "
                "Save an array of numbers, or a long table if the lengths differ."
            )
        check_size(math.prod(shape) * dtype.itemsize, max_size)
        stream.seek(0)
        return np.asarray(np.load(stream, allow_pickle=False))


def _as_columns(matrix: NDArray[Any]) -> dict[str, NDArray[Any]]:
    if matrix.shape[1] == 1:
        return {"value": matrix[:, 0]}
    check_width(matrix.shape[1], _MATRIX_ADVICE)
    return {numbered(index): column for index, column in enumerate(matrix.T)}


def _series(name: str, column: NDArray[Any]) -> pl.Series:
    kind = column.dtype.kind
    if column.ndim != 1 or kind not in "biufMmUS":
        raise FileError(f"Column {quoted(name)} holds {column.dtype}. Save real numbers.")
    if kind in "Mm" and np.datetime_data(column.dtype)[0] not in ("ms", "us", "ns"):
        dtype = "M8[D]" if column.dtype == "M8[D]" else f"{kind}8[ms]"
        return pl.Series(name, column.astype(dtype))
    types = {"f": np.dtype(np.float64), "S": np.dtype(str)}
    return pl.Series(name, column.astype(types.get(kind, column.dtype.newbyteorder("="))))


NPY = FileFormat(title="npy", suffixes=("npy",), signatures=(b"\x93NUMPY",), read=_read)
