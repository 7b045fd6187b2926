"""The scanner made of array code, for NumPy, JAX and CuPy alike. It defines every result."""

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._job_status import JobStatus
from binseg_gpu._losses import Loss
from binseg_gpu._losses.tile import Sides, Tile
from binseg_gpu._offsets import lengths_of
from binseg_gpu._scanning.contract import TIE_SHARE, Cuts, Fits, Problem, left_sizes_of, tie_ranks
from binseg_gpu._scanning.tiling import Group, Tiling
from binseg_gpu._threads import map_in_threads
from binseg_gpu._typing import Array, Floats, Ints, Namespace

#: The arguments that select a compiled version of each function here.
STATIC_ARGUMENTS = ("library", "loss", "width")
#: A scan of fewer points is not worth starting threads for.
_THREADED_POINTS = 1 << 18
#: A tile of this many values is within any budget's margin.
_TRIFLING_ELEMENTS = 1 << 13


def scan_tile(
    library: ArrayLibrary,
    loss: Loss,
    width: int,
    values: Array,
    weights: Array | None,
    segments: Array,
    min_segment_length: int | None,
) -> Array:
    """Give each segment's left size, gain and parameters as a row.

    ``segments`` is ``(2, rows)``: starts and sizes. A minimum length of 1 is passed as None.
    """
    xp, tile = library.xp, gather_tile(library, width, values, weights, segments)
    sides = Sides(tile, min_segment_length)
    gains, noise, parameters = loss.score(tile, sides)
    best = library.greatest(gains)
    has_gain = best > noise
    # With no gain all cuts tie. Only a loss with a spread can bar the one in the middle.
    if_flat = -sys.float_info.max if loss.has_spread else xp.inf
    tied = gains >= xp.where(has_gain, best * TIE_SHARE, if_flat)
    if library.can_tell(lambda: xp.count_nonzero(tied) == xp.count_nonzero(has_gain)):
        left_sizes = library.argmax(tied) + 1
    else:
        ranks = tie_ranks(xp, sides.left_counts, tile.sizes)
        left_sizes = left_sizes_of(xp, library.greatest(xp.where(tied, ranks, 0.0)), tile.sizes)
    if loss.has_spread:
        left_sizes = xp.where(best > -xp.inf, left_sizes, 0)
    else:
        left_sizes = xp.where(has_gain, left_sizes, tile.sizes // 2)
    results = [left_sizes.astype(xp.float64), xp.where(has_gain, best, 0.0)]
    return _side_by_side(xp, results, parameters)


def fit_tile(
    library: ArrayLibrary,
    loss: Loss,
    width: int,
    values: Array,
    weights: Array | None,
    segments: Array,
) -> Array:
    """Give each segment's loss and parameters as a row."""
    fit = loss.fit(gather_tile(library, width, values, weights, segments))
    return _side_by_side(library.xp, [fit.losses], fit.parameters)


def score_held_out_tile(
    library: ArrayLibrary,
    loss: Loss,
    width: int,
    values: Array,
    weights: Array | None,
    segments: Array,
    parameters: Array,
) -> Array:
    """Give, as a column, the loss of each run of points under its row of ``parameters``."""
    xp, tile = library.xp, gather_tile(library, width, values, weights, segments)
    by_name = tuple(parameters[:, name].T[..., None] for name in range(parameters.shape[1]))
    totals = tile.total(xp.where(tile.inside(), loss.held_out(xp, tile.values, by_name), 0.0))
    # An impossible point outweighs a certain one: ∞ − ∞ is ∞ here.
    return xp.where(xp.isnan(totals), xp.inf, totals)


def gather_tile(
    library: ArrayLibrary, width: int, values: Array, weights: Array | None, segments: Array
) -> Tile:
    starts, sizes = segments[0], segments[1][:, None]
    tile = Tile(library, library.padded_windows(values, starts, width), None, sizes)
    if weights is None:
        return tile
    weights = library.keep_where(tile.inside(), library.padded_windows(weights, starts, width), 0.0)
    return Tile(library, tile.values, weights, sizes)


def _side_by_side(xp: Namespace, columns: list[Array], parameters: tuple[Array, ...]) -> Array:
    """Pack a tile's results into one array, so that one transfer brings them to the host."""
    return xp.concatenate([*columns, *(parameter[..., 0].T for parameter in parameters)], axis=1)


class TileScanner:
    """Gathers segments into tiles and runs the array code on each. Use it in the scope."""

    def __init__(
        self,
        problem: Problem,
        library: ArrayLibrary,
        tiling: Tiling,
        threads: int = 1,
        status: JobStatus | None = None,
    ) -> None:
        self._threads, self._status = threads, status or JobStatus()
        self._problem, self._library, self._tiling = problem, library, tiling
        self._channels = int(problem.values.shape[0])
        self._values = self._place(problem.values)
        self._weights = None if problem.weights is None else self._place(problem.weights)

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        shortest = self._problem.min_segment_length
        rows = self.map_tiles(scan_tile, starts, sizes, shortest if shortest > 1 else None)
        left_sizes = rows[:, 0].astype(np.int64)
        if (
            shortest > 1
            and (np.minimum(left_sizes, sizes - left_sizes) < shortest)[left_sizes > 0].any()
        ):
            raise RuntimeError(
                f"The loss {self._problem.loss.name} chose a cut that min_segment_length bars. "
                "Its score must apply sides.allowed()."
            )
        return Cuts(left_sizes, rows[:, 1].copy(), self._parameters(rows[:, 2:]))

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        rows = self.map_tiles(fit_tile, starts, sizes)
        return Fits(rows[:, 0], self._parameters(rows[:, 1:]))

    def score_held_out(self, starts: Ints, sizes: Ints, parameters: Floats) -> Floats:
        """Give the loss of each run of points under its own parameters. Runs may overlap."""

        def parameters_of(group: Group) -> tuple[Array]:
            return (self._library.as_argument(parameters[_padded_members(group)]),)

        tiling, uses_ranks = self._tiling, self._problem.loss.uses_ranks
        if not tiling.fixed_shapes:
            tiling, uses_ranks = self._within_data(), False
        groups = tiling.groups(sizes, self._channels, uses_ranks)
        return self._map(score_held_out_tile, starts, sizes, list(groups), parameters_of)[:, 0]

    def map_tiles(
        self,
        function: Callable[..., Array],
        starts: Ints,
        sizes: Ints,
        *arguments: object,
        columns: int | None = None,
        row_values: int = 1,
    ) -> Floats:
        """Give each segment's row from a function that takes `fit_tile`'s arguments and these.

        Only the first ``columns`` come to the host. However narrow, a row takes up the room of
        ``row_values`` values in the largest tile.
        """
        tiling = self._tiling
        if not tiling.fixed_shapes and sizes.sum() > self._values.shape[1]:
            tiling = self._within_data()
        if row_values > 1:
            tiling = replace(tiling, most_rows=tiling.elements // row_values)
        groups = tiling.groups(sizes, self._channels, self._problem.loss.uses_ranks)
        return self._map(function, starts, sizes, list(groups), lambda _: arguments, columns)

    def _within_data(self) -> Tiling:
        """Where runs overlap, a full tile could be many times the data that was budgeted."""
        elements = min(self._tiling.elements, max(self._values.size, _TRIFLING_ELEMENTS))
        return replace(self._tiling, elements=elements)

    def _map(
        self,
        function: Callable[..., Array],
        starts: Ints,
        sizes: Ints,
        groups: list[Group],
        arguments_of: Callable[[Group], tuple[object, ...]],
        columns: int | None = None,
    ) -> Floats:
        library, loss = self._library, self._problem.loss
        compiled = library.jit(function, STATIC_ARGUMENTS)
        segments = np.array([starts, sizes])

        def run(group: Group) -> Array:
            own = library.as_argument(segments.take(_padded_members(group), axis=1))
            data = self._values, self._weights
            rows = compiled(library, loss, group.width, *data, own, *arguments_of(group))
            return rows if columns is None else library.jit(_trim, ["columns"])(rows, columns)

        def run_in_scope(group: Group) -> Array:
            with library.scope():
                return run(group)

        # Everything is queued before anything is waited for.
        if self._threads > 1 and len(groups) > 1 and sizes.sum() >= _THREADED_POINTS:
            groups.reverse()  # the widest first, so that the threads end together
            pending = map_in_threads(run_in_scope, groups, self._threads, self._status)
        else:
            pending = [run(group) for group in groups]
        results = np.empty((len(starts), pending[0].shape[1]))
        for group, rows in zip(groups, pending, strict=True):
            self._status.poll()
            results[group.members] = library.to_host(rows)[: len(group.members)]
        return results

    def _parameters(self, columns: Floats) -> Floats:
        return columns.reshape(len(columns), -1, self._channels)

    def _place(self, array: Array) -> Array:
        if self._tiling.fixed_shapes:
            points = array.shape[-1]
            # JAX moves a window that would pass the end, so the last segment needs room.
            needed = (
                points + int(lengths_of(self._problem.offsets).max()) + self._tiling.least_width
            )
            capacity = self._tiling.capacity(needed, self._channels)
            xp = np if isinstance(array, np.ndarray) else self._library.xp
            array = xp.pad(array, [*[(0, 0)] * (array.ndim - 1), (0, capacity - points)])
        return self._library.to_device(array)


def _trim(rows: Array, columns: int) -> Array:
    return rows[:, :columns]


def _padded_members(group: Group) -> Ints:
    """Fill a tile's spare rows with its first member."""
    spare = group.rows - len(group.members)
    return np.append(group.members, np.full(spare, group.members[0])) if spare else group.members
