"""The backend that ``"auto"`` takes: the fastest by estimate, of those that work."""

import math
import os
import sys
from dataclasses import dataclass, field

from binseg_gpu._arrays import load_library
from binseg_gpu._backends.base import Backend
from binseg_gpu._backends.loading import is_installed, load_backend, load_numba, loaded_numba
from binseg_gpu._backends.numpy import NumpyBackend
from binseg_gpu._errors import BackendUnavailableError, warn
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import DetectOptions, Options
from binseg_gpu._losses import Loss
from binseg_gpu._memory import format_bytes, free_address_space
from binseg_gpu._run.estimates import GPUS, NUMBA_START_SECONDS, cpu_seconds, gpu_seconds
from binseg_gpu._run.trials import check_backend, explain

#: Data crosses the bus, in either direction, only to save this much. Estimates tell no finer.
LEAST_SAVING_SECONDS = 0.01
#: One job of this many NumPy seconds is worth compiling for, since later processes gain too.
NUMBA_SECONDS = 0.4
#: So are smaller jobs, once NumPy has spent this long on them. That is also what compiling takes.
NUMBA_TOTAL_SECONDS = 5.0
#: The addresses that llvmlite takes, and those that compiling does. Numba imports SciPy's OpenBLAS
#: if it can, which reserves a buffer and a stack for each of up to 64 cores.
_LINKER_BYTES, _COMPILER_BYTES, _BLAS_BYTES_PER_CORE = 250_000_000, 200_000_000, 45_000_000


@dataclass
class _History:
    """What "auto" has learnt in this process."""

    numpy_seconds: float = 0.0
    #: By the backend's name, or for a GPU's as `_trial` gives it.
    usable: dict[str, bool] = field(default_factory=dict)


HISTORY = _History()


def choose_backend(batch: Batch, options: Options, seconds: float) -> Backend:
    if options.backend != "auto":
        return load_backend(options.backend, options.loss, batch.home)
    may_take_gpu = batch.home is not None or seconds > LEAST_SAVING_SECONDS
    if may_take_gpu and (name := _choose_gpu(batch, options)):
        return load_backend(name, options.loss, batch.home)
    HISTORY.numpy_seconds += seconds
    return _choose_numba(options, batch.factors > 0, seconds) or NumpyBackend()


def _choose_gpu(batch: Batch, options: Options) -> str | None:
    """Name the first GPU backend that is estimated to beat the CPU, and that works."""
    on_cpu = cpu_seconds(batch, options, _numba_start(batch, options))
    if batch.home is not None:
        # The library that holds the data has started already.
        name = batch.home.name
        stays = gpu_seconds(batch, options, GPUS[name]) < on_cpu + LEAST_SAVING_SECONDS
        return name if stays and _passes_self_check(name, options) else None
    for name, gpu in GPUS.items():
        start = 0.0 if HISTORY.usable.get(_trial(name, options)) else gpu.start_seconds
        # Looking for a GPU costs an import, so the estimate comes first.
        wins = start + gpu_seconds(batch, options, gpu) + LEAST_SAVING_SECONDS < on_cpu
        if wins and _sees_gpu(name) and _passes_self_check(name, options):
            return name
    return None


def _may_take_numba(loss: Loss) -> bool:
    return loss.kernels.numba is not None and HISTORY.usable.get("numba", True)


def _numba_start(batch: Batch, options: Options) -> float:
    if not (_may_take_numba(options.loss) and is_installed("numba")):
        return math.inf
    # Compiling is left out, as it is for a GPU: it happens once on a machine.
    return 0.0 if loaded_numba(options, batch.factors > 0) else NUMBA_START_SECONDS


def _choose_numba(options: Options, is_weighted: bool, seconds: float) -> Backend | None:
    """Load its code once NumPy would have spent as long as that takes, and compile later still."""
    if not _may_take_numba(options.loss):
        return None
    backend = loaded_numba(options, is_weighted)
    if backend or HISTORY.numpy_seconds < NUMBA_START_SECONDS:
        return backend
    try:
        return _load_numba_for(options, is_weighted, seconds)
    except Exception as error:
        HISTORY.usable["numba"] = False
        cause = explain(error)
    if is_installed("numba"):
        warn(f'backend="auto" takes NumPy, which is slower: {cause}')
    return None


def _load_numba_for(options: Options, is_weighted: bool, seconds: float) -> Backend | None:
    """Short of addresses, LLVM aborts the process and OpenBLAS hangs it, so look beforehand."""
    numba, room = load_numba(), free_address_space()
    is_due = HISTORY.numpy_seconds >= NUMBA_TOTAL_SECONDS
    compiles = is_due or (seconds >= NUMBA_SECONDS and numba.can_keep_code())
    to_link = 0 if "llvmlite.binding" in sys.modules else _LINKER_BYTES
    needed = to_link + compiles * _compiler_bytes()
    if to_link <= room and numba.load(options, is_weighted, compiles and needed <= room):
        return numba
    if needed > room:
        raise BackendUnavailableError(
            f"Numba needs about {format_bytes(needed)} to start, and the process's limit on memory "
            f'leaves {format_bytes(room)}. Raise the limit, or pass backend="numpy".'
        )
    return None


def _compiler_bytes() -> int:
    loads_blas = is_installed("scipy") and "scipy.linalg" not in sys.modules
    return _COMPILER_BYTES + loads_blas * _BLAS_BYTES_PER_CORE * min(os.cpu_count() or 1, 64)


def _sees_gpu(name: str) -> bool:
    # Importing JAX takes a second, which is wasted where it has no GPU plugin.
    if not is_installed("jax_plugins" if name == "jax" else name):
        return False
    try:
        return load_library(name).on_gpu
    except BackendUnavailableError:
        return False
    except Exception:
        # The self-check meets the same fault, and reports it.
        return True


def _trial(name: str, options: Options) -> str:
    """`detect` has a kernel of its own, so it is checked apart."""
    return f"{name} detect" if isinstance(options, DetectOptions) else name


def _passes_self_check(name: str, options: Options) -> bool:
    if (trial := _trial(name, options)) not in HISTORY.usable:
        failure = check_backend(name, options.search)
        HISTORY.usable[trial] = failure is None
        if failure is not None:
            warn(
                f'backend="auto" takes the CPU, because {name} failed its self-check: {failure} '
                "binseg_gpu.self_check() gives a full report."
            )
    return HISTORY.usable[trial]
