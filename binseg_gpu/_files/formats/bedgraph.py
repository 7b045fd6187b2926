"""bedGraph: chromosome, start, end and value, under optional ``track`` lines."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from binseg_gpu._files.column_names import LINE
from binseg_gpu._files.column_roles import chromosome_column
from binseg_gpu._files.errors_and_notes import FileError, notes, quoted
from binseg_gpu._files.file_format import FileFormat, ReadOptions, Table, WriteOptions
from binseg_gpu._files.source import Source
from binseg_gpu._files.text.decoding import to_utf8
from binseg_gpu._files.text.delimited import TEXT_FLAGS, open_text
from binseg_gpu._files.text.rows import WHITESPACE
from binseg_gpu._frames.columns import ColumnRoles

_NAMES = ["chrom", "chromStart", "chromEnd", "value"]
_TRACK = "track"
_DIRECTIVE = re.compile(rb"^(track|browser)(?:[ \t][^\r\n]*)?(?=\r?$)", re.MULTILINE)
_TRACK_NAME = re.compile(r"""\bname=(?:"([^"]*)"|'([^']*)'|(\S+))""")
_FIRST_ROW = re.compile(rb"chr\w+[ \t]+[0-9]+[ \t]+[0-9]+[ \t]+\S+")


def _recognise(content: bytes, wanted: Sequence[str]) -> bool:
    """Whether a track line says so, or the first row is one such as ``chr1 0 10 2.5``."""
    # Whoever gives columns by number sees a plain table, and chooses their roles.
    if any(name.isdecimal() for name in wanted):
        return False
    for line in map(bytes.strip, content[: 2**14].removeprefix(codecs.BOM_UTF8).splitlines()):
        if line.startswith(b"track") and b"type=bedGraph" in line:
            return True
        if line and not line.startswith((b"#", b"browser", b"track")):
            return _FIRST_ROW.fullmatch(line) is not None
    return False


def _read(source: Source, wanted: Sequence[str], options: ReadOptions) -> Table:
    content, tracks = _without_directives(to_utf8(source.read(), options.encoding))
    has_spaces = re.search(rb"(?m)^[^#\s]+(?:\t\S+){0,2} +\S", content[: 2**16])
    options = replace(options, separator=options.separator or (WHITESPACE if has_spaces else None))
    text = open_text(content, (), options)
    if len(text.names) != len(_NAMES):
        raise FileError(
            f"bedGraph has 4 columns, but this file has {len(text.names)}. "
            "Read it with --format tsv, and name its --value, --start and --end."
        )
    chromosome, start, end, value = text.names
    roles = ColumnRoles(values=(value,), by=(chromosome,), start=start, end=end)
    has_tracks = len(tracks) > 1

    def read(_: ColumnRoles) -> pl.DataFrame:
        cells = text.read(roles).rename(dict(zip(text.names, _NAMES, strict=True)))
        return cells.with_columns(_track_of(cells[LINE], tracks)) if has_tracks else cells

    by = (_TRACK, _NAMES[0]) if has_tracks else (_NAMES[0],)
    return replace(
        text,
        names=_NAMES + [_TRACK] * has_tracks,
        read=read,
        defaults=ColumnRoles(values=(_NAMES[3],), by=by, start=_NAMES[1], end=_NAMES[2]),
    )


def _without_directives(content: bytes) -> tuple[bytes, dict[int, str]]:
    """Empty the ``track`` and ``browser`` lines, and give each track's name by its line."""
    if b"track" not in content and b"browser" not in content:
        return content, {}
    tracks: dict[int, str] = {}
    line, counted = 1, 0

    def take(directive: re.Match[bytes]) -> bytes:
        nonlocal line, counted
        line += content.count(b"\n", counted, directive.start())
        counted = directive.start()
        if directive[1] == b"track":
            named = _TRACK_NAME.search(directive[0].decode())
            name = "".join(named.groups("")) if named else str(len(tracks) + 1)
            tracks[line] = f"{name} ({len(tracks) + 1})" if name in tracks.values() else name
        return b""

    return _DIRECTIVE.sub(take, content), tracks


def _track_of(lines: pl.Series, tracks: dict[int, str]) -> pl.Series:
    names = pl.Series(_TRACK, [None, *tracks.values()], dtype=pl.String)
    return names.gather(np.searchsorted(list(tracks), lines.to_numpy()))


def _check_writable(columns: ColumnRoles) -> str:
    """Give the column of chromosomes, or refuse segments that bedGraph cannot hold."""
    chromosome = chromosome_column(columns.by) or (columns.by[0] if len(columns.by) == 1 else None)
    if columns.start is None or chromosome is None:
        raise FileError(
            "bedGraph output needs --start, --end, and one --by column for the chromosome or one "
            "that is named chrom. Give them, or write CSV."
        )
    if len(columns.values) > 1:
        raise FileError("bedGraph holds one value per row. Give one --value, or write CSV.")
    return chromosome


def _write(segments: pl.DataFrame, options: WriteOptions) -> bytes:
    """Each segment's mean or median. Groups within a chromosome become tracks."""
    chromosome = _check_writable(options.columns)
    names = segments[chromosome].cast(pl.String).fill_null("")
    unfit = names.filter(
        ~names.str.contains(r"^[^\s\p{Cc}#]+$") | names.is_in(["track", "browser"])
    )
    if len(unfit):
        raise FileError(f"{quoted(unfit[0])} cannot name a chromosome in bedGraph. Write CSV.")
    bounds = segments.select("start_position", "end_position")
    if not all(column.dtype.is_integer() and (column >= 0).all() for column in bounds):
        raise FileError("bedGraph needs whole, non-negative starts and ends. Write CSV.")
    level = segments.columns[segments.columns.index("end_position") + 1]
    rows = pl.DataFrame([names, *bounds, segments[level]])
    others = [name for name in options.columns.by if name != chromosome]
    if not others:
        return _lines(rows)
    notes.info("Each %s is written as a track.", " and ".join(map(quoted, others)))
    keys = [segments[name].alias(f" {name}") for name in others]
    tracks = rows.with_columns(keys).partition_by(
        [key.name for key in keys], as_dict=True, include_key=False
    )
    return b"".join(_track_line(key) + _lines(track) for key, track in tracks.items())


def _track_line(key: tuple[object, ...]) -> bytes:
    name = re.sub(r'["\x00-\x1f\x7f-\x9f]', "_", " ".join(map(str, key)))
    return f'track type=bedGraph name="{name}"\n'.encode()


def _lines(rows: pl.DataFrame) -> bytes:
    return rows.write_csv(separator="\t", include_header=False, quote_style="never").encode()


BEDGRAPH = FileFormat(
    name="bedgraph",
    title="bedGraph",
    suffixes=("bedgraph", "bg", "bdg"),
    recognise=_recognise,
    read=_read,
    reading_flags=TEXT_FLAGS,
    write=_write,
    check_writable=_check_writable,
)
