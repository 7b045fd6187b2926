"""A progress bar on standard error, for the calls that ask for one."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from binseg_gpu._forks import first_use
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import Options
from binseg_gpu._job_status import JobStatus
from binseg_gpu._offsets import lengths_of


@contextmanager
def progress_bar(
    batch: Batch, options: Options, n_chunks: int, finished: list[tuple[int, int]]
) -> Iterator[JobStatus]:
    """Give a status whose polls draw the bar. Any thread may add a chunk to ``finished``.

    The bar advances by the points of those chunks, or by the splits if there is only one chunk.
    """
    # Under pythonw there is no standard error.
    if not options.progress or sys.stderr is None:
        yield JobStatus()
        return
    offsets, total = batch.offsets, int(batch.offsets[-1])
    models = options.limits.max_models(lengths_of(offsets), options.min_segment_length)
    points_per_split = (n_chunks == 1) * total / int(models.sum())

    def show(splits: int) -> None:
        chunks = finished[:]
        state = f"{sum(stop - first for first, stop in chunks):,} of {len(batch):,} sequences"
        bar.set_postfix_str(f"{splits:,} splits" if splits and not chunks else state, refresh=False)
        points = sum(int(offsets[stop] - offsets[first]) for first, stop in chunks)
        under_way = min(splits * points_per_split, 0.99 * bar.total)
        bar.update(max(points, int(under_way)) - bar.n)

    with _bar_class()(
        total=max(total, 1),
        desc="Segmenting",
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}{postfix}",
        file=sys.stderr,
        # A terminal is left clean; a log keeps the last state.
        leave=not sys.stderr.isatty(),
        miniters=0,
    ) as bar:
        yield JobStatus(show)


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
