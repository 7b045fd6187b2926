"""Converting one argument to an array of a suitable dtype. A suitable array is not copied."""

import datetime
import decimal
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays import device_library
from binseg_gpu._arrays.lookup import tracing_library
from binseg_gpu._arrays.numpy import NUMPY, is_cupy_array, is_instance_if_loaded, is_traced
from binseg_gpu._errors import DataError, DataTypeError
from binseg_gpu._input.foreign import view_foreign_array
from binseg_gpu._input.size_limits import check_shape
from binseg_gpu._typing import Array

#: Takes a value, and the argument's name for messages.
Converter: TypeAlias = Callable[[Any, str], Array]

_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
_NUMBER_REMEDY = "Pass real numbers."
#: By NumPy's code for the kind of dtype.
_REMEDIES = {
    "c": "Pass real numbers: the real part, the modulus, or the two parts as channels.",
    "U": "Text is not parsed: convert it to numbers first.",
    "M": "Pass real numbers; dates belong in positions.",
}
_REMEDIES |= dict.fromkeys("ST", _REMEDIES["U"])
#: Prefixes of the names of numeric types, in Polars and in Arrow.
_NUMERIC_TYPES = ("int", "uint", "float", "double", "bool")


def is_data_frame(value: object) -> bool:
    return hasattr(type(value), "columns")


def type_name(column: object) -> str:
    """The name of the type of its elements, in lower case, whichever library it is from."""
    return str(getattr(column, "dtype", getattr(column, "type", "object"))).lower()


def as_numbers(value: Any, argument: str, takes_tracers: bool = False) -> Array:
    """Real numbers of any dtype, left on their device. What is missing becomes NaN."""
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return value
    if type(value) not in (np.ndarray, list) and not is_cupy_array(value):
        _check_columns(value, argument)
    array = _as_array(value, argument, takes_tracers)
    if array.dtype.kind == "O":
        return _objects_as_floats(array, argument)
    # The extra floats of JAX, such as bfloat16, are of no kind that NumPy knows.
    if array.dtype.kind not in "biuf" and not np.can_cast(array.dtype, np.float64):
        remedy = _REMEDIES.get(array.dtype.kind, _NUMBER_REMEDY)
        raise DataTypeError(argument, f"has {_describe_contents(array)}", remedy)
    return array


def as_mask(value: Any, argument: str) -> Array:
    array = _as_array(value, argument)
    if array.dtype.kind == "O" and all(isinstance(x, bool | np.bool_) for x in array.flat):
        return array.astype(np.bool_)
    remedy = "Pass one True or False for each point, with True for those held out."
    for index, item in enumerate(array.tolist() if array.dtype.kind == "O" and array.ndim else ()):
        if _is_missing(item):
            raise DataError(argument, "is missing", remedy, index=index)
    if array.dtype.kind != "b" and array.size:
        raise DataTypeError(argument, f"has {_describe_contents(array)}", remedy)
    return array.astype(np.bool_, copy=False)


def as_positions(value: Any, argument: str) -> Array:
    """Numbers, datetimes or durations, left on their device.

    Times with a zone become UTC, and periods their first instant.
    """
    dtype = getattr(value, "dtype", None)
    if is_instance_if_loaded(dtype, "pandas", "PeriodDtype"):
        value = getattr(value, "array", value)
        # A wrapper such as xarray's gives objects, which are converted below.
        value = value.to_timestamp() if hasattr(value, "to_timestamp") else value
    if getattr(dtype, "tz", None) is not None:
        return np.asarray(value.to_numpy(dtype=f"datetime64[{value.dtype.unit}]"))
    array = _as_array(value, argument)
    if array.dtype.kind == "O":
        array = _objects_as_positions(array, argument)
    if array.dtype.kind not in "iufMm":
        remedy = "Pass numbers or datetimes; text is not parsed."
        raise DataTypeError(argument, f"has {_describe_contents(array)}", remedy)
    return array


#: The kinds of dtype that each converter leaves unchanged.
PLAIN_KINDS: dict[Converter, str] = {as_numbers: "biuf", as_mask: "b", as_positions: "iufMm"}


def lossless_dtype(arrays: list[Any]) -> np.dtype[Any] | None:
    """The common dtype of some positions, if casting to it changes none of them."""
    dtypes = {array.dtype for array in arrays}
    if len({dtype.kind if dtype.kind in "Mm" else "" for dtype in dtypes}) > 1:
        return None
    try:
        with np.errstate(invalid="ignore"):
            common: np.dtype[Any] = np.result_type(*dtypes)
            is_exact = all(_casts_exactly(a, common) for a in arrays if a.dtype != common)
    except (TypeError, OverflowError):
        return None
    return common if is_exact else None


def _casts_exactly(array: Array, common: np.dtype[Any]) -> bool:
    home = device_library(array)
    if home is None:
        return np.array_equal(array.astype(common).astype(array.dtype), array, equal_nan=True)
    # Of a GPU's dtypes, only the 64-bit integers can lose digits in a promotion.
    if array.dtype.kind == "f" or array.dtype.itemsize < 8 or common.itemsize > 8:
        return True
    with home.scope():
        floats = array.astype(common)
        # The largest integers round up out of range. Casting back would clamp them, and hide that.
        is_in_range = floats < float(np.iinfo(array.dtype).max)
        return bool(home.xp.all(is_in_range & (floats.astype(array.dtype) == array)))


