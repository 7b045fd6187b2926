"""Which backend runs a call. A backend's module is imported only when it is chosen."""

import importlib.util
import math
import sys
from dataclasses import dataclass, field

from binseg_gpu._arrays import ArrayLibrary, load_library
from binseg_gpu._backends.base import Backend
from binseg_gpu._backends.estimates import GPUS, NUMBA_START_SECONDS, cpu_seconds, gpu_seconds
from binseg_gpu._backends.numpy import NumpyBackend
from binseg_gpu._errors import BackendUnavailableError
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import Options
from binseg_gpu._warnings import warn

#: Data crosses the bus, in either direction, only to save this much. Estimates tell no finer.
LEAST_SAVING_SECONDS = 0.01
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
    may_take_gpu = batch.home is not None or seconds > LEAST_SAVING_SECONDS
    if may_take_gpu and (name := _choose_gpu(batch, options)):
        return load_backend(name, batch.home)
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


def _choose_gpu(batch: Batch, options: Options) -> str | None:
    """Name the first GPU backend that is estimated to beat the CPU, and that works."""
    on_cpu = cpu_seconds(batch, options, _numba_start(batch, options))
    if batch.home is not None:
        # The library that holds the data has started already.
        name = batch.home.name
        stays = gpu_seconds(batch, options, GPUS[name]) < on_cpu + LEAST_SAVING_SECONDS
        return name if stays and _passes_self_check(name) else None
    for name, gpu in GPUS.items():
        start = 0.0 if HISTORY.usable.get(name) else gpu.start_seconds
        # Looking for a GPU costs an import, so the estimate comes first.
        wins = start + gpu_seconds(batch, options, gpu) + LEAST_SAVING_SECONDS < on_cpu
        if wins and _sees_gpu(name) and _passes_self_check(name):
            return name
    return None


def _numba_start(batch: Batch, options: Options) -> float:
    if not (HISTORY.usable.get("numba", True) and _is_installed("numba")):
        return math.inf
    return 0.0 if _numba_is_warm(batch, options) else NUMBA_START_SECONDS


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
