"""Fit a copy of each sequence per fold, as one job, and choose the model of least held-out loss."""

import operator
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._errors import DataError, TooLargeError, keyword, warn, warn_if_all_skipped
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import Options, read_count
from binseg_gpu._input.points import find_missing
from binseg_gpu._input.size_limits import check_sequences
from binseg_gpu._input.sources import Source
from binseg_gpu._offsets import indices_in_runs, lengths_of, offsets_of, run_numbers
from binseg_gpu._results import Columns, Ragged
from binseg_gpu._results.containers import read_only
from binseg_gpu._run.call import run_job
from binseg_gpu._search.path_table import PathTable
from binseg_gpu._selection.criteria import first_least
from binseg_gpu._selection.select import find_cut_short, name_sequences, warn_of_ceiling
from binseg_gpu._typing import Array, Floats, Ints

Count = TypeVar("Count")
Losses = TypeVar("Losses")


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


@dataclass(frozen=True, eq=False)
class CrossValidation(Generic[Count, Losses]):
    """The outcome of `cross_validate`, or of `cross_validate_batch` with a row per sequence.

    Attributes
    ----------
    n_segments : int or ndarray
        The number of segments with the least of ``losses``, the smallest on a tie; 0 for a
        sequence that was skipped.
    losses : ndarray or Ragged
        Entry ``k - 1`` is the held-out loss with ``k`` segments, summed over the folds.
    fold_losses : ndarray or Ragged
        The same with a column for each fold. A fold whose path is shorter than another's
        repeats its last model.
    skipped : dict
        Why each sequence was skipped under ``errors="skip"``.
    coords : Columns
        The labels of the cells under ``dim``, with a row for each sequence; otherwise empty.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> outcome = bs.cross_validate([0] * 10 + [3] * 10, folds=4, max_segments=3)
    >>> outcome.n_segments, outcome.fold_losses.shape
    (2, (3, 4))
    """

    n_segments: Count
    losses: Losses
    fold_losses: Losses
    skipped: dict[int, DataError]
    coords: Columns = field(default_factory=lambda: Columns({}), repr=False)


def run_folds(
    batch: Batch, options: Options, folds: object, seed: Any
) -> CrossValidation[Ints, Ragged]:
    count = read_count("folds", folds, minimum=2)
    read_count("seed", seed, minimum=0)
    table, skipped = _fit_folds(batch, options, count, operator.index(seed))
    warn_if_all_skipped(skipped, len(batch))
    fold_losses, offsets = _losses_by_fold(table, count)
    with np.errstate(invalid="ignore"):
        losses = fold_losses.sum(axis=1)
    # NaN is inf − inf: a point of zero likelihood in one fold, and zero variance in another.
    losses[np.isnan(losses)] = np.inf
    chosen = first_least(losses, offsets)

    is_cut_short = find_cut_short(table, np.minimum(np.repeat(chosen, count), table.lengths))
    in_any_fold = np.count_nonzero(is_cut_short.reshape(-1, count), axis=1) > 0
    warn_of_ceiling(in_any_fold, options.max_segments)
    _warn_of_infinity(losses, offsets, chosen)
    return CrossValidation(
        read_only(chosen), Ragged(losses, offsets), Ragged(fold_losses, offsets), skipped
    )


def _fit_folds(
    batch: Batch, options: Options, folds: int, seed: int
) -> tuple[PathTable, dict[int, DataError]]:
    """Run the copies, and restate their faults as those of the user's sequences."""

    def restate(fault: DataError) -> DataError:
        if fault.argument == "validation":
            fault = replace(fault, argument="data", found="has only missing points")
        if batch.is_single or fault.sequence is None:
            return replace(fault, sequence=None)
        return replace(fault, sequence=fault.sequence // folds)

    try:
        copies = repeat_per_fold(batch, folds, seed, options.omits_missing)
        table, faults = run_job(copies, options)
    except DataError as fault:
        raise restate(fault) from None
    except TooLargeError as error:
        raise TooLargeError(f"{error} Each of the {folds:,} folds counts as a sequence.") from None
    return table, {copy // folds: restate(fault) for copy, fault in faults.items()}


def _losses_by_fold(table: PathTable, folds: int) -> tuple[Floats, Ints]:
    """Give held-out losses shaped (models of all sequences, folds), and each sequence's offset."""
    assert table.validation_losses is not None
    starts, lengths = table.offsets[:-1].reshape(-1, folds), table.lengths.reshape(-1, folds)
    longest = lengths.max(axis=1)
    offsets, sequences = offsets_of(longest), run_numbers(longest)
    changes = indices_in_runs(longest)[:, None]
    entries = starts[sequences] + np.minimum(changes, lengths[sequences] - 1)
    return table.validation_losses[entries], offsets


def _warn_of_infinity(losses: Floats, offsets: Ints, chosen: Ints) -> None:
    next_is_infinite = chosen < lengths_of(offsets)
    next_is_infinite[next_is_infinite] = losses[(offsets[:-1] + chosen)[next_is_infinite]] == np.inf
    if next_is_infinite.any():
        warn(
            f"The model after the chosen one has an infinite held-out loss"
            f"{name_sequences(next_is_infinite)}, so the choice may have too few segments. A count "
            "or an event beside a run of zeros does that, and so does a value among constant ones. "
            f"For such data use {keyword('penalty', 'auto')}."
        )
