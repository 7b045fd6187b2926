"""Writers for IGV and CNVkit. SEG counts from 1 and includes its ends; BED does neither."""

import re

import polars as pl

from binseg_gpu._files import tracks
from binseg_gpu._files.file_format import FileFormat, WriteOptions

_SEG_HEADER = b"ID\tchrom\tloc.start\tloc.end\tnum.mark\tseg.mean\n"


def _write_seg(segments: pl.DataFrame, options: WriteOptions) -> bytes:
    rows = tracks.as_intervals(segments, options, "SEG", unfit="^#")  # that starts a comment
    n_rows = (segments["end"] - segments["start"]).alias("n")
    rows = rows.select(_sample(rows, options), "chrom", pl.col("start") + 1, "end", n_rows, "level")
    # Readers expect the rows of one sample to stand together.
    return _SEG_HEADER + tracks.tab_separated(pl.concat(rows.partition_by("sample")), options)


def _write_bed(segments: pl.DataFrame, options: WriteOptions) -> bytes:
    """``bed4+1``: the sample is the name and the level follows, since CNVkit reads one track."""
    rows = tracks.as_intervals(segments, options, "BED", unfit=r"\s")
    rows = rows.select("chrom", "start", "end", _sample(rows, options), "level")
    return tracks.tab_separated(rows, options)


def _sample(rows: pl.DataFrame, options: WriteOptions) -> pl.Expr:
    default = pl.lit(re.sub(r"[^\w.-]", "_", options.sample))
    return pl.col("sample") if "sample" in rows else default.alias("sample")


SEG = FileFormat(title="SEG", suffixes=("seg",), write=_write_seg, is_genomic=True)
BED = FileFormat(title="BED", suffixes=("bed",), write=_write_bed, is_genomic=True)
