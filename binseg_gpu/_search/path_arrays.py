"""Paths as arrays of fixed shapes, in any array library."""

import sys
from typing import Any, NamedTuple

from binseg_gpu._arrays.numpy import is_cupy_array, is_instance_if_loaded


class PathArrays(NamedTuple):
    """The paths of padded rows, in the library and on the device of the data.

    `binseg_array` makes it. No shape depends on a value, and JAX takes it as a pytree.

    Attributes
    ----------
    ends : array of int32, shape (..., max_segments)
        Each `Path.ends`: the row's length, and then the cuts in the order made. It is padded with
        the row's length.
    gains : array of float64, shape (..., max_segments)
        Each `Path.gains`, padded with 0. Under JAX without x64 they are float32.
    n_segments : array of int32, shape (...)
        The length of each path, or 0 for a bad row that was not checked.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> ends, gains, n_segments = bs.binseg_array([0, 0, 0, 6, 6, 9], max_segments=4, min_gain=0)
    >>> ends, gains
    (array([6, 3, 5, 6], dtype=int32), array([ 0. , 73.5,  6. ,  0. ]))
    """

    ends: Any
    gains: Any
    n_segments: Any

    @property
    def changepoints(self) -> Any:
        """The sorted cuts of the last model, ``(..., max_segments - 1)``, padded as ``ends``."""
        cuts = self.ends[..., 1:]
        if is_instance_if_loaded(cuts, "torch", "Tensor"):
            return cuts.sort().values
        if is_cupy_array(cuts):
            with cuts.device:
                return sys.modules["cupy"].sort(cuts, axis=-1)
        return cuts.__array_namespace__().sort(cuts, axis=-1)
