"""Whole paths from ``kernels/paths.cu``. The host waits for their lengths, and then for them."""

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.cupy import programs
from binseg_gpu._backends.cupy.blocks import block_for, group_by_length, scratch_rows
from binseg_gpu._backends.cupy.launch import dense, launch, upload
from binseg_gpu._backends.cupy.programs import paths_program, warp_program
from binseg_gpu._job_status import QUADRATIC, SPLITS, JobStatus
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._search.splits import Limits, Splits
from binseg_gpu._selection.criteria import Criterion
from binseg_gpu._selection.penalties import pricing_rows
from binseg_gpu._typing import Array, Floats, Ints

#: The candidates of one launch, between which the host shows progress and heeds Ctrl-C: this many
#: in all, shared out evenly; but no more than the second to a block, nor less than the third for
#: each of its points, with which nearly every path ends in its first launch.
LAUNCH_CANDIDATES, BLOCK_CANDIDATES, POINT_CANDIDATES = 1 << 34, 1 << 28, 1 << 9
#: ``WORK_DOUBLES`` of ``kernels/paths/path.cuh``.
WORK_DOUBLES = 5
#: ``State`` and ``Flag`` of ``kernels/paths.cu``.
_STATE_ROWS, _FINISHED, _QUADRATIC = 4, 1, 2
#: The numbers of an entry before its parameters, in ``kernels/paths/table.cuh``.
_ENTRY_DOUBLES = 6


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
        library, entries = self._library, offsets_of(room)
        shape = (len(problem.loss.parameter_names), problem.values.shape[0])
        entry_doubles = _ENTRY_DOUBLES + 2 * shape[0] * shape[1]
        with library.scope():
            table = library.xp.empty(int(entries[-1]) * entry_doubles, np.float64)
            models = self._launch_all(problem, entries, limits, status, pricing, table)
            if (offsets := offsets_of(models))[-1] < entries[-1]:
                loose, table = table, library.xp.empty(int(offsets[-1]) * entry_doubles, np.float64)
                before, after = upload(library, entries, offsets)
                arguments = loose, before, table, after, len(room), shape[0] * shape[1]
                launch(library, warp_program("packing.cu"), "pack_paths", len(room), arguments)
            return _as_splits(offsets, library.to_host(table), shape)

    def _launch_all(
        self,
        problem: Problem,
        entries: Ints,
        limits: Limits,
        status: JobStatus,
        pricing: Array | None,
        table: Array,
    ) -> Ints:
        """Launch until every path has ended, and give their lengths."""
        library, xp, loss = self._library, self._library.xp, problem.loss
        (channels, points), count = problem.values.shape, len(entries) - 1
        weighted, rows = problem.weights is not None, scratch_rows(loss, channels)
        order, groups = group_by_length(lengths_of(problem.offsets), self.longest)
        *places, order = upload(library, problem.offsets, entries, order)
        states = xp.zeros((_STATE_ROWS, count), np.int64)
        shared = (
            *(dense(library, problem.values), dense(library, problem.weights), points, channels),
            *(min(problem.min_segment_length, self.longest), limits.floor_key, count, *places),
            *(pricing, states, table, xp.empty(WORK_DOUBLES * int(entries[-1]), np.float64)),
            *(xp.empty(rows * points, np.float64), rows),
        )
        blocks, shown = groups[-1].places.stop, 0
        share = min(LAUNCH_CANDIDATES // blocks, BLOCK_CANDIDATES)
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
                budget, own = max(share, POINT_CANDIDATES * group.points), order[group.places]
                arguments = (*shared, own, budget, int(staged > 0))
                launch(library, program, "grow_paths", len(own), arguments, staged)
            models, flags = library.to_host(states[:2])
            splits = int(models.sum()) - blocks
            status.counters[SPLITS] += splits - shown
            status.counters[QUADRATIC] |= (flags & _QUADRATIC).any()
            shown = splits
            if np.count_nonzero(flags & _FINISHED) == blocks:
                return np.asarray(models)


def _as_splits(offsets: Ints, cells: Floats, parameter_shape: tuple[int, int]) -> Splits:
    ends, sizes, depths, gains, losses, parameters = np.split(
        cells, offsets[-1] * np.array([1, 3, 4, 5, _ENTRY_DOUBLES])
    )
    return Splits(
        offsets,
        ends.view(np.int64),
        sizes.view(np.int64).reshape(-1, 2),
        depths.view(np.int64),
        gains,
        losses,
        parameters.reshape(-1, 2, *parameter_shape),
    )
