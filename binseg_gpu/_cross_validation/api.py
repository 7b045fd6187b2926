"""The public functions `cross_validate` and `cross_validate_batch`."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal

from binseg_gpu._api import binseg, binseg_batch
from binseg_gpu._cross_validation.folds import CrossValidation, run_folds
from binseg_gpu._docstrings import inherits_parameters
from binseg_gpu._input.batch import read_batch, read_sequence
from binseg_gpu._input.cubes import unstack
from binseg_gpu._input.options import read_options
from binseg_gpu._input.per_point import attach
from binseg_gpu._losses import SumLoss
from binseg_gpu._results import Columns, Ragged
from binseg_gpu._typing import Floats, Ints


@inherits_parameters(binseg)
def cross_validate(
    data: Any,
    loss: str | SumLoss = "mean_norm",
    *,
    folds: int = 5,
    seed: int = 0,
    max_segments: int | None = None,
    min_segment_length: int | None = None,
    weights: Any = None,
    exposure: Any = None,
    positions: Any = None,
    nan: Literal["raise", "omit"] = "raise",
    backend: str = "auto",
    memory_limit: float | str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> CrossValidation[int, Floats]:
    """Choose the number of segments of one sequence by cross-validation.

    Each point is held out of one fold's fit, and scored by that fold's models. The number of
    segments with the least held-out loss wins; pass it to `binseg` as ``max_segments``.

    Parameters
    ----------
    folds : int
        The number of fits, at least 2. Each holds out one of every ``folds`` consecutive points.
    seed : int
        Decides which points each fold holds out. The same seed gives the same folds.
    max_segments : int, optional
        The most segments to try. By default, as many as fit.
    positions : array_like, optional
        One number, datetime or period per point, never decreasing. A held-out point is scored in
        the segment of the neighbour that is nearer by these. By default 0 to ``n - 1``.

    Returns
    -------
    CrossValidation
        The number of segments, and the losses behind it.

    Warns
    -----
    BinsegWarning
        If ``max_segments`` or an infinite loss may have kept the choice too low.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> data = [0] * 20 + [5] * 20 + [2] * 20
    >>> k = bs.cross_validate(data).n_segments
    >>> bs.binseg(data, max_segments=k).changepoints()
    array([20, 40])
    """
    options = read_options(locals())
    batch = attach(read_sequence(data), weights, positions, exposure=exposure)
    outcome = run_folds(batch, options, folds, seed)
    return CrossValidation(
        int(outcome.n_segments[0]), outcome.losses[0], outcome.fold_losses[0], outcome.skipped
    )


@inherits_parameters(cross_validate, binseg_batch)
def cross_validate_batch(
    sequences: Any,
    loss: str | SumLoss = "mean_norm",
    *,
    offsets: Any = None,
    dim: Hashable | None = None,
    folds: int = 5,
    seed: int = 0,
    max_segments: int | None = None,
    min_segment_length: int | None = None,
    weights: Any = None,
    exposure: Any = None,
    positions: Any = None,
    nan: Literal["raise", "omit"] = "raise",
    errors: Literal["raise", "skip"] = "raise",
    backend: str = "auto",
    memory_limit: float | str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> CrossValidation[Ints, Ragged]:
    """Cross-validate many sequences, with all their folds in one batch.

    Returns
    -------
    CrossValidation
        For each sequence, what `cross_validate` gives for it alone.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> bs.cross_validate_batch([[0] * 20 + [5] * 20, [1] * 30]).n_segments
    array([2, 1])
    """
    options = read_options(locals())
    per_point = {"weights": weights, "exposure": exposure, "positions": positions}
    sequences, per_point, coords = unstack(sequences, offsets, dim, per_point)
    batch = attach(read_batch(sequences, offsets), **per_point)
    return replace(run_folds(batch, options, folds, seed), coords=Columns(coords))
