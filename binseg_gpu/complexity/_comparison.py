"""Compare the candidate splits of real runs with their bounds."""

import numpy as np
from numpy.typing import ArrayLike

from binseg_gpu._offsets import offsets_of
from binseg_gpu._results import Columns, Path, Paths
from binseg_gpu._typing import Floats, Ints
from binseg_gpu.complexity._arguments import check_model, check_models
from binseg_gpu.complexity._bounds import best_case, equal_splits, worst_case
from binseg_gpu.complexity._halving import max_halvings


def compare(paths: Path | Paths, k: ArrayLike | None = None) -> Columns:
    """Tabulate the candidates that each run used, beside the bounds for its shape.

    Parameters
    ----------
    paths : Path or Paths
        The result of `binseg_gpu.binseg` or `binseg_gpu.binseg_batch`.
    k : int or array of int, optional
        Count up to the model with ``k`` segments; by default, the last. For a batch it is one
        number or one per sequence, and is clipped to each path's length.

    Returns
    -------
    Columns
        One row per sequence that was not skipped: ``sequence``, ``n`` (fitted points),
        ``n_segments``, ``candidates``, ``best_case``, ``equal_splits``, ``worst_case``, and
        ``ratio``, which is candidates over best case, or 1 where both are 0. ``equal_splits`` is
        NaN where halving cannot reach ``n_segments``.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> table = compare(bs.binseg_batch([[0, 0, 0, 0, 0, 1, 9], [1, -1] * 4], max_segments=3))
    >>> table["best_case"], table["candidates"], table["worst_case"]
    (array([11, 13]), array([15, 18]), array([15, 18]))
    """
    if isinstance(paths, Paths):
        sequence, n, n_segments, used = _count_batch(paths, k)
    elif isinstance(paths, Path):
        k = check_model(paths, k)
        row = (0, paths.n_fitted, k, paths.candidates[:k].sum())
        sequence, n, n_segments, used = np.array(row, np.int64)[:, None]
    else:
        raise TypeError(
            f"paths is of type {type(paths).__name__}. Pass the result of binseg or binseg_batch."
        )
    shape = (n, n_segments, paths.min_segment_length)
    best = best_case(*shape)
    return Columns(
        {
            "sequence": sequence,
            "n": n,
            "n_segments": n_segments,
            "candidates": used,
            "best_case": best,
            "equal_splits": comparable_equal_splits(*shape),
            "worst_case": worst_case(*shape),
            "ratio": np.divide(used, best, out=np.ones(len(used)), where=best > 0),
        }
    )


def comparable_equal_splits(n: Ints, n_segments: Ints, min_length: int) -> Floats:
    """The heuristic, or NaN where it would describe a model with fewer segments."""
    reaches = max_halvings(n, min_length) >= n_segments - 1
    return np.where(reaches, equal_splits(n, n_segments, min_length), np.nan)


def _count_batch(paths: Paths, k: ArrayLike | None) -> tuple[Ints, ...]:
    """For the sequences that were not skipped: their numbers, points, segments and candidates."""
    sequence = np.flatnonzero(paths.lengths)
    n_segments = check_models(paths, k)[sequence]
    running = offsets_of(paths.candidates.values)
    starts = paths.candidates.offsets[sequence]
    used = running[starts + n_segments] - running[starts]
    return sequence, paths.n_fitted[sequence], n_segments, used
