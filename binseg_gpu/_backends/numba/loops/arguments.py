"""Reading the tuple of arrays that a unit is given. Objects are passed by their addresses."""

from binseg_gpu._backends.numba.layout import ARRAY_FIELDS, DATA, SHAPE, TUPLE_ITEMS
from binseg_gpu._backends.numba.loops.compiler import inlined
from binseg_gpu._backends.numba.loops.primitives import Pointer, floats_at, integers_at, words_at


@inlined
def fields(arrays: int, place: int) -> Pointer:
    """Those of the tuple's array at ``place``."""
    return words_at(words_at(arrays + TUPLE_ITEMS)[place] + ARRAY_FIELDS)


@inlined
def floats(arrays: int, place: int) -> Pointer:
    return floats_at(fields(arrays, place)[DATA])


@inlined
def integers(arrays: int, place: int) -> Pointer:
    return integers_at(fields(arrays, place)[DATA])


@inlined
def extent(arrays: int, place: int, axis: int) -> int:
    return int(words_at(fields(arrays, place)[SHAPE])[axis])
