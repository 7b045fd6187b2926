"""What the genomic formats share: their columns, their ``track`` lines, and their segments."""

import re

import numpy as np
import polars as pl

from binseg_gpu._files.chromosomes import chromosome_column, holds_chromosomes
from binseg_gpu._files.column_names import LINE
from binseg_gpu._files.errors_and_notes import FileError, note, quoted
from binseg_gpu._files.file_format import WriteOptions
from binseg_gpu._frames.columns import SERIES, ColumnRoles

CHROMOSOME, START, END, VALUE = NAMES = ("chrom", "chromStart", "chromEnd", "value")
TRACK = "track"

_DIRECTIVE = re.compile(rb"^(track|browser)(?:[ \t][^\r\n]*)?(?=\r?$)", re.MULTILINE)
_TRACK_NAME = re.compile(r"""\bname=(?:"([^"]*)"|'([^']*)'|(\S+))""")


def track_roles(tracks: dict[int, str], *, one_based: bool = False) -> ColumnRoles:
    by = (TRACK, CHROMOSOME) if len(tracks) > 1 else (CHROMOSOME,)
    return ColumnRoles((VALUE,), by, start=START, end=END, one_based=one_based)


def without_directives(content: bytes) -> tuple[bytes, dict[int, str]]:
    """Empty the ``track`` and ``browser`` lines, and give each track's name by its line."""
    if b"track" not in content and b"browser" not in content:
        return content, {}
    tracks: dict[int, str] = {}
    line, counted = 1, 0

    def record(directive: re.Match[bytes]) -> bytes:
        nonlocal line, counted
        line += content.count(b"\n", counted, directive.start())
        counted = directive.start()
        if directive[1] == b"track":
            named = _TRACK_NAME.search(directive[0].decode())
            name = "".join(named.groups("")) if named else str(len(tracks) + 1)
            tracks[line] = f"{name} ({len(tracks) + 1})" if name in tracks.values() else name
        return b""

    return _DIRECTIVE.sub(record, content), tracks


def with_tracks(cells: pl.DataFrame, tracks: dict[int, str]) -> pl.DataFrame:
    """Add the name of each row's track, if there are several."""
    if len(tracks) < 2:
        return cells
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


def as_intervals(segments: pl.DataFrame, options: WriteOptions, title: str) -> pl.DataFrame:
    """Segments as a genome browser takes them. They count from 0, and exclude their ends.

    The columns are chrom, start, end and level. If there are other labels than the chromosome, a
    further column, sample, joins them.
    """
    columns = options.columns
    chromosome = _chromosome_among(segments, columns.by, title)
    names = segments[chromosome].cast(pl.String).fill_null("")
    unfit = names.filter(~names.str.contains(r"^[^\s\p{Cc}#]+$") | names.is_in([TRACK, "browser"]))
    if len(unfit):
        raise FileError(f"{quoted(unfit[0])} cannot name a chromosome in {title}. Write CSV.")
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
    labels = [segments[name].cast(pl.String).fill_null("") for name in others]
    samples = pl.select(pl.concat_str(labels, separator=" ")).to_series()
    samples = samples.str.replace_all(r'["\p{Cc}]', "_").replace("", "_")
    if samples.n_unique() < segments[others].n_unique():
        raise FileError(f"Two groups would get the same name in {title}. Write CSV.")
    return rows.with_columns(sample=samples)


def _chromosome_among(segments: pl.DataFrame, by: tuple[str, ...], title: str) -> str:
    by_content = (name for name in by if holds_chromosomes(segments[name]))
    chromosome = chromosome_column(by) or next(by_content, None)
    if chromosome is None and len(by) == 1:
        note(f"The labels in {quoted(by[0])} are written as chromosomes; see --by.")
        return by[0]
    if chromosome is None:
        raise FileError(
            f"{title} output needs to know which --by column has the chromosomes. "
            "Name it chrom, or write CSV."
        )
    return chromosome


def tab_separated(rows: pl.DataFrame) -> bytes:
    return rows.write_csv(separator="\t", include_header=False, quote_style="never").encode()
