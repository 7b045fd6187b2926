"""The best case by the paper's recurrence, whose minima are taken in anti-diagonal sweeps.

Row ``k`` of the table is for ``k`` splits, and column ``e`` for ``e`` spare points, those beyond
the minimum length of all ``k + 1`` segments. A split shares out the spare points of its segment,
so every cell is a valid shape, and a row need only be as wide as the requested shapes require.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays import ArrayLibrary, load_library
from binseg_gpu._errors import TooLargeError
from binseg_gpu._typing import Array, Ints, Namespace
from binseg_gpu.complexity._arguments import Shapes
from binseg_gpu.complexity._formulas import candidates_in

#: The most additions in one call. It also bounds the table, which grows as their square root.
MAX_SUMS = 5 * 10**10
#: The fixed cost of one row of an outer sum, in additions.
_ROW_OVERHEAD = 128
#: Sums in one tile. NumPy stores them all, so they should stay in the processor's cache.
CACHED_TILE = 2**18
#: JAX and CuPy pay far more for each call, and want few large tiles.
DEVICE_TILE = 2**22
#: Rows of an outer sum in one tile. A tile of ``t`` rows wastes ``t`` columns on padding.
TILE_ROWS = 64


class Plan(NamedTuple):
    """A table that is within the limits: its rows' widths, which never grow, and its type."""

    widths: Ints
    min_length: int
    dtype: Any
    sums: float


def choose_library(backend: str) -> ArrayLibrary:
    return load_library("numpy" if backend == "auto" else backend)


def recurrence_totals(shapes: Shapes, library: ArrayLibrary) -> Ints:
    """Answer all shapes of one minimum length from one table."""
    totals = candidates_in(shapes.n, shapes.min_length)
    splits = shapes.n_segments - 1
    spare = shapes.n - shapes.n_segments * shapes.min_length
    groups = list(_groups(np.flatnonzero(splits), shapes.min_length).items())
    plans = [plan_table(splits[group], spare[group], min_length) for min_length, group in groups]
    check_limit("sums", sum(plan.sums for plan in plans), MAX_SUMS)
    for (_, group), plan in zip(groups, plans, strict=True):
        by_row = _groups(group, splits)
        for row_number, row in enumerate(table_rows(plan, library)):
            if row_number in by_row:
                totals[by_row[row_number]] = row[spare[by_row[row_number]]]
    return totals


