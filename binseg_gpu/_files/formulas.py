"""Keeps a spreadsheet from running the labels in any output that is text."""

import polars as pl

from binseg_gpu._files.file_format import WriteOptions

_FORMULA = r"^(?:[\t\r]|\s*[-=+@＝＋－＠])"
_HARMLESS = r"^(?:[-+]|[-+]?(?:[0-9]+[.,]?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)$"


def escape_formulas(column: pl.Series, options: WriteOptions) -> pl.Series:
    """Unless ``verbatim``, put an apostrophe before text that looks like a formula."""
    if options.verbatim or column.dtype != pl.String:
        return column
    is_formula = column.str.contains(_FORMULA) & ~column.str.contains(_HARMLESS)
    return ("'" + column).zip_with(is_formula.fill_null(False), column).rename(column.name)
