"""The limits that Linux sets on this process's control group, and on each group above it.

Containers, Slurm and systemd all work this way. Where there are no such files, there is no limit.
"""

import math
import re
import sys
import time
from contextlib import suppress
from functools import lru_cache

#: The folder with this process's groups and mount table.
PROC_SELF = "/proc/self"
#: For each file that holds a limit, in versions 2 and 1, the entries of ``memory.stat`` that count
#: against it. The page cache does not, since the kernel reclaims it, but shared memory does.
_MEMORY_FILES = {
    "memory.max": "anon|shmem",
    # Past this limit a process is not killed, but it is throttled almost to a halt.
    "memory.high": "anon|shmem",
    "memory.limit_in_bytes": "total_rss|total_shmem",
}
#: Version 1 writes "no limit" as a number above this.
_UNLIMITED = 2**62


def free_group_memory() -> tuple[int, str]:
    """The bytes left in the group that has the fewest, and that group's folder."""
    tightest = sys.maxsize, ""
    for folder, entries, limit in _read_limits(int(time.monotonic()))[0]:
        used = re.findall(rf"(?m)^(?:{entries}) (\d+)", _read(f"{folder}/memory.stat"))
        tightest = min(tightest, (max(limit - sum(map(int, used)), 0), folder))
    return tightest


def cpu_quota() -> int:
    """The cores' worth of time that the groups allow, rounded up."""
    return _read_limits(int(time.monotonic()))[1]


@lru_cache(maxsize=1)
def _read_limits(second: int) -> tuple[list[tuple[str, str, int]], int]:
    """Give each memory limit as (folder, entries that count, bytes), and the quota in cores.

    ``second`` is only the cache's key. Reading the files takes longer than a small call does.
    """
    memory = [
        (folder, entries, int(limit))
        for folder in _folders("memory")
        for name, entries in _MEMORY_FILES.items()
        if (limit := _read(f"{folder}/{name}")).isdecimal() and int(limit) < _UNLIMITED
    ]
    cores = sys.maxsize
    for folder in _folders("cpu"):
        v2 = _read(f"{folder}/cpu.max").split()
        quota, period = v2 or (_read(f"{folder}/cpu.cfs_{n}_us") for n in ("quota", "period"))
        if quota.isdecimal() and period.isdecimal():
            cores = min(cores, math.ceil(int(quota) / int(period)))
    return memory, cores


def _folders(controller: str) -> list[str]:
    """The folders of the process's group and of its parents, as far as they are mounted."""
    folders = []
    memberships = re.findall(r"(?m)^\d+:([^:]*):(/.*)", _read(f"{PROC_SELF}/cgroup"))
    mounts = re.findall(
        r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$", _read(f"{PROC_SELF}/mountinfo")
    )
    for root, mount, version, options in mounts:
        # Version 2 has one tree for all controllers, and lists none.
        wanted = "" if version == "cgroup2" else controller
        for controllers, group in memberships:
            if wanted in controllers.split(",") and wanted in ["", *options.split(",")]:
                top, names = _unescape(root).rstrip("/").split("/"), group.rstrip("/").split("/")
                # A container may be shown its group under another name, as the mount's root.
                below = names[len(top) :] if names[: len(top)] == top else []
                folders += ["/".join([_unescape(mount), *below[:n]]) for n in range(len(below) + 1)]
    return folders


def _unescape(path: str) -> str:
    """The mount table writes a space or a backslash as an octal escape."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _read(path: str) -> str:
    with suppress(OSError), open(path, encoding="utf-8", errors="surrogateescape") as file:
        return file.read().strip()
    return ""
