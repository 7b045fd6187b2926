"""Joins the tables of several files by the roles of their columns, whatever their names."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import polars as pl

from binseg_gpu._files.chromosomes import find_chromosomes
from binseg_gpu._files.errors_and_notes import note
from binseg_gpu._files.size_limits import check_memory
from binseg_gpu._frames.batch import TypedTable
from binseg_gpu._frames.columns import ColumnRoles, listing

SAMPLE = "sample"
"""The first grouping column, which has the name of each row's file."""

#: What a file's own column of that name is called.
_OWN_SAMPLE = "sample_in_file"
_SINGLE_ROLES = ("position", "start", "end", "weight", "exposure", "validation")

#: A role, and a name if the role has several columns. Columns with the same key are joined.
_Key = tuple[str, str]


def describe(table: TypedTable, *, is_genomic: bool) -> tuple[str, ...]:
    """All in which tables must agree to be joined, in words that follow "it has"."""
    columns, schema = table.columns, table.frame.schema
    kinds = dict.fromkeys(_kind(schema[name], is_genomic) for name in columns.coordinates)
    role = "positions" if columns.start is None else "starts and ends"
    places = f"{' and '.join(kinds)} as {role}" if kinds else "no positions"
    has_names = columns.separately or columns.has_channels
    # Widths can stand in for the weights of some files, but rows at one position have none.
    has_weights = columns.weight is not None or columns.start is not None
    return (
        places,
        f"the values {', '.join(map(repr, sorted(columns.values)))}" if has_names else "one value",
        "weights" if has_weights else "no weights",
    )


def _kind(dtype: pl.DataType, is_genomic: bool) -> str:
    if dtype.is_integer() and is_genomic:
        return "whole numbers"
    if not dtype.is_temporal():
        return "decimal numbers" if is_genomic else "numbers"
    if isinstance(dtype, pl.Datetime) and dtype.time_zone is not None:
        return "times with a zone"
    return {pl.Time: "times of day", pl.Duration: "durations"}.get(dtype.base_type(), "dates")


def join(tables: Sequence[TypedTable], samples: Sequence[str], files: Sequence[str]) -> TypedTable:
    """One table, whose columns are named as in the first file that has them.

    ``files`` name the tables in messages. A label that a file lacks is missing in its rows.
    """
    tables = [_without_own_sample(*pair) for pair in zip(tables, samples, strict=True)]
    if any(table.columns.weight is not None for table in tables):
        tables = list(map(_with_weights, tables))
    if not all(table.columns.one_based for table in tables):
        tables = list(map(_counted_from_zero, tables))
    own_names = list(map(_names_by_key, tables))
    names = _joint_names(own_names)
    lengths = [len(table.frame) for table in tables]
    # Each column is copied, and may be widened. A label takes 16 bytes, as does a copied number.
    check_memory(16 * (len(names) + 1) * sum(lengths))
    values = {own.get(("values", ""), "") for own in own_names}
    # A file without a header has not named its column.
    if len(values := {name for name in values if not name.startswith("column_")}) > 1:
        note(f"The columns {listing(sorted(values))} of different files are taken for one value.")
    labels = [
        pl.Series([sample]).new_from_index(0, n) for sample, n in zip(samples, lengths, strict=True)
    ]
    joined = {SAMPLE: pl.concat(labels)}
    for key, name in names.items():
        parts = [
            table.frame[own[key]] if key in own else pl.Series([None]).new_from_index(0, n)
            for table, own, n in zip(tables, own_names, lengths, strict=True)
        ]
        joined[name] = _concatenate(parts, are_labels=key[0] in ("by", "chromosome"))
    keys, offsets = {name: key for key, name in names.items()}, [0, *accumulate(lengths)]
    # These must not keep the tables of the files in memory.
    row_namers = [table.name_row for table in tables]

    def name_row(row: int) -> str:
        file = bisect_right(offsets, row) - 1
        return f"{row_namers[file](row - offsets[file])} of {files[file]}"

    def name_column(name: str, row: int) -> str:
        return own_names[bisect_right(offsets, row) - 1][keys[name]]

    columns = _joint_roles(tables[0].columns, names)
    return TypedTable(pl.DataFrame(joined), columns, name_row, (), name_column)


def _without_own_sample(table: TypedTable, sample: str) -> TypedTable:
    """Drop a label that only repeats the file's name."""
    columns = table.columns
    if SAMPLE in columns.by and table.frame[SAMPLE].cast(pl.String).eq_missing(sample).all():
        by = tuple(name for name in columns.by if name != SAMPLE)
        return table._replace(columns=replace(columns, by=by))
    return table


def _with_weights(table: TypedTable) -> TypedTable:
    if table.columns.weight is not None:
        return table
    start, end = (table.frame[name].to_physical() for name in table.columns.coordinates)
    widths = end.cast(pl.Float64) - start.cast(pl.Float64) + table.columns.one_based
    name = _unused("width", table.frame.columns)
    frame = table.frame.with_columns(widths.alias(name))
    return table._replace(frame=frame, columns=replace(table.columns, weight=name))


def _counted_from_zero(table: TypedTable) -> TypedTable:
    if not table.columns.one_based or table.columns.start is None:
        return table
    frame = table.frame.with_columns(table.frame[table.columns.start] - 1)
    return table._replace(frame=frame, columns=replace(table.columns, one_based=False))


def _names_by_key(table: TypedTable) -> dict[_Key, str]:
    columns = table.columns
    chromosome = find_chromosomes(columns.by, (table.frame[name] for name in columns.by))
    names = {
        ("chromosome", "") if name == chromosome else ("by", name): name for name in columns.by
    }
    names |= {("values", name if len(columns.values) > 1 else ""): name for name in columns.values}
    return names | {(role, ""): name for role in _SINGLE_ROLES if (name := getattr(columns, role))}


def _joint_names(own_names: list[dict[_Key, str]]) -> dict[_Key, str]:
    names: dict[_Key, str] = {}
    for own in own_names:
        for key, name in own.items():
            if key not in names:
                names[key] = _unused(_OWN_SAMPLE if name == SAMPLE else name, list(names.values()))
    return names


def _unused(name: str, taken: list[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def _joint_roles(first: ColumnRoles, names: dict[_Key, str]) -> ColumnRoles:
    by = [name for (role, _), name in names.items() if role in ("by", "chromosome")]
    values = [name for (role, _), name in names.items() if role == "values"]
    single: dict[str, Any] = {role: names.get((role, "")) for role in _SINGLE_ROLES}
    return replace(first, by=(SAMPLE, *by), values=tuple(values), **single)


def _concatenate(parts: list[pl.Series], *, are_labels: bool) -> pl.Series:
    """In a type that holds every part. Labels of different types become text."""
    types = {part.dtype for part in parts} - {pl.Null()}
    if len(types) > 1 and are_labels:
        parts = [part.cast(pl.String) for part in parts]
    elif len(types) > 1:
        parts = list(map(_widened, parts))
    frames = [part.to_frame("") for part in parts]
    # Numbers go on to NumPy, which needs them in one piece.
    return pl.concat(frames, how="vertical_relaxed", rechunk=not are_labels).to_series()


def _widened(part: pl.Series) -> pl.Series:
    """Bring together the types for which Polars finds no common one, or one that rounds."""
    if isinstance(part.dtype, pl.Datetime):
        zoned = part.dtype.time_zone is not None
        return (part.dt.convert_time_zone("UTC") if zoned else part).dt.cast_time_unit("us")
    is_fractional = part.dtype.is_float() or part.dtype.is_decimal()
    return part.cast(pl.Float64) if is_fractional else part
