"""A progress bar on standard error, for the calls that ask for one."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeAlias

from binseg_gpu._forks import first_use
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import Options
from binseg_gpu._job_status import JobStatus
from binseg_gpu._offsets import lengths_of

#: Called with the range of sequences of each chunk that is done.
ChunkCallback: TypeAlias = Callable[[tuple[int, int]], None]


@contextmanager
def report_progress(
    batch: Batch, options: Options, chunks: int
) -> Iterator[tuple[JobStatus, ChunkCallback]]:
    # Under pythonw there is no standard error.
    if not options.progress or sys.stderr is None:
        yield JobStatus(), lambda chunk: None
        return
    progress = Progress(batch, options, chunks)
    with progress.bar:
        yield JobStatus(progress.show), progress.finished.append


@cache
def _bar_class() -> Any:
    with first_use("tqdm"):
        from tqdm.std import TqdmDefaultWriteLock, tqdm

    # tqdm's monitor thread would outlive the call.
    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    # tqdm's default lock also spans processes. Creating it fixes multiprocessing's start method
    # for good, and on macOS starts a tracker process.
    bar.set_lock(TqdmDefaultWriteLock.th_lock)
    return bar


class Progress:
    """Advances by the points of finished chunks, or by the splits if there is only one chunk."""

    def __init__(self, batch: Batch, options: Options, chunks: int) -> None:
        self._offsets = batch.offsets
        # Any thread may add a chunk. Only the caller's thread draws.
        self.finished: list[tuple[int, int]] = []
        models = options.limits.most_models(lengths_of(batch.offsets), options.min_segment_length)
        self._points_per_split = (chunks == 1) * int(batch.offsets[-1]) / int(models.sum())
        self.bar = _bar_class()(
            total=max(int(batch.offsets[-1]), 1),
            desc="Segmenting",
            bar_format="{l_bar}{bar}| {elapsed}<{remaining}{postfix}",
            file=sys.stderr,
            # A terminal is left clean; a log keeps the last state.
            leave=not sys.stderr.isatty(),
            miniters=0,
        )

    def show(self, splits: int) -> None:
        finished, count = self.finished[:], len(self._offsets) - 1
        sequences = sum(stop - first for first, stop in finished)
        points = sum(int(self._offsets[stop] - self._offsets[first]) for first, stop in finished)
        under_way = min(splits * self._points_per_split, 0.99 * self.bar.total)
        state = f"{sequences:,} of {count:,} sequences"
        if splits and not finished:
            state = f"{splits:,} splits"
        self.bar.set_postfix_str(state, refresh=False)
        self.bar.update(max(points, int(under_way)) - self.bar.n)
