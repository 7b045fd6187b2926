"""Threads that live for one call.

No pool outlasts a call, and Numba's own threading layers are not used, so calls from several
threads and from forked processes have no shared state to trip over.
"""

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from binseg_gpu._job_status import JobStatus

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_POLL_SECONDS = 0.05


def default_threads() -> int:
    """The cores that this process may use, or fewer if the usual variables say so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        setting = os.environ.get(variable, "")
        if setting.isdecimal() and int(setting) > 0:
            return min(int(setting), cores or 1)
    return cores or 1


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

    try:
        threads = _start_threads(work, min(workers, len(tasks)))
        if not threads:
            work()
        for thread in threads:
            while thread.is_alive():
                thread.join(_POLL_SECONDS)
                status.poll()
    except BaseException:
        # The workers stop at their next check. Waiting for that would delay the interrupt.
        status.cancel()
        raise
    if failures:
        raise failures[min(failures)]
    return [outcomes.pop(number) for number in range(len(tasks))]


def _start_threads(work: Callable[[], None], wanted: int) -> list[threading.Thread]:
    """Start as many as the system allows: a cap on processes or memory may allow none."""
    threads: list[threading.Thread] = []
    with suppress(RuntimeError):
        while len(threads) < wanted:
            thread = threading.Thread(
                target=_work_apart, args=(work, len(threads), wanted), daemon=True
            )
            thread.start()
            threads.append(thread)
    return threads


def _work_apart(work: Callable[[], None], number: int, count: int) -> None:
    """Keep this thread to its own share of the cores.

    Linux takes threads that wake each other, as the GIL makes them do, for one task, and would
    often run them in turns on a single core.
    """
    with suppress(AttributeError, OSError):
        cores = sorted(os.sched_getaffinity(0))
        if 1 < count <= len(cores):
            os.sched_setaffinity(0, cores[number::count])
    work()
