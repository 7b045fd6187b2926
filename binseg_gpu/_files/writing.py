"""A table of segments as the bytes of a file."""

import gzip
from enum import StrEnum
from pathlib import Path

import polars as pl

from binseg_gpu._files.errors_and_notes import FileError, quoted
from binseg_gpu._files.formats.bedgraph import render_bedgraph
from binseg_gpu._files.formats.csv import render_csv
from binseg_gpu._files.formats.parquet import render_parquet
from binseg_gpu._files.suffixes import format_suffix
from binseg_gpu._frames.columns import Columns


class OutputFormat(StrEnum):
    CSV = "csv"
    TSV = "tsv"
    BEDGRAPH = "bedgraph"
    PARQUET = "parquet"


def output_format(path: Path, given: OutputFormat | None) -> OutputFormat:
    """The format named, or else the one that the file's name implies."""
    suffix = format_suffix(path) or "csv"
    if path.suffix.lower() in (".bgz", ".bz2", ".xz"):
        raise FileError(f"Output can be packed as .gz, but not as {path.suffix}.")
    if given is None and suffix not in list(OutputFormat):
        raise FileError(
            f"The name {quoted(path.name)} implies no format that can be written. End it in .csv, "
            ".tsv, .parquet or .bedgraph, or give --output-format."
        )
    return given or OutputFormat(suffix)


def render(
    segments: pl.DataFrame, columns: Columns, path: Path, chosen: OutputFormat, *, verbatim: bool
) -> bytes:
    if chosen == OutputFormat.PARQUET:
        content = render_parquet(segments)
    elif chosen == OutputFormat.BEDGRAPH:
        content = render_bedgraph(segments, columns)
    else:
        separator = "\t" if chosen == OutputFormat.TSV else ","
        content = render_csv(segments, separator, verbatim=verbatim)
    return gzip.compress(content, mtime=0) if path.suffix.lower() == ".gz" else content
