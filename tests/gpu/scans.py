"""Segments for the kernels, and ways to check what comes back."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from binseg_gpu._arrays import load_library
from binseg_gpu._backends.cupy.greedy import grow_in_blocks
from binseg_gpu._backends.cupy.level_scanner import LevelScanner
from binseg_gpu._losses import LOSSES
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._scanning.contract import Cuts, Fits, Problem
from binseg_gpu._search.splits import Limits
from tests.core.helpers import fit_for
from tests.gpu import exact

LOSS_NAMES = ("mean_norm", "poisson", "meanvar_norm")
#: In small blocks: every size of group, full and not, and more tiles than a block has threads.
SIZES = (2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 64, 65, 97, 300)


@dataclass
class Segments:
    """Rows, each (points,) or (channels, points), laid end to end."""

    loss: str
    rows: list
    weights: list | None = None
    min_segment_length: int = 1
    #: Which kernels answer: those of the "levels", or that of whole "paths".
    route: ClassVar[str] = "levels"

    def __post_init__(self):
        self.rows = [np.atleast_2d(np.asarray(row, dtype=float)) for row in self.rows]
        self.sizes = np.array([row.shape[1] for row in self.rows])
        self.offsets = offsets_of(self.sizes)
        self.starts = self.offsets[:-1]

    def problem(self, library):
        values = library.to_device(np.ascontiguousarray(np.hstack(self.rows)))
        weights = self.weights and library.to_device(np.hstack(self.weights).astype(float))
        loss = LOSSES[self.loss]
        return Problem(library, self.offsets, values, weights, loss, self.min_segment_length)

    def scanner(self):
        return LevelScanner(self.problem(load_library("cupy")))

    def paths(self, max_segments=None):
        return grow_in_blocks(self.problem(load_library("cupy")), Limits(max_segments))

    def scan(self):
        if self.route == "levels":
            return self.scanner().scan(self.starts, self.sizes)
        paths = self.paths(max_segments=2)
        lasts, is_cut = paths.offsets[1:] - 1, lengths_of(paths.offsets) == 2
        parameters = paths.parameters[paths.offsets[:-1], 0]
        return Cuts(paths.ends[lasts] * is_cut, paths.gains[lasts], parameters)

    def describe(self):
        if self.route == "levels":
            return self.scanner().describe(self.starts, self.sizes)
        paths = self.paths(max_segments=1)
        return Fits(paths.losses, paths.parameters[:, 0])

    def bits(self):
        return [array.tobytes() for array in (*self.scan(), *self.describe())]

    def assert_exact(self, gain_error=1e-12):
        weights = self.weights or [None] * len(self.rows)
        pairs = list(zip(self.rows, weights, strict=True))
        best = [exact.best_cut(self.loss, *pair, self.min_segment_length) for pair in pairs]
        losses, parameters = zip(*(exact.fit(self.loss, *pair) for pair in pairs), strict=True)
        cuts, fits = self.scan(), self.describe()
        assert cuts.left_sizes.tolist() == [left_size for left_size, _ in best]
        np.testing.assert_allclose(cuts.gains, [gain for _, gain in best], rtol=gain_error)
        np.testing.assert_allclose(fits.losses, losses, rtol=1e-11)
        np.testing.assert_allclose(fits.parameters, parameters, rtol=1e-12)
        np.testing.assert_array_equal(cuts.parameters, fits.parameters)


def noisy_steps(loss, sizes=SIZES, *, weighted=False, channels=1, min_segment_length=1, seed=0):
    """Segments with a change at a random place, in shuffled order."""
    random = np.random.default_rng(seed)
    sizes = random.permutation([size for size in sizes if size >= 2 * min_segment_length])
    draw = random.poisson if loss == "poisson" else random.normal
    rows = [
        draw(5 + 2.0 * (np.arange(size) > random.integers(size)), size=(channels, size))
        for size in sizes
    ]
    rows = [fit_for(loss, row) for row in rows]
    weights = [random.uniform(0.1, 3, size) for size in sizes] if weighted else None
    return Segments(loss, rows, weights, min_segment_length)
