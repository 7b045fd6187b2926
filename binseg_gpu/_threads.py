"""Running tasks on threads that last for one call.

No pool outlasts a call, and Numba's threading layers are not used, so calls from several threads
and from forked processes share no state.

`ThreadPoolExecutor` would not do. It raises once the main thread has ended, or if the system
refuses a thread, and it makes Python wait at exit for a call that a daemon thread has begun.
"""

import atexit
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import copy_context
from queue import Empty, SimpleQueue
from typing import TypeVar

from binseg_gpu._cgroups import cpu_quota
from binseg_gpu._job_status import WORKER_STATUS, JobStatus
from binseg_gpu._memory import free_address_space

Task = TypeVar("Task")
Result = TypeVar("Result")

_POLL_SECONDS = 0.05
#: The address space that must be free for each thread, under ``ulimit -v``. glibc reserves half of
#: it for the thread's stack and heap.
_THREAD_ADDRESS_BYTES = 150_000_000


def default_threads() -> int:
    """The cores that this process may use, or fewer if a quota or the usual variables say so."""
    if sys.platform == "linux":
        cores = min(len(os.sched_getaffinity(0)), cpu_quota())
    else:
        cores = os.cpu_count() or 1
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        setting = os.environ.get(variable, "")
        if setting.isdecimal() and int(setting) > 0:
            return min(int(setting), cores)
    return cores


def map_in_threads(
    function: Callable[[Task], Result], tasks: Sequence[Task], workers: int, status: JobStatus
) -> list[Result]:
    """Run the tasks on other threads, while this one stays free to take a Ctrl-C.

    Results are in the order of the tasks. If several fail, the earliest task's error is raised.
    Workers are daemons only if the caller is, so Python waits for them at exit.
    """
    pending = deque(enumerate(tasks))
    results: dict[int, Result] = {}
    failures: dict[int, BaseException] = {}
    # Before Python 3.13, an interrupted `join` marks its thread as ended, and exit would not wait
    # for it. So the workers report their own state.
    busy: set[int] = set()
    finished: SimpleQueue[threading.Thread] = SimpleQueue()
    n_threads = min(workers, len(tasks), free_address_space() // _THREAD_ADDRESS_BYTES)

    def run_tasks() -> None:
        while not failures:
            try:
                index, task = pending.popleft()
            except IndexError:
                return
            try:
                status.poll()
                results[index] = function(task)
            except BaseException as failure:
                failures[index] = failure

    def run_worker(worker: int) -> None:
        busy.add(worker)
        WORKER_STATUS.set(status)
        try:
            _move_to_separate_cores(worker, n_threads)
            run_tasks()
        finally:
            busy.remove(worker)
            finished.put(threading.current_thread())

    n_running = 0
    try:
        # A limit on processes or memory may allow fewer threads, or none.
        with suppress(RuntimeError):
            for worker in range(n_threads):
                threading.Thread(target=copy_context().run, args=(run_worker, worker)).start()
                n_running += 1
        if not n_running:
            run_tasks()
        while n_running:
            with suppress(Empty):
                finished.get(timeout=_POLL_SECONDS).join()
                n_running -= 1
            status.poll()
    except BaseException:
        # The workers stop at their next poll. Waiting for that would delay the interrupt.
        status.cancel()
        if not threading.current_thread().daemon:
            atexit.register(_wait_at_exit, busy, os.getpid())
        raise
    if failures:
        raise failures[min(failures)]
    return [results.pop(index) for index in range(len(tasks))]


def _wait_at_exit(busy: set[int], pid: int) -> None:
    """Wait for the workers of a cancelled call, if a second Ctrl-C has ended Python's own wait.

    Shutting down while a thread is inside XLA or LLVM would abort the process. A third Ctrl-C
    kills it at once. A forked child has none of the workers, and does not wait.
    """
    while busy and os.getpid() == pid:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        time.sleep(_POLL_SECONDS)


def _move_to_separate_cores(worker: int, n_workers: int) -> None:
    """Pin this thread to its share of the cores, which moves it there, and then unpin it.

    Linux starts a thread on its parent's core, and would often leave the two to take turns there.
    It cannot stay pinned: a library first loaded on it would keep to these cores for good.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            cores = sorted(os.sched_getaffinity(0))
            if 1 < n_workers <= len(cores):
                os.sched_setaffinity(0, cores[worker::n_workers])
                os.sched_setaffinity(0, cores)
