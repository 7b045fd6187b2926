"""Compiles `_trends.loops` as they are."""

import inspect

from binseg_gpu._backends.numba.compiler.translation import compiled, inlined
from binseg_gpu._backends.numba.loops import seeded  # noqa: F401  It compiles the shared rules.
from binseg_gpu._backends.numba.loops.arguments import extent, floats, integers
from binseg_gpu._trends.loops import drift, knots, lines, search
from binseg_gpu._trends.loops.work import Work

#: These run for each point, or for each pair of cells.
_INLINED = {"explain", "merge", "read_cell", "read_message", "added_gain", "onward", "cell"}

for _module in (lines, drift, knots, search):
    for _name, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__:
            compiled(_function, is_inlined=_name in _INLINED)

#: The arrays after the buffers of `Work`.
_SHOWN, _OFFSETS, _PARAMS, _PENALTIES = range(13, 17)


@inlined
def _work(arrays: int, values: int, min_length: int, is_drift: bool, has_knots: bool) -> Work:
    by_point = floats(arrays, values), floats(arrays, 1), floats(arrays, 2), floats(arrays, 3)
    at_knots = floats(arrays, 4), integers(arrays, 5)
    lists = floats(arrays, 6), integers(arrays, 7), integers(arrays, 8), integers(arrays, 9)
    others = floats(arrays, 10), floats(arrays, 11), integers(arrays, 12)
    sizes = extent(arrays, 0, 0), extent(arrays, 0, 1), extent(arrays, 6, 1), min_length
    modes = is_drift, has_knots
    return Work(*(by_point + at_knots + lists + others + sizes + modes))


def trends_main(opcode: int, arrays: int, is_drift: int, min_length: int, has_knots: int) -> int:
    work = _work(arrays, 0, min_length, is_drift > 0, has_knots > 0)
    shown = _work(arrays, _SHOWN, min_length, is_drift > 0, has_knots > 0)
    offsets, params = integers(arrays, _OFFSETS), floats(arrays, _PARAMS)
    count = extent(arrays, _PENALTIES, 0)
    search.search_all(work, shown, offsets, params, floats(arrays, _PENALTIES), count)
    return 0
