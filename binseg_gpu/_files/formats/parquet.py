"""Parquet, of which only the columns that have a role are read in full."""

import contextlib
import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from binseg_gpu._files.cells.numbers import NumberStyle
from binseg_gpu._files.column_names import LINE
from binseg_gpu._files.errors_and_notes import FileError
from binseg_gpu._files.file_format import FileFormat, ReadOptions, Table, WriteOptions
from binseg_gpu._files.size_limits import check_size
from binseg_gpu._files.source import Source
from binseg_gpu._frames.columns import ColumnRoles

#: What each cell of a column in use counts towards ``--max-size``.
_BYTES_PER_CELL = 8
_SAMPLE_ROWS = 100


def _read(source: Source, wanted: Sequence[str], options: ReadOptions) -> Table:
    with _reporting_damage():
        if isinstance(source.content, Path):
            # Polars would take brackets in the path for a glob, and key=value for a column.
            scan = pl.scan_parquet(source.content.resolve(), glob=False, hive_partitioning=False)
        else:
            scan = pl.scan_parquet(io.BytesIO(source.content))
        schema = scan.collect_schema()
        n_rows = scan.select(pl.len()).collect().item()

    def read(columns: ColumnRoles) -> pl.DataFrame:
        check_size(n_rows * len(columns.names) * _BYTES_PER_CELL, options.max_size)
        with _reporting_damage():
            chosen = scan.select(pl.nth([schema.names().index(name) for name in columns.names]))
            return chosen.with_row_index(LINE, offset=1).collect()

    def sample(names: Sequence[str]) -> pl.DataFrame:
        texts = [name for name in names if _casts_to_text(schema[name])]
        times = [name for name in names if schema[name] in (pl.Date, pl.Datetime)]
        with _reporting_damage():
            return scan.select(pl.col(texts).cast(pl.String), *times).head(_SAMPLE_ROWS).collect()

    numeric = [
        name
        for name, dtype in schema.items()
        # pandas stores an index that has no name under this one.
        if dtype.is_numeric() and not name.startswith("__index_level_")
    ]
    style = NumberStyle(options.decimal)
    return Table(schema.names(), numeric, read, "row {}", style, sample=sample)


def _casts_to_text(dtype: pl.DataType) -> bool:
    return dtype.is_numeric() or dtype in (pl.String, pl.Categorical, pl.Enum)


def _write(segments: pl.DataFrame, options: WriteOptions) -> bytes:
    buffer = io.BytesIO()
    segments.write_parquet(buffer)
    return buffer.getvalue()


@contextlib.contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise FileError(
            f"The Parquet file is damaged or cut short ({cause}). Copy or save it again."
        ) from error


PARQUET = FileFormat(
    name="parquet",
    title="Parquet",
    suffixes=("parquet", "pq"),
    signatures=(b"PAR1\x15",),
    read=_read,
    write=_write,
)
