"""The memory and cores that each system allows, with its answers simulated."""

import os
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import binseg_gpu as bs
from binseg_gpu import _cgroups, _memory, _threads
from tests.robustness.helpers import assert_same_paths, counts

MB = 10**6
NO_LIMIT = 9223372036854771712


@pytest.fixture
def system(monkeypatch, tmp_path):
    """Eight cores, 5 GB free of 64, and the control groups that the test describes."""

    def describe(platform="linux", cgroup="", mounts=(), files=None):
        table = "".join(
            f"{number} 1 0:{number} {root} {tmp_path / place} rw shared:9 - {kind} none {options}\n"
            for number, (root, place, kind, options) in enumerate(mounts)
        )
        for name, text in {"cgroup": cgroup, "mountinfo": table, **(files or {})}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        for module in (_memory, _threads):
            monkeypatch.setattr(
                module, "sys", SimpleNamespace(**{**vars(sys), "platform": platform})
            )
        if platform != "linux":
            for name in ("sched_getaffinity", "sched_setaffinity", "sysconf"):
                monkeypatch.delattr(os, name, raising=False)

    memory = SimpleNamespace(total=64_000 * MB, available=5_000 * MB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr(_memory, "free_address_space", lambda: sys.maxsize)
    monkeypatch.setattr(_cgroups, "PROC_SELF", str(tmp_path))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    _cgroups._read_limits.cache_clear()
    yield describe
    _cgroups._read_limits.cache_clear()


UNIFIED = [("/", "tree", "cgroup2", "rw,nsdelegate")]
GROUPS = {
    "no groups": ("", [], {}, 5000, 8),
    "systemd": (
        "0::/user.slice/run.scope",
        UNIFIED,
        {
            "tree/user.slice/run.scope/memory.max": 900 * MB,
            "tree/user.slice/run.scope/memory.stat": f"anon {100 * MB}\nfile {700 * MB}\n"
            f"shmem {50 * MB}\nanon_thp {90 * MB}",
            "tree/user.slice/run.scope/cpu.max": "250000 100000",
            "tree/user.slice/other.scope/memory.max": MB,
        },
        750,
        3,
    ),
    "slurm, with the limits on the job and a sibling using some": (
        "0::/slurm/job_7/step_0/task_0",
        UNIFIED,
        {
            "tree/slurm/job_7/memory.max": 2000 * MB,
            "tree/slurm/job_7/memory.stat": f"anon {1700 * MB}",
            "tree/slurm/job_7/cpu.max": "20000 100000",
            "tree/slurm/job_7/step_0/memory.max": 1000 * MB,
            "tree/slurm/job_7/step_0/task_0/memory.max": "max",
            "tree/slurm/job_7/step_0/task_0/cpu.max": "max 100000",
        },
        300,
        1,
    ),
    "a container with a namespace": ("0::/", UNIFIED, {"tree/memory.max": 400 * MB}, 400, 8),
    "a limit that throttles": ("0::/", UNIFIED, {"tree/memory.high": 300 * MB}, 300, 8),
    "version 1 beside an empty version 2": (
        "4:memory:/slurm/job_7\n3:cpuset:/elsewhere\n2:cpu,cpuacct:/batch\n0::/",
        [
            *UNIFIED,
            ("/", "memory", "cgroup", "rw,memory"),
            ("/", "cpu,cpuacct", "cgroup", "rw,cpu,cpuacct"),
        ],
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/slurm/job_7/memory.limit_in_bytes": 600 * MB,
            "memory/slurm/job_7/memory.stat": f"rss {MB}\nshmem {MB}\ntotal_rss {100 * MB}",
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100_000,
            "cpu,cpuacct/batch/cpu.cfs_quota_us": 200_000,
            "cpu,cpuacct/batch/cpu.cfs_period_us": 100_000,
        },
        500,
        2,
    ),
    "a container that has its own group mounted, at a place with a space": (
        "4:memory:/docker/c0ffee/app",
        [("/docker/c0ffee", r"a\040b", "cgroup", "rw,memory")],
        {"a b/memory.limit_in_bytes": 800 * MB, "a b/app/memory.limit_in_bytes": 200 * MB},
        200,
        8,
    ),
}


@pytest.mark.skipif(sys.platform == "win32", reason="its paths are not those of a mount table")
@pytest.mark.parametrize("case", GROUPS)
def test_the_tightest_group_decides(system, case):
    cgroup, mounts, files, megabytes, threads = GROUPS[case]
    system("linux", cgroup, mounts, files)
    assert (_memory.available_memory(), _threads.default_threads()) == (megabytes * MB, threads)


@pytest.mark.skipif(sys.platform == "win32", reason="its paths are not those of a mount table")
@pytest.mark.parametrize(
    "call",
    [
        lambda: bs.binseg(np.broadcast_to(1.0, 200 * MB), max_segments=2, backend="numpy"),
        lambda: bs.binseg_batch(np.broadcast_to(1.0, (10**5, 10**5)), backend="numpy"),
        lambda: bs.binseg_batch(np.broadcast_to(1.0, (10**8, 2)), backend="numpy"),
        lambda: bs.binseg_array(np.broadcast_to(1.0, (10**5, 2)), max_segments=10**5),
    ],
    ids=["sequence", "result", "batch", "arrays"],
)
@pytest.mark.parametrize("limit", [400 * MB, 6000 * MB])
def test_a_refusal_names_the_group_if_that_is_the_limit(system, tmp_path, call, limit):
    system("linux", "0::/job_7", UNIFIED, {"tree/job_7/memory.max": limit})
    with pytest.raises(bs.TooLargeError) as refusal:
        call()
    names_group = f"in the control group {tmp_path}/tree/job_7" in str(refusal.value)
    assert names_group == (limit < 5000 * MB)


@pytest.mark.parametrize("platform", ["win32", "darwin"])
def test_other_systems_count_what_is_free_and_run_threads(system, platform):
    data, options = counts(600, 1000), {"max_segments": 3, "backend": "numpy"}
    expected = bs.binseg_batch(data, threads=1, **options)
    system(platform)
    assert (_memory.available_memory(), _threads.default_threads()) == (5000 * MB, 8)
    assert_same_paths(bs.binseg_batch(data, **options), expected)
    with pytest.raises(bs.TooLargeError):
        bs.binseg(np.broadcast_to(1.0, 200 * MB), **options)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the module and the limits")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_resource_limit_counts_on_linux_alone(monkeypatch, kind):
    resource = _memory.resource
    limits = {getattr(resource, kind): (900 * MB, -1)}
    monkeypatch.setattr(resource, "getrlimit", lambda which: limits.get(which, (-1, -1)))
    used = SimpleNamespace(vms=500 * MB, data=200 * MB)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: used)
    assert _memory.free_address_space() == {"RLIMIT_AS": 400, "RLIMIT_DATA": 700}[kind] * MB
    monkeypatch.setattr(_memory, "sys", SimpleNamespace(platform="darwin", maxsize=sys.maxsize))
    assert _memory.free_address_space() == sys.maxsize


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always ask psutil")
def test_the_short_cut_on_linux_gives_what_psutil_does(monkeypatch):
    before = psutil.virtual_memory().available
    monkeypatch.delitem(sys.modules, "psutil")
    assert before / 4 < _memory._free_system_memory() < 4 * before
    assert "psutil" not in sys.modules
