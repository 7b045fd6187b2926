"""A scanner made of array code, for NumPy, JAX and CuPy alike."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._engine.scan import STATIC_ARGUMENTS, fit_tile, scan_tile, score_held_out_tile
from binseg_gpu._engine.scanner import Cuts, Fits, Problem
from binseg_gpu._engine.tiling import Group, Tiling
from binseg_gpu._engine.watch import Watch
from binseg_gpu._runs import lengths_of
from binseg_gpu._threads import map_in_threads
from binseg_gpu._typing import Array, Floats, Ints

#: A scan of fewer points is not worth starting threads for.
_THREADED_POINTS = 1 << 18


class TileScanner:
    """Gathers segments into tiles and runs the array code on each. Use it in the scope."""

    def __init__(
        self,
        problem: Problem,
        library: ArrayLibrary,
        tiling: Tiling,
        threads: int = 1,
        watch: Watch | None = None,
    ) -> None:
        self._threads, self._watch = threads, watch or Watch()
        self._problem, self._library, self._tiling = problem, library, tiling
        self._channels = int(problem.values.shape[0])
        self._values = self._place(problem.values)
        self._weights = None if problem.weights is None else self._place(problem.weights)

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        shortest = self._problem.min_segment_length
        rows = self.map_tiles(scan_tile, starts, sizes, shortest if shortest > 1 else None)
        return Cuts(rows[:, 0].astype(np.int64), rows[:, 1].copy(), self._parameters(rows[:, 2:]))

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        rows = self.map_tiles(fit_tile, starts, sizes)
        return Fits(rows[:, 0], self._parameters(rows[:, 1:]))

    def score_held_out(self, starts: Ints, sizes: Ints, parameters: Floats) -> Floats:
        """Give the loss of each run of points under its own parameters. Runs may overlap."""

        def parameters_of(group: Group) -> tuple[Array]:
            return (self._library.as_argument(parameters[_padded_members(group)]),)

        return self._map(score_held_out_tile, starts, sizes, parameters_of)[:, 0]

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
        return self._map(function, starts, sizes, lambda _: arguments, columns, row_values)

    def _map(
        self,
        function: Callable[..., Array],
        starts: Ints,
        sizes: Ints,
        arguments_of: Callable[[Group], tuple[object, ...]],
        columns: int | None = None,
        row_values: int = 1,
    ) -> Floats:
        library, loss = self._library, self._problem.loss
        compiled = library.jit(function, STATIC_ARGUMENTS)
        tiling, uses_ranks = self._tiling, loss.uses_ranks
        if row_values > 1:
            tiling = replace(tiling, most_rows=tiling.elements // row_values)
        if function is score_held_out_tile and not tiling.fixed_shapes:
            # These runs overlap, so a full tile could be many times the data that was budgeted.
            tiling = replace(tiling, elements=min(tiling.elements, self._values.size))
            uses_ranks = False
        groups = list(tiling.groups(sizes, self._channels, uses_ranks))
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
            pending = map_in_threads(run_in_scope, groups, self._threads, self._watch)
        else:
            pending = [run(group) for group in groups]
        results = np.empty((len(starts), pending[0].shape[1]))
        for group, rows in zip(groups, pending, strict=True):
            self._watch.poll()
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
