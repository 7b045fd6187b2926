"""CSV and TSV, written so that a spreadsheet can open them without running anything."""

from dataclasses import replace
from functools import partial

import polars as pl

from binseg_gpu._files.file_format import FileFormat, ReadOptions, Table, WriteOptions
from binseg_gpu._files.formulas import escape_formulas
from binseg_gpu._files.source import Source
from binseg_gpu._files.text.delimited import TEXT_FLAGS, open_text


def _read(source: Source, options: ReadOptions) -> Table:
    # Only --format settles the separator. Under a mere suffix it is detected, as for CSV.
    if options.format is TSV:
        options = replace(options, separator=options.separator or "\t")
    return open_text(source.read(), options)


def _write(segments: pl.DataFrame, options: WriteOptions, separator: str) -> bytes:
    header = escape_formulas(pl.Series(segments.columns), options)
    columns = [escape_formulas(_as_writable(column), options) for column in segments]
    # Names are written as a row, because escaping may make two of them equal.
    rows = (header.to_frame().transpose(), pl.DataFrame(columns))
    return "".join(
        part.write_csv(separator=separator, include_header=False) for part in rows
    ).encode()


def _as_writable(column: pl.Series) -> pl.Series:
    if column.dtype in (pl.Categorical, pl.Enum):
        return column.cast(pl.String)
    if isinstance(column.dtype, pl.Datetime):
        zone = "" if column.dtype.time_zone is None else "%:z"
        return column.dt.to_string(f"%Y-%m-%dT%H:%M:%S%.f{zone}")
    if column.dtype == pl.Time:
        return column.dt.to_string("%H:%M:%S%.f")
    if column.dtype == pl.Duration:
        return column.dt.to_string("iso")
    return column


CSV = FileFormat(
    title="CSV",
    suffixes=("csv", "txt"),
    read=_read,
    reading_flags=TEXT_FLAGS,
    write=partial(_write, separator=","),
)
TSV = replace(CSV, title="TSV", suffixes=("tsv", "tab"), write=partial(_write, separator="\t"))
