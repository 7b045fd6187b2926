"""How much memory this process can still get."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

#: Asking the system about its memory is not worth the time for fewer bytes than this.
TRIFLE = 16 * 2**20
_ALLOWANCE = ContextVar("allowance", default=sys.maxsize)


def available_memory() -> int:
    """The least of what the machine, a container and a resource limit leave, in bytes."""
    return min(_machine_room(), _container_room(), _address_room(), _ALLOWANCE.get())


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


def _machine_room() -> int:
    kilobytes = _read_number("/proc/meminfo", r"MemAvailable:\s+(\d+)")
    if kilobytes is not None:
        return kilobytes * 1024
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return sys.maxsize


def _container_room() -> int:
    # The page cache is left out of what is used, since it gives way.
    for limit_file, usage_file, usage in (
        ("memory.max", "memory.stat", r"(?m)^anon (\d+)"),
        ("memory/memory.limit_in_bytes", "memory/memory.stat", r"total_rss (\d+)"),
    ):
        limit = _read_number(f"/sys/fs/cgroup/{limit_file}", r"(\d+)")
        if limit is not None:
            return limit - (_read_number(f"/sys/fs/cgroup/{usage_file}", usage) or 0)
    return sys.maxsize


def _address_room() -> int:
    limit = _read_number("/proc/self/limits", r"Max address space\s+(\d+)")
    if limit is None:
        return sys.maxsize
    return limit - 1024 * (_read_number("/proc/self/status", r"VmSize:\s+(\d+)") or 0)


def _read_number(path: str, pattern: str) -> int | None:
    with suppress(OSError), open(path) as file:
        match = re.search(pattern, file.read())
        return int(match[1]) if match else None
    return None
