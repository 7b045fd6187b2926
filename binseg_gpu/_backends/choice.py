"""Which backend runs a call. A backend's module is imported only when it is chosen."""

import importlib.util
import math
import sys
from dataclasses import dataclass, field

from binseg_gpu._arrays import ArrayLibrary, load_library
from binseg_gpu._backends.base import Backend
from binseg_gpu._backends.numpy import NumpyBackend
from binseg_gpu._errors import BackendUnavailableError
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import Options
from binseg_gpu._warnings import warn

#: Host data goes to a GPU from this many NumPy seconds on. An estimate: no GPU has timed it.
GPU_SECONDS = 10.0
#: One job of this many NumPy seconds is worth loading Numba for.
NUMBA_SECONDS = 0.5
#: So are smaller jobs, once NumPy has spent this long on them.
NUMBA_TOTAL_SECONDS = 5.0


@dataclass
class _History:
    """What "auto" has learnt in this process."""

    numpy_seconds: float = 0.0
    usable: dict[str, bool] = field(default_factory=dict)


HISTORY = _History()


def choose_backend(batch: Batch, options: Options, seconds: float) -> Backend:
    if options.backend != "auto":
        return load_backend(options.backend, batch.home)
    if batch.home is not None:
        if _passes_self_check(batch.home.name):
            return load_backend(batch.home.name, batch.home)
    elif seconds >= GPU_SECONDS:
        for name in ("cupy", "jax"):
            if _sees_gpu(name) and _passes_self_check(name):
                return load_backend(name, None)
    HISTORY.numpy_seconds += seconds
    is_worth_it = seconds >= NUMBA_SECONDS or HISTORY.numpy_seconds >= NUMBA_TOTAL_SECONDS
    if (is_worth_it or _numba_is_warm(batch, options)) and _has_numba():
        return load_backend("numba", None)
    return NumpyBackend()


def load_backend(name: str, home: ArrayLibrary | None) -> Backend:
    if name == "jax":
        from binseg_gpu._backends.jax import JaxBackend

        return JaxBackend(home)
    if name == "cupy":
        from binseg_gpu._backends.cupy import CupyBackend

        return CupyBackend(home)
    if name == "numba":
        try:
            from binseg_gpu._backends.numba import NumbaBackend
        except ImportError as error:
            raise BackendUnavailableError(
                f'backend="numba" needs Numba, which failed to import ({error}). '
                'Install the extra, binseg-gpu[numba], or pass backend="numpy".'
            ) from error
        return NumbaBackend()
    return NumpyBackend()


def estimate_seconds(batch: Batch, options: Options) -> float:
    """Roughly how long NumPy would take on ordinary data."""
    points = int(batch.offsets[-1])
    if not points:
        return 0.0
    models = max(points / len(batch) / options.min_segment_length, 1)
    stops_early = options.penalty not in (None, 0, "validation")
    models = min(models, options.limits.max_segments or models, 64 if stops_early else models)
    levels = 1 + 1.5 * math.log2(models)
    scanning = points * batch.channels * levels * options.loss.candidate_seconds
    return scanning + 5e-7 * models * len(batch) + 3e-4 * levels


def _numba_is_warm(batch: Batch, options: Options) -> bool:
    backend = getattr(sys.modules.get("binseg_gpu._backends.numba"), "NumbaBackend", None)
    return backend is not None and backend.is_warm(options.loss, batch.weights is not None)


def _has_numba() -> bool:
    if "numba" not in HISTORY.usable:
        try:
            load_backend("numba", None)
            HISTORY.usable["numba"] = True
        except BackendUnavailableError as error:
            HISTORY.usable["numba"] = False
            if _is_installed("numba"):
                warn(f'backend="auto" takes NumPy, which is slower: {error}')
    return HISTORY.usable["numba"]


def _sees_gpu(name: str) -> bool:
    # Importing JAX takes a second, which is wasted where it has no GPU plugin.
    if not _is_installed("jax_plugins" if name == "jax" else name):
        return False
    try:
        return load_library(name).on_gpu
    except BackendUnavailableError:
        return False


def _passes_self_check(name: str) -> bool:
    if name not in HISTORY.usable:
        from binseg_gpu._self_check import check_backend

        failure = check_backend(name)
        HISTORY.usable[name] = failure is None
        if failure is not None:
            warn(
                f'backend="auto" takes the CPU, because {name} failed its self-check: {failure} '
                "binseg_gpu.self_check() gives a full report."
            )
    return HISTORY.usable[name]


def _is_installed(module: str) -> bool:
    if module in sys.modules:
        return sys.modules[module] is not None
    try:
        return importlib.util.find_spec(module) is not None
    except ImportError:
        return False
