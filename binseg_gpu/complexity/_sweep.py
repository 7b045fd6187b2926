"""Min-plus convolution, as minima along the anti-diagonals of outer sums, tile by tile."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._typing import Array, Namespace

#: Sums in one tile. NumPy stores them all, so they should stay in the processor's cache.
CACHED_TILE = 2**18
#: JAX and CuPy pay far more for each call, and want few large tiles.
DEVICE_TILE = 2**22
#: Rows of an outer sum in one tile. A tile of ``t`` rows wastes ``t`` columns on padding.
TILE_ROWS = 64


@cache
def infinity(dtype: Any) -> int:
    """A padding value that can be added to itself."""
    return int(np.iinfo(dtype).max) // 2


def min_plus_convolution(
    first: NDArray[Any], second: NDArray[Any], library: ArrayLibrary
) -> NDArray[Any]:
    """For each ``e < width``, the minimum of ``first[p, i] + second[p, e - i]`` over all p and i.

    Both arrays are ``(pairs, width)`` and on the host, and all sums are below `infinity`.
    """
    n_pairs, width = first.shape
    budget = CACHED_TILE if library.name == "numpy" else DEVICE_TILE
    rows = min(width, TILE_ROWS)
    columns = min(width, max(budget // rows - rows, 1))
    pairs = max(budget // (rows * (columns + rows)), 1)
    result = np.full(width, infinity(first.dtype), first.dtype)
    for pair, row in product(range(0, n_pairs, pairs), range(0, width, rows)):
        # Sums past the anti-diagonal `width - 1` are not wanted, which halves the work.
        for column in range(0, width - row, columns):
            minima = _sweep_tile(
                first[pair : pair + pairs, row : row + rows],
                second[pair : pair + pairs, column : min(column + columns, width - row)],
                library,
            )
            target = result[row + column : row + column + len(minima)]
            np.minimum(target, minima[: len(target)], out=target)
    return result


def _sweep_tile(first: NDArray[Any], second: NDArray[Any], library: ArrayLibrary) -> NDArray[Any]:
    pairs, rows, columns = *first.shape, second.shape[1]
    if library.name == "jax":
        # Every new shape is compiled, so keep to a few.
        pairs, rows, columns = map(_next_power_of_four, (pairs, rows, columns))
        first = _padded(first, pairs, rows)
    second = _padded(second, pairs, columns + rows)
    sweep = library.jit(_anti_diagonal_minima, static_argnames=["xp"])
    with library.scope():
        return library.to_host(
            sweep(library.to_device(first), library.to_device(second), xp=library.xp)
        )


def _anti_diagonal_minima(first: Array, second: Array, xp: Namespace) -> Array:
    """``second`` ends in as many infinities as ``first`` has columns."""
    (pairs, rows), padded = first.shape, second.shape[1]
    sums = (first[:, :, None] + second[:, None, :]).reshape(pairs, rows * padded)
    # Reading the rows one element too short shifts row i right by i, so that anti-diagonals
    # become columns. What wraps around is the padding.
    skewed = sums[:, : rows * (padded - 1)].reshape(pairs, rows, padded - 1)
    return xp.min(skewed, axis=(0, 1))


def _padded(array: NDArray[Any], rows: int, columns: int) -> NDArray[Any]:
    padded = np.full((rows, columns), infinity(array.dtype), array.dtype)
    padded[: len(array), : array.shape[1]] = array
    return padded


def _next_power_of_four(extent: int) -> int:
    return 1 << ((extent - 1).bit_length() + 1) // 2 * 2
