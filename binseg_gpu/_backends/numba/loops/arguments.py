"""Reading the NumPy arrays that a compiled module is given. ``arrays`` is their tuple's address."""

from binseg_gpu._backends.numba.compiler.primitives import Pointer, floats_at, integers_at, words_at
from binseg_gpu._backends.numba.compiler.translation import inlined
from binseg_gpu._backends.numba.layout import ARRAY_FIELDS, DATA, SHAPE, TUPLE_ITEMS


@inlined
def fields(arrays: int, index: int) -> Pointer:
    """The C struct of the NumPy array ``arrays[index]``, as words."""
    return words_at(words_at(arrays + TUPLE_ITEMS)[index] + ARRAY_FIELDS)


@inlined
def floats(arrays: int, index: int) -> Pointer:
    """The data of the float64 array ``arrays[index]``."""
    return floats_at(fields(arrays, index)[DATA])


@inlined
def integers(arrays: int, index: int) -> Pointer:
    return integers_at(fields(arrays, index)[DATA])


@inlined
def extent(arrays: int, index: int, axis: int) -> int:
    """``arrays[index].shape[axis]``."""
    return int(words_at(fields(arrays, index)[SHAPE])[axis])
