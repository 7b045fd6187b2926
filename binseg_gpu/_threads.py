"""Threads that live for one call.

No pool outlasts a call, and Numba's own threading layers are not used, so calls from several
threads and from forked processes have no shared state to trip over.
"""

import atexit
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import TypeVar, cast

from binseg_gpu._cgroups import cpu_quota
from binseg_gpu._job_status import JobStatus
from binseg_gpu._memory import address_room

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_POLL_SECONDS = 0.05
#: glibc reserves half this for a thread's stack and heap, which counts against ``ulimit -v``.
_THREAD_ADDRESSES = 150_000_000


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
    function: Callable[[Task], Outcome], tasks: Sequence[Task], workers: int, status: JobStatus
) -> list[Outcome]:
    """Run tasks in order on other threads, while this one stays free to take a Ctrl-C.

    Of several failures, the earliest task's is raised, whatever the timing.
    """
    queue, lock = enumerate(tasks), threading.Lock()
    outcomes: dict[int, Outcome] = {}
    failures: dict[int, BaseException] = {}

    def work() -> None:
        while not failures:
            with lock:
                number, task = next(queue, (-1, tasks[0]))
            if number < 0:
                return
            try:
                status.poll()
                outcomes[number] = function(task)
            except BaseException as failure:
                failures[number] = failure

    # Before Python 3.13, an interrupted `join` marks its thread as ended, and exit would not wait.
    ended: SimpleQueue[threading.Thread] = SimpleQueue()
    try:
        wanted = min(workers, len(tasks), max(address_room(), 0) // _THREAD_ADDRESSES)
        running = _start_threads(work, wanted, ended)
        if not running:
            work()
        while running:
            with suppress(Empty):
                ended.get(timeout=_POLL_SECONDS).join()
                running -= 1
            status.poll()
    except BaseException:
        # The workers stop at their next check. Waiting for that would delay the interrupt.
        status.cancel()
        atexit.unregister(_end_a_stopped_script)
        atexit.register(_end_a_stopped_script)
        raise
    if failures:
        raise failures[min(failures)]
    return [outcomes.pop(number) for number in range(len(tasks))]


class _Worker(threading.Thread):
    has_ended = False


def _end_a_stopped_script() -> None:
    """Let a script that a Ctrl-C has stopped end by that signal, so that its shell stops too."""
    # A second Ctrl-C ends Python's own wait for the workers, and a third ends the process.
    workers = [own for own in threading.enumerate() if isinstance(own, _Worker) and not own.daemon]
    try:
        while not all(worker.has_ended for worker in workers):
            time.sleep(_POLL_SECONDS)
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
    # Python notes whether the last `exec` on any thread was interrupted. A worker that goes on
    # importing wipes that note, and the status would be 1.
    if getattr(sys, "last_type", None) is KeyboardInterrupt and not hasattr(sys, "ps1"):
        with suppress(KeyboardInterrupt):
            exec("raise KeyboardInterrupt")


def _start_threads(
    work: Callable[[], None], wanted: int, ended: SimpleQueue[threading.Thread]
) -> int:
    """Start as many as the system allows: a cap on processes or memory may allow none.

    They are daemons only if the caller is. Python must not exit under a thread that is inside XLA
    or LLVM, which would abort the process.
    """

    def run(number: int) -> None:
        try:
            _move_apart(number, wanted)
            work()
        finally:
            worker = cast(_Worker, threading.current_thread())
            worker.has_ended = True
            ended.put(worker)

    for number in range(wanted):
        try:
            _Worker(target=run, args=(number,)).start()
        except RuntimeError:
            return number
    return wanted


def _move_apart(number: int, count: int) -> None:
    """Move this thread to its own share of the cores, and set it free again.

    Linux starts a thread beside its parent, and would often run both in turns on a single core.
    Staying pinned is no option: a library that first loads here would keep these cores for good.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            cores = sorted(os.sched_getaffinity(0))
            if 1 < count <= len(cores):
                os.sched_setaffinity(0, cores[number::count])
                os.sched_setaffinity(0, cores)
