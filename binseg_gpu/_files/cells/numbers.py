"""Parses numbers with either decimal mark, thousands separators and accountants' signs."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from binseg_gpu._files.cells import spelling
from binseg_gpu._files.errors_and_notes import FileError, note, quoted

# In a cell such as 1.234 or 1,234 the mark could be decimal, or separate thousands.
_AMBIGUOUS = r"^[-+(]?[1-9][0-9]{0,2}[.,][0-9]{3}[-)]?$"


@dataclass(frozen=True)
class NumberStyle:
    """What is known of a file's decimal mark before a column is looked at.

    ``seen`` is the mark that the first rows prove, as ``1,5`` proves a comma. ``semicolons`` says
    that those separate the cells, which suggests a comma. ``given`` comes from ``--decimal``.
    """

    seen: str | None = None
    semicolons: bool = False
    given: str | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the decimal mark is a point, so that a plain cast to float is right."""
        return (self.given or self.seen or ("," if self.semicolons else ".")) == "."


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of these cells if some prove it and none prove the other."""
    proofs = [marks for marks in map(spelling.decimal_marks, set(cells)) if len(marks) == 1]
    proven = set[str]().union(*proofs)
    return proven.pop() if len(proven) == 1 else None


def parse_numbers(cells: pl.Series, style: NumberStyle, *, keep_integers: bool) -> pl.Series:
    """Convert trimmed text with nulls for no value. A cell that is no number becomes null too."""
    if cells.dtype != pl.String:
        return cells
    if style.is_plain:
        numbers = _cast(cells, keep_integers)
        if numbers.null_count() == cells.null_count():
            return numbers
    cells = _without_unit(cells.str.replace_many(spelling.PLAIN_CHARACTERS))
    decimal = style.given or _decimal_mark(cells, style)
    grouping = "," if decimal == "." else "."
    plain = (
        cells.set(~cells.str.contains(spelling.number_pattern(decimal)).fill_null(True), None)
        .str.replace_many([grouping, " ", "'", decimal], ["", "", "", "."])
        .str.replace(r"^\((.*)\)$|^(.*)-$", "-${1}${2}")
    )
    return _cast(plain, keep_integers)


def _cast(cells: pl.Series, keep_integers: bool) -> pl.Series:
    numbers = cells.cast(pl.Float64, strict=False)
    if keep_integers:
        integers = cells.str.replace(r"\.0*$", "").cast(pl.Int64, strict=False)
        if integers.null_count() == numbers.null_count():
            return integers
        # R writes the position 100000 as 1e+05.
        if ((numbers == numbers.round()) & (numbers.abs() < 2**53)).all():
            return numbers.cast(pl.Int64)
    return numbers


def _without_unit(cells: pl.Series) -> pl.Series:
    """Drop a currency or percent sign that every cell has. A mixture is left to be refused."""
    signs = cells.drop_nulls().str.extract(f"({spelling.UNIT_SIGN})")
    if signs.is_empty() or signs.null_count() > len(signs) / 2:
        return cells
    sign = signs.drop_nulls().mode().sort()[0]
    note(f"Column {quoted(cells.name)} is read without its {sign} signs.")
    has_sign = cells.str.contains(sign, literal=True).fill_null(False)
    return cells.set(~has_sign, None).str.replace(f" ?{re.escape(sign)} ?", "")


def _decimal_mark(cells: pl.Series, style: NumberStyle) -> str:
    """The mark that most cells of the column prove, or else that the rest of the file implies."""
    fits = {mark: cells.str.contains(spelling.number_pattern(mark)) for mark in ".,"}
    proofs = {".": (fits["."] & ~fits[","]).sum(), ",": (fits[","] & ~fits["."]).sum()}
    if any(proofs.values()):
        return max(proofs, key=proofs.__getitem__)
    ambiguous = cells.filter(cells.str.contains(_AMBIGUOUS))
    if ambiguous.is_empty():
        return "."
    if style.seen is not None:
        return style.seen
    has_comma = ambiguous.str.contains(",", literal=True)
    if not has_comma.any() and not style.semicolons:
        return "."
    # Semicolons suggest a decimal comma, unless a cell such as 950 stands beside 1,200.
    if has_comma.all() and style.semicolons and not cells.str.contains("^-?[0-9]{3}$").any():
        note(f"Column {quoted(cells.name)} is read with a decimal comma; see --decimal.")
        return ","
    raise FileError(
        f"Column {quoted(cells.name)} has {quoted(ambiguous[0])}, where the mark could be a "
        "decimal mark or a thousands separator. Name the decimal mark with --decimal . or "
        "--decimal ,"
    )
