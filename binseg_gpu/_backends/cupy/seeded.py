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
    library, loss, (channels, points) = problem.library, problem.loss, problem.values.shape
    xp, weighted, scan_rows = library.xp, problem.weights is not None, scratch_rows(loss, channels)
    # The kernel's comment gives the layout of its scratch.
    rows = scan_rows + 3 + len(loss.parameter_names) * channels
    order, groups = group_by_length(problem.lengths)
    with library.scope():
        offsets, order = upload(library, problem.offsets, order)
        outcomes, ends = xp.zeros((len(params.length), 2), np.float64), xp.empty(points, np.int64)
        shared = (
            *(dense(library, problem.values), dense(library, problem.weights), points, channels),
            *(problem.min_segment_length, offsets, library.to_device(np.stack(params, axis=1))),
            *(outcomes, ends, xp.empty(rows * points, np.float64), scan_rows, rows),
        )
        for group in groups:
            threads, staged = block_for(group.points, channels + weighted)
            program = seeded_program(loss, threads, weighted=weighted, many_channels=channels > 1)
            sequences = order[group.places]
            arguments = (*shared, sequences, int(staged > 0))
            launch(library, program, "search_seeded", len(sequences), arguments, staged)
        n_segments, penalties = library.to_host(outcomes).T
        problem.status.poll()
        counts = n_segments.astype(np.int64)
        packed = xp.take(ends, library.run_indices(problem.starts, counts), axis=0)
        return SearchResult(offsets_of(counts), library.to_host(packed), penalties.copy())
