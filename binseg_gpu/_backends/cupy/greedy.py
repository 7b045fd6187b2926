"""Whole paths from ``kernels/paths.cu``. The host waits for their lengths, and then for them."""

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.cupy import programs
from binseg_gpu._backends.cupy.blocks import WORK_DOUBLES, block_for, group_by_length, scratch_rows
from binseg_gpu._backends.cupy.launch import dense, launch, upload
from binseg_gpu._backends.cupy.programs import paths_program
from binseg_gpu._backends.cupy.rows import DeviceRows, grow_rows, suits_row_kernel
from binseg_gpu._backends.cupy.tables import DeviceTable
from binseg_gpu._job_status import QUADRATIC, SPLITS, JobStatus
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._search.path_arrays import PathArrays
from binseg_gpu._search.splits import Limits, Splits
from binseg_gpu._selection.criteria import Criterion
from binseg_gpu._selection.penalties import pricing_rows
from binseg_gpu._typing import Array, Ints

#: The candidates of one launch, between which the host shows progress and heeds Ctrl-C: this many
#: in all, shared out evenly; but no more than the second to a block, nor less than the third for
#: each of its points, with which nearly every path ends in its first launch.
LAUNCH_CANDIDATES, BLOCK_CANDIDATES, POINT_CANDIDATES = 1 << 34, 1 << 28, 1 << 9
#: ``State`` and ``Flag`` of ``kernels/paths.cu``.
_STATE_ROWS, _FINISHED, _QUADRATIC = 4, 1, 2


class PathGrower:
    """Runs the greedy loop on the device, for sequences of up to `longest` points."""

    def __init__(self, library: ArrayLibrary) -> None:
        self._library = library
        self.longest = programs.SHAPES.team_points

    def grow(self, problem: Problem, limits: Limits, status: JobStatus) -> Splits:
        """Sequences that are too long get no entries."""
        lengths = lengths_of(problem.offsets)
        models = limits.most_models(lengths, problem.min_segment_length)
        return self._run(problem, models * (lengths <= self.longest), limits, status, None)

    def select(
        self,
        problem: Problem,
        limits: Limits,
        status: JobStatus,
        threads: int,
        criterion: Criterion,
        ceilings: Ints,
    ) -> Splits:
        models = limits.most_models(lengths_of(problem.offsets), problem.min_segment_length)
        rows = pricing_rows(criterion, ceilings)
        with self._library.scope():
            pricing = self._library.join(rows, (len(rows) * len(models),), np.float64)
        return self._run(
            problem, np.minimum(models, criterion.most_segments), limits, status, pricing
        )

    def _run(
        self, problem: Problem, room: Ints, limits: Limits, status: JobStatus, pricing: Array | None
    ) -> Splits:
        """``room`` is the most models that each sequence may get."""
        with self._library.scope():
            channels = problem.values.shape[0]
            table = DeviceTable(self._library, problem.loss, channels, offsets_of(room))
            return table.download(self._launch_all(problem, table, limits, status, pricing))

    def _launch_all(
        self,
        problem: Problem,
        table: DeviceTable,
        limits: Limits,
        status: JobStatus,
        pricing: Array | None,
    ) -> Ints:
        """Launch until every path has ended, and give their lengths."""
        library, xp, loss = self._library, self._library.xp, problem.loss
        entries, lengths = table.offsets, lengths_of(problem.offsets)
        (channels, points), count = problem.values.shape, len(lengths)
        weighted, rows = problem.weights is not None, scratch_rows(loss, channels)
        order, groups = group_by_length(lengths, self.longest)
        blocks, states = len(order), xp.zeros((_STATE_ROWS, count), np.int64)
        *places, on_device = upload(library, problem.offsets, entries, order)
        if pricing is None and suits_row_kernel(loss, channels, weighted, limits):
            groups = [group for group in groups if group.points > programs.SHAPES.warp_points]
            short = slice(groups[-1].places.stop if groups else 0, None)
            if len(own := order[short]):
                part, paths = self._grow_short(problem, limits, own)
                numbers, firsts = on_device[short], places[1]
                table.tabulate(part, paths, models=states, numbers=numbers, entry_offsets=firsts)

        general = groups[-1].places.stop if groups else 0
        work = xp.empty(WORK_DOUBLES * int(entries[-1]) if general else 0, np.float64)
        shared = (
            *(dense(library, problem.values), dense(library, problem.weights), points, channels),
            *(min(problem.min_segment_length, self.longest), limits.floor_key, count, *places),
            *(pricing, states, table.cells, work),
            *(xp.empty(rows * points if general else 0, np.float64), rows),
        )
        share, shown = min(LAUNCH_CANDIDATES // blocks, BLOCK_CANDIDATES), 0
        while True:
            status.poll()
            for group in groups:
                threads, staged = block_for(group.points, channels + weighted)
                program = paths_program(
                    loss,
                    threads,
                    weighted=weighted,
                    many_channels=channels > 1,
                    penalised=pricing is not None,
                )
                budget, own = max(share, POINT_CANDIDATES * group.points), on_device[group.places]
                arguments = (*shared, own, budget, int(staged > 0))
                launch(library, program, "grow_paths", len(own), arguments, staged)
            models, flags = library.to_host(states[:2])
            splits = int(models.sum()) - blocks
            status.counters[SPLITS] += splits - shown
            status.counters[QUADRATIC] |= (flags & _QUADRATIC).any()
            shown = splits
            if np.count_nonzero(flags & _FINISHED) == general:
                return np.asarray(models)

    def _grow_short(
        self, problem: Problem, limits: Limits, sequences: Ints
    ) -> tuple[DeviceRows, PathArrays]:
        """Queue the row kernel, and its hand-over, for some of the sequences."""
        library, shortest = self._library, problem.min_segment_length
        lengths = lengths_of(problem.offsets)[sequences]
        values, width = dense(library, problem.values), int(lengths.max())
        starts, sizes = upload(library, problem.offsets[sequences], lengths)
        rows = DeviceRows(values, len(sequences), width, 1, starts, sizes, is_checked=True)
        paths, _ = grow_rows(library, rows, problem.loss, shortest, limits.within(width, shortest))
        return rows, paths
