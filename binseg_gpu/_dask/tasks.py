"""The threads and memory that a Dask task may use, and how its warnings reach the client.

Importing this module does not import Dask.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from binseg_gpu._errors import WARNING_RECEIVER, BinsegWarning, setting
from binseg_gpu._memory import ALLOWANCE

#: A scheduler runs a task on every thread that it was given, so each task gets one thread.
TASK_THREADS = 1


def is_dask_collection(value: object) -> bool:
    """Tell by the class, so that a call on other data never imports Dask."""
    return any(base.__module__.startswith("dask.") for base in type(value).__mro__)


def refuse_progress(shows_progress: object) -> None:
    if shows_progress:
        raise ValueError(
            "progress is True, but this call is lazy and its work runs in Dask's tasks. Use "
            "dask.diagnostics.ProgressBar or distributed.progress when you compute it."
        )


@contextmanager
def as_task() -> Iterator[None]:
    """On a cluster, keep to a thread's share of the worker's memory and warn the clients."""
    distributed, worker = sys.modules.get("distributed"), None
    # get_worker raises outside a worker's task.
    with suppress(ValueError):
        worker = distributed and distributed.get_worker()
    if distributed is None or worker is None:
        yield
        return
    limit = worker.memory_manager.memory_limit
    with (
        setting(ALLOWANCE, limit // worker.state.nthreads if limit else sys.maxsize),
        setting(WARNING_RECEIVER, partial(distributed.warn, category=BinsegWarning)),
    ):
        yield
