"""What a running job and its caller tell each other."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from binseg_gpu._errors import warn

#: The places in `JobStatus.counters`. The count of splits is rough: threads add to it unguarded.
CANCELLED, QUADRATIC, SPLITS = range(3)
#: The depths at which a run's prospects are judged are the multiples of this.
CHECK_DEPTH = 128


def is_heading_quadratic(length: Any, size: Any, depth: Any, max_splits: Any) -> Any:
    """Whether a deep segment, peeled at the rate so far, has far more work ahead than usual.

    Takes numbers or arrays, so that compiled code can share it.
    """
    scans = np.minimum(size / ((length - size) / depth) / 2, max_splits - depth)
    return (scans > 256) & (scans * size > 1e7)


class CancelledError(Exception):
    """Ends work whose caller has stopped waiting for it."""


class JobStatus:
    """Signals shared by the threads of one call. Compiled code reads and writes the array."""

    def __init__(self, show: Callable[[int], None] | None = None) -> None:
        self.counters = np.zeros(3, dtype=np.int64)
        self._show = show
        self._caller = threading.get_ident()
        self.warns_of_worst_case = True

    def cancel(self) -> None:
        self.counters[CANCELLED] = 1

    def poll(self) -> None:
        """Stop if cancelled. In the caller's thread, also show progress and warn if due."""
        if self.counters[CANCELLED]:
            raise CancelledError
        if threading.get_ident() != self._caller:
            return
        if self._show:
            self._show(int(self.counters[SPLITS]))
        if self.counters[QUADRATIC] and self.warns_of_worst_case:
            self.warns_of_worst_case = False
            warn(
                "This run is heading for the worst case, whose candidates are quadratic in the "
                "length: each split peels a few points off a long segment, as on periodic or "
                "alternating data. Stop the path early with max_segments, min_gain or penalty, "
                "raise min_segment_length, or use detect."
            )
