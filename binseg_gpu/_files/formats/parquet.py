"""Parquet, of which only the columns that have a role are read in full."""

import io
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from binseg_gpu._files.column_names import LINE
from binseg_gpu._files.errors_and_notes import reporting_damage
from binseg_gpu._files.file_format import FileFormat, ReadOptions, Table, WriteOptions
from binseg_gpu._files.size_limits import check_size
from binseg_gpu._files.source import Source
from binseg_gpu._files.tracks import CHROMOSOME, START
from binseg_gpu._frames.columns import ColumnRoles

#: What each cell of a column in use counts towards ``--max-size``.
_BYTES_PER_CELL = 8
_SAMPLE_ROWS = 100
_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)
_TEXT_TYPES = (pl.String, pl.Categorical, pl.Enum, pl.Boolean)


def _read(source: Source, options: ReadOptions) -> Table:
    with reporting_damage("Parquet file", *_ERRORS):
        file = source.content.resolve() if isinstance(source.content, Path) else source.open()
        # Polars would take brackets in the path for a glob, and key=value for a column.
        scan = pl.scan_parquet(file, glob=False, hive_partitioning=False)
        schema = scan.collect_schema()
        n_rows = scan.select(pl.len()).collect().item()

    def read(columns: ColumnRoles) -> pl.DataFrame:
        check_size(n_rows * len(columns.names) * _BYTES_PER_CELL, options.max_size)
        with reporting_damage("Parquet file", *_ERRORS):
            chosen = scan.select(pl.nth([schema.names().index(name) for name in columns.names]))
            return chosen.with_row_index(LINE, offset=1).collect()

    def sample(names: Sequence[str]) -> pl.DataFrame:
        texts = [name for name in names if schema[name].is_numeric() or schema[name] in _TEXT_TYPES]
        times = [name for name in names if schema[name] in (pl.Date, pl.Datetime)]
        with reporting_damage("Parquet file", *_ERRORS):
            return scan.select(pl.col(texts).cast(pl.String), *times).head(_SAMPLE_ROWS).collect()

    numeric = [
        name
        for name, dtype in schema.items()
        # pandas stores an index that has no name under this one.
        if dtype.is_numeric() and not name.startswith("__index_level_")
    ]
    return Table(schema.names(), numeric, read, "row {}", sample=sample)


def _write(segments: pl.DataFrame, options: WriteOptions) -> bytes:
    if options.columns.order == START and segments.schema.get(CHROMOSOME) == pl.Categorical:
        # wig is held in narrow types, but is written in those of the other tracks.
        positions = [name for name in segments.columns if name.endswith("position")]
        segments = segments.cast({CHROMOSOME: pl.String, **dict.fromkeys(positions, pl.Int64)})
    buffer = io.BytesIO()
    segments.write_parquet(buffer)
    return buffer.getvalue()


PARQUET = FileFormat(
    title="Parquet",
    suffixes=("parquet", "pq"),
    signatures=(b"PAR1\x15",),
    read=_read,
    write=_write,
)
