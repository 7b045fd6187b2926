"""A batch with one copy of each sequence per fold. The copies are made a chunk at a time."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.limits import check_sequences
from binseg_gpu._input.sources import Flat, Source
from binseg_gpu._runs import lengths_of, offsets_of, run_indices
from binseg_gpu._typing import Array, Bools, Ints

#: About how many values are searched for missing ones at a time.
_PIECE = 1 << 22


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
        index = run_indices(starts - starts[0], self.offsets[originals + 1] - starts)
        return library.xp.take(points, library.to_device(index), axis=0)


@dataclass(frozen=True)
class HeldOut(Repeated):
    """Turns the fold of each point into the mask of each copy."""

    def read(self, first: int, stop: int, library: ArrayLibrary, dtype: Any) -> Array:
        originals, folds = np.divmod(np.arange(first, stop), self.folds)
        lengths = self.offsets[originals + 1] - self.offsets[originals]
        held_out = super().read(first, stop, NUMPY, np.int32) == np.repeat(folds, lengths)
        return library.to_device(held_out)


def expand(batch: Batch, folds: int, seed: int, omits_missing: bool) -> Batch:
    """Give the batch in which sequence ``i × folds + f`` is ``i`` with fold ``f`` held out."""
    check_sequences(len(batch) * folds)
    present = _find_present(batch) if omits_missing else None
    assignment = Flat(assign_folds(batch.offsets, present, folds, seed), batch.offsets)
    return replace(
        batch,
        data=Repeated(batch.data, batch.offsets, folds),
        weights=batch.weights and Repeated(batch.weights, batch.offsets, folds),
        positions=batch.positions and Repeated(batch.positions, batch.offsets, folds),
        validation=HeldOut(assignment, batch.offsets, folds),
        offsets=offsets_of(np.repeat(lengths_of(batch.offsets), folds)),
        is_single=False,
        faults={
            copy: replace(fault, sequence=copy)
            for sequence, fault in batch.faults.items()
            for copy in range(sequence * folds, (sequence + 1) * folds)
        },
    )


def assign_folds(offsets: Ints, present: Bools | None, folds: int, seed: int) -> Array:
    """Give each point's fold, or -1 for one that is missing or alone in its sequence.

    Each run of ``folds`` points gives one to every fold, so no fold leaves a long gap. The draws
    for a longer sequence only extend those for a shorter, so the batch has no say in them.
    """
    counts = lengths_of(offsets if present is None else offsets_of(present)[offsets])
    runs = -(-int(counts.max(initial=0)) // folds)
    draws = np.random.default_rng(seed).random((runs, folds))
    pattern = draws.argsort(axis=1).astype(np.int32).reshape(-1)
    drawn = pattern[run_indices(np.zeros_like(counts), counts)]
    drawn[offsets_of(counts)[:-1][counts == 1]] = -1
    if present is None:
        return drawn
    assignment = np.full(len(present), -1, dtype=np.int32)
    assignment[present] = drawn
    return assignment


def _find_present(batch: Batch) -> Bools:
    library = batch.home or NUMPY
    marks = np.arange(0, batch.offsets[-1], max(_PIECE // batch.channels, 1))
    bounds = np.unique(np.append(np.searchsorted(batch.offsets, marks), len(batch)))
    present = np.empty(batch.offsets[-1], dtype=np.bool_)
    with library.scope():
        for first, stop in pairwise(bounds.tolist()):
            missing = library.xp.isnan(batch.data.read(first, stop, library, np.float64))
            missing = library.xp.any(missing, axis=1) if batch.channel_shape else missing
            present[batch.offsets[first] : batch.offsets[stop]] = ~library.to_host(missing)
    return present
