"""The calls that are timed on a real GPU, in each array library, and their checks."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import lru_cache, partial
from typing import Any, NamedTuple, Self

import numpy as np

import binseg_gpu as bs
from asv_bench.benchmarks.signals import noisy_steps, ragged_lengths
from asv_bench.device.works import check_arrays, check_detections, check_paths, cpu_backend, quietly

#: The function and the options of each work. Its sequences have 1,000 points, unless ragged.
CALLS: dict[str, tuple[str, dict[str, Any]]] = {
    "array": ("binseg_array", {"max_segments": 10}),
    "device": ("binseg_batch", {"max_segments": 10}),
    "device-auto": ("binseg_batch", {"penalty": "auto"}),
    "ragged": ("binseg_batch", {"max_segments": 10}),
    "full": ("binseg_batch", {}),
    "device-detect": ("detect_batch", {}),
    "detect-keep": ("detect_batch", {"outliers": "keep"}),
}
_RAGGED = ("ragged", "full")


class Row(NamedTuple):
    work: str
    library: str
    data: str  # "host" or "device"
    sequences: int
    variant: str = ""  # any of "jit", "float32" and "unchecked"

    @property
    def function(self) -> str:
        return CALLS[self.work][0]

    @property
    def is_ragged(self) -> bool:
        return self.work in _RAGGED

    @property
    def dtype(self) -> str:
        return "float32" if "float32" in self.variant else "float64"

    def scaled(self, scale: float) -> Self:
        return self._replace(sequences=max(int(self.sequences * scale), 2))


#: JAX is last, since its compiling is the likeliest to use up the time.
ROWS = [
    Row("array", "cupy", "device", 100_000),
    Row("array", "cupy", "device", 100_000, "unchecked"),
    Row("array", "cupy", "host", 100_000),
    Row("array", "cupy", "device", 100_000, "float32"),
    Row("device", "cupy", "device", 100_000),
    Row("device", "cupy", "host", 100_000),
    Row("device-auto", "cupy", "device", 100_000),
    Row("ragged", "cupy", "host", 13_721),
    Row("full", "cupy", "host", 13_721),
    Row("device-detect", "cupy", "device", 100_000),
    Row("device-detect", "cupy", "host", 100_000),
    # The row detector does not take this option, so it times the general search.
    Row("detect-keep", "cupy", "device", 20_000),
    Row("array", "torch", "device", 100_000, "float32"),
    Row("array", "jax", "device", 100_000),
    Row("array", "jax", "device", 100_000, "jit"),
    Row("array", "jax", "host", 100_000),
    Row("array", "jax", "device", 100_000, "jit float32"),
    Row("device", "jax", "device", 100_000),
    Row("device", "jax", "host", 100_000),
    # Its rounds are on the host, and outside `jit` each new shape compiles.
    Row("device-detect", "jax", "host", 1000),
    Row("device-detect", "jax", "device", 1000),
]


class Cupy:
    """What a timing needs of an array library. `wait` gives back its argument, computed."""

    def __init__(self, row: Row, is_rehearsal: bool) -> None:
        import cupy

        self.upload, self.download, self.scope = cupy.asarray, cupy.ndarray.get, nullcontext
        self._synchronize = cupy.cuda.Device().synchronize

    def wait(self, result: Any) -> Any:
        self._synchronize()
        return result

    def copy(self, array: Any) -> Any:
        return self.wait(array.copy())


class Torch(Cupy):
    def __init__(self, row: Row, is_rehearsal: bool) -> None:
        import torch

        self.upload = partial(torch.asarray, device="cpu" if is_rehearsal else "cuda")
        self.download, self.scope = partial(torch.Tensor.numpy, force=True), nullcontext
        self._synchronize = torch.cpu.synchronize if is_rehearsal else torch.cuda.synchronize

    def copy(self, array: Any) -> Any:
        return self.wait(array.clone())


class Jax(Cupy):
    def __init__(self, row: Row, is_rehearsal: bool) -> None:
        import jax

        self.upload, self.download, self.jit = jax.device_put, np.asarray, jax.jit
        self.wait = jax.block_until_ready
        # With float32 it is off, as users have it.
        self.scope = partial(jax.enable_x64, row.dtype == "float64")


LIBRARIES = {"cupy": Cupy, "torch": Torch, "jax": Jax}


@lru_cache(maxsize=2)
def make_data(is_ragged: bool, count: int, dtype: str) -> tuple[Any, np.ndarray]:
    """Give the sequences as a call takes them, and all their points as one array."""
    if is_ragged:
        sequences = noisy_steps(ragged_lengths(count))
        return sequences, np.concatenate(sequences)
    if dtype == "float64":
        rows = np.stack(noisy_steps([1000] * count))
    else:
        rows = make_data(is_ragged, count, "float64")[0].astype(dtype)
    return rows, rows


def cpu_call(work: str, count: int, dtype: str) -> Callable[[], Any]:
    name, options = CALLS[work]
    backend = {} if name == "binseg_array" else {"backend": cpu_backend()}
    sequences, _ = make_data(work in _RAGGED, count, dtype)
    return partial(quietly(name, options), sequences, **backend)


def device_call(row: Row, library: Any, data: Any) -> Callable[[], Any]:
    """The call returns once its result is complete."""
    function = quietly(*CALLS[row.work])
    if row.function != "binseg_array":
        return partial(function, data, backend=row.library)
    function = partial(function, check="unchecked" not in row.variant)
    if "jit" in row.variant:
        function = library.jit(function)
    if row.data == "device":
        return lambda: library.wait(function(data))
    # It works where its data is, so both trips over the bus are the caller's.
    return lambda: bs.PathArrays(*map(library.download, function(library.upload(data))))


def check_downloads(found: bs.PathArrays, library: Any, expected: bs.PathArrays) -> None:
    check_arrays(found, expected, library.download)


CHECKS = {
    "binseg_array": check_downloads,
    "binseg_batch": lambda found, library, expected: check_paths(found, expected),
    "detect_batch": lambda found, library, expected: check_detections(found, expected),
}
