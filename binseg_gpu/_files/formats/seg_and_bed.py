"""Writers for IGV and CNVkit. SEG counts from 1 and includes its ends; BED does neither."""

import re

import polars as pl

from binseg_gpu._files import tracks
from binseg_gpu._files.file_format import FileFormat, WriteOptions

_SEG_HEADER = b"ID\tchrom\tloc.start\tloc.end\tnum.mark\tseg.mean\n"


def _write_seg(segments: pl.DataFrame, options: WriteOptions) -> bytes:
    rows = tracks.as_intervals(segments, options, "SEG")
    n_rows = segments["end"] - segments["start"]
    table = tracks.side_by_side(
        _samples(rows, options), rows.chromosomes, rows.starts + 1, rows.ends, n_rows, rows.levels
    )
    # Readers expect the rows of one sample to stand together.
    samples = table.partition_by(table.columns[0])
    return _SEG_HEADER + b"".join(tracks.tab_separated(*sample) for sample in samples)


def _write_bed(segments: pl.DataFrame, options: WriteOptions) -> bytes:
    """The sample is the name and the level is the score, since CNVkit reads only one track."""
    rows = tracks.as_intervals(segments, options, "BED")
    names = _samples(rows, options).str.replace_all(r"\s", "_")
    return tracks.tab_separated(rows.chromosomes, rows.starts, rows.ends, names, rows.levels)


def _samples(rows: tracks.Intervals, options: WriteOptions) -> pl.Series:
    if rows.samples is not None:
        return rows.samples
    name = re.sub(r"[^\w.-]", "_", options.sample)
    return pl.repeat(name, len(rows.starts), eager=True)


SEG = FileFormat(name="seg", title="SEG", suffixes=("seg",), write=_write_seg, is_genomic=True)
BED = FileFormat(name="bed", title="BED", suffixes=("bed",), write=_write_bed, is_genomic=True)
