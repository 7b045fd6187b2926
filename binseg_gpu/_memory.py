"""How much memory this process can still get."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from binseg_gpu._cgroups import memory_room
from binseg_gpu._forks import first_use

if sys.platform == "linux":
    import resource

#: Asking the system about its memory is not worth the time for fewer bytes than this.
NEGLIGIBLE_BYTES = 16 * 2**20
_ALLOWANCE = ContextVar("allowance", default=sys.maxsize)


def available_memory() -> int:
    """The least of what the machine, the control groups and a resource limit leave, in bytes."""
    return min(_machine_room(), memory_room(), free_address_space(), _ALLOWANCE.get())


@contextmanager
def memory_allowance(size: int) -> Iterator[None]:
    """Let this thread's calls count on no more than ``size`` bytes of the host's memory."""
    token = _ALLOWANCE.set(size)
    try:
        yield
    finally:
        _ALLOWANCE.reset(token)


def format_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def free_address_space() -> int:
    """What ``ulimit -v`` and ``ulimit -d`` leave. Only Linux holds a process to them."""
    room = sys.maxsize
    if sys.platform == "linux":
        for kind, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room = min(room, limit - getattr(_psutil().Process().memory_info(), used))
    return room


def _machine_room() -> int:
    # A sandbox may hide the files that psutil reads.
    with suppress(OSError):
        return int(_psutil().virtual_memory().available)
    return sys.maxsize


def _psutil() -> Any:
    with first_use("psutil"):
        import psutil
    return psutil
