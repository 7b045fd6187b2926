"""The public function `binseg_array`, whose results stay in the input's library and device."""

import sys
from typing import Any

from binseg_gpu._api import binseg
from binseg_gpu._arrays.numpy import is_instance_if_loaded
from binseg_gpu._docstrings import inherits_parameters
from binseg_gpu._errors import DataError
from binseg_gpu._input.foreign import torch_device_of
from binseg_gpu._input.options import read_options, read_switch
from binseg_gpu._input.padded import read_padded
from binseg_gpu._losses import SumLoss
from binseg_gpu._run.padded import solve_padded
from binseg_gpu._search.path_arrays import PathArrays


@inherits_parameters(binseg)
def binseg_array(
    x: Any,
    loss: str | SumLoss = "mean_norm",
    *,
    max_segments: int,
    lengths: Any = None,
    weights: Any = None,
    channels: bool = False,
    min_segment_length: int | None = None,
    min_gain: float | None = None,
    check: bool = True,
) -> PathArrays:
    """Run binary segmentation on each row of an array, and give arrays on the same device.

    The cuts are those of `binseg_batch`. It works under ``jax.jit`` and ``jax.vmap``, where ``x``,
    ``lengths`` and ``weights`` may be traced and the other arguments must be static.

    Parameters
    ----------
    x : array
        Real numbers of shape ``(..., n)``, from NumPy, JAX, CuPy or PyTorch.
    max_segments : int
        Stop at this many segments. It is the length of the result's last axis.
    lengths : array of int, optional
        How many points of each row count, in shape ``(...)``. The rest may hold anything.
    weights : array, optional
        One positive weight per point, in shape ``(..., n)``, or ``(n,)`` for all rows.
    channels : bool
        Whether ``x`` is ``(..., n, channels)``, with changes common to all channels.
    min_segment_length : int, optional
        The fewest points in a segment. By default 1, or 2 if the loss fits a spread or a slope.
    check : bool
        Whether a bad row is an error, for which the host must wait for a GPU once. Without the
        check, and while JAX traces an array, a bad row gets an ``n_segments`` of 0 and nothing
        waits, except on CuPy and PyTorch for rows of over 262,144 points, ``covariance`` and a
        `SumLoss`.

    Returns
    -------
    PathArrays
        ``ends``, ``gains`` and ``n_segments``, in the library and on the device of ``x``.

    Raises
    ------
    DataError
        For a bad row. Its ``sequence`` counts the rows with the last axis running fastest.

    Examples
    --------
    >>> import numpy as np
    >>> import binseg_gpu as bs
    >>> x = np.array([[0, 0, 5, 5, 1, 1], [3, 9, 9, 9, np.nan, np.nan]])
    >>> result = bs.binseg_array(x, max_segments=3, lengths=[6, 4], min_gain=0)
    >>> result.changepoints
    array([[2, 4],
           [1, 4]], dtype=int32)
    >>> result.n_segments
    array([3, 2], dtype=int32)
    """
    if max_segments is None:
        raise TypeError("max_segments is None, but it sets the result's shape. Pass an integer.")
    errors = "raise" if read_switch("check", check) else "skip"
    limits = {"max_segments": max_segments, "min_segment_length": min_segment_length}
    options = read_options({"loss": loss, **limits, "min_gain": min_gain, "errors": errors})
    rows = read_padded(x, lengths, weights, read_switch("channels", channels))
    try:
        arrays = solve_padded(rows, options)
    except DataError as fault:
        if 'nan="omit"' in fault.remedy:
            fault.add_note("binseg_batch has that option. Here, pass lengths to leave out padding.")
        raise
    return _to_library_of(x, arrays, rows.is_traced)


def _to_library_of(x: Any, arrays: PathArrays, is_tracing: bool) -> PathArrays:
    """Convert the results, which are on the host or on the device of ``x``, to its library."""
    if is_tracing or is_instance_if_loaded(x, "jax", "Array"):
        from binseg_gpu._arrays.jax import as_users_arrays

        return PathArrays(*as_users_arrays(arrays, x, arrays.n_segments.ndim))
    if is_instance_if_loaded(x, "torch", "Tensor"):
        # Through DLPack, PyTorch's stream waits for the kernels and the host does not.
        with torch_device_of(x):
            return PathArrays(*map(sys.modules["torch"].from_dlpack, arrays))
    return arrays
