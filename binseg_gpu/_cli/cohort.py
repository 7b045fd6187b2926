"""Reads several files as one batch with a sample for each, and skips those that are bad."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from binseg_gpu._cli import terminal
from binseg_gpu._cli.file_messages import about, saying_each_once
from binseg_gpu._cli.joining import SAMPLE, describe, join
from binseg_gpu._cli.samples import display_name, name_samples
from binseg_gpu._errors import DataError, setting
from binseg_gpu._files.errors_and_notes import FileError, progress_listener, report_progress
from binseg_gpu._files.size_limits import MemoryShortageError
from binseg_gpu._files.text.rows import allowing_long_cells
from binseg_gpu._frames.batch import FrameBatch, TypedTable
from binseg_gpu._frames.segmenting import Segmentation
from binseg_gpu._job_status import JobStatus
from binseg_gpu._threads import default_threads, map_in_threads

#: Over a third of the reading is in Python, so more threads would only take more memory.
_MAX_THREADS = 4


class Cohort:
    """With ``skips``, a bad file is reported and left out. Otherwise it stops the command."""

    def __init__(self, paths: Sequence[Path], *, skips: bool) -> None:
        self._samples = name_samples(paths)
        self._skips = skips
        self.n_files, self.n_skipped = len(self._samples), 0

    def read(
        self, read_file: Callable[[Path], TypedTable], threads: int | None, *, is_genomic: bool
    ) -> TypedTable:
        """``is_genomic`` says that the output needs whole numbers as positions."""
        # A thread often waits for Polars' pool, so one for each core would leave them idle.
        tables = self._read_each(read_file, min(threads or 2 * default_threads(), _MAX_THREADS))
        self._drop_misfits(tables, is_genomic)
        if not tables:
            raise FileError("Every file was skipped, so there is nothing to write.")
        names = [self._samples[path] for path in tables]
        return join(list(tables.values()), names, list(map(display_name, tables)))

    def without_bad_files(self, result: Segmentation) -> Segmentation:
        """Skip the whole of a file that has a bad row, and keep only the first of its errors.

        A group that fails as a whole, as by being too short, is no fault of its file.
        """
        if not result.skipped:
            return result
        batch = result.batch
        first_rows = batch.groups.rows(batch.groups.offsets[:-1])
        labels: pl.Series = batch.frame.get_column(SAMPLE).to_native().gather(first_rows)
        files = np.repeat(labels.rle_id().to_numpy(), batch.columns.n_series)
        skipped: list[int] = np.flatnonzero(result.n_segments == 0).tolist()
        errors = dict(zip(skipped, result.skipped, strict=True))
        bad_files: dict[int, DataError] = {}
        for sequence, error in sorted(result.paths.skipped.items()):
            if error.index is not None:
                bad_files.setdefault(files[sequence], errors[sequence])
        for error in bad_files.values():
            self._skip(str(error))
        is_kept = ~np.isin(files, list(bad_files))

        def kept_rows(table: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
            return {name: column[is_kept[table["sequence"]]] for name, column in table.items()}

        return replace(
            result,
            n_segments=result.n_segments * is_kept,
            segments=kept_rows(result.segments),
            skipped=[error for sequence, error in errors.items() if is_kept[sequence]],
            changes=None if result.changes is None else kept_rows(result.changes),
        )

    def _read_each(
        self, read_file: Callable[[Path], TypedTable], threads: int
    ) -> dict[Path, TypedTable]:
        paths, n_done = list(self._samples), count(1)

        def read(path: Path) -> TypedTable | str:
            try:
                with about(path), setting(progress_listener, None):
                    return _checked(read_file(path))
            except MemoryShortageError:
                raise  # it is no fault of the file, so it is never skipped
            except (ValueError, TypeError) as error:
                return self._blame(path, str(error))
            finally:
                report_progress(next(n_done) / len(paths))

        # The limit on cells is global, so a thread that finishes would lower it for the others.
        with saying_each_once(paths), allowing_long_cells():
            outcomes = map_in_threads(read, paths, threads, JobStatus())
        tables = {}
        for path, outcome in zip(paths, outcomes, strict=True):
            if isinstance(outcome, str):
                self._skip(outcome)
            else:
                tables[path] = outcome
        return tables

    def _drop_misfits(self, tables: dict[Path, TypedTable], is_genomic: bool) -> None:
        """A file is bad if it cannot share a table with the commonest kind."""
        kinds = {path: describe(table, is_genomic=is_genomic) for path, table in tables.items()}
        for usual, _ in Counter(kinds.values()).most_common(1):
            model = display_name(next(path for path, kind in kinds.items() if kind == usual))
            for path in (path for path, kind in kinds.items() if kind != usual):
                del tables[path]
                own, other = next(p for p in zip(kinds[path], usual, strict=True) if p[0] != p[1])
                cause = (
                    f"It has {own}, but {model} has {other}. Name columns that all the files have "
                    "alike, or give this one a command of its own."
                )
                self._skip(self._blame(path, cause))

    def _blame(self, path: Path, cause: str) -> str:
        """Give the message with which to skip the file, or raise it."""
        message = f"{display_name(path)}: {cause}"
        if f"There is no column {SAMPLE!r}" in cause:
            message += " Each file is a sample already, with no need of --by."
        if not self._skips:
            raise FileError(f"{message} To go on without this file, pass --errors skip.")
        return message

    def _skip(self, message: str) -> None:
        terminal.say("skipped", message)
        self.n_skipped += 1


def _checked(table: TypedTable) -> TypedTable:
    """Raise the faults of cells and of types, which would not survive the joining of columns."""
    schema, columns = table.frame.schema, table.columns
    are_numbers = all(schema[name].is_numeric() for name in columns.quantities)
    if (
        table.faults
        or not are_numbers
        or not all(
            schema[name].is_numeric() or schema[name].is_temporal() for name in columns.coordinates
        )
    ):
        for error in FrameBatch(*table).bad_sequences.values():
            raise error
    return table
