"""What cross-validation returns."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from binseg_gpu._errors import DataError

Count = TypeVar("Count")
Losses = TypeVar("Losses")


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
