"""The scanner in array code, for NumPy, JAX and CuPy alike. Fused kernels must agree with it."""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._losses import Loss, UserLoss
from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._scanning.contract import (
    TIE_SHARE,
    Cuts,
    Fits,
    Problem,
    UndefinedCostError,
    left_sizes_of,
    tie_ranks,
)
from binseg_gpu._scanning.tiling import Group, Tiling
from binseg_gpu._threads import map_in_threads
from binseg_gpu._typing import Array, Floats, Ints

#: JAX compiles a `tile_function` again for each new value of these arguments.
STATIC_ARGUMENTS = ("library", "loss", "width")
#: A scan of fewer points is not worth starting threads for.
_MIN_THREADED_POINTS = 1 << 18
#: A tile of this many values fits in the margin of any memory budget.
_SMALL_TILE_VALUES = 1 << 13


def gather_tile(
    library: ArrayLibrary, width: int, values: Array, weights: Array | None, segments: Array
) -> Tile:
    """Copy segments into a tile. ``segments`` is ``(2, rows)``: their starts and sizes."""
    starts, sizes = segments[0], segments[1][:, None]
    tile = Tile(library, library.padded_windows(values, starts, width), None, sizes)
    if weights is None:
        return tile
    weights = library.keep_where(tile.inside(), library.padded_windows(weights, starts, width), 0.0)
    return Tile(library, tile.values, weights, sizes)


def tile_function(function: Callable[..., Array]) -> Callable[..., Array]:
    """Make ``function(loss, tile, ...)`` gather its tile first, so JAX compiles the two as one.

    It must return one array with a row for each segment, which one transfer brings to the host.
    """

    def gather_and_call(library: ArrayLibrary, loss: Loss, width: int, *arguments: Any) -> Array:
        values, weights, segments, *rest = arguments
        return function(loss, gather_tile(library, width, values, weights, segments), *rest)

    gather_and_call.__name__ = function.__name__
    return gather_and_call


