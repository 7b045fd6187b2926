"""How much memory this process can still get."""

import ctypes
import re
import sys
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

from binseg_gpu._cgroups import free_group_memory
from binseg_gpu._forks import first_use

if sys.platform == "linux":
    import resource

#: Up to this size an allocation is taken to fit, so small calls never ask the system.
NEGLIGIBLE_BYTES = 16 * 2**20
#: The most bytes that this thread's calls may count on, such as its share of a Dask worker.
ALLOWANCE = ContextVar("allowance", default=sys.maxsize)
_M_ARENA_MAX = -8


def available_memory() -> int:
    """The bytes left under the tightest limit: the machine's, a group's or the process's."""
    return min(_free_system_memory(), free_group_memory()[0], free_address_space(), ALLOWANCE.get())


def in_limiting_group() -> str:
    """Words for a message that name the control group, if one is what limits the memory."""
    free, folder = free_group_memory()
    other_limits = _free_system_memory(), free_address_space(), ALLOWANCE.get()
    return f" in the control group {folder}" if free < min(other_limits) else ""


def format_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def free_address_space() -> int:
    """The bytes that ``ulimit -v`` and ``ulimit -d`` leave. Only Linux enforces them."""
    free = sys.maxsize
    if sys.platform == "linux":
        for rlimit, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(rlimit)[0]) != resource.RLIM_INFINITY:
                free = min(free, limit - getattr(_psutil().Process().memory_info(), used))
    return free


def share_one_heap() -> None:
    """Under ``ulimit -v``, stop glibc from reserving 64 MB for each thread that starts later."""
    is_limited = sys.platform == "linux" and resource.getrlimit(resource.RLIMIT_AS)[0] >= 0
    # musl has no such reserve, and no such function.
    if is_limited and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)


def _free_system_memory() -> int:
    # psutil reads this line too. Importing it would add a fifth to a first call, and `.ci/gpu` runs
    # without it.
    if sys.platform == "linux" and "psutil" not in sys.modules:
        with suppress(OSError), open("/proc/meminfo", "rb") as file:
            if match := re.search(rb"MemAvailable: +([1-9]\d*) kB", file.read()):
                return int(match[1]) * 1024
    # A sandbox may hide the files that psutil reads.
    with suppress(OSError):
        return int(_psutil().virtual_memory().available)
    return sys.maxsize


def _psutil() -> Any:
    with first_use("psutil"):
        import psutil
    return psutil
