"""JAX as an array library. Importing this module imports JAX."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays.base import ArrayLibrary
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._typing import Array


@dataclass(unsafe_hash=True)
class JaxLibrary(ArrayLibrary):
    """Equal for equal devices, so that it can be a static argument of a jitted function."""

    device: Any
    name = "jax"
    xp = jnp

    def __post_init__(self) -> None:
        self.on_gpu = self.device.platform != "cpu"

    @contextmanager
    def scope(self) -> Iterator[None]:
        with (
            jax.enable_x64(True),
            jax.default_device(self.device),
            # The user's stricter settings are meant for their own code.
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.debug_nans(False),
            jax.debug_infs(False),
            NUMPY.scope(),
        ):
            yield

    def to_device(self, array: Array) -> Array:
        if not isinstance(array, jax.Array):
            array = NUMPY.to_device(array)
        return jax.device_put(array, self.device)

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)

    def jit(
        self, function: Callable[..., Any], static_argnames: Sequence[str] = ()
    ) -> Callable[..., Any]:
        return _jit(function, tuple(static_argnames))

    def contiguous(self, array: Array) -> Array:
        return array

    def padded_windows(self, array: Array, starts: Array, width: int) -> Array:
        def window(start: Array) -> Array:
            return jax.lax.dynamic_slice_in_dim(array, start, width, axis=-1)

        return jax.vmap(window, out_axes=-2)(starts)

    def as_argument(self, array: NDArray[Any]) -> Array:
        # The compiled call moves it much faster than `device_put` does.
        return array

    def sum_rows(self, array: Array, sizes: Array) -> Array:
        # Each width has one compiled shape, so the order of this sum is fixed.
        return jnp.sum(array, axis=-1, keepdims=True, where=jnp.arange(array.shape[-1]) < sizes)

    def argsort(self, array: Array) -> Array:
        return jnp.argsort(array, axis=-1, stable=True)

    def permute(self, array: Array, destinations: Array) -> Array:
        return jnp.empty_like(array).at[destinations].set(array, unique_indices=True)

    def free_memory(self) -> int | None:
        statistics = self.device.memory_stats() if self.on_gpu else None
        if not statistics or "bytes_limit" not in statistics:
            return None
        return int(statistics["bytes_limit"] - statistics["bytes_in_use"])

    def is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError) or (
            isinstance(error, jax.errors.JaxRuntimeError) and "RESOURCE_EXHAUSTED" in str(error)
        )


@cache
def _jit(function: Callable[..., Any], static_argnames: tuple[str, ...]) -> Callable[..., Any]:
    return jax.jit(function, static_argnames=static_argnames)


def default_device() -> Any:
    """The device on which JAX would put a new array."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen
