"""The scanner made of ``kernels/segments.cu``: at most five launches and one wait for each call."""

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.cuda.compiler import segments_program
from binseg_gpu._backends.cuda.launch import Launcher
from binseg_gpu._backends.cuda.layout import Layout
from binseg_gpu._engine.scanner import Cuts, Fits, Problem
from binseg_gpu._typing import Floats, Ints


class FusedScanner:
    """A `Scanner` for a problem that `has_kernel` accepts."""

    def __init__(self, problem: Problem, library: ArrayLibrary) -> None:
        program = segments_program(problem.loss.name, weighted=problem.weights is not None)
        self._launcher = Launcher(
            library, program, problem.values, problem.weights, problem.min_segment_length
        )
        self._channels = problem.values.shape[0]
        self._parameters = len(problem.loss.parameter_names)

    def scan(self, starts: Ints, sizes: Ints) -> Cuts:
        layout = self._launcher.lay_out(starts, sizes)
        kernels = {"scan_tiles": layout.blocks, "choose_cuts": layout.long_segments}
        scores, parameters = self._run(layout, kernels, n_scores=2)
        return Cuts(scores[:, 0].astype(np.int64), scores[:, 1].copy(), parameters)

    def describe(self, starts: Ints, sizes: Ints) -> Fits:
        layout = self._launcher.lay_out(starts, sizes)
        scores, parameters = self._run(layout, {"fit_segments": layout.blocks}, n_scores=1)
        return Fits(scores[:, 0].copy(), parameters)

    def _run(self, layout: Layout, kernels: dict[str, int], n_scores: int) -> tuple[Floats, Floats]:
        """Sum the long segments, run ``kernels``, and give the scores and the parameters."""
        summing = {
            "summarize_tiles": layout.long_tiles,
            "link_tiles": layout.bundles * self._channels,
            "link_bundles": layout.long_segments * self._channels,
        }
        columns = n_scores + self._parameters * self._channels
        rows = self._launcher.run(layout, summing | kernels, columns)
        return rows[:, :n_scores], rows[:, n_scores:].reshape(-1, self._parameters, self._channels)
