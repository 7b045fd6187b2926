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
