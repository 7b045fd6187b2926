"""JAX's default device passed off as an accelerator, so that a CPU runs that branch."""

from unittest import mock

from binseg_gpu._arrays import jax as jax_arrays


class Accelerator(jax_arrays.JaxLibrary):
    """Unequal to the library of the same device, so the two share no compiled code."""

    def __post_init__(self):
        self.on_gpu = True


def as_accelerator():
    return mock.patch.object(jax_arrays, "JaxLibrary", Accelerator)
