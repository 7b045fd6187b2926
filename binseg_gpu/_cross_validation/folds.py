"""A batch with one copy of each sequence per fold. The copies are made a chunk at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.points import find_missing
from binseg_gpu._input.size_limits import check_sequences
from binseg_gpu._input.sources import Source
from binseg_gpu._offsets import lengths_of, offsets_of
from binseg_gpu._typing import Array, Ints


@dataclass(frozen=True)
class Repeated(Source):
    """Sequence ``i × folds + f`` is sequence ``i`` of another source."""

    source: Source
    offsets: Ints
    folds: int

    def read(self, first: int, stop: int, library: ArrayLibrary, dtype: Any) -> Array:
        originals = np.arange(first, stop) // self.folds
        points = self.source.read(int(originals[0]), int(originals[-1]) + 1, library, dtype)
        starts = self.offsets[originals]
        index = library.run_indices(starts - starts[0], self.offsets[originals + 1] - starts)
        return library.xp.take(points, index, axis=0)


@dataclass(frozen=True)
class FoldNumbers(Source):
    """The fold of each point of a batch."""

    batch: Batch
    pattern: NDArray[Any]
    omits_missing: bool

    def read(self, first: int, stop: int, library: ArrayLibrary, dtype: Any) -> Array:
        offsets = self.batch.offsets[first : stop + 1] - self.batch.offsets[first]
        present = library.to_device(self._find_present(first, stop)) if self.omits_missing else None
        return assign_folds(library, offsets, present, self.pattern).astype(dtype)

    def _find_present(self, first: int, stop: int) -> Array:
        # Computed on the device that holds the data, to avoid transferring it a second time.
        batch, home = self.batch, self.batch.home or NUMPY
        with home.scope():
            values = batch.data.read(first, stop, home, np.float64).reshape(-1, batch.channels)
            sources = filter(None, (batch.weights, batch.exposure))
            factors = [source.read(first, stop, home, np.float64) for source in sources]
            return ~find_missing(home.xp, values.T, *factors)


@dataclass(frozen=True)
class HeldOut(Repeated):
    """The validation mask of each copy, from a source of `FoldNumbers`."""

    def read(self, first: int, stop: int, library: ArrayLibrary, dtype: Any) -> Array:
        originals, folds = np.divmod(np.arange(first, stop), self.folds)
        lengths = self.offsets[originals + 1] - self.offsets[originals]
        assigned = super().read(first, stop, library, np.int32)
        return assigned == library.repeat_runs(folds.astype(np.int32), lengths)


def repeat_per_fold(batch: Batch, folds: int, seed: int, omits_missing: bool) -> Batch:
    """Give the batch in which sequence ``i × folds + f`` is ``i`` with fold ``f`` held out."""
    check_sequences(len(batch) * folds)
    pattern = draw_pattern(int(lengths_of(batch.offsets).max(initial=0)), folds, seed)
    fold_numbers = FoldNumbers(batch, pattern, omits_missing)
    return replace(
        batch,
        data=Repeated(batch.data, batch.offsets, folds),
        weights=batch.weights and Repeated(batch.weights, batch.offsets, folds),
        exposure=batch.exposure and Repeated(batch.exposure, batch.offsets, folds),
        positions=batch.positions and Repeated(batch.positions, batch.offsets, folds),
        validation=HeldOut(fold_numbers, batch.offsets, folds),
        offsets=offsets_of(np.repeat(lengths_of(batch.offsets), folds)),
        is_single=False,
        faults={
            copy: replace(fault, sequence=copy)
            for sequence, fault in batch.faults.items()
            for copy in range(sequence * folds, (sequence + 1) * folds)
        },
    )


def draw_pattern(length: int, folds: int, seed: int) -> NDArray[Any]:
    """Give the folds of the first ``length`` or more points of any sequence, in a narrow dtype.

    Each run of ``folds`` points gives one to every fold, so no fold leaves a long gap. The draws
    for a longer sequence only extend those for a shorter, so the rest of the batch has no effect.
    """
    draws = np.random.default_rng(seed).random((-(-length // folds), folds))
    return draws.argsort(axis=1).astype(np.min_scalar_type(-folds)).reshape(-1)


def assign_folds(
    library: ArrayLibrary, offsets: Ints, present: Array | None, pattern: NDArray[Any]
) -> Array:
    """Give each point's fold, or -1 for one that is missing or alone in its sequence."""
    xp, lengths = library.xp, lengths_of(offsets)
    if present is None:
        present = xp.ones(int(offsets[-1]), dtype=np.bool_)
    ranks = xp.concatenate([xp.zeros(1, dtype=xp.int64), xp.cumsum(present, dtype=xp.int64)])
    bounds = ranks[library.to_device(offsets)]
    rank_in_sequence = ranks[:-1] - library.repeat_runs(bounds[:-1], lengths)
    is_not_alone = library.repeat_runs(bounds[1:] - bounds[:-1] > 1, lengths)
    folds = library.to_device(pattern[: lengths.max()])[rank_in_sequence]
    return xp.where(present & is_not_alone, folds, -1)
