"""The functions that segment arrays."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal

from binseg_gpu._backends.loading import quick_measure
from binseg_gpu._dask.tasks import is_dask_collection
from binseg_gpu._input.batch import read_batch, read_sequence
from binseg_gpu._input.convert import as_numbers
from binseg_gpu._input.cubes import unstack
from binseg_gpu._input.options import Options, read_detect_options, read_options
from binseg_gpu._input.per_point import attach, own_dates
from binseg_gpu._results import Detection, Detections, Path, Paths
from binseg_gpu._run.call import run_job, solve_short


def binseg(
    data: Any,
    loss: str = "mean_norm",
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
    """Give the nested models of one sequence by binary segmentation.

    For just the changes, call `detect`.

    Parameters
    ----------
    data : array_like
        Real numbers of shape ``(n,)``, or ``(n, channels)`` for changes common to all channels.
    loss : {"mean_norm", "poisson", "meanvar_norm", "l1", "laplace", "bernoulli"}
        What changes: the mean, the rate of counts, the mean and variance, the median, the
        median and scale, or the rate of events given as 0 and 1.
    max_segments : int, optional
        A ceiling on the path. By default it goes on until nothing can be split.
    min_segment_length : int, optional
        In fitted points. By default 1, or 2 for ``meanvar_norm`` and ``laplace``.
    min_gain : float, optional
        Stop before the first split whose gain is not above this.
    penalty : float or str, optional
        End the path at the model that `Path.select` chooses under this penalty.
    noise_scale : float, optional
        The known scale of the noise, for a named ``penalty``.
    weights : array_like, optional
        One positive weight per point.
    exposure : array_like, optional
        Under ``poisson``, the time, area or population over which each count was taken. ``mean``
        is then the rate per unit of it.
    positions : array_like, optional
        One number, datetime or period per point, never decreasing. By default 0 to ``n - 1``.
    validation : array_like of bool, optional
        The points to hold out of the fit and score each model on.
    nan : {"raise", "omit"}
        Whether missing points are an error, or are left out of the fit. So are then those
        whose weight or exposure is 0 or NaN.
    backend : {"auto", "numpy", "numba", "jax", "cupy"}
        Where to compute.
    memory_limit : int or str, optional
        The budget for working space, in bytes or as in ``"2 GB"``. By default most of what is
        free on the device that computes.
    threads : int, optional
        The most threads for NumPy and Numba to use. By default one per core.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    Path
        The models with 1, 2, 3, ... segments.

    Raises
    ------
    ValueError, TypeError
        For bad input. A fault in the points themselves is a `DataError`.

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


def binseg_batch(
    sequences: Any,
    loss: str = "mean_norm",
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
    """Give the nested models of many sequences at once.

    The parameters not listed here are those of `binseg`. ``weights``, ``exposure``, ``positions``
    and ``validation`` come in the form of ``sequences``; where all lengths are equal, one ``(n,)``
    array serves every sequence.

    Parameters
    ----------
    sequences : list of array_like, or array_like
        A list of sequences of any lengths, an array with one sequence per row, or all sequences
        end to end with ``offsets``. A last axis of channels is optional. A Dask array with one
        sequence per row makes the call lazy.
    offsets : array_like of int, optional
        Sequence ``i`` is ``sequences[offsets[i]:offsets[i + 1]]``.
    dim : str, optional
        The dimension of an xarray ``DataArray`` that the sequences run along. Each cell of the
        others is one sequence, labelled in `Paths.coords`. Its dates are the default positions.
    errors : {"raise", "skip"}
        Whether a bad sequence is an error, or gets an empty path and an entry in
        `Paths.skipped`.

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
    options = read_options(locals())
    per_point = {
        "weights": weights,
        "exposure": exposure,
        "positions": positions,
        "validation": validation,
    }
    return _segment_batch(Paths, sequences, offsets, dim, per_point, options)


def detect(
    data: Any,
    loss: str = "mean_norm",
    *,
    n_segments: int | None = None,
    penalty: float | None = None,
    min_share: float = 0.0,
    outliers: Literal["ignore", "keep"] = "ignore",
    min_segment_length: int | None = None,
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

    It finds short segments in long sequences, and prices a change by the size and the correlation
    of the noise. The parameters not listed here are those of `binseg`.

    Parameters
    ----------
    n_segments : int, optional
        Exactly this many segments, or as many as fit. By default their number is chosen.
    penalty : float, optional
        What a change must gain, in the units of the loss. By default it is estimated.
    min_share : float
        A change must also gain this share of the loss of one segment, or of its deviance. About
        0.15 keeps only the changes that a person would point at.
    outliers : {"ignore", "keep"}
        Whether spikes of one or two points are passed over, under ``mean_norm`` and ``l1``. Two
        points at either end can still be a segment. Reported parameters are always those of the
        data as given.
    positions : array_like, optional
        By default the dates of a pandas or xarray object that has them, or else 0 to ``n - 1``.

    Returns
    -------
    Detection

    Warns
    -----
    BinsegWarning
        If a trend explains the data better than steps, unless one of the first three is given.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> bs.detect([1, 1.1, 0.9, 50, 50.1, 49.9, 100, 100.1]).changepoints()
    array([3, 6])
    """
    options = read_detect_options(locals())
    _refuse_dask(data, "detect_batch")
    positions = own_dates(data, axis=0) if positions is None else positions
    batch = attach(read_sequence(data), weights, positions, exposure=exposure)
    return Detection(*run_job(batch, options))


def detect_batch(
    sequences: Any,
    loss: str = "mean_norm",
    *,
    offsets: Any = None,
    dim: Hashable | None = None,
    n_segments: int | None = None,
    penalty: float | None = None,
    min_share: float = 0.0,
    outliers: Literal["ignore", "keep"] = "ignore",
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
) -> Detections | Any:
    """Find the changes in many sequences at once.

    It takes the input of `binseg_batch`, and the options of `detect`.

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
        positions = own_dates(sequences, axis=int(offsets is None))
    per_point = {"weights": weights, "exposure": exposure, "positions": positions}
    return _segment_batch(Detections, sequences, offsets, dim, per_point, options)


def _segment_batch(
    kind: type[Paths | Detections],
    sequences: Any,
    offsets: Any,
    dim: Hashable | None,
    per_point: dict[str, Any],
    options: Options,
) -> Any:
    sequences, per_point, coords = unstack(sequences, offsets, dim, per_point)
    result = partial(kind, coords=coords)
    if is_dask_collection(sequences):
        from binseg_gpu._dask.arrays import segment_array

        return segment_array(sequences, offsets, per_point, options, result)
    batch = attach(read_batch(sequences, offsets, quick_measure), **per_point)
    return result(*run_job(batch, options))


def _refuse_dask(data: object, batch_function: str) -> None:
    if is_dask_collection(data):
        raise TypeError(
            "data is a Dask collection, but one sequence is segmented in one process. Pass "
            f"data.compute(), or stay lazy with {batch_function}, which takes one sequence per row."
        )
