"""bigWig, read by pybigtools as the rows of a bedGraph."""

import contextlib
import os
import threading
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

import numpy as np
import polars as pl

from binseg_gpu._files import tracks
from binseg_gpu._files.column_names import LINE
from binseg_gpu._files.errors_and_notes import FileError, report_progress, reporting_damage
from binseg_gpu._files.file_format import FileFormat, ReadOptions, Table
from binseg_gpu._files.size_limits import check_size
from binseg_gpu._files.source import Source

_RECORD = np.dtype([(tracks.START, np.int64), (tracks.END, np.int64), (tracks.VALUE, np.float64)])
#: What each interval counts towards ``--max-size``.
_BYTES_PER_ROW = 32
_BATCH_ROWS = 2**16
_STANDARD_ERROR = 2
_READING = threading.Lock()  # two threads that hid standard error at once could lose it for good


def _read(source: Source, options: ReadOptions) -> Table:
    # Given a name, the library would judge the file by its suffix, or take it for a URL.
    with _READING, source.open() as stream:
        parts, n_rows = [], 0
        for name, batch in _batches(stream):
            n_rows += len(batch)
            check_size(n_rows * _BYTES_PER_ROW, options.max_size)
            parts.append(pl.DataFrame(batch).with_columns(pl.lit(name).alias(tracks.CHROMOSOME)))
    if not parts:
        raise FileError("The bigWig file has no values.")
    cells = pl.concat(parts).with_row_index(LINE, offset=1)
    names, roles = list(tracks.NAMES), tracks.track_roles({})
    return Table(names, [tracks.VALUE], lambda _: cells, "interval {}", defaults=roles)


def _batches(stream: IO[bytes]) -> Iterator[tuple[str, Any]]:
    try:
        import pybigtools
    except ImportError as error:
        raise FileError(
            'bigWig needs pybigtools. In the project\'s folder, run: pip install ".[bigwig]"'
        ) from error
    with _catching_panics():
        reader = pybigtools.open(stream)
        lengths: dict[str, int] = reader.chroms()
    bases_done, n_bases = 0, max(sum(lengths.values()), 1)
    for name, length in lengths.items():
        with _catching_panics():
            records = reader.records(name)
        while True:
            with _catching_panics():
                batch = np.fromiter(islice(records, _BATCH_ROWS), _RECORD)
            if not len(batch):
                break
            report_progress((bases_done + batch[tracks.END][-1]) / n_bases)
            yield name, batch
        bases_done += length


@contextlib.contextmanager
def _catching_panics() -> Iterator[None]:
    """Report any failure as damage. A Rust panic is no `Exception`, and its trace is hidden."""
    with open(os.devnull, "wb") as devnull, open(os.dup(_STANDARD_ERROR), "wb") as original:
        try:
            os.dup2(devnull.fileno(), _STANDARD_ERROR)
            with reporting_damage("bigWig file", BaseException):
                yield
        finally:
            os.dup2(original.fileno(), _STANDARD_ERROR)


BIGWIG = FileFormat(
    title="bigWig",
    suffixes=("bw", "bigwig"),
    signatures=(b"\x26\xfc\x8f\x88", b"\x88\x8f\xfc\x26"),
    read=_read,
)
