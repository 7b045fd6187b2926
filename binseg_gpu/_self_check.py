"""Run the backends against NumPy on this machine, and say what they ran on."""

import platform
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import metadata
from typing import Literal, NamedTuple

import numpy as np

from binseg_gpu._api import binseg_batch
from binseg_gpu._arrays import load_library
from binseg_gpu._arrays.cupy import cuda_version
from binseg_gpu._backends.choice import load_backend
from binseg_gpu._errors import BackendUnavailableError
from binseg_gpu._results import Path, Paths


class Trial(NamedTuple):
    loss: str
    weighted: bool
    channels: int
    max_segments: int | None = 3
    penalty: str | None = None


_TRIALS = (
    # Past the planted changes the data is full of ties, within segments and between them.
    Trial("mean_norm", weighted=False, channels=1, max_segments=12),
    Trial("poisson", weighted=True, channels=1, max_segments=None, penalty="auto"),
    Trial("meanvar_norm", weighted=True, channels=2),
    Trial("l1", weighted=False, channels=1, max_segments=12),
    Trial("laplace", weighted=True, channels=1),
)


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
    for name in backends:
        if not isinstance(name, str) or name not in _DESCRIPTIONS:
            choices = ", ".join(f'"{choice}"' for choice in _DESCRIPTIONS)
            raise ValueError(f"self_check got the backend {name!r}. Choose from {choices}.")
    system = (
        f"binseg-gpu {_version('binseg-gpu')}, Python {platform.python_version()}, "
        f"{platform.platform()}"
    )
    outcomes = {name: _outcome(name, bool(backends)) for name in backends or _DESCRIPTIONS}
    return SelfCheck(system, outcomes)


def check_backend(name: str) -> str | None:
    """Give None if one tiny batch comes out right on a backend, or else why not. Never raises."""
    return _first_fault(name, _TRIALS[:1])


def _outcome(name: str, required: bool) -> Outcome:
    try:
        description = _DESCRIPTIONS[name]()
    except Exception as error:
        is_absent = isinstance(error, BackendUnavailableError) and not required
        return Outcome("unavailable" if is_absent else "failed", _explain(error))
    if fault := _first_fault(name, _TRIALS, _long_lengths() if name == "cupy" else ()):
        return Outcome("failed", f"{description}: {fault}")
    return Outcome("passed", description)


def _explain(error: Exception) -> str:
    if isinstance(error, BackendUnavailableError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def _long_lengths() -> tuple[int, int]:
    """For CUDA's levels, and for a block without shared memory."""
    from binseg_gpu._backends.cuda.shapes import SHAPES

    return SHAPES.team_points + 100, SHAPES.shared_bytes // 4


def _first_fault(name: str, trials: Iterable[Trial], longer: tuple[int, ...] = ()) -> str | None:
    # CUDA gives these a block or a warp. JAX would compile for each size class.
    lengths = (16, 15) if name == "jax" else (*longer, 2500, 60, 15)
    try:
        for trial in trials:
            found, expected = (_segment(trial, lengths, backend) for backend in (name, "numpy"))
            for length, path, reference in zip(lengths, found, expected, strict=True):
                if fault := _path_fault(path, reference, length):
                    return f"With {trial.loss} on {length} points, {fault}."
    except Exception as error:
        return _explain(error)
    return None


def _path_fault(path: Path, reference: Path, length: int) -> str | None:
    # NumPy has only the planted changes to answer to.
    changes, planted = path.changepoints(min(len(path), 3)).tolist(), _planted(length)
    if changes != planted:
        return f"the changes are {changes}, not {planted}"
    tables = [{"ends": p.ends, "losses": p.losses, **p.segments()} for p in (path, reference)]
    for column, expected in tables[1].items():
        found = tables[0][column]
        if found.shape != expected.shape or not np.allclose(found, expected, rtol=1e-9, atol=0):
            return f"{column} came out as {found}, and on NumPy as {expected}"
    return None


def _planted(length: int) -> list[int]:
    return [length // 3, 2 * length // 3 + 1]


def _segment(trial: Trial, lengths: Iterable[int], backend: str) -> Paths:
    sequences, weights = [], []
    for length in lengths:
        places = np.arange(length)
        levels = np.array([10, 400, 100])[np.searchsorted(_planted(length), places, side="right")]
        sequences.append(levels[:, None] + (places[:, None] + np.arange(trial.channels)) % 3)
        weights.append(1 + places % 5 / 4)
    return binseg_batch(
        sequences,
        trial.loss,
        weights=weights if trial.weighted else None,
        max_segments=trial.max_segments,
        penalty=trial.penalty,
        backend=backend,
    )


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _describe_numba() -> str:
    load_backend("numba", None)
    from binseg_gpu._backends.numba import NumbaBackend

    NumbaBackend.fill_cache()
    uncached = "" if NumbaBackend.can_keep_code() else ", with no folder to cache its code in"
    return f"Numba {_version('numba')}{uncached}"


def _describe_jax() -> str:
    device = load_library("jax").device  # type: ignore[attr-defined]
    return f"JAX {_version('jax')} on {device.device_kind}"


def _describe_cupy() -> str:
    cupy = load_library("cupy").xp
    cuda = cupy.cuda
    device = cuda.runtime.getDeviceProperties(cuda.Device().id)
    return (
        f"CuPy {cupy.__version__} for CUDA {cuda_version(cuda.runtime.runtimeGetVersion())}, "
        f"driver for CUDA {cuda_version(cuda.runtime.driverGetVersion())}, "
        f"on {device['name'].decode()} (sm_{device['major']}{device['minor']}, "
        f"{device['totalGlobalMem'] / 2**30:.0f} GiB)"
    )


_DESCRIPTIONS: dict[str, Callable[[], str]] = {
    "numpy": lambda: f"NumPy {np.__version__}",
    "numba": _describe_numba,
    "jax": _describe_jax,
    "cupy": _describe_cupy,
}
