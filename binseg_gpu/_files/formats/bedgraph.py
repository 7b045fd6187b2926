"""bedGraph: chromosome, start, end and value, under optional ``track`` lines."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files import tracks
from binseg_gpu._files.cells.spelling import period
from binseg_gpu._files.column_names import fold
from binseg_gpu._files.errors_and_notes import FileError, note
from binseg_gpu._files.file_format import FileFormat, ReadOptions, Table, WriteOptions
from binseg_gpu._files.source import Source
from binseg_gpu._files.text.delimited import TEXT_FLAGS, open_text
from binseg_gpu._files.text.rows import WHITESPACE
from binseg_gpu._frames.columns import ColumnRoles

_TITLE = "bedGraph"
_HEAD_SIZE = 2**14
_ROW = re.compile(rb"(\S+)[ \t]+([0-9]{1,18})[ \t]+([0-9]{1,18})[ \t]+(\S+)")
_VALUE = re.compile(rb"(?i)[-+]?[0-9.]+(?:e[-+]?[0-9]+)?|-?nan?|\.")


def _recognise(content: bytes, wanted: Sequence[str]) -> bool:
    """Whether a track line says so, or the rows are intervals along their first column."""
    # Whoever gives columns by number sees a plain table, and chooses their roles.
    if any(name.isdecimal() for name in wanted):
        return False
    head = content[: content.find(b"\n", _HEAD_SIZE) + 1 or None]
    rows = []
    for line in map(bytes.strip, head.splitlines()):
        if line.startswith(b"track") and tracks.track_setting(line, "type") == "bedGraph":
            return True
        if line and not line.startswith((b"#", b"browser", b"track")):
            rows.append(_ROW.fullmatch(line))
            if not rows[0] and b"bedGraph" not in head:
                break
    if not rows or not rows[0] or not set(map(fold, wanted)) <= {*map(fold, tracks.NAMES), "track"}:
        return False
    matches = [row for row in rows if row and _VALUE.fullmatch(row[4])]
    is_chr = rows[0][1].startswith(b"chr")
    return is_chr or (2 * len(matches) > len(rows) and _are_intervals(matches))


def _are_intervals(rows: list[re.Match[bytes]]) -> bool:
    """Whether both ends rise from row to row, unlike a table of year, month, day and value."""
    spans = [(row[1], int(row[2]), int(row[3])) for row in rows]
    advances = [_follows(a, b) for a, b in pairwise(spans) if a[0] == b[0]]
    is_counted = all(name.isdigit() for name, _, _ in spans) and not advances and len(rows) > 1
    has_reversed_ends = any(end < start for _, start, end in spans)
    if is_counted or sum(advances) < 0.9 * len(advances) or has_reversed_ends:
        return False
    note("The file is read as bedGraph, which its rows look like; see --format.")
    return True


def _follows(before: tuple[bytes, int, int], after: tuple[bytes, int, int]) -> bool:
    (name, start, end), (_, next_start, next_end) = before, after
    # Year, month (or week) and day of the year rise too, but as intervals they would overlap.
    is_calendar = period(name.decode("latin-1")) and next_start <= 53 and next_start < end - 1
    return next_start > start and next_end > end and not is_calendar


def _read(source: Source, options: ReadOptions) -> Table:
    names: dict[int, str] = {}
    content = tracks.without_directives(source.read(), names)
    has_spaces = re.search(rb"(?m)^[^#\s]\S*(?:\t\S+){0,2} +\S", content[: 2**16])
    options = replace(options, separator=options.separator or (WHITESPACE if has_spaces else None))
    uncommented = re.sub(rb"(?m)^#.*", b"", content[:_HEAD_SIZE]).lstrip()
    if options.header is None and _ROW.match(uncommented):
        options = replace(options, header=0)
    text = open_text(content, replace(options, wanted=()))
    if len(text.names) != len(tracks.NAMES):
        raise FileError(
            f"bedGraph has 4 columns, but this file has {len(text.names)}. "
            "Read it with --format tsv, and name its --value, --start and --end."
        )
    chromosome, start, end, value = text.names
    roles = ColumnRoles(values=(value,), by=(chromosome,), start=start, end=end)

    def read(_: ColumnRoles) -> pl.DataFrame:
        cells = text.read(roles).rename(dict(zip(text.names, tracks.NAMES, strict=True)))
        return tracks.with_tracks(cells, names)

    defaults = tracks.track_roles(names)
    return replace(text, names=[*tracks.NAMES, *defaults.by[:-1]], read=read, defaults=defaults)


def _write(segments: pl.DataFrame, options: WriteOptions) -> bytes:
    """Each segment's mean or median. Groups within a chromosome become tracks."""
    # A backslash would escape the quote that closes the name.
    rows = _without_overlaps(tracks.as_intervals(segments, options, _TITLE, unfit=r"\\$"))
    if "sample" not in rows:
        return tracks.tab_separated(rows, options)
    note("Each group within the chromosomes is written as a track.")
    return b"".join(
        f'track type=bedGraph name="{name}"\n'.encode() + tracks.tab_separated(track, options)
        for (name,), track in rows.partition_by("sample", as_dict=True, include_key=False).items()
    )


def _without_overlaps(rows: pl.DataFrame) -> pl.DataFrame:
    """bedGraph gives a base one value, so a segment ends no later than the next one starts."""
    start, end = pl.col("start"), pl.col("end")
    limit = start.shift(-1).over(rows.drop("start", "end", "level").columns)
    cut = (
        rows.filter(start < end).with_columns(end=pl.min_horizontal(end, limit)).filter(start < end)
    )
    if n_empty := len(rows) - len(cut):
        warn(
            f"bedGraph leaves out {n_empty:,} of the {len(rows):,} segments, for having no base "
            "before the next one starts. To keep them, write BED, SEG or CSV."
        )
    elif not cut.equals(rows):
        note("Segments overlap, which bedGraph forbids, so each ends where the next one starts.")
    return cut


BEDGRAPH = FileFormat(
    title=_TITLE,
    suffixes=("bedgraph", "bg", "bdg"),
    recognise=_recognise,
    read=_read,
    reading_flags=TEXT_FLAGS,
    write=_write,
    is_genomic=True,
)
