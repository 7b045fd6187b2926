"""``binseg-gpu segment`` and ``binseg-gpu detect``."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import narwhals as nw

from binseg_gpu._cli import segment_options as o
from binseg_gpu._cli import terminal
from binseg_gpu._cli.pictures import check_picture, draw_segments, render_figure
from binseg_gpu._cli.reading_progress import showing_reading
from binseg_gpu._files.errors_and_notes import FileError, notes
from binseg_gpu._files.file_format import FileFormat, ReadOptions, WriteOptions
from binseg_gpu._files.format_choice import output_format
from binseg_gpu._files.formats import FORMATS
from binseg_gpu._files.packing import inner_stem, pack
from binseg_gpu._files.reading import read_table
from binseg_gpu._files.safe_output import check_targets, write_files
from binseg_gpu._files.size_limits import DEFAULT_MAX_SIZE
from binseg_gpu._files.source import STANDARD_STREAM
from binseg_gpu._frames.batch import FrameBatch
from binseg_gpu._frames.columns import ColumnRoles
from binseg_gpu._frames.segmenting import (
    Segmentation,
    detect_options,
    segment_groups,
    stopping_options,
)
from binseg_gpu._input.options import OPTION_NAMES


def segment(
    file: o.File,
    value: o.Value = None,
    by: o.By = None,
    position: o.Position = None,
    segments: o.Segments = None,
    loss: o.Loss = "mean_norm",
    nan: o.Nan = "raise",
    output: o.Output = STANDARD_STREAM,
    plot: o.Plot = None,
    separately: o.Separately = False,
    series_in_rows: o.SeriesInRows = False,
    weight: o.Weight = None,
    exposure: o.Exposure = None,
    start: o.Start = None,
    end: o.End = None,
    one_based: o.OneBased = False,
    validation: o.Validation = None,
    penalty: o.Penalty = None,
    min_gain: o.MinGain = None,
    folds: o.Folds = None,
    seed: o.Seed = None,
    max_segments: o.MaxSegments = None,
    min_segment_length: o.MinSegmentLength = None,
    noise_scale: o.NoiseScale = None,
    output_kind: o.OutputFormat = None,
    verbatim: o.Verbatim = False,
    errors: o.Errors = "raise",
    backend: o.Backend = "auto",
    memory_limit: o.MemoryLimit = None,
    threads: o.Threads = None,
    quiet: o.Quiet = False,
    missing: o.Missing = None,
    ignore_marks: o.IgnoreMarks = False,
    input_kind: o.Format = None,
    encoding: o.Encoding = None,
    separator: o.Separator = None,
    decimal: o.Decimal = None,
    date_format: o.DateFormat = None,
    header: o.Header = None,
    skip_line: o.SkipLine = None,
    last_line: o.LastLine = None,
    sheet: o.Sheet = None,
    max_size: o.MaxSize = None,
) -> None:
    """Segment a file by plain binary segmentation, and write a row for each segment.

    \b
    binseg-gpu segment levels.csv --value level --segments 3
    binseg-gpu segment levels.csv --value level --by site --position day
    binseg-gpu segment coverage.bw --loss poisson -k 5 -o peaks.bed
    """
    given = locals()
    options = {name: given.get(name) for name in (*OPTION_NAMES, "folds", "seed")}
    options["penalty"] = o.number_or_name(penalty)
    _run(given, lambda: stopping_options(segments, options))


def detect(
    file: o.File,
    value: o.Value = None,
    by: o.By = None,
    position: o.Position = None,
    segments: o.Segments = None,
    loss: o.Loss = "mean_norm",
    nan: o.Nan = "raise",
    output: o.Output = STANDARD_STREAM,
    plot: o.Plot = None,
    separately: o.Separately = False,
    series_in_rows: o.SeriesInRows = False,
    weight: o.Weight = None,
    exposure: o.Exposure = None,
    start: o.Start = None,
    end: o.End = None,
    one_based: o.OneBased = False,
    penalty: o.Price = None,
    min_share: o.MinShare = 0.0,
    outliers: o.Outliers = "ignore",
    min_segment_length: o.MinSegmentLength = None,
    output_kind: o.OutputFormat = None,
    verbatim: o.Verbatim = False,
    errors: o.Errors = "raise",
    backend: o.Backend = "auto",
    memory_limit: o.MemoryLimit = None,
    threads: o.Threads = None,
    quiet: o.Quiet = False,
    missing: o.Missing = None,
    ignore_marks: o.IgnoreMarks = False,
    input_kind: o.Format = None,
    encoding: o.Encoding = None,
    separator: o.Separator = None,
    decimal: o.Decimal = None,
    date_format: o.DateFormat = None,
    header: o.Header = None,
    skip_line: o.SkipLine = None,
    last_line: o.LastLine = None,
    sheet: o.Sheet = None,
    max_size: o.MaxSize = None,
) -> None:
    """Find the changes in a file with nothing to tune, and write a row for each segment.

    \b
    binseg-gpu detect levels.csv --value level --plot levels.png
    binseg-gpu detect levels.csv --value level --by site --position day
    binseg-gpu detect bins.cnr --value log2 --start start --end end -o bins.seg
    """
    given = locals()
    _run(given, lambda: detect_options({**given, "n_segments": segments}))


def _run(given: dict[str, Any], read_options: Callable[[], dict[str, Any]]) -> None:
    """``given`` are a command's arguments."""
    if given["quiet"]:
        terminal.silence_notes()
    exposure, *others = given["exposure"] or [None]
    if others:
        raise FileError(
            "--exposure is given more than once, but one column serves all series. Run the "
            "command for each --value, or give each series rows of its own and pass --by."
        )
    given = given | {"exposure": exposure}
    columns = ColumnRoles(
        tuple(given["value"] or ()),
        tuple(given["by"] or ()),
        **{role.name: given[role.name] for role in fields(ColumnRoles)[2:] if role.name in given},
    )
    as_given = ("encoding", "separator", "decimal", "date_format", "header", "last_line", "sheet")
    reading = ReadOptions(
        format=FORMATS.get(given["input_kind"]),
        skip_lines=frozenset(given["skip_line"] or ()),
        missing=tuple(code.strip() for code in given["missing"] or ()),
        ignore_marks=given["ignore_marks"],
        series_in_rows=given["series_in_rows"],
        max_size=given["max_size"] or DEFAULT_MAX_SIZE,
        **{name: given[name] for name in as_given},
    )
    chosen = output_format(given["output"], FORMATS.get(given["output_kind"]))
    targets = _Targets(given["output"], chosen, given["plot"], given["verbatim"])
    targets.check(given["file"])
    options = read_options() | {"progress": not given["quiet"] and sys.stderr.isatty()}
    result = _segment_file(given["file"], columns, reading, options, targets)
    targets.write(
        result, "sample" if given["file"] == STANDARD_STREAM else inner_stem(given["file"])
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
        is_shown = self.table == STANDARD_STREAM and sys.stdout and sys.stdout.isatty()
        if is_shown and self.format.is_binary:
            raise FileError(
                f"{self.format.title} is not for the terminal. Name a file with --output."
            )

    def write(self, result: Segmentation, sample: str) -> None:
        assert self.format.write is not None
        options = WriteOptions(result.batch.columns, sample, self.verbatim)
        content = pack(self.format.write(result.table.to_native(), options), self.table)
        files = {} if self.table == STANDARD_STREAM else {self.table: content}
        if self.picture is not None:
            files[self.picture] = render_figure(lambda: draw_segments(result), self.picture)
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
        with showing_reading(is_shown=options["progress"]):
            loaded = read_table(file, columns, reading, needs_chromosomes=targets.format.is_genomic)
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
        kind = "series" if loaded.columns.separately else "groups"
        notes.info("%d of %d %s were skipped.", len(result.skipped), len(result.paths), kind)
    return result
