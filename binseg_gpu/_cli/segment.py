"""``binseg-gpu segment``."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import narwhals as nw

from binseg_gpu._cli import segment_options as o
from binseg_gpu._cli import terminal
from binseg_gpu._cli.pictures import check_picture, draw_segments, render_figure
from binseg_gpu._files.errors_and_notes import FileError, notes
from binseg_gpu._files.file_format import FileFormat, ReadOptions, WriteOptions
from binseg_gpu._files.format_choice import output_format
from binseg_gpu._files.formats import FORMATS
from binseg_gpu._files.packing import pack
from binseg_gpu._files.reading import read_table
from binseg_gpu._files.safe_output import check_targets, write_files
from binseg_gpu._files.size_limits import DEFAULT_MAX_SIZE
from binseg_gpu._files.source import STANDARD_STREAM
from binseg_gpu._frames.batch import FrameBatch
from binseg_gpu._frames.columns import ColumnRoles
from binseg_gpu._frames.segmenting import Segmentation, segment_groups, stopping_options


def segment(
    file: o.File,
    value: o.Value = None,
    by: o.By = None,
    position: o.Position = None,
    weight: o.Weight = None,
    start: o.Start = None,
    end: o.End = None,
    validation: o.Validation = None,
    loss: o.Loss = "mean_norm",
    segments: o.Segments = None,
    penalty: o.Penalty = None,
    min_gain: o.MinGain = None,
    folds: o.Folds = None,
    seed: o.Seed = None,
    max_segments: o.MaxSegments = None,
    min_segment_length: o.MinSegmentLength = None,
    noise_scale: o.NoiseScale = None,
    output: o.Output = STANDARD_STREAM,
    output_kind: o.OutputFormat = None,
    plot: o.Plot = None,
    verbatim: o.Verbatim = False,
    nan: o.Nan = "raise",
    errors: o.Errors = "raise",
    backend: o.Backend = "auto",
    memory_limit: o.MemoryLimit = None,
    threads: o.Threads = None,
    quiet: o.Quiet = False,
    input_kind: o.Format = None,
    encoding: o.Encoding = None,
    separator: o.Separator = None,
    decimal: o.Decimal = None,
    date_format: o.DateFormat = None,
    header: o.Header = None,
    skip_line: o.SkipLine = None,
    sheet: o.Sheet = None,
    max_size: o.MaxSize = None,
) -> None:
    """Find the segments in a file, and write a table with one row for each."""
    if quiet:
        terminal.silence_notes()
    columns = ColumnRoles(
        tuple(value or ()), tuple(by or ()), position, weight, validation, start, end
    )
    reading = ReadOptions(
        format=FORMATS[input_kind] if input_kind else None,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        date_format=date_format,
        header=header,
        skip_lines=frozenset(skip_line or ()),
        sheet=sheet,
        max_size=max_size or DEFAULT_MAX_SIZE,
    )
    options = {
        "loss": loss,
        "penalty": o.number_or_name(penalty),
        "min_gain": min_gain,
        "folds": folds,
        "seed": seed,
        "max_segments": max_segments,
        "min_segment_length": min_segment_length,
        "noise_scale": noise_scale,
        "nan": nan,
        "errors": errors,
        "backend": backend,
        "memory_limit": memory_limit,
        "threads": threads,
        "progress": not quiet and sys.stderr.isatty(),
    }
    chosen = output_format(output, FORMATS[output_kind] if output_kind else None)
    targets = _Targets(output, chosen, plot, verbatim)
    targets.check(file)
    targets.write(
        _segment_file(file, columns, reading, stopping_options(segments, options), targets)
    )


@dataclass(frozen=True)
class _Targets:
    table: Path
    format: FileFormat
    picture: Path | None
    verbatim: bool

    def check(self, source: Path) -> None:
        if self.picture is not None:
            check_picture(self.picture)
        check_targets(source, [path for path in (self.table, self.picture) if path is not None])
        is_shown = self.table == STANDARD_STREAM and sys.stdout.isatty()
        if is_shown and self.format.is_binary:
            raise FileError(
                f"{self.format.title} is not for the terminal. Name a file with --output."
            )

    def write(self, result: Segmentation) -> None:
        assert self.format.write is not None
        options = WriteOptions(result.batch.columns, self.verbatim)
        content = pack(self.format.write(result.table.to_native(), options), self.table)
        files = {} if self.table == STANDARD_STREAM else {self.table: content}
        if self.picture is not None:
            files[self.picture] = render_figure(draw_segments(result), self.picture)
        write_files(files)
        if self.table == STANDARD_STREAM:
            terminal.write_output(content)


def _segment_file(
    file: Path,
    columns: ColumnRoles,
    reading: ReadOptions,
    options: dict[str, Any],
    targets: _Targets,
) -> Segmentation:
    columns.check()
    try:
        loaded = read_table(file, columns, reading)
    except FileError as error:
        name = "Standard input" if file == STANDARD_STREAM else file
        raise FileError(f"{name}: {error}") from error
    targets.format.check_writable(loaded.columns)
    frame = nw.from_native(loaded.frame, eager_only=True)
    result = segment_groups(
        FrameBatch(frame, loaded.columns, loaded.name_row, loaded.faults), options
    )
    for reason in result.skipped:
        terminal.say("skipped", terminal.in_flags(str(reason)))
    if len(result.skipped) == len(result.paths):
        raise FileError("Every group was skipped, so there is nothing to write.")
    if result.skipped:
        notes.info("%d of %d groups were skipped.", len(result.skipped), len(result.paths))
    return result
