"""CSV and TSV that a spreadsheet can open without running anything."""

import polars as pl

_FORMULA = r"^(?:[\t\r]|\s*[-=+@＝＋－＠])"
_HARMLESS = r"^(?:[-+]|[-+]?(?:[0-9]+[.,]?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)$"


def render_csv(segments: pl.DataFrame, separator: str, *, verbatim: bool) -> bytes:
    """UTF-8 text. Unless ``verbatim``, labels and names that look like formulas get a ``'``."""
    header = pl.Series(segments.columns)
    columns = [_as_writable(column) for column in segments]
    if not verbatim:
        header = _defused(header)
        columns = [_defused(column) if column.dtype == pl.String else column for column in columns]
    # Names are written as a row, because defusing may make two of them equal.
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


def _defused(text: pl.Series) -> pl.Series:
    is_formula = text.str.contains(_FORMULA) & ~text.str.contains(_HARMLESS)
    return ("'" + text).zip_with(is_formula.fill_null(False), text).rename(text.name)
