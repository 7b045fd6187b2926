"""Greedy paths from ``kernels/paths.cu``. The host waits for their lengths, then their entries."""

import numpy as np

from binseg_gpu._backends.cupy import programs
from binseg_gpu._backends.cupy.launch import dense, launch, upload
from binseg_gpu._backends.cupy.programs import (
    WORK_DOUBLES,
    block_for,
    group_by_length,
    paths_program,
    scratch_rows,
)
from binseg_gpu._backends.cupy.rows import DeviceRows, grow_rows, suits_row_kernel
from binseg_gpu._backends.cupy.tables import DeviceTable
from binseg_gpu._job_status import QUADRATIC, SPLITS
from binseg_gpu._offsets import offsets_of
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._search.path_arrays import PathArrays
from binseg_gpu._search.splits import Limits, Splits
from binseg_gpu._selection.criteria import MAX_SEGMENTS_ROW
from binseg_gpu._typing import Array, Floats, Ints

#: A launch has a budget of candidate cuts, so that the host can show progress and respond to
#: Ctrl-C. Its blocks share the first number, up to the second for each. A block gets at least the
#: third for each of its points, with which nearly every path ends in its first launch.
LAUNCH_CANDIDATES, BLOCK_CANDIDATES, POINT_CANDIDATES = 1 << 34, 1 << 28, 1 << 9
#: ``State`` and ``Flag`` of ``kernels/paths.cu``.
_STATE_ROWS, _FINISHED, _QUADRATIC = 4, 1, 2


def grow_in_blocks(problem: Problem, limits: Limits, penalties: Floats | None = None) -> Splits:
    """Give whole paths, or with a `penalty_table` those up to the selected models.

    Sequences that are too long for a thread block get no entries.
    """
    library, lengths = problem.library, problem.lengths
    models = limits.max_models(lengths, problem.min_segment_length)
    models = models * (lengths <= programs.SHAPES.block_points)
    with library.scope():
        if penalties is not None:
            models = np.minimum(models, penalties[MAX_SEGMENTS_ROW].astype(np.int64))
            penalties = library.join([penalties], penalties.shape, np.float64)
        table = DeviceTable(library, problem.loss, problem.channels, offsets_of(models))
        return table.download(_launch_all(problem, table, limits, penalties))


def _launch_all(
    problem: Problem, table: DeviceTable, limits: Limits, penalties: Array | None
) -> Ints:
    """Launch until every path has ended, and give their lengths."""
    library, xp, loss, status = problem.library, problem.library.xp, problem.loss, problem.status
    (stored_channels, points), lengths = problem.values.shape, problem.lengths
    channels, longest = stored_channels - loss.takes_times, programs.SHAPES.block_points
    weighted, rows = problem.weights is not None, scratch_rows(loss, channels)
    order, groups = group_by_length(lengths)
    states = xp.zeros((_STATE_ROWS, len(lengths)), np.int64)
    offsets, entries, device_order = upload(library, problem.offsets, table.offsets, order)

    # The general kernel takes the first `n_general` of the order, and the row kernel the rest.
    if penalties is None and suits_row_kernel(loss, channels, weighted, limits):
        groups = [group for group in groups if group.points > programs.SHAPES.warp_points]
    n_general = groups[-1].places.stop if groups else 0
    if n_general < len(order):
        short, paths = _grow_short(problem, limits, order[n_general:])
        ids = device_order[n_general:]
        table.tabulate(short, paths, states, sequence_ids=ids, entry_offsets=entries)

    work = xp.empty(WORK_DOUBLES * int(table.offsets[-1]) if n_general else 0, np.float64)
    scratch = xp.empty(rows * points if n_general else 0, np.float64)
    common = (
        *(dense(library, problem.values), dense(library, problem.weights), points, channels),
        *(min(problem.min_segment_length, longest), limits.floor_key, len(lengths)),
        *(offsets, entries, penalties, states, table.cells, work, scratch, rows),
    )
    block_budget, reported = min(LAUNCH_CANDIDATES // len(order), BLOCK_CANDIDATES), 0
    variant = {"many_channels": channels > 1, "penalised": penalties is not None}
    while True:
        status.poll()
        for group in groups:
            threads, staged_bytes = block_for(group.points, stored_channels + weighted)
            program = paths_program(loss, threads, weighted=weighted, **variant)
            budget = max(block_budget, POINT_CANDIDATES * group.points)
            ids = device_order[group.places]
            arguments = (*common, ids, budget, int(staged_bytes > 0))
            launch(library, program, "grow_paths", len(ids), arguments, staged_bytes)
        models, flags = library.to_host(states[:2])
        splits = int(models.sum()) - len(order)
        status.counters[SPLITS] += splits - reported
        status.counters[QUADRATIC] |= (flags & _QUADRATIC).any()
        reported = splits
        if np.count_nonzero(flags & _FINISHED) == n_general:
            return np.asarray(models)


def _grow_short(problem: Problem, limits: Limits, sequences: Ints) -> tuple[DeviceRows, PathArrays]:
    """Queue the row kernel, and the general one for the rows that it hands over."""
    library, min_length = problem.library, problem.min_segment_length
    lengths = problem.lengths[sequences]
    values, width = dense(library, problem.values), int(lengths.max())
    starts, sizes = upload(library, problem.offsets[sequences], lengths)
    rows = DeviceRows(values, len(sequences), width, 1, starts, sizes, is_checked=True)
    limits = limits.within(width, min_length)
    paths, _ = grow_rows(library, rows, problem.loss, min_length, limits)
    return rows, paths
