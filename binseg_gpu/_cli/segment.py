"""``binseg-gpu segment`` and ``binseg-gpu detect``: from files to their segments or changes."""

import contextlib
import gzip
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from binseg_gpu._cli import terminal
from binseg_gpu._cli.cohort import Cohort
from binseg_gpu._cli.counts import has_growing_counts
from binseg_gpu._cli.low_values import drop_below, warn_of_far_values, warn_of_no_coverage
from binseg_gpu._cli.pictures import check_picture, draw_segments, render_figure
from binseg_gpu._cli.samples import display_name
from binseg_gpu._cli.segment_options import (
    DetectArguments,
    SegmentArguments,
    SharedArguments,
    takes_fields,
)
from binseg_gpu._errors import keyword
from binseg_gpu._files.errors_and_notes import FileError, Note, note
from binseg_gpu._files.file_format import FileFormat, ReadOptions, WriteOptions
from binseg_gpu._files.format_choice import WRITABLE, any_of, output_format, unpacked_name
from binseg_gpu._files.formats import FORMATS
from binseg_gpu._files.reading import read_table
from binseg_gpu._files.safe_output import check_targets, write_files
from binseg_gpu._files.size_limits import DEFAULT_MAX_SIZE
from binseg_gpu._files.source import STANDARD_STREAM
from binseg_gpu._files.tracks import check_genomic
from binseg_gpu._frames.batch import FrameBatch, TypedTable, name_group
from binseg_gpu._frames.columns import ColumnRoles
from binseg_gpu._frames.segmenting import (
    Segmentation,
    detect_options,
    segment_groups,
    stopping_options,
)
from binseg_gpu._input.options import OPTION_NAMES
from binseg_gpu._input.periods import spell_duration
from binseg_gpu._results import Detections


@takes_fields
def segment(arguments: SegmentArguments) -> None:
    """Segment a file by plain binary segmentation, and write a row for each segment.

    \b
    binseg-gpu segment levels.csv --value level --segments 3
    binseg-gpu segment levels.csv --value level --by site --position day
    binseg-gpu segment coverage.bw --loss poisson -k 5 -o peaks.bed
    """
    options = {name: vars(arguments).get(name) for name in (*OPTION_NAMES, "folds", "seed")}
    if arguments.penalty is not None:
        # A penalty that is not a number is the name of one.
        options["penalty"] = _number_or_text(arguments.penalty)
    _run(arguments, stopping_options(arguments.segments, options), arguments.validation)


@takes_fields
def detect(arguments: DetectArguments) -> None:
    """Find the changes in a file with nothing to tune, and write its segments or its changes.

    \b
    binseg-gpu detect levels.csv --value level --plot levels.png
    binseg-gpu detect levels.csv --value level --by site --position day
    binseg-gpu detect runs.csv --by test --position day --changes --min-change 5%
    binseg-gpu detect sales.csv --position day --trend slope --period 7D
    binseg-gpu detect *.cnr -o cohort.seg
    """
    periods = [_number_or_text(text) for text in arguments.period or ()]
    converted: dict[str, Any] = {"n_segments": arguments.segments, "period": periods or None}
    if arguments.min_change is not None:
        converted["min_change"] = _number_or_text(arguments.min_change)
    options = detect_options(vars(arguments) | converted, arguments.changes)
    if arguments.changes:
        _check_writes_changes(_writer(arguments))
    elif arguments.direction is not None:
        raise ValueError(
            "--direction is for the table of changes. Pass --changes, or leave it out."
        )
    elif arguments.confidence is not None and arguments.plot is None:
        raise ValueError(
            "--confidence is for the table of changes and for the picture. Pass --changes or "
            "--plot, or leave it out."
        )
    _run(arguments, options)


def _writer(arguments: SharedArguments) -> FileFormat:
    return output_format(arguments.output, FORMATS.get(arguments.output_format or ""))


def _check_writes_changes(writer: FileFormat) -> None:
    if writer.is_genomic:
        others = any_of(entry.title for entry in WRITABLE if not entry.is_genomic)
        raise FileError(
            f"{writer.title} holds segments, and has no place for changes. Write {others}, or "
            "leave --changes out."
        )


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _run(
    arguments: SharedArguments, options: dict[str, Any], validation: str | None = None
) -> None:
    """Read, segment with the library's ``options``, and write."""
    if arguments.quiet:
        warnings.simplefilter("ignore", Note)
    requested = _column_roles(arguments, validation)
    writer = _writer(arguments)
    _check_outputs(arguments, writer)
    shows_progress = not arguments.quiet and sys.stderr.isatty()
    cohort = None
    if len(arguments.files) > 1:
        cohort = Cohort(arguments.files, skips=arguments.errors == "skip")
    with terminal.reading_progress() if shows_progress else contextlib.nullcontext():
        batch = _read(arguments, requested, writer, cohort)
    result = segment_groups(batch, options | {"progress": shows_progress})
    if cohort is not None:
        result = cohort.without_bad_files(result)
    _report_skipped(result, cohort)
    if options.get("period") == ["auto"]:
        _report_periods(result)
    if isinstance(arguments, DetectArguments) and not len(result.row_sequences):
        _report_no_change(arguments)
    # The loss that the note suggests takes no trend.
    may_suggest = arguments.loss is None and "trend" not in options and not arguments.quiet
    if may_suggest and has_growing_counts(batch):
        note(
            "The values are counts whose noise grows with their level, as in depth of coverage. "
            "The default loss takes the noise to be the same at every level, so it can miss "
            f"peaks or cut them up. Try {keyword('loss', 'poisson')}."
        )
    _write_outputs(result, arguments, writer)


