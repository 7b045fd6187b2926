"""The public function `self_check`, which compares each backend with NumPy on this machine."""

import platform
from dataclasses import dataclass
from importlib import metadata
from typing import Literal, NamedTuple

import numpy as np

from binseg_gpu._arrays import load_library
from binseg_gpu._arrays.cupy import cuda_version
from binseg_gpu._backends.loading import load_numba
from binseg_gpu._errors import BackendUnavailableError
from binseg_gpu._input.options import BACKEND_NAMES
from binseg_gpu._run.trials import check_backend, describe_error, padded_fault
from binseg_gpu._version import __version__


class Outcome(NamedTuple):
    """How one backend did."""

    status: Literal["passed", "failed", "unavailable"]
    detail: str


@dataclass(frozen=True, repr=False)
class SelfCheck:
    """The report of `self_check`. Print it to get the text for a bug report.

    Attributes
    ----------
    system : str
        The versions of binseg-gpu and Python, and the platform.
    backends : dict
        For each backend's name, a named tuple. Its ``status`` is ``"passed"``, ``"failed"`` or
        ``"unavailable"``, and its ``detail`` gives the versions and the device, or the reason.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> bs.self_check("numpy").backends["numpy"].status
    'passed'
    """

    system: str
    backends: dict[str, Outcome]

    @property
    def ok(self) -> bool:
        """Whether no backend failed. One that has no package or no GPU has not failed."""
        return all(outcome.status != "failed" for outcome in self.backends.values())

    def __repr__(self) -> str:
        rows = [f"{name:6}{status:12}{detail}" for name, (status, detail) in self.backends.items()]
        return "\n".join([self.system, *rows, f"Self-check {'passed' if self.ok else 'FAILED'}."])


def self_check(*backends: str) -> SelfCheck:
    """Segment a few small batches on each available backend, and compare with NumPy.

    Run this first on a machine with a GPU. It compiles for each backend, which takes a while.
    Numba's code for every loss is then on disk, so it also serves in the build of a container.

    Parameters
    ----------
    *backends : str
        Any of ``"numpy"``, ``"numba"``, ``"jax"`` and ``"cupy"``; by default all four. A backend
        that is named here and cannot run counts as failed.

    Returns
    -------
    SelfCheck
        A printable report with the versions, the devices and the outcomes.

    Examples
    --------
    >>> import binseg_gpu as bs
    >>> report = bs.self_check("numpy")
    >>> report.ok
    True
    >>> print(report)  # doctest: +ELLIPSIS
    binseg-gpu ..., Python ...
    numpy passed      NumPy ...
    Self-check passed.
    """
    known = [name for name in BACKEND_NAMES if name != "auto"]
    for name in backends:
        if not isinstance(name, str) or name not in known:
            choices = ", ".join(f'"{choice}"' for choice in known)
            raise ValueError(f"self_check got the backend {name!r}. Choose from {choices}.")
    system = f"binseg-gpu {__version__}, Python {platform.python_version()}, {platform.platform()}"
    outcomes = {name: _check(name, bool(backends)) for name in backends or known}
    return SelfCheck(system, outcomes)


def _check(name: str, required: bool) -> Outcome:
    try:
        description = _describe(name)
    except Exception as error:
        is_absent = isinstance(error, BackendUnavailableError) and not required
        return Outcome("unavailable" if is_absent else "failed", describe_error(error))
    if fault := check_backend(name, search=None) or padded_fault(name):
        return Outcome("failed", f"{description}: {fault}")
    return Outcome("passed", description)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _describe(name: str) -> str:
    """Start a backend, and give its versions and its device. Raises if it cannot start."""
    if name == "numba":
        backend = load_numba()
        backend.fill_cache()
        uncached = "" if backend.can_keep_code() else ", with no folder to cache its code in"
        return f"Numba {_version('numba')}{uncached}"
    library = load_library(name)
    if name == "jax":
        return f"JAX {_version('jax')} on {library.device.device_kind}"  # type: ignore[attr-defined]
    if name == "cupy":
        cuda = library.xp.cuda
        device = cuda.runtime.getDeviceProperties(cuda.Device().id)
        return (
            f"CuPy {library.xp.__version__} "
            f"for CUDA {cuda_version(cuda.runtime.runtimeGetVersion())}, "
            f"driver for CUDA {cuda_version(cuda.runtime.driverGetVersion())}, "
            f"on {device['name'].decode()} (sm_{device['major']}{device['minor']}, "
            f"{device['totalGlobalMem'] / 2**30:.0f} GiB)"
        )
    return f"NumPy {np.__version__}" if name == "numpy" else name
