"""Getting a backend by its name. Its module is imported only then."""

import importlib.util
import os
import sys
from typing import TYPE_CHECKING, Any

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._backends.base import Backend
from binseg_gpu._backends.numpy import NumpyBackend
from binseg_gpu._errors import failed_to_load
from binseg_gpu._forks import first_use
from binseg_gpu._input.options import Options
from binseg_gpu._losses import Loss
from binseg_gpu._typing import Ints

if TYPE_CHECKING:
    from binseg_gpu._backends.numba.backend import NumbaBackend


def loaded_numba(options: Options, is_weighted: bool) -> "NumbaBackend | None":
    """The Numba backend, if this process has already loaded its compiled code for such a call."""
    backend = _numba_if_imported() if options.loss.tuning.numba else None
    return backend if backend and backend.is_loaded(options, is_weighted) else None


def quick_measure(items: list[Any]) -> Ints | None:
    """Give the offsets of a list's arrays by Numba's compiled loop, if that is already loaded."""
    backend = _numba_if_imported()
    return backend.measure(items) if backend else None


def load_backend(name: str, loss: Loss, home: ArrayLibrary | None) -> Backend:
    """``home`` holds the data, if on a GPU. NumPy replaces Numba for a loss with no kernel."""
    if name == "jax":
        with first_use(name):
            from binseg_gpu._backends.jax.backend import JaxBackend

        return JaxBackend(home)
    if name == "cupy":
        with first_use(name):
            from binseg_gpu._backends.cupy.backend import CupyBackend

        return CupyBackend(loss, home)
    if name == "numba":
        numba = load_numba()
        return numba if loss.tuning.numba else NumpyBackend()
    return NumpyBackend()


def _numba_if_imported() -> "NumbaBackend | None":
    cls = getattr(sys.modules.get("binseg_gpu._backends.numba.backend"), "NumbaBackend", None)
    return None if cls is None else cls()


def load_numba() -> "NumbaBackend":
    if not is_installed("numba"):
        raise failed_to_load("Numba", "it is not installed")
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        raise failed_to_load("Numba", "NUMBA_DISABLE_JIT is set")
    try:
        with first_use("numba"):
            from binseg_gpu._backends.numba.backend import NumbaBackend
    except (ImportError, OSError) as error:
        raise failed_to_load("Numba", error) from error
    return NumbaBackend()


def is_installed(module: str) -> bool:
    if module in sys.modules:
        return sys.modules[module] is not None
    try:
        return importlib.util.find_spec(module) is not None
    except ImportError:
        return False