@tile_function
def scan_tile(loss: Loss, tile: Tile, min_segment_length: int | None) -> Array:
    """Give each segment's left size, gain and parameters. Pass None for a minimum length of 1."""
    xp, library = tile.xp, tile.library
    sides = Sides(tile, min_segment_length)
    gains, rounding_error, parameters = loss.score(tile, sides)
    best = library.row_max(gains)
    has_gain = best > rounding_error
    # With no gain all allowed cuts tie, and the middle one wins unless the loss bars it.
    threshold_if_no_gain = -sys.float_info.max if loss.bars_cuts else xp.inf
    is_tied = gains >= xp.where(has_gain, best * TIE_SHARE, threshold_if_no_gain)
    if library.is_known_true(lambda: xp.count_nonzero(is_tied) == xp.count_nonzero(has_gain)):
        # The usual case: no segment has a tie.
        left_sizes = library.argmax(is_tied) + 1
    else:
        ranks = tie_ranks(xp, sides.left_counts, tile.sizes)
        left_sizes = left_sizes_of(xp, library.row_max(xp.where(is_tied, ranks, 0.0)), tile.sizes)
    if loss.bars_cuts:
        left_sizes = xp.where(best > -xp.inf, left_sizes, 0)
    else:
        left_sizes = xp.where(has_gain, left_sizes, tile.sizes // 2)
    gains = xp.where(has_gain, best, 0.0)
    return xp.concatenate([left_sizes.astype(xp.float64), gains, *_as_columns(parameters)], axis=1)


@tile_function
def fit_tile(loss: Loss, tile: Tile) -> Array:
    """Give each segment's loss and parameters."""
    losses, parameters = loss.fit(tile)
    return tile.xp.concatenate([losses, *_as_columns(parameters)], axis=1)


@tile_function
def score_held_out_tile(loss: Loss, tile: Tile, parameters: Array) -> Array:
    """Give the loss of each run of points under its row of ``parameters``."""
    xp = tile.xp
    by_name = tuple(parameters[:, index].T[..., None] for index in range(parameters.shape[1]))
    losses = xp.where(tile.inside(), loss.held_out(xp, tile.values, by_name), 0.0)
    totals = tile.weighted_sum(losses)
    # An impossible point outweighs a certain one: ∞ − ∞ is ∞ here.
    return xp.where(xp.isnan(totals), xp.inf, totals)


def _as_columns(parameters: tuple[Array, ...]) -> list[Array]:
    return [parameter[..., 0].T for parameter in parameters]


def max_overlapping_values(problem: Problem) -> int:
    """The limit on a tile of overlapping intervals: the budget allows for the data only once."""
    return max(int(problem.values.size), _SMALL_TILE_VALUES)


class TileScanner:
    """Runs the array code on tiles of segments. Use it within the scope of ``library``.

    That library scans. It differs from the problem's where JAX takes points from the host.
    """

    def __init__(self, problem: Problem, library: ArrayLibrary, tiling: Tiling) -> None:
        self._problem, self._library, self.tiling = problem, library, tiling
        self._values = self._upload(problem.values)
        self._weights = None if problem.weights is None else self._upload(problem.weights)

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        min_length = self._problem.min_segment_length
        rows = self.map_tiles(scan_tile, starts, sizes, min_length if min_length > 1 else None)
        left_sizes = rows[:, 0].astype(np.int64)
        if (is_undefined := rows[:, 1] == np.inf).any():
            self._raise_undefined(*(column[is_undefined] for column in (starts, sizes, left_sizes)))
        smaller_sides = np.minimum(left_sizes, sizes - left_sizes)
        if min_length > 1 and (smaller_sides[left_sizes > 0] < min_length).any():
            raise RuntimeError(
                f"The loss {self._problem.loss.name} chose a cut that min_segment_length bars. "
                "Its score must apply sides.allowed()."
            )
        return Cuts(left_sizes, rows[:, 1].copy(), self._parameters(rows[:, 2:]))

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        rows = self.map_tiles(fit_tile, starts, sizes)
        if isinstance(self._problem.loss, UserLoss) and (is_nan := np.isnan(rows[:, 0])).any():
            raise UndefinedCostError(starts[is_nan], sizes[is_nan])
        return Fits(rows[:, 0], self._parameters(rows[:, 1:]))

    def _raise_undefined(self, starts: Ints, sizes: Ints, left_sizes: Ints) -> NoReturn:
        """Name the sides at fault, or the wholes if the sides pass when summed in another order."""
        self.describe(
            np.append(starts, starts + left_sizes), np.append(left_sizes, sizes - left_sizes)
        )
        raise UndefinedCostError(starts, sizes)

    def score_held_out(self, starts: Ints, sizes: Ints, parameters: Floats) -> Floats:
        """Give the loss of each run of points under its own parameters. Runs may overlap."""
        return self.map_tiles(score_held_out_tile, starts, sizes, parameters=parameters)[:, 0]

    def map_tiles(
        self,
        function: Callable[..., Array],
        starts: Ints,
        sizes: Ints,
        *arguments: object,
        parameters: Floats | None = None,
        columns: int | None = None,
        max_rows: int | None = None,
    ) -> Floats:
        """Run a `tile_function` on some segments, and give its first ``columns`` for each.

        It gets the ``arguments``, or else its own segments' rows of ``parameters``.
        """
        library, problem, tiling = self._library, self._problem, self.tiling
        if not tiling.fixed_shapes and sizes.sum() > problem.values.shape[1]:
            tiling = replace(tiling, elements=min(tiling.elements, max_overlapping_values(problem)))
        if max_rows:
            tiling = replace(tiling, max_rows=max_rows)
        # Given parameters, no loss sorts. Fixed shapes stay those of the loss's other functions.
        uses_ranks = problem.loss.tuning.uses_ranks and (parameters is None or tiling.fixed_shapes)
        groups = list(tiling.groups(sizes, problem.channels, uses_ranks))
        compiled, segments = library.jit(function, STATIC_ARGUMENTS), np.array([starts, sizes])

        def run(group: Group) -> Array:
            # Spare rows repeat the last member.
            members = group.members.take(np.arange(group.rows), mode="clip")
            data = self._values, self._weights, library.as_argument(segments.take(members, axis=1))
            rest = arguments if parameters is None else [library.as_argument(parameters[members])]
            rows = compiled(library, problem.loss, group.width, *data, *rest)
            return rows if columns is None else library.jit(_trim, ["columns"])(rows, columns)

        def run_in_scope(group: Group) -> Array:
            with library.scope():
                return run(group)

        # All tiles are queued on the device before the host waits for any.
        if problem.threads > 1 and len(groups) > 1 and sizes.sum() >= _MIN_THREADED_POINTS:
            groups.reverse()  # the widest first, so that the threads end together
            pending = map_in_threads(run_in_scope, groups, problem.threads, problem.status)
        else:
            pending = [run(group) for group in groups]
        results = np.empty((len(starts), pending[0].shape[1]))
        for group, rows in zip(groups, pending, strict=True):
            problem.status.poll()
            results[group.members] = library.to_host(rows)[: len(group.members)]
        return results

    def _parameters(self, columns: Floats) -> Floats:
        return columns.reshape(len(columns), -1, self._problem.channels)

    def _upload(self, array: Array) -> Array:
        if self.tiling.fixed_shapes:
            points = array.shape[-1]
            # JAX shifts a window that would pass the end, so the last segment needs padding.
            longest = int(self._problem.lengths.max())
            needed = points + longest + self.tiling.min_width
            capacity = self.tiling.capacity(needed, self._problem.channels)
            xp = np if isinstance(array, np.ndarray) else self._library.xp
            array = xp.pad(array, [*[(0, 0)] * (array.ndim - 1), (0, capacity - points)])
        return self._library.to_device(array)


def _trim(rows: Array, columns: int) -> Array:
    return rows[:, :columns]
