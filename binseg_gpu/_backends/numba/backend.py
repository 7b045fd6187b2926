"""The Numba backend."""

from typing import ClassVar

import numpy as np

from binseg_gpu._backends.numba import means, meanvar, medians
from binseg_gpu._backends.numba.greedy import greedy_loop
from binseg_gpu._backends.numba.room import as_input, inputs_of, new_scratch, new_state
from binseg_gpu._backends.numba.scanner import ThreadedScanner
from binseg_gpu._backends.numba.survey import survey_points
from binseg_gpu._backends.numpy import NumpyBackend
from binseg_gpu._engine.grow import grow
from binseg_gpu._engine.scanner import Problem
from binseg_gpu._engine.splits import Limits, Splits
from binseg_gpu._engine.watch import Watch
from binseg_gpu._input.points import Points
from binseg_gpu._input.survey import Survey
from binseg_gpu._losses import Loss
from binseg_gpu._runs import lengths_of

KERNELS = {
    "mean_norm": means.KERNELS,
    "poisson": means.KERNELS,
    "meanvar_norm": meanvar.KERNELS,
    "l1": medians.KERNELS,
    "laplace": medians.KERNELS,
}
#: With fewer points than this to each model, the engine's bookkeeping outweighs a second thread.
_POINTS_PER_MODEL = 256


class NumbaBackend(NumpyBackend):
    """Held-out points are still scored by the array code, on NumPy."""

    name = "numba"
    chunk_values = 1 << 18
    least_chunk_values = 1 << 14
    tree_overhead = 2.0
    _warm: ClassVar[set[tuple[str, bool]]] = set()

    @classmethod
    def is_warm(cls, loss: Loss, is_weighted: bool) -> bool:
        """Whether this process has the code for a short sequence at hand."""
        return (KERNELS[loss.name].name, is_weighted) in cls._warm

    def survey(self, points: Points, of_counts: bool) -> Survey:
        return survey_points(points, of_counts)

    def fit(self, problem: Problem, limits: Limits, watch: Watch, threads: int) -> Splits:
        kernels, lengths = KERNELS[problem.loss.name], lengths_of(problem.offsets)
        most_models = limits.most_models(lengths, problem.min_segment_length)
        longest, most = int(lengths.max()), int(most_models.max())
        # Longer than a chunk, so always alone: which loop runs depends on the sequence only.
        if longest > max(self.chunk_values, most * _POINTS_PER_MODEL):
            return grow(problem, ThreadedScanner(problem, kernels, threads, watch), limits, watch)

        channels, entries = len(problem.values), int(most_models.sum())
        splits = Splits(
            offsets=np.zeros(len(lengths) + 1, dtype=np.int64),
            ends=np.empty(entries, dtype=np.int64),
            sizes=np.empty((entries, 2), dtype=np.int64),
            depths=np.empty(entries, dtype=np.int64),
            gains=np.empty(entries),
            losses=np.empty(entries),
            parameters=np.zeros((entries, 2, len(problem.loss.parameter_names), channels)),
        )
        room = (
            new_state(kernels, channels, longest),
            new_scratch(kernels, longest),
            np.empty((4, most), dtype=np.int64),
            np.empty(2 * most),
        )
        bounds, floor = as_input(problem.offsets), limits.floor_key
        greedy_loop(kernels)(
            inputs_of(problem), bounds, most_models, floor, watch.signals, room, tuple(splits)
        )
        self._warm.add((kernels.name, problem.weights is not None))
        watch.poll()
        made = splits.offsets[-1]
        if made == entries:
            return splits
        return Splits._make([splits.offsets, *(column[:made].copy() for column in splits[1:])])

    def temporaries(self, loss: Loss, channels: int, is_weighted: bool, longest: int) -> float:
        kernels = KERNELS[loss.name]
        return kernels.state_per_value * channels + kernels.scratch_rows
