"""Choosing a backend for ``backend="auto"``: of those that work, the fastest by estimate."""

import math
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

from binseg_gpu._arrays import load_library
from binseg_gpu._backends.base import Backend
from binseg_gpu._backends.loading import is_installed, load_backend, load_numba, loaded_numba
from binseg_gpu._backends.numpy import NumpyBackend
from binseg_gpu._errors import BackendUnavailableError, keyword, warn
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import Options
from binseg_gpu._memory import format_bytes, free_address_space
from binseg_gpu._run.estimates import (
    GPUS,
    NUMBA_START_SECONDS,
    cpu_seconds,
    gpu_seconds,
    loop_seconds,
)
from binseg_gpu._run.trials import check_backend, describe_error

if TYPE_CHECKING:
    from binseg_gpu._backends.numba.backend import NumbaBackend

#: Loads some of Numba's modules, compiling them if allowed, and tells whether all loaded.
_Load: TypeAlias = Callable[["NumbaBackend", bool], bool]

#: Data is moved to or from a GPU only to save at least this long. The estimates are no finer.
MIN_SAVING_SECONDS = 0.01
#: One job that would take NumPy this long is worth compiling for, since later processes gain too.
COMPILE_JOB_SECONDS = 0.4
#: So are smaller jobs, once NumPy has spent this long on them in all. Compiling takes as long.
COMPILE_TOTAL_SECONDS = 5.0
#: The address space that llvmlite takes, and that compiling takes. Numba also imports SciPy's
#: OpenBLAS if it can, which reserves a buffer and a stack for each of up to 64 cores.
_LINKER_BYTES, _COMPILER_BYTES, _BLAS_BYTES_PER_CORE = 250_000_000, 200_000_000, 45_000_000


@dataclass
class _History:
    """What "auto" has learnt in this process."""

    #: What NumPy would have needed for all the jobs that went to the CPU.
    numpy_seconds: float = 0.0
    numba_failed: bool = False
    #: Whether a self-check passed, by GPU backend and search. Each search has its own kernel.
    passed: dict[tuple[str, str], bool] = field(default_factory=dict)


HISTORY = _History()


def choose_backend(batch: Batch, options: Options, seconds: float) -> Backend:
    """``seconds`` is the job's estimated time on one core of NumPy."""
    if options.backend != "auto":
        backend = load_backend(options.backend, options.loss, batch.home)
    else:
        backend = _choose(batch, options, seconds)
    return _with_compiled_loops(backend, loop_seconds(batch, options))


def _choose(batch: Batch, options: Options, seconds: float) -> Backend:
    may_take_gpu = batch.home is not None or seconds > MIN_SAVING_SECONDS
    # The host does most of the work for a trend or a period.
    if may_take_gpu and not options.fits_trends and (name := _choose_gpu(batch, options)):
        return load_backend(name, options.loss, batch.home)
    HISTORY.numpy_seconds += seconds
    is_weighted, numba = batch.n_weight_arrays > 0, None
    if options.loss.tuning.numba and not HISTORY.numba_failed:
        numba = loaded_numba(options, is_weighted) or _try_numba(
            lambda numba, compiles: numba.load(options, is_weighted, compiles),
            seconds,
            f"{keyword('backend', 'auto')} takes NumPy, which is slower",
        )
    return numba or NumpyBackend()


def _with_compiled_loops(backend: Backend, seconds: float) -> Backend:
    """Lend it Numba's search for lines and drift, if that would take Python long enough."""
    if seconds and backend.name != "numba" and not HISTORY.numba_failed:
        HISTORY.numpy_seconds += seconds
        cost = "The search for lines and drift runs as plain Python, which is far slower"
        if numba := _try_numba(lambda numba, compiles: numba.load_loops(compiles), seconds, cost):
            backend.run_loops = numba.run_loops
    return backend


def _choose_gpu(batch: Batch, options: Options) -> str | None:
    """Name the first GPU backend that is estimated to beat the CPU, and that works."""
    on_cpu = cpu_seconds(batch, options, _numba_start_seconds(batch, options))
    if batch.home is not None:
        # The library that holds the data has started already.
        name = batch.home.name
        stays = gpu_seconds(batch, options, GPUS[name]) < on_cpu + MIN_SAVING_SECONDS
        return name if stays and _passes_self_check(name, options) else None
    for name, gpu in GPUS.items():
        start = 0.0 if HISTORY.passed.get((name, options.search)) else gpu.start_seconds
        # Looking for a GPU costs an import, so the estimate comes first.
        wins = start + gpu_seconds(batch, options, gpu) + MIN_SAVING_SECONDS < on_cpu
        if wins and _sees_gpu(name) and _passes_self_check(name, options):
            return name
    return None


def _numba_start_seconds(batch: Batch, options: Options) -> float:
    if HISTORY.numba_failed or not (options.loss.tuning.numba and is_installed("numba")):
        return math.inf
    # Compiling is left out, as it is for a GPU: it happens once on a machine.
    return 0.0 if loaded_numba(options, batch.n_weight_arrays > 0) else NUMBA_START_SECONDS


def _try_numba(load: _Load, seconds: float, cost: str) -> "NumbaBackend | None":
    """Give Numba if NumPy has spent as long as loading takes. If it fails, warn of the ``cost``."""
    if HISTORY.numpy_seconds < NUMBA_START_SECONDS:
        return None
    try:
        return _load_numba_for(load, seconds)
    except Exception as error:
        HISTORY.numba_failed = True
        cause = describe_error(error)
    if is_installed("numba"):
        warn(f"{cost}: {cause}")
    return None


def _load_numba_for(load: _Load, seconds: float) -> "NumbaBackend | None":
    """Load the call's code from the cache, or compile it if that pays. Otherwise give None.

    When address space runs out, LLVM aborts the process and OpenBLAS hangs it, so check first.
    """
    numba, free = load_numba(), free_address_space()
    is_due = HISTORY.numpy_seconds >= COMPILE_TOTAL_SECONDS
    may_compile = is_due or (seconds >= COMPILE_JOB_SECONDS and numba.can_keep_code())
    linker_bytes = 0 if "llvmlite.binding" in sys.modules else _LINKER_BYTES
    loads_blas = is_installed("scipy") and "scipy.linalg" not in sys.modules
    blas_bytes = loads_blas * _BLAS_BYTES_PER_CORE * min(os.cpu_count() or 1, 64)
    needed = linker_bytes + may_compile * (_COMPILER_BYTES + blas_bytes)
    if linker_bytes <= free and load(numba, may_compile and needed <= free):
        return numba
    if needed > free:
        raise BackendUnavailableError(
            f"Numba needs about {format_bytes(needed)} to start, and the process's limit on memory "
            f"leaves {format_bytes(free)}. Raise the limit, or pass {keyword('backend', 'numpy')}."
        )
    return None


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


def _passes_self_check(name: str, options: Options) -> bool:
    if (key := (name, options.search)) not in HISTORY.passed:
        failure = check_backend(name, options.search)
        HISTORY.passed[key] = failure is None
        if failure is not None:
            warn(
                f"{keyword('backend', 'auto')} takes the CPU, because {name} failed its "
                f"self-check: {failure} binseg_gpu.self_check() gives a full report."
            )
    return HISTORY.passed[key]
