"""Launches ``kernels/seeded.cu``. The host waits twice: for the counts, and then for the ends."""

import numpy as np

from binseg_gpu._backends.cupy.launch import dense, launch, upload
from binseg_gpu._backends.cupy.programs import (
    block_for,
    group_by_length,
    scratch_rows,
    seeded_program,
)
from binseg_gpu._detection.rules import PenaltyParameters, SearchResult
from binseg_gpu._offsets import offsets_of
from binseg_gpu._scanning.contract import Problem


def search_in_blocks(problem: Problem, params: PenaltyParameters) -> SearchResult:
    """Search each sequence in one thread block. Those too long for one get no segments."""
    library, xp, loss = problem.library, problem.library.xp, problem.loss
    (channels, points), weighted = problem.values.shape, problem.weights is not None
    # The scratch has the scans' rows, one of positions, two of words, and the parameters.
    scan_rows = scratch_rows(loss, channels)
    rows = scan_rows + 3 + len(loss.parameter_names) * channels
    order, groups = group_by_length(problem.lengths)
    with library.scope():
        offsets, order = upload(library, problem.offsets, order)
        outcomes, ends = xp.zeros((len(problem), 2), np.float64), xp.empty(points, np.int64)
        common = (
            *(dense(library, problem.values), dense(library, problem.weights), points, channels),
            *(problem.min_segment_length, offsets, library.to_device(np.stack(params, axis=1))),
            *(outcomes, ends, xp.empty(rows * points, np.float64), scan_rows, rows),
        )
        for group in groups:
            threads, shared_bytes = block_for(group.points, channels + weighted)
            program = seeded_program(loss, threads, weighted=weighted, many_channels=channels > 1)
            sequences = order[group.places]
            arguments = (*common, sequences, int(shared_bytes > 0))
            launch(library, program, "search_seeded", len(sequences), arguments, shared_bytes)
        n_segments, penalties = library.to_host(outcomes).T
        problem.status.poll()
        counts = n_segments.astype(np.int64)
        packed = xp.take(ends, library.run_indices(problem.starts, counts), axis=0)
        return SearchResult(offsets_of(counts), library.to_host(packed), penalties.copy())
