"""JAX as an array library. Importing this module imports JAX."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays.base import ArrayLibrary
from binseg_gpu._arrays.numpy import NUMPY, is_cupy_array, is_traced
from binseg_gpu._typing import Array, Ints


@dataclass(unsafe_hash=True)
class JaxLibrary(ArrayLibrary):
    """Equal for equal devices, so that it can be a static argument of a jitted function."""

    device: Any
    #: Under a user's trace, `to_device` leaves the choice of a device to the traced computation.
    is_tracing: bool = False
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
        if self.on_gpu and is_cupy_array(array):
            # JAX takes no strides, and counts on memory that nobody else writes to.
            with array.device:
                array = jnp.from_dlpack(array.copy(order="C"))
        elif not isinstance(array, jax.Array):
            array = NUMPY.to_device(array)
            # JAX takes no other byte order, and no long doubles.
            dtype = np.float64 if array.dtype.char == "g" else array.dtype.newbyteorder("=")
            array = array.astype(dtype, copy=False)
        if self.is_tracing:
            return jnp.asarray(array)
        array = jax.device_put(array, self.device)
        # Gathered from an explicit mesh, an array keeps a sharded type, which its one shard lacks.
        return array if is_traced(array) else array.addressable_data(0)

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

    # XLA picks the order of a sum by the array's shape. A CPU has one shape for each width, but on
    # an accelerator the rows follow the batch, so there the order is fixed by hand.

    def cumsum(self, array: Array, reuse: bool = False) -> Array:
        *leading, width = array.shape
        if array.dtype != jnp.float64 or width == 1:
            return jnp.cumsum(array, axis=-1)
        # Summing within groups of four first also halves the time on a CPU.
        groups = _pad_rows(array, 0, -width % 4).reshape(*leading, -1, 4)
        within = list(accumulate(jnp.unstack(groups, axis=-1)))
        ends = self.cumsum(within[-1]) if self.on_gpu else jnp.cumsum(within[-1], axis=-1)
        before = _pad_rows(ends[..., :-1], 1, 0)
        sums = jnp.stack([before + part for part in within], axis=-1)
        return sums.reshape(*leading, -1)[..., :width]

    def sum_rows(self, array: Array, sizes: Array) -> Array:
        array = jnp.where(jnp.arange(array.shape[-1]) < sizes, array, 0.0)
        while self.on_gpu and array.shape[-1] % 2 == 0:
            array = jnp.add(*jnp.split(array, 2, axis=-1))
        return jnp.sum(array, axis=-1, keepdims=True)

    def argmax(self, array: Array) -> Array:
        # JAX's own cannot be lowered for float64 within a user's `jit` that has x64 off.
        columns = jnp.arange(array.shape[-1])
        is_max = array == self.row_max(array)
        return jnp.where(is_max, columns, len(columns) - 1).min(axis=-1, keepdims=True)

    def argsort(self, array: Array) -> Array:
        return jnp.argsort(array, axis=-1, stable=True)

    def permute(self, array: Array, destinations: Array) -> Array:
        return jnp.empty_like(array).at[destinations].set(array, unique_indices=True)

    def put(self, array: Array, columns: Ints, values: Array) -> Array:
        return array.at[..., columns].set(values)

    def free_memory(self) -> int | None:
        statistics = self.device.memory_stats() if self.on_gpu else None
        if not statistics or "bytes_limit" not in statistics:
            return None
        return int(statistics["bytes_limit"] - statistics["bytes_in_use"])

    def is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError) or (
            isinstance(error, jax.errors.JaxRuntimeError) and "RESOURCE_EXHAUSTED" in str(error)
        )


def _pad_rows(array: Array, before: int, after: int) -> Array:
    return jnp.pad(array, [*[(0, 0)] * (array.ndim - 1), (before, after)])


@cache
def _jit(function: Callable[..., Any], static_argnames: tuple[str, ...]) -> Callable[..., Any]:
    return jax.jit(function, static_argnames=static_argnames)


def default_device() -> Any:
    """The device on which JAX would put a new array."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def as_users_arrays(arrays: Sequence[Array], like: Any, row_axes: int) -> list[Array]:
    """Give results the dtypes that the user's setting of x64 allows, and the devices of ``like``.

    Their first ``row_axes`` axes are sharded as its own are.
    """
    dtypes = [jax.dtypes.canonicalize_dtype(array.dtype) for array in arrays]
    # A gain beyond float32's range becomes infinite.
    with jax.enable_x64(True), jax.debug_infs(False), NUMPY.scope():
        cast = [x.astype(dtype, copy=False) for x, dtype in zip(arrays, dtypes, strict=True)]
        if is_traced(cast[0]) or is_traced(like) or not isinstance(like, jax.Array):
            return cast
        placement: Any = like.sharding
        if isinstance(placement, jax.NamedSharding):
            placement = sharding_of_rows(placement, row_axes)
        else:
            placement = min(like.devices(), key=lambda device: device.id)
            # A result that is committed to a device could not meet arrays on any other.
            placement = placement if like.committed or placement != default_device() else None
        return [jax.device_put(array, placement) for array in cast]


def sharding_of_rows(sharding: Any, row_axes: int) -> Any:
    """The same named sharding for the leading axes, and none for any others."""
    spec = jax.P(*tuple(sharding.spec)[:row_axes])  # type: ignore[no-untyped-call]
    return jax.NamedSharding(sharding.mesh, spec)
