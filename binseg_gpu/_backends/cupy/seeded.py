"""Changes from ``kernels/seeded.cu``. The host waits for their numbers, and then for them."""

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.cupy.blocks import block_for, group_by_length, scratch_rows
from binseg_gpu._backends.cupy.launch import dense, launch, upload
from binseg_gpu._backends.cupy.programs import seeded_program
from binseg_gpu._detection.rules import Found, Terms
from binseg_gpu._job_status import JobStatus
from binseg_gpu._losses import Loss
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._scanning.contract import Problem


def seeded_rows(loss: Loss, channels: int) -> int:
    """The numbers that the kernel needs for each point."""
    return scratch_rows(loss, channels) + 3 + len(loss.parameter_names) * channels


def search_in_blocks(
    library: ArrayLibrary, problem: Problem, terms: Terms, longest: int, status: JobStatus
) -> Found:
    """Sequences of more than ``longest`` points get no segments."""
    xp, loss, (channels, points) = library.xp, problem.loss, problem.values.shape
    weighted, rows = problem.weights is not None, seeded_rows(loss, channels)
    order, groups = group_by_length(lengths_of(problem.offsets), longest)
    with library.scope():
        offsets, order = upload(library, problem.offsets, order)
        outcomes, ends = xp.zeros((len(terms.points), 2), np.float64), xp.empty(points, np.int64)
        shared = (
            *(dense(library, problem.values), dense(library, problem.weights), points, channels),
            *(problem.min_segment_length, offsets, library.to_device(np.stack(terms, axis=1))),
            *(outcomes, ends, xp.empty(rows * points, np.float64)),
            *(scratch_rows(loss, channels), rows),
        )
        for group in groups:
            threads, staged = block_for(group.points, channels + weighted)
            program = seeded_program(loss, threads, weighted=weighted, many_channels=channels > 1)
            own = order[group.places]
            arguments = (*shared, own, int(staged > 0))
            launch(library, program, "search_seeded", len(own), arguments, staged)
        found = library.to_host(outcomes)
        status.poll()
        counts = found[:, 0].astype(np.int64)
        packed = xp.take(ends, library.run_indices(problem.offsets[:-1], counts), axis=0)
        return Found(offsets_of(counts), library.to_host(packed), found[:, 1].copy())