def _read(
    arguments: SharedArguments, requested: ColumnRoles, writer: FileFormat, cohort: Cohort | None
) -> FrameBatch:
    options = _read_options(arguments)

    def read_file(path: Path) -> TypedTable:
        # The files of a cohort must be grouped alike, even if one has a single chromosome.
        is_genomic = writer.is_genomic or cohort is not None
        table = read_table(path, requested, options, is_genomic=is_genomic)
        if writer.is_genomic:
            check_genomic(table.columns, writer.title)
        if arguments.drop_below is not None:
            table = drop_below(table, arguments.drop_below)
        warn_of_far_values(table)
        return table

    if cohort is not None:
        table = cohort.read(read_file, arguments.threads, is_genomic=writer.is_genomic)
    else:
        try:
            table = read_file(arguments.files[0])
        except FileError as error:
            raise FileError(f"{display_name(arguments.files[0])}: {error}") from error
    if arguments.drop_below is None:
        warn_of_no_coverage(table)
    return FrameBatch(*table)


def _column_roles(arguments: SharedArguments, validation: str | None) -> ColumnRoles:
    exposure, *others = arguments.exposure or (None,)
    if others:
        raise FileError(
            "--exposure is given more than once, but one column serves all series. Run the "
            "command for each --value, or give each series rows of its own and pass --by."
        )
    unchanged = ("weight", "start", "end", "separately", "one_based")
    # A part of the time may group the rows too, so the whole time takes another part's place.
    given = arguments.position or []
    positions = [name for name in given if name not in (arguments.by or ())] or given
    roles = ColumnRoles(
        values=tuple(arguments.value or ()),
        by=tuple(arguments.by or ()),
        position=positions[-1] if positions else None,
        validation=validation,
        exposure=exposure,
        **{name: getattr(arguments, name) for name in unchanged},
    )
    roles.check()
    return roles


def _read_options(arguments: SharedArguments) -> ReadOptions:
    unchanged = ("encoding", "separator", "decimal", "date_format", "header", "last_line", "sheet")
    return ReadOptions(
        format=FORMATS.get(arguments.format or ""),
        time_parts=tuple(dict.fromkeys(arguments.position or ())),
        skip_lines=frozenset(arguments.skip_line or ()),
        missing=tuple(code.strip() for code in arguments.missing or ()),
        ignore_marks=arguments.ignore_marks,
        series_in_rows=arguments.series_in_rows,
        is_one_of_many=len(arguments.files) > 1,
        max_size=arguments.max_size or DEFAULT_MAX_SIZE,
        **{name: getattr(arguments, name) for name in unchanged},
    )


def _check_outputs(arguments: SharedArguments, writer: FileFormat) -> None:
    if arguments.plot is not None:
        check_picture(arguments.plot)
    check_targets(arguments.files, [path for path in (arguments.output, arguments.plot) if path])
    goes_to_terminal = arguments.output == STANDARD_STREAM and sys.stdout and sys.stdout.isatty()
    if goes_to_terminal and writer.is_binary:
        raise FileError(f"{writer.title} is not for the terminal. Name a file with --output.")


def _report_skipped(result: Segmentation, cohort: Cohort | None) -> None:
    for reason in result.skipped:
        terminal.say("skipped", str(reason))
    if not result.n_segments.any():
        raise FileError("Every group was skipped, so there is nothing to write.")
    if cohort is not None and cohort.n_skipped:
        note(f"{cohort.n_skipped} of {cohort.n_files} files were skipped.")
    if result.skipped:
        noun = "series" if result.batch.columns.separately else "groups"
        note(f"{len(result.skipped)} of {len(result.paths)} {noun} were skipped.")


def _report_no_change(arguments: DetectArguments) -> None:
    """A header without rows could pass for a failure."""
    limits = {"min_change": arguments.min_change, "direction": arguments.direction}
    flags = " ".join(keyword(name, value) for name, value in limits.items() if value is not None)
    note(f"No change was found{f' under {flags}' if flags else ''}, so the table has no rows.")


def _report_periods(result: Segmentation) -> None:
    """The table has no column for them."""
    assert isinstance(result.paths, Detections)
    periods = result.paths.periods
    if not len(cyclic := np.flatnonzero(np.diff(periods.offsets))):
        note("No cycle was found.")
        return
    flags = " ".join(keyword("period", _spell_period(period)) for period in periods[cyclic[0]])
    if len(periods) == 1:
        note(f"A cycle was found: {flags}.")
    else:
        first = name_group(result.batch.labels(int(cyclic[0])))
        note(f"A cycle was found in {len(cyclic)} of {len(periods)} series. In {first}: {flags}.")


def _spell_period(period: Any) -> str:
    if isinstance(period, np.timedelta64):
        return spell_duration(float(period / np.timedelta64(1, "D")))
    return f"{period:.6g}"


def _write_outputs(result: Segmentation, arguments: SharedArguments, writer: FileFormat) -> None:
    assert writer.write is not None
    source = arguments.files[0]
    sample = "sample" if source == STANDARD_STREAM else unpacked_name(source).stem
    options = WriteOptions(result.batch.columns, sample, arguments.verbatim)
    content = writer.write(result.table.to_native(), options)
    if arguments.output.suffix.lower() == ".gz":
        content = gzip.compress(content, mtime=0)
    files = {} if arguments.output == STANDARD_STREAM else {arguments.output: content}
    if arguments.plot is not None:
        files[arguments.plot] = render_figure(lambda: draw_segments(result), arguments.plot)
    write_files(files)
    if arguments.output == STANDARD_STREAM:
        terminal.write_output(content)
