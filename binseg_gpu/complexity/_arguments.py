"""Check the arguments of the bounds, the trees and the plots.

A *shape* is the three numbers that every bound takes: points, segments and minimum length.
"""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._errors import keyword
from binseg_gpu._results import Path, Paths
from binseg_gpu._typing import Ints

MAX_INT64 = int(np.iinfo(np.int64).max)


class Shapes(NamedTuple):
    """Valid shapes as flat arrays, with the dimensions to which they were broadcast.

    ``min_length`` is at most ``n``: a longer one changes no count, and could overflow.
    """

    n: Ints
    n_segments: Ints
    min_length: Ints
    dimensions: tuple[int, ...]

    def describe(self, index: int) -> str:
        """Name one shape for a message."""
        return (
            f"n={self.n[index]}, {keyword('n_segments', self.n_segments[index])} and "
            f"{keyword('min_segment_length', self.min_length[index])}"
            f"{_at_index(index, self.dimensions)}"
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
        listed = ", ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
        raise ValueError(
            f"The arguments do not broadcast together: {listed}. Give them equal shapes, or add "
            "an axis, as in n[:, None], to get every combination."
        ) from None
    points, segments, length = (np.broadcast_to(a, dimensions).ravel() for a in arrays.values())
    limit = max_possible_segments(points, length)
    if (segments > limit).any():
        i = int(np.argmax(segments > limit))
        count, shortest = keyword("n_segments"), keyword("min_segment_length")
        raise ValueError(
            f"{count} is {segments[i]}{_at_index(i, dimensions)}, but n={points[i]} with "
            f"{keyword('min_segment_length', length[i])} allows at most {limit[i]} "
            f"segment{'s' if limit[i] > 1 else ''}. Lower {count} or {shortest}."
        )
    return Shapes(points, segments, np.minimum(length, points), dimensions)


def check_one_shape(n: int, n_segments: int, min_segment_length: int) -> tuple[int, int, int]:
    """Check a shape where arrays make no sense, and give it as Python ints."""
    n, n_segments = positive_integer("n", n), positive_integer("n_segments", n_segments)
    shape = n, n_segments, positive_integer("min_segment_length", min_segment_length)
    check_shapes(*shape)
    return shape


def check_model(path: Path, k: ArrayLike | None) -> int:
    """Check that ``path`` is one path that has ``k`` segments; by default, its last model."""
    if not isinstance(path, Path):
        remedy = "one of its paths, as in paths[0]" if isinstance(path, Paths) else "a path"
        raise TypeError(f"Expected the result of binseg, not {type(path).__name__}. Pass {remedy}.")
    if not len(path):
        raise ValueError("The path is empty, because its sequence was skipped. Pass another.")
    k = len(path) if k is None else positive_integer("k", k)
    if k > len(path):
        raise ValueError(f"k is {k}, past the end of the path. Choose from 1 to {len(path)}.")
    return k


def check_models(paths: Paths, k: ArrayLike | None) -> Ints:
    """One ``k`` per sequence, clipped to its path's length. A skipped sequence's is not checked."""
    if k is None:
        return paths.lengths
    if np.ndim(k):
        if np.shape(k) != (len(paths),):
            raise ValueError(
                f"k has shape {np.shape(k)}. Pass one number, or one for each of the {len(paths)} "
                "sequences."
            )
        k = np.array(k)
        k[paths.lengths == 0] = 1
    return np.minimum(positive_integers("k", k), paths.lengths)


def max_possible_segments(n: Ints, min_length: Ints | int) -> Ints:
    """One segment is always possible, even if it is too short."""
    return np.asarray(np.maximum(n // min_length, 1))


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
        bad = np.array([_remedy(number) is not None for number in array.flat], dtype=bool)
    elif array.dtype.kind == "f":
        bad = (array < 1) | (array > _max_exact_integer(array.dtype)) | (array != np.floor(array))
    else:
        bad = (array < 1) | (array > MAX_INT64)
    if bad.any():
        index = int(np.argmax(bad))
        number = array.flat[index]
        name = name if name == "n" else keyword(name)  # the command has no flag for n
        raise ValueError(f"{name} is {number}{_at_index(index, array.shape)}. {_remedy(number)}")
    return array.astype(np.int64)


def _real_array(name: str, value: ArrayLike) -> NDArray[Any]:
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Drop or fill them first.")
    if isinstance(value, list | tuple):
        array = np.array(value, dtype=object)
    else:
        array = NUMPY.to_device(value)
    if array.dtype.kind in "iuf" or array.size == 0:
        return array if array.size else np.empty(array.shape, np.int64)
    for item in array.flat:
        if not isinstance(item, Real) or isinstance(item, bool | np.timedelta64):
            shown = item.item() if isinstance(item, np.generic) else item
            raise TypeError(
                f"{name} holds {shown!r}, of type {type(shown).__name__}. "
                "Pass a whole number, or a rectangular array of whole numbers."
            )
    return array


def _max_exact_integer(dtype: Any) -> int:
    """Up to here a float type holds every integer, so a value cannot have been rounded."""
    return min(2 << int(np.finfo(dtype).nmant), MAX_INT64)


def _remedy(number: Any) -> str | None:
    """The advice to give for an invalid count, or None for a valid one."""
    if not 1 <= number < float("inf") or number != int(number):
        return "Pass a whole number of at least 1."
    if int(number) > MAX_INT64:
        return f"Pass at most {MAX_INT64}, the largest 64-bit integer."
    if isinstance(number, float | np.floating) and number > _max_exact_integer(type(number)):
        return "A float of that size may have been rounded. Pass an integer."
    return None


def _at_index(index: int, dimensions: tuple[int, ...]) -> str:
    if not dimensions:
        return ""
    indices = tuple(int(i) for i in np.unravel_index(index, dimensions))
    return f" at index {indices[0] if len(indices) == 1 else indices}"
