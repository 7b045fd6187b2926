"""Running the greedy search on a chunk's prepared points, and making a table of its paths."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._backends.base import Backend
from binseg_gpu._errors import DataError
from binseg_gpu._input.options import Options
from binseg_gpu._input.points import Points, Subset
from binseg_gpu._input.prepare import Prepared, prepare
from binseg_gpu._input.sources import Rows
from binseg_gpu._input.times import times_by_sequence
from binseg_gpu._job_status import JobStatus
from binseg_gpu._offsets import lengths_of
from binseg_gpu._run.held_out import find_borders, validation_losses
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._scanning.tiles import TileScanner
from binseg_gpu._search.path_table import PathTable, Settings
from binseg_gpu._search.splits import Limits, Splits
from binseg_gpu._typing import Bools, Ints


@dataclass(frozen=True)
class Solver:
    """Everything that stays the same from chunk to chunk. Use it in the library's scope."""

    options: Options
    backend: Backend
    channel_shape: tuple[int, ...] = ()
    status: JobStatus = field(default_factory=JobStatus)
    threads: int = 1
    position_dtype: np.dtype[Any] | None = None
    piece_points: float = math.inf  # as in `Plan`

    @property
    def settings(self) -> Settings:
        options, name = self.options, self.backend.name
        return Settings(
            options.loss, name, options.min_segment_length, options.max_segments, self.channel_shape
        )

    def prepare(self, points: Points) -> Prepared | list[DataError]:
        return prepare(points, self.options, self.backend.input_stats)

    def solve(self, prepared: Prepared, limits: Limits) -> PathTable:
        return self.tabulate(prepared, self.backend.grow(self.problem(prepared.fitted), limits))

    def solve_unchecked(self, rows: Rows, chunk: range) -> PathTable | None:
        """Segment unconverted rows, if the backend can check them itself. Otherwise give None."""
        options, count, width = self.options, len(chunk), rows.array.shape[1]
        if not options.is_plain:
            return None
        if (result := self.backend.grow_unchecked(rows, chunk, options, self.status)) is None:
            return None
        splits, min_differences = result
        return PathTable(
            self.settings,
            *splits,
            n_fitted=np.broadcast_to(np.int64(width), count),
            total_weights=np.broadcast_to(np.float64(width), count),
            min_differences=min_differences,
        )

    def tabulate(
        self, prepared: Prepared, splits: Splits, is_kink: Bools | None = None
    ) -> PathTable:
        """Make the table, whose ends count all input points and not only the fitted ones."""
        points, fitted, held_out_losses = prepared.points, prepared.fitted, None
        if prepared.fitted_index is not None:
            models = lengths_of(splits.offsets)
            cuts = splits.ends + np.repeat(fitted.starts, models)
            borders = find_borders(points, prepared.fitted_index, cuts, splits.offsets)
            if is_kink is not None and is_kink.any():
                # The missing points after a corner lie on the new line.
                corners = prepared.fitted_index[points.library.to_device(cuts[is_kink] - 1)]
                borders[is_kink] = points.library.to_host(corners) + 1
            if (held := prepared.held) is not None:
                library = points.library
                counts = library.xp.searchsorted(held.index, library.to_device(borders))
                held_before = library.to_host(counts).astype(np.int64, copy=False)
                score = self._held_out_scanner(points, held).score_held_out
                held_out_losses = validation_losses(splits, cuts, held_before, score)
            splits = splits._replace(ends=borders - np.repeat(points.starts, models))
        return PathTable(
            self.settings,
            *splits,
            n_fitted=fitted.lengths,
            total_weights=prepared.total_weights,
            min_differences=prepared.stats.min_differences,
            validation_losses=held_out_losses,
            neighbours=neighbours_of(points, splits.ends, splits.offsets),
            times=times_by_sequence(points) if self.options.loss.takes_times else None,
        )

    def _held_out_scanner(self, points: Points, held: Subset) -> TileScanner:
        problem = replace(self.problem(points.take_points(*held).as_rates()), threads=1)
        return TileScanner(problem, self.backend.library, self.backend.tiling)

    def problem(self, points: Points) -> Problem:
        values = points.values
        if self.options.loss.takes_times:
            assert points.times is not None
            values = points.library.xp.concatenate([values, points.times[None]])
        arrays = points.library, points.offsets, values, points.weights
        loss, min_length = self.options.loss, self.options.min_segment_length
        return Problem(*arrays, loss, min_length, self.status, self.threads)


def neighbours_of(points: Points, ends: Ints, offsets: Ints) -> NDArray[Any] | None:
    """The positions on either side of each cut. Entry 0 has the sequence's last and first."""
    if points.positions is None:
        return None
    counts = lengths_of(offsets)
    following = ends + np.repeat(points.starts, counts)
    index = np.stack([following - 1, following], axis=1)
    index[offsets[:-1][counts > 0], 1] = points.starts[counts > 0]
    return points.positions.at(index)
