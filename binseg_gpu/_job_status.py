"""The state that a call shares with its workers: cancellation, progress and the worst case."""

import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from binseg_gpu._errors import keyword, stopping_keywords, warn

#: Indices into `JobStatus.counters`. The count of splits is rough, since threads add with no lock.
CANCELLED, QUADRATIC, SPLITS = range(3)
#: A search calls `is_heading_quadratic` at each depth that is a multiple of this.
CHECK_DEPTH = 128


def is_heading_quadratic(length: Any, size: Any, depth: Any, max_splits: Any) -> Any:
    """Whether a segment that keeps shrinking at its rate so far has far more work ahead than usual.

    ``depth`` splits have cut the sequence's ``length`` points down to the segment's ``size``.
    Takes numbers or arrays, so that compiled code can share it.
    """
    scans = np.minimum(size / ((length - size) / depth) / 2, max_splits - depth)
    return (scans > 256) & (scans * size > 1e7)


class CancelledError(Exception):
    """Ends work whose caller has stopped waiting for it."""


class JobStatus:
    """Shared by the threads of one call. Compiled code reads and writes ``counters`` too."""

    def __init__(self, show_progress: Callable[[int], None] | None = None) -> None:
        self.counters = np.zeros(3, dtype=np.int64)
        self._show_progress = show_progress
        self._caller_thread = threading.get_ident()
        self.warns_of_worst_case = True

    def cancel(self) -> None:
        self.counters[CANCELLED] = 1

    def poll(self) -> None:
        """Stop if cancelled. In the caller's thread, also show progress and warn if due."""
        if self.counters[CANCELLED]:
            raise CancelledError
        if threading.get_ident() != self._caller_thread:
            return
        if self._show_progress:
            self._show_progress(int(self.counters[SPLITS]))
        if self.counters[QUADRATIC] and self.warns_of_worst_case:
            self.warns_of_worst_case = False
            warn(
                "This run is heading for the worst case, whose candidates are quadratic in the "
                "length: each split peels a few points off a long segment, as on periodic or "
                f"alternating data. Stop the path early with {stopping_keywords()}, raise "
                f"{keyword('min_segment_length')}, or use detect."
            )


#: On a worker thread, the status of the call that it works for.
WORKER_STATUS: ContextVar[JobStatus | None] = ContextVar("worker_status", default=None)


def stop_if_cancelled() -> None:
    """Poll from code that has no status. The caller's own thread takes a Ctrl-C directly."""
    if (status := WORKER_STATUS.get()) is not None:
        status.poll()
