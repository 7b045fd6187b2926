"""What the genomic formats share: their columns, their ``track`` lines, and their segments."""

import re

import numpy as np
import polars as pl

from binseg_gpu._files.chromosomes import find_chromosomes
from binseg_gpu._files.column_names import LINE, fold
from binseg_gpu._files.errors_and_notes import FileError, note, quoted
from binseg_gpu._files.file_format import WriteOptions
from binseg_gpu._files.formulas import escape_formulas
from binseg_gpu._files.size_limits import check_memory
from binseg_gpu._frames.columns import SERIES, ColumnRoles

CHROMOSOME, START, END, VALUE = NAMES = ("chrom", "chromStart", "chromEnd", "value")
TRACK = "track"

_DIRECTIVE = re.compile(rb"^(track|browser)(?:[ \t][^\r\n]*)?(?=\r?$)", re.MULTILINE)
_SETTING = re.compile(r"""(?<![^\s"'])([^\s="']+)=(?:"((?:\\"|[^"])*)"|'([^']*)'|(\S+))""")
_UNFIT_CHROMOSOME = r'^(?:track|browser)?$|^[#"]|[\s\p{Cc}]'


def track_roles(tracks: dict[int, str], *, one_based: bool = False) -> ColumnRoles:
    by = (TRACK, CHROMOSOME) if len(tracks) > 1 else (CHROMOSOME,)
    return ColumnRoles((VALUE,), by, start=START, end=END, one_based=one_based)


def track_setting(line: bytes, key: str) -> str | None:
    """Every setting is matched in turn, since a quoted value may spell out another setting."""
    settings = _SETTING.findall(line.decode(errors="replace"))
    return next(("".join(value) for name, *value in settings if name == key), None)


def without_directives(content: bytes, tracks: dict[int, str], line: int = 1) -> bytes:
    """Empty the ``track`` and ``browser`` lines, and add each track's name to ``tracks`` by line.

    ``content`` starts at the file's ``line``.
    """
    counted = 0

    def record(directive: re.Match[bytes]) -> bytes:
        nonlocal line, counted
        line += content.count(b"\n", counted, directive.start())
        counted = directive.start()
        if directive[1] == b"track":
            name = track_setting(directive[0], "name") or str(len(tracks) + 1)
            tracks[line] = f"{name} ({len(tracks) + 1})" if name in tracks.values() else name
        return b""

    # A search for one byte is many times faster than for a word, and that than for a pattern.
    last = max(content.rfind(key, 0, content.rfind(key[-1]) + 1) for key in (b"track", b"brow"))
    end = content.find(b"\n", last) + 1 or len(content)
    return (
        content if last < 0 else _DIRECTIVE.sub(record, content[:end]) + memoryview(content)[end:]
    )


def with_tracks(cells: pl.DataFrame, tracks: dict[int, str]) -> pl.DataFrame:
    """Add the name of each row's track, if there are several."""
    if len(tracks) < 2:
        return cells
    check_memory(40 * len(cells))  # a name of 16 bytes, and three copies of its index
    names = pl.Series(TRACK, [None, *tracks.values()], dtype=pl.String)
    return cells.with_columns(names.gather(np.searchsorted(list(tracks), cells[LINE].to_numpy())))


def check_genomic(columns: ColumnRoles, title: str) -> None:
    """Refuse, before any segmenting, roles that give no chromosome, position or single level."""
    if columns.order is None or not columns.by:
        raise FileError(
            f"{title} output needs --start and --end, or --position, and a --by column for the "
            "chromosome. Give them, or write CSV."
        )
    if columns.has_channels:
        raise FileError(
            f"{title} holds one value per row. Give one --value or --separately, or write CSV."
        )


def as_intervals(
    segments: pl.DataFrame, options: WriteOptions, title: str, unfit: str
) -> pl.DataFrame:
    """Segments as a genome browser takes them. They count from 0, and exclude their ends.

    The columns are chrom, start, end and level. If there are other labels than the chromosome, a
    further column, sample, joins them, with ``_`` for quotes, controls and what ``unfit`` matches.
    """
    columns = options.columns
    chromosome = _chromosome_among(segments, columns.by, title)
    names = segments[chromosome].cast(pl.String).fill_null("")
    for name in names.filter(names.str.contains(_UNFIT_CHROMOSOME)).head(1):
        raise FileError(
            f"{quoted(name)} cannot name a chromosome in {title}, which takes one word that does "
            "not start a comment, a quotation or a track. Rename it, or write CSV."
        )
    starts, ends = segments["start_position"], segments["end_position"]
    if not all(bound.dtype.is_integer() and (bound >= 0).all() for bound in (starts, ends)):
        raise FileError(
            f"{title} needs whole, non-negative numbers from --start and --end, or from "
            "--position. Write CSV."
        )
    starts, ends = starts.cast(pl.Int64), ends.cast(pl.Int64)
    if columns.start is None:
        origin = int((starts > 0).all())
        note(f"Each position is taken for one base, counted from {origin}; see --start.")
        starts, ends = starts - origin, ends + 1 - origin
    elif columns.one_based:
        starts -= 1
    levels, *other_parameters = segments[:, segments.columns.index("end_position") + 1 :]
    if any(column.name == "slope" for column in other_parameters):
        note(f"{title} holds each segment's mean, and not its slope. For both, write CSV.")
    rows = pl.DataFrame({"chrom": names, "start": starts, "end": ends, "level": levels})
    others = [name for name in columns.by if name != chromosome] + [SERIES] * columns.separately
    if not others:
        return rows
    labels = [segments[name].cast(pl.String) for name in others]
    samples = pl.select(pl.concat_str(labels, separator=" ", ignore_nulls=True)).to_series()
    samples = samples.str.replace_all(rf'["\p{{Cc}}\p{{Zl}}\p{{Zp}}]|^$|{unfit}', "_")
    if escape_formulas(samples, options).n_unique() < segments[others].n_unique():
        raise FileError(f"Two groups would get the same name in {title}. Rename one, or write CSV.")
    return rows.with_columns(sample=samples)


def _chromosome_among(segments: pl.DataFrame, by: tuple[str, ...], title: str) -> str:
    # A sample may be named like a chromosome, as the file that it comes from may.
    labels = [name for name in by if fold(name) != "sample"]
    if chromosome := find_chromosomes(by, (segments[name] for name in labels or by)):
        return chromosome
    if len(labels) != 1:
        raise FileError(
            f"{title} output needs to know which --by column has the chromosomes. "
            "Name it chrom, or write CSV."
        )
    note(f"The labels in {quoted(labels[0])} are written as chromosomes; see --by.")
    return labels[0]


def tab_separated(rows: pl.DataFrame, options: WriteOptions) -> bytes:
    rows = pl.DataFrame([escape_formulas(column, options) for column in rows])
    return rows.write_csv(separator="\t", include_header=False, quote_style="never").encode()