def _check_columns(value: Any, argument: str) -> None:
    """Beside numbers, Polars and Arrow would turn a column of dates or durations into numbers."""
    for name, column in _columns_of(value):
        if not type_name(column).startswith(_NUMERIC_TYPES):
            try:
                as_numbers(column, argument)
            except DataTypeError as fault:
                raise replace(fault, found=f"{fault.found} in its column {name!r}") from None


def _columns_of(value: Any) -> Iterable[tuple[str, Any]]:
    if is_instance_if_loaded(getattr(value, "dtype", None), "polars", "Struct"):
        value = value.struct.unnest()
    if hasattr(type(value), "iter_columns"):
        return ((column.name, column) for column in value.iter_columns())
    if hasattr(type(value), "itercolumns"):
        return zip(value.column_names, value.itercolumns(), strict=True)
    return ()


def _as_array(value: Any, argument: str, takes_tracers: bool = False) -> Array:
    if type(value) is np.ndarray or is_cupy_array(value):
        return value
    if not is_traced(value):
        value = view_foreign_array(value, argument)
        try:
            return value if device_library(value) else _as_host_array(value, argument)
        except TypeError as error:
            # A list may hold JAX tracers. Searching every list beforehand would slow all calls.
            if not is_instance_if_loaded(error, "jax.errors", "TracerArrayConversionError"):
                raise
    if not takes_tracers:
        raise TypeError(
            f"{argument} is traced by JAX, as under jit or vmap, but this function gives its "
            "result on the host. Call binseg_array, which JAX can trace, or call this outside."
        )
    library = tracing_library()
    with library.scope():
        return library.xp.asarray(value)


def _as_host_array(value: Any, argument: str) -> NDArray[Any]:
    if isinstance(value, np.ma.MaskedArray):
        return _unmask(value)
    if isinstance(value, Sequence):
        # A range takes no memory until it is converted.
        check_shape(len(value))
    item_types = set(map(type, value)) if isinstance(value, list | tuple) else ()
    try:
        # NumPy would drop the items' masks and read the values beneath them.
        if any(issubclass(cls, np.ma.MaskedArray) for cls in item_types):
            return np.array([_as_host_array(item, argument) for item in value])
        return NUMPY.to_device(value)  # type: ignore[no-any-return]
    except ValueError as error:
        remedy = "For sequences of different lengths, pass a list to binseg_batch or detect_batch."
        raise DataError(argument, "has rows of different lengths", remedy) from error


def _unmask(array: Any) -> NDArray[Any]:
    if not np.ma.is_masked(array) or array.dtype.kind not in "biufOMm":
        return np.asarray(array.data)
    if array.dtype.kind in "Mm":
        return np.asarray(array.filled(array.dtype.type("NaT")))
    return np.where(np.ma.getmaskarray(array), np.nan, array.data)


def _is_missing(item: object) -> bool:
    return item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType")


def _objects_as_floats(array: NDArray[Any], argument: str) -> NDArray[np.float64]:
    floats = np.empty(array.shape)
    for where, item in np.ndenumerate(array):
        index = where[0] if len(where) == 1 else None
        if _is_missing(item):
            floats[where] = np.nan
        elif isinstance(item, numbers.Real | decimal.Decimal | np.bool_):
            try:
                floats[where] = float(item)
            except OverflowError:
                found = "is too large for float64"
                raise DataError(argument, found, "Rescale it.", index=index) from None
        else:
            remedy = _REMEDIES["U"] if isinstance(item, str | bytes) else _NUMBER_REMEDY
            found = f"{'is' if len(where) < 2 else 'holds'} {item!r:.60}"
            raise DataTypeError(argument, f"{found} ({type(item).__name__})", remedy, index=index)
    return floats


def _objects_as_positions(array: NDArray[Any], argument: str) -> NDArray[Any]:
    items = [item for item in array.flat if not _is_missing(item)]
    items = [item.to_timestamp() if hasattr(item, "to_timestamp") else item for item in items]
    if items and all(isinstance(item, _TIMES) for item in items):
        times = [np.asarray(_as_numpy_time(item)) for item in items]
        common = lossless_dtype(times)
        if common is None or len({not getattr(item, "tzinfo", None) for item in items}) > 1:
            remedy = "Give all the same unit, and all a time zone or none."
            raise DataTypeError(argument, "mixes kinds of time", remedy)
        positions = np.full(array.size, "NaT", dtype=common)
        positions[[not _is_missing(item) for item in array.flat]] = times
        return positions.reshape(array.shape)
    if len(items) == array.size and all(isinstance(item, numbers.Integral) for item in items):
        integers = np.array(array.tolist())
        if integers.dtype.kind in "iu":
            return integers
    return _objects_as_floats(array, argument)


def _as_numpy_time(item: Any) -> Any:
    if isinstance(item, np.generic):
        return item
    # pandas' own conversion keeps the nanoseconds.
    if hasattr(item, "to_numpy"):
        return item.to_numpy()
    if getattr(item, "tzinfo", None):
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.timedelta64(item) if isinstance(item, datetime.timedelta) else np.datetime64(item)


def _describe_contents(array: Array) -> str:
    kinds = {"c": "complex numbers", "U": "text", "S": "text", "T": "text"}
    contents = f"{kinds.get(array.dtype.kind, 'values')} of dtype {array.dtype}"
    if array.size:
        on_host = isinstance(array, np.ndarray)
        items = array.flat[:10_000].tolist() if on_host else [array[(0,) * array.ndim].item()]
        # One word among numbers turns them all to text, and the word is the one to show.
        words = [item for item in items if isinstance(item, str) and item.strip("+-.0123456789e")]
        contents += f", such as {(words or items)[0]!r:.60}"
    return contents
