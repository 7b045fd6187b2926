"""Writers for IGV and CNVkit. SEG counts from 1 and includes its ends; BED does neither."""

import re

import polars as pl

from binseg_gpu._files import tracks
from binseg_gpu._files.file_format import FileFormat, WriteOptions

_SEG_HEADER = b"ID\tchrom\tloc.start\tloc.end\tnum.mark\tseg.mean\n"


def _write_seg(segments: pl.DataFrame, options: WriteOptions) -> bytes:
    rows = _with_samples(segments, options, "SEG")
    n_rows = segments["end"] - segments["start"]
    rows = rows.select("sample", "chrom", pl.col("start") + 1, "end", n_rows.alias("n"), "level")
    # Readers expect the rows of one sample to stand together.
    return _SEG_HEADER + b"".join(map(tracks.tab_separated, rows.partition_by("sample")))


def _write_bed(segments: pl.DataFrame, options: WriteOptions) -> bytes:
    """The sample is the name and the level is the score, since CNVkit reads only one track."""
    rows = _with_samples(segments, options, "BED")
    name = pl.col("sample").str.replace_all(r"\s", "_")
    return tracks.tab_separated(rows.select("chrom", "start", "end", name, "level"))


def _with_samples(segments: pl.DataFrame, options: WriteOptions, title: str) -> pl.DataFrame:
    rows = tracks.as_intervals(segments, options, title)
    default = re.sub(r"[^\w.-]", "_", options.sample)
    return rows if "sample" in rows else rows.with_columns(sample=pl.lit(default))


SEG = FileFormat(title="SEG", suffixes=("seg",), write=_write_seg, is_genomic=True)
BED = FileFormat(title="BED", suffixes=("bed",), write=_write_bed, is_genomic=True)
