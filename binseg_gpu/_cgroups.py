"""The limits that Linux sets on this process's control group, and on each group above it.

Containers, Slurm and systemd all work this way. Where there are no such files, there is no limit.
"""

import math
import re
import sys
import time
from contextlib import suppress
from functools import lru_cache

#: Where the system tells of this process.
SELF = "/proc/self"
#: A file with the limit, and the lines of the statistics that count against it, in versions 2
#: and 1. The page cache gives way, except for shared memory.
_MEMORY = {
    "memory.max": "anon|shmem",
    # Beyond this one a process is not killed, but all but stopped.
    "memory.high": "anon|shmem",
    "memory.limit_in_bytes": "total_rss|total_shmem",
}
#: Version 1 has a number above this for no limit.
_UNLIMITED = 2**62


def memory_room() -> int:
    """The least that any of the groups has left, in bytes."""
    room = sys.maxsize
    for folder, kinds, limit in _limits_at(int(time.monotonic()))[0]:
        used = re.findall(rf"(?m)^(?:{kinds}) (\d+)", _read(f"{folder}/memory.stat"))
        room = min(room, limit - sum(map(int, used)))
    return room


def cpu_quota() -> int:
    """The cores' worth of time that the groups allow, rounded up."""
    return _limits_at(int(time.monotonic()))[1]


@lru_cache(maxsize=1)
def _limits_at(second: int) -> tuple[list[tuple[str, str, int]], int]:
    """Every call asks, and reading the files takes longer than a small call does."""
    memory = [
        (folder, kinds, int(limit))
        for folder in _folders("memory")
        for name, kinds in _MEMORY.items()
        if (limit := _read(f"{folder}/{name}")).isdecimal() and int(limit) < _UNLIMITED
    ]
    cores = sys.maxsize
    for folder in _folders("cpu"):
        terms = _read(f"{folder}/cpu.max").split()
        quota, period = terms or (_read(f"{folder}/cpu.cfs_{n}_us") for n in ("quota", "period"))
        if quota.isdecimal() and period.isdecimal():
            cores = min(cores, math.ceil(int(quota) / int(period)))
    return memory, cores


def _folders(controller: str) -> list[str]:
    """Those of the process's group and of its parents, as far as they are mounted."""
    folders = []
    memberships = re.findall(r"(?m)^\d+:([^:]*):(/.*)", _read(f"{SELF}/cgroup"))
    mounts = re.findall(
        r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$", _read(f"{SELF}/mountinfo")
    )
    for root, place, version, options in mounts:
        # Version 2 has one tree for all controllers, and lists none.
        wanted = "" if version == "cgroup2" else controller
        for controllers, group in memberships:
            if wanted in controllers.split(",") and wanted in ["", *options.split(",")]:
                top, names = _unescape(root).rstrip("/").split("/"), group.rstrip("/").split("/")
                # A container may be shown its group under another name, as the mount's root.
                below = names[len(top) :] if names[: len(top)] == top else []
                folders += ["/".join([_unescape(place), *below[:n]]) for n in range(len(below) + 1)]
    return folders


def _unescape(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _read(path: str) -> str:
    with suppress(OSError), open(path, encoding="utf-8", errors="surrogateescape") as file:
        return file.read().strip()
    return ""
