"""Check the three numbers that every bound takes: points, segments and minimum length."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from binseg_gpu._arrays import load_library
from binseg_gpu._typing import Bools, Ints

LARGEST = int(np.iinfo(np.int64).max)


class Shapes(NamedTuple):
    """Possible shapes as flat arrays, with the dimensions to which they were broadcast.

    ``min_length`` is at most ``n``: a longer one changes no count, and could overflow.
    """

    n: Ints
    n_segments: Ints
    min_length: Ints
    dimensions: tuple[int, ...]

    def describe(self, at: int) -> str:
        """Name one shape for a message."""
        return (
            f"n={self.n[at]}, n_segments={self.n_segments[at]} and "
            f"min_segment_length={self.min_length[at]}{_place(at, self.dimensions)}"
        )

    def restore(self, totals: Ints) -> Any:
        """Give flat totals the caller's dimensions; a Python int for plain numbers."""
        return totals.reshape(self.dimensions) if self.dimensions else int(totals[0])


def check_shapes(n: ArrayLike, n_segments: ArrayLike, min_segment_length: ArrayLike) -> Shapes:
    """Broadcast the arguments, and refuse any shape that no segmentation has."""
    given = {"n": n, "n_segments": n_segments, "min_segment_length": min_segment_length}
    arrays = {name: positive_integers(name, value) for name, value in given.items()}
    try:
        dimensions = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        found = ", ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
        raise ValueError(
            f"The arguments do not broadcast together: {found}. Give them equal shapes, or add "
            "an axis, as in n[:, None], to get every combination."
        ) from None
    points, segments, length = (np.broadcast_to(a, dimensions).ravel() for a in arrays.values())
    most = most_segments(points, length)
    if (segments > most).any():
        at = int(np.argmax(segments > most))
        raise ValueError(
            f"n_segments is {segments[at]}{_place(at, dimensions)}, but n={points[at]} with "
            f"min_segment_length={length[at]} allows at most {most[at]} "
            f"segment{'s' if most[at] > 1 else ''}. Lower n_segments or min_segment_length."
        )
    return Shapes(points, segments, np.minimum(length, points), dimensions)


def check_one_shape(n: int, n_segments: int, min_segment_length: int) -> tuple[int, int, int]:
    """Check a shape where arrays make no sense, and give it as Python ints."""
    shape = (
        positive_integer("n", n),
        positive_integer("n_segments", n_segments),
        positive_integer("min_segment_length", min_segment_length),
    )
    check_shapes(*shape)
    return shape


def most_segments(n: Ints, min_length: Ints | int) -> Ints:
    """One segment is always possible, even if it is too short."""
    most: Ints = np.maximum(n // min_length, 1)
    return most


def positive_integer(name: str, value: ArrayLike) -> int:
    array = positive_integers(name, value)
    if array.ndim:
        raise TypeError(f"{name} is an array of shape {array.shape}. Pass one number.")
    return int(array)


def positive_integers(name: str, value: ArrayLike) -> Ints:
    """Convert without changing a value. Whole floats such as ``1e12`` are welcome."""
    array = _real_array(name, value)
    if array.dtype.kind == "O":
        # One at a time, because NumPy would round a mix of large integers and floats.
        faults = [_fault(number) for number in array.flat]
        bad = np.array([fault is not None for fault in faults], dtype=bool)
    else:
        bad = _is_bad(array).ravel()
    if bad.any():
        at = int(np.argmax(bad))
        number = array.flat[at]
        raise ValueError(f"{name} is {number}{_place(at, array.shape)}. {_fault(number)}")
    return array.astype(np.int64)


def _real_array(name: str, value: ArrayLike) -> NDArray[Any]:
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Drop or fill them first.")
    if isinstance(value, list | tuple):
        array = np.array(value, dtype=object)
    else:
        array = load_library("numpy").to_device(value)
    if array.dtype.kind in "iuf" or array.size == 0:
        return array if array.size else np.empty(array.shape, np.int64)
    for item in array.flat:
        if not _is_number(item):
            shown = item.item() if isinstance(item, np.generic) else item
            raise TypeError(
                f"{name} holds {shown!r}, of type {type(shown).__name__}. "
                "Pass a whole number, or a rectangular array of whole numbers."
            )
    return array


def _is_number(item: object) -> bool:
    return isinstance(item, Real) and not isinstance(item, bool | np.timedelta64)


def _is_bad(array: NDArray[Any]) -> Bools:
    if array.dtype.kind == "f":
        good = (array >= 1) & (array <= _last_exact(array.dtype)) & (array == np.floor(array))
    else:
        good = (array >= 1) & (array <= LARGEST)
    return np.asarray(~good)


def _last_exact(dtype: Any) -> int:
    """Up to here a float type holds every integer, so a value cannot have been rounded."""
    return min(2 << int(np.finfo(dtype).nmant), LARGEST)


def _fault(number: Any) -> str | None:
    """What to do about a number, or None if it will serve."""
    if not 1 <= number < float("inf") or number != int(number):
        return "Pass a whole number of at least 1."
    if int(number) > LARGEST:
        return f"Pass at most {LARGEST}, the largest 64-bit integer."
    if isinstance(number, float | np.floating) and number > _last_exact(type(number)):
        return "A float of that size may have been rounded. Pass an integer."
    return None


def _place(at: int, dimensions: tuple[int, ...]) -> str:
    if not dimensions:
        return ""
    index = tuple(int(i) for i in np.unravel_index(at, dimensions))
    return f" at index {index[0] if len(index) == 1 else index}"