def plan_table(splits: Ints, spare: Ints, min_length: int) -> Plan:
    """Plan the smallest table that holds these cells, or refuse before anything large is made."""
    n_rows = int(splits.max()) + 1
    check_limit("sums", n_rows**2 // 4 * _ROW_OVERHEAD, MAX_SUMS)
    widths = np.zeros(n_rows, np.int64)
    np.maximum.at(widths, splits, spare + 1)
    widths = np.maximum.accumulate(widths[::-1])[::-1]
    rows = np.arange(1.0, n_rows + 1)
    sums = float(np.sum(rows // 2 * widths * (widths / 2 + _ROW_OVERHEAD)))
    check_limit("sums", sums, MAX_SUMS)
    # A tree of least height counts each point at most once per level.
    largest = int(np.max((splits + 1) * min_length + spare)) * (n_rows.bit_length() + 1)
    check_limit("candidates in one cell", largest, infinity(np.int64) - 1)
    dtype = next(dtype for dtype in (np.int16, np.int32, np.int64) if largest < infinity(dtype))
    return Plan(widths, min_length, dtype, sums)


def table_rows(plan: Plan, library: ArrayLibrary) -> Iterator[NDArray[Any]]:
    """Give each row in turn, keeping only the columns that later rows will read."""
    table = np.empty((1, plan.widths[0]), plan.dtype)
    for splits, width in enumerate(plan.widths.tolist()):
        if splits == len(table):
            table = np.concatenate([table[:, :width], np.empty((splits, width), plan.dtype)])
        row = candidates_in((splits + 1) * plan.min_length + np.arange(width), plan.min_length)
        if splits:
            # The two sides share `splits - 1` splits. By symmetry the first takes at most half.
            earlier, pairs = table[:splits, :width], (splits + 1) // 2
            row += min_plus_convolution(earlier[:pairs], earlier[::-1][:pairs], library)
        table[splits, :width] = row
        yield row


def check_limit(quantity: str, needed: float, limit: int) -> None:
    if needed > limit:
        raise TooLargeError(
            f"The recurrence would need about {needed:.2g} {quantity} or more, and its limit is "
            f'{limit:.2g}. best_case(..., method="formula") gives the same numbers at any size.'
        )


def _groups(indices: Ints, keys: Ints) -> dict[int, Ints]:
    """Group ``indices`` by their entries in ``keys``."""
    ordered = indices[np.argsort(keys[indices])]
    distinct, starts = np.unique(keys[ordered], return_index=True)
    return dict(zip(distinct.tolist(), np.split(ordered, starts)[1:], strict=True))


@cache
def infinity(dtype: Any) -> int:
    """A stand-in for ∞ in an integer dtype, which can be added to itself without overflow."""
    return int(np.iinfo(dtype).max) // 2


def min_plus_convolution(
    first: NDArray[Any], second: NDArray[Any], library: ArrayLibrary
) -> NDArray[Any]:
    """For each ``k < width``, the minimum of ``first[p, i] + second[p, k - i]`` over all p and i.

    Both are integer arrays of ``(pairs, width)`` on the host, and all sums are below `infinity`.
    Each pair's outer sum has a row for each item of ``first``, and a column for each of ``second``.
    """
    n_pairs, width = first.shape
    tile_size = CACHED_TILE if library.name == "numpy" else DEVICE_TILE
    rows = min(width, TILE_ROWS)
    columns = min(width, max(tile_size // rows - rows, 1))
    pairs = max(tile_size // (rows * (columns + rows)), 1)
    result = np.full(width, infinity(first.dtype), first.dtype)
    for pair, row in product(range(0, n_pairs, pairs), range(0, width, rows)):
        # Sums past the anti-diagonal `width - 1` are not wanted, which halves the work.
        for column in range(0, width - row, columns):
            minima = _tile_minima(
                first[pair : pair + pairs, row : row + rows],
                second[pair : pair + pairs, column : min(column + columns, width - row)],
                library,
            )
            target = result[row + column : row + column + len(minima)]
            np.minimum(target, minima[: len(target)], out=target)
    return result


def _tile_minima(first: NDArray[Any], second: NDArray[Any], library: ArrayLibrary) -> NDArray[Any]:
    pairs, rows, columns = *first.shape, second.shape[1]
    if library.name == "jax":
        # Every new shape is compiled, so keep to a few.
        pairs, rows, columns = map(_next_power_of_four, (pairs, rows, columns))
        first = _padded(first, pairs, rows)
    second = _padded(second, pairs, columns + rows)
    minima = library.jit(_anti_diagonal_minima, static_argnames=["xp"])
    with library.scope():
        return library.to_host(
            minima(library.to_device(first), library.to_device(second), xp=library.xp)
        )


def _anti_diagonal_minima(first: Array, second: Array, xp: Namespace) -> Array:
    """``first`` is ``(pairs, rows)``. ``second`` is ``(pairs, width)``, the last ``rows`` all ∞."""
    (pairs, rows), width = first.shape, second.shape[1]
    sums = (first[:, :, None] + second[:, None, :]).reshape(pairs, rows * width)
    # Reading the rows one element too short shifts row i right by i, so that anti-diagonals
    # become columns. What wraps around is the padding.
    skewed = sums[:, : rows * (width - 1)].reshape(pairs, rows, width - 1)
    return xp.min(skewed, axis=(0, 1))


def _padded(array: NDArray[Any], pairs: int, width: int) -> NDArray[Any]:
    padded = np.full((pairs, width), infinity(array.dtype), array.dtype)
    padded[: len(array), : array.shape[1]] = array
    return padded


def _next_power_of_four(extent: int) -> int:
    bits = (extent - 1).bit_length()
    return 1 << (bits + bits % 2)
