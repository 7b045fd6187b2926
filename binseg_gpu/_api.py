"""The public functions `binseg` and `detect`, and their forms for batches."""

from collections.abc import Hashable
from datetime import timedelta
from functools import partial
from typing import Any, Literal

import numpy as np

from binseg_gpu._backends.loading import quick_measure
from binseg_gpu._dask.tasks import is_dask_collection
from binseg_gpu._docstrings import inherits_parameters
from binseg_gpu._errors import warn_if_all_skipped
from binseg_gpu._input.batch import read_batch, read_sequence
from binseg_gpu._input.convert import as_numbers
from binseg_gpu._input.cubes import grid_of, unstack
from binseg_gpu._input.options import Options, read_detect_options, read_options
from binseg_gpu._input.per_point import attach, index_dates
from binseg_gpu._losses import SumLoss
from binseg_gpu._results import Detection, Detections, Path, Paths
from binseg_gpu._run.call import run_job, solve_short

_PER_POINT = ("weights", "exposure", "positions", "validation")


def binseg(
    data: Any,
    loss: str | SumLoss = "mean_norm",
    *,
    max_segments: int | None = None,
    min_segment_length: int | None = None,
    min_gain: float | None = None,
    penalty: float | str | None = None,
    noise_scale: float | None = None,
    weights: Any = None,
    exposure: Any = None,
    positions: Any = None,
    validation: Any = None,
    nan: Literal["raise", "omit"] = "raise",
    backend: str = "auto",
    memory_limit: float | str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Path:
    """Split one sequence again and again, and give the model after each split.

    This is plain binary segmentation: each step makes the split that lowers the loss most. If you
    want only the changes, call `detect`.

    Parameters
    ----------
    data : array_like
        Real numbers of shape ``(n,)``, or ``(n, channels)`` for changes common to all channels.
    loss : str or SumLoss
        What changes: under ``"mean_norm"`` the mean, ``"poisson"`` the rate of counts,
        ``"bernoulli"`` the chance of an event that is given as 0 and 1, ``"meanvar_norm"`` the mean
        and variance, ``"l1"`` the median, ``"laplace"`` the median and scale, ``"linear"`` the
        level and slope, and ``"covariance"`` the means, variances and correlations of channels.
    max_segments : int, optional
        Stop at this many segments. By default the splitting goes on until nothing can be split.
    min_segment_length : int, optional
        The fewest points in a segment, not counting any that are missing or held out. By default
        1, or 2 for a loss that also fits a spread or a slope. Under ``covariance`` it is by default
        twice the number of channels, and always more than that number.
    min_gain : float, optional
        Stop before the first split that lowers the loss by no more than this.
    penalty : float or {"auto", "bic", "mbic", "aic", "validation"}, optional
        Stop at the model that this rule chooses. A number is the cost of a change, in the units
        of the loss. `Path.select` explains the names; start with ``"auto"``.
    noise_scale : float, optional
        The size of the noise, for a named ``penalty``, if you know it. Under ``mean_norm`` it is
        the standard deviation; `Path.select` has the other losses. By default it is estimated.
    weights : array_like, optional
        One positive weight per point. In the loss, a weight of 3 counts as three equal points.
    exposure : array_like, optional
        Under ``poisson``, the time, area or population over which each count was taken. ``mean``
        is then the rate per unit of it.
    positions : array_like, optional
        One number, datetime or period per point, never decreasing. The result reports these
        beside the indices. By default 0 to ``n - 1``.
    validation : array_like of bool, optional
        True for the points to hold out of the fit. Each model is then scored on them.
    nan : {"raise", "omit"}
        Whether a missing point is an error, or is left out of the fit. ``"omit"`` also leaves
        out a point whose weight or exposure is 0 or NaN.
    backend : {"auto", "numpy", "numba", "jax", "cupy"}
        The library that computes. ``"auto"`` takes the one that it expects to finish first.
    memory_limit : int or str, optional
        The budget for working space, in bytes or as in ``"2 GB"``. By default most of what is
        free on the device that computes.
    threads : int, optional
        The most threads for NumPy and Numba to use. By default one per core.
    progress : bool
        Whether to show a progress bar on standard error.

    Returns
    -------
    Path
        The models with 1, 2, 3, ... segments.

    Raises
    ------
    ValueError, TypeError
        For bad input. A fault in the points themselves is a `DataError`.

    References
    ----------
    Scott and Knott (1974), "A cluster analysis method for grouping means in the analysis of
    variance", Biometrics 30(3).

    Hocking (2024), "Finite Sample Complexity Analysis of Binary Segmentation", arXiv:2410.08654.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> path = bs.binseg([0.1, -0.2, 0.0, 4.1, 3.9, 4.0, 1.1, 0.9], max_segments=3)
    >>> path.changepoints()
    array([3, 6])
    """
    options = read_options(locals())
    _refuse_dask(data, "binseg_batch")
    data = as_numbers(data, "data")
    if positions is None and validation is None and exposure is None:
        table = solve_short(data, weights, options)
        if table is not None:
            return Path(table)
    batch = attach(read_sequence(data), weights, positions, validation, exposure)
    return Path(*run_job(batch, options))


@inherits_parameters(binseg)
def binseg_batch(
    sequences: Any,
    loss: str | SumLoss = "mean_norm",
    *,
    offsets: Any = None,
    dim: Hashable | None = None,
    max_segments: int | None = None,
    min_segment_length: int | None = None,
    min_gain: float | None = None,
    penalty: float | str | None = None,
    noise_scale: float | None = None,
    weights: Any = None,
    exposure: Any = None,
    positions: Any = None,
    validation: Any = None,
    nan: Literal["raise", "omit"] = "raise",
    errors: Literal["raise", "skip"] = "raise",
    backend: str = "auto",
    memory_limit: float | str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Paths | Any:
    """Run `binseg` on many sequences at once.

    ``weights``, ``exposure``, ``positions`` and ``validation`` come in the form of ``sequences``.
    Where all lengths are equal, one ``(n,)`` array serves every sequence.

    Parameters
    ----------
    sequences : list of array_like, or array_like
        A list of sequences of any lengths, an array with one sequence per row, or all sequences
        end to end with ``offsets``. A last axis of channels is optional.
    offsets : array_like of int, optional
        For sequences that lie end to end: number ``i`` is ``sequences[offsets[i]:offsets[i + 1]]``.
    dim : str, optional
        The dimension of an xarray ``DataArray`` that the sequences run along. Each cell of the
        others is one sequence, labelled in the result's ``coords``. The dates of that dimension
        are the default positions.
    errors : {"raise", "skip"}
        Whether a bad sequence is an error, or gets an empty result. The result's ``skipped`` then
        has the reason, and a warning says so if that leaves none. A fault in an array that
        serves every sequence is always an error.

    Returns
    -------
    Paths
        One path per sequence. None depends on the other sequences. For a Dask array, a
        ``dask.delayed`` object whose ``compute()`` gives them.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> paths = bs.binseg_batch([[0, 0, 0, 9, 8], [3, 4, 20, 22, 21, 19]], "poisson")
    >>> paths.changepoints(2)
    Ragged([[3], [2]])
    """
    return _segment_batch(Paths, read_options(locals()), locals())


@inherits_parameters(binseg)
def detect(
    data: Any,
    loss: str | SumLoss = "mean_norm",
    *,
    trend: Literal["slope", "drift"] | None = None,
    period: Any = None,
    n_segments: int | None = None,
    penalty: float | None = None,
    min_share: float = 0.0,
    min_change: float | str | None = None,
    confidence: float | None = None,
    outliers: Literal["ignore", "keep"] = "ignore",
    min_segment_length: int | str | timedelta | np.timedelta64 | None = None,
    weights: Any = None,
    exposure: Any = None,
    positions: Any = None,
    nan: Literal["raise", "omit"] = "raise",
    backend: str = "auto",
    memory_limit: float | str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Detection:
    """Find the changes in one sequence, with nothing to tune.

    It finds short segments in long sequences, passes over spikes, and judges each change against
    the size and the correlation of the noise. "No change" is a possible answer.

    Parameters
    ----------
    trend : {"slope", "drift"}, optional
        What the steps stand on: one slope that all segments share, or a level that wanders or
        curves. By default segments are flat. For changes of slope, use the loss ``"linear"``.
    period : float, str, timedelta, or a list of those, optional
        The length of a cycle, which is fitted along with the changes. A number is in the units of
        the positions, or with dates counts their usual step. With dates it can be a duration, such
        as ``"24h"``, ``"7D"`` or ``"1Y"``. ``"auto"`` finds up to two periods that come four times
        or more. Under ``poisson`` the cycle multiplies the rate.
    n_segments : int, optional
        Exactly this many segments, or as many as fit. By default their number is chosen.
    penalty : float, optional
        How much a change must lower the loss. Higher gives fewer changes. By default it is
        estimated from the noise.
    min_share : float
        Keep only the changes that explain at least this share, from 0 to 1, of the sequence's
        variation: its loss as one segment, or under a likelihood its deviance. About 0.15 keeps
        the few largest. Among many changes of one size it may keep none, and 0.01 is better.
    min_change : float or str, optional
        The least change of level that counts: a number in the units of the data, or a percentage
        of the level before, such as ``"5%"``. The segments beside a smaller change are merged,
        weakest first, and fitted again. With channels, one of them must reach it. A kink must
        have moved the level that far by the end of its segment.
    confidence : float, optional
        The level, such as 0.95, of intervals for the place and the size of each change, which
        `Detection.changes` then has. There are none under drift, ``covariance`` or a `SumLoss`.
    min_segment_length : int, str or timedelta, optional
        The fewest points in a segment, not counting any that are missing. By default 1, or 2 for a
        loss that also fits a spread or a slope, or twice the channels under ``covariance``. With
        dates it can be a duration, such as ``"3h"``, which a segment must last from its first
        point to one step after its last.
    outliers : {"ignore", "keep"}
        Whether spikes of one or two points are passed over, under ``mean_norm``, ``l1`` and
        ``linear``. Two points at either end can still be a segment. The table of segments has the
        data as given, and that of changes leaves spikes out. With ``"ignore"``, and an estimated
        penalty, a change of level or spread in noise that is far from normal must also show in the
        ranks of the points, except in counts and under drift.
    weights : array_like, optional
        One positive weight per point. A point of twice the weight is taken to have half the
        variance. Only their ratios matter, unless ``penalty`` is given.
    positions : array_like, optional
        One number, datetime or period per point, never decreasing. By default the dates of a
        pandas or xarray object that has them, or else 0 to ``n - 1``.

    Returns
    -------
    Detection
        With a table of the changes, and one of the segments between them.

    Warns
    -----
    BinsegWarning
        If a trend or a cycle explains the data better than steps, unless ``n_segments``,
        ``penalty`` or ``min_share`` is given. It names the keyword to pass.

    References
    ----------
    Kovács, Bühlmann, Li and Munk (2023), "Seeded binary segmentation: a general methodology for
    fast and optimal changepoint detection", Biometrika 110(1).

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> bs.detect([1, 1.1, 0.9, 50, 50.1, 49.9, 100, 100.1]).changepoints()
    array([3, 6])
    """
    options = read_detect_options(locals())
    _refuse_dask(data, "detect_batch")
    positions = index_dates(data, axis=0) if positions is None else positions
    batch = attach(read_sequence(data), weights, positions, exposure=exposure)
    return Detection(*run_job(batch, options))


@inherits_parameters(detect, binseg_batch)
def detect_batch(
    sequences: Any,
    loss: str | SumLoss = "mean_norm",
    *,
    offsets: Any = None,
    dim: Hashable | None = None,
    trend: Literal["slope", "drift"] | None = None,
    period: Any = None,
    n_segments: int | None = None,
    penalty: float | None = None,
    min_share: float = 0.0,
    min_change: float | str | None = None,
    confidence: float | None = None,
    outliers: Literal["ignore", "keep"] = "ignore",
    min_segment_length: int | str | timedelta | np.timedelta64 | None = None,
    weights: Any = None,
    exposure: Any = None,
    positions: Any = None,
    nan: Literal["raise", "omit"] = "raise",
    errors: Literal["raise", "skip"] = "raise",
    backend: str = "auto",
    memory_limit: float | str | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Detections | Any:
    """Find the changes in many sequences at once, as `detect` does in one.

    ``weights``, ``exposure`` and ``positions`` come in the form of ``sequences``. Where all
    lengths are equal, one ``(n,)`` array serves every sequence.

    Returns
    -------
    Detections
        One result per sequence. None depends on the other sequences. For a Dask array, a
        ``dask.delayed`` object whose ``compute()`` gives them.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> bs.detect_batch([[1, 2, 1, 40, 38, 43], [3, 4, 30, 32, 31]], "poisson").changepoints()
    Ragged([[3], [2]])
    """
    options = read_detect_options(locals())
    if positions is None and dim is None:
        positions = index_dates(sequences, axis=int(offsets is None))
    return _segment_batch(Detections, options, locals())


def _segment_batch(
    result_type: type[Paths | Detections], options: Options, arguments: dict[str, Any]
) -> Any:
    data, offsets, dim = arguments["sequences"], arguments["offsets"], arguments["dim"]
    given = {name: arguments.get(name) for name in _PER_POINT}
    sequences, per_point, coords = unstack(data, offsets, dim, given)
    grid = grid_of(data, dim, given) if dim is not None and result_type is Detections else None
    result = partial(result_type, coords=coords, grid=grid)
    if is_dask_collection(sequences):
        from binseg_gpu._dask.arrays import segment_array

        return segment_array(sequences, offsets, per_point, options, result)
    batch = attach(read_batch(sequences, offsets, quick_measure), **per_point)
    table, faults = run_job(batch, options)
    warn_if_all_skipped(faults, len(batch))
    return result(table, faults)


def _refuse_dask(data: object, batch_function: str) -> None:
    if type(data) is not np.ndarray and is_dask_collection(data):
        raise TypeError(
            "data is a Dask collection, but one sequence is segmented in one process. Pass "
            f"data.compute(), or stay lazy with {batch_function}, which takes one sequence per row."
        )
