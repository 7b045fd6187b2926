"""Which backend runs a call. A backend's module is imported only when it is chosen."""

import importlib.util
import math
import os
import sys
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from binseg_gpu._arrays import ArrayLibrary, load_library
from binseg_gpu._backends.base import Backend
from binseg_gpu._backends.estimates import GPUS, NUMBA_START_SECONDS, cpu_seconds, gpu_seconds
from binseg_gpu._backends.numpy import NumpyBackend
from binseg_gpu._errors import BackendUnavailableError, numba_unavailable
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import Options
from binseg_gpu._losses import Loss
from binseg_gpu._typing import Ints
from binseg_gpu._warnings import warn

if TYPE_CHECKING:
    from binseg_gpu._backends.numba import NumbaBackend

#: Data crosses the bus, in either direction, only to save this much. Estimates tell no finer.
LEAST_SAVING_SECONDS = 0.01
#: One job of this many NumPy seconds is worth compiling for, since later processes gain too.
NUMBA_SECONDS = 0.4
#: So are smaller jobs, once NumPy has spent this long on them. That is also what compiling takes.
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
    return _choose_numba(options.loss, batch.weights is not None, seconds) or NumpyBackend()


def loaded_numba(loss: Loss, is_weighted: bool) -> Backend | None:
    """The Numba backend, if this process has its code for such a call at hand."""
    backend = _numba_if_imported()
    return backend if backend and backend.is_loaded(loss, is_weighted) else None


def quick_measure(items: list[Any]) -> Ints | None:
    """A `Measure`, if Numba's is there already."""
    backend = _numba_if_imported()
    return backend.measure(items) if backend else None


def load_backend(name: str, home: ArrayLibrary | None) -> Backend:
    if name == "jax":
        from binseg_gpu._backends.jax import JaxBackend

        return JaxBackend(home)
    if name == "cupy":
        from binseg_gpu._backends.cupy import CupyBackend

        return CupyBackend(home)
    if name == "numba":
        return _numba()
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
    # Compiling is left out, as it is for a GPU: it happens once on a machine.
    return 0.0 if loaded_numba(options.loss, batch.weights is not None) else NUMBA_START_SECONDS


def _choose_numba(loss: Loss, is_weighted: bool, seconds: float) -> Backend | None:
    """Load its code once NumPy would have spent as long as that takes, and compile later still."""
    if not HISTORY.usable.get("numba", True):
        return None
    if (backend := loaded_numba(loss, is_weighted)) or HISTORY.numpy_seconds < NUMBA_START_SECONDS:
        return backend
    try:
        numba = _numba()
        is_due = HISTORY.numpy_seconds >= NUMBA_TOTAL_SECONDS
        compiles = is_due or (seconds >= NUMBA_SECONDS and numba.can_keep_code())
        return numba if numba.load(loss, is_weighted, compiles) else None
    except BackendUnavailableError as error:
        HISTORY.usable["numba"] = False
        if _is_installed("numba"):
            warn(f'backend="auto" takes NumPy, which is slower: {error}')
        return None


def _numba_if_imported() -> "NumbaBackend | None":
    kind = getattr(sys.modules.get("binseg_gpu._backends.numba"), "NumbaBackend", None)
    return None if kind is None else kind()


def _numba() -> "NumbaBackend":
    if not _is_installed("numba"):
        raise numba_unavailable("it is not installed")
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        raise numba_unavailable("NUMBA_DISABLE_JIT is set")
    try:
        from binseg_gpu._backends.numba import NumbaBackend
    except ImportError as error:
        raise numba_unavailable(error) from error
    return NumbaBackend()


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
