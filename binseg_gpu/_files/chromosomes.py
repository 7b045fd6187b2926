"""Recognises a column of chromosomes, by its name or by its labels."""

import re
from collections.abc import Iterable

import polars as pl

from binseg_gpu._files.column_names import fold

#: The names under which a table of intervals is grouped even if it has just one chromosome.
USUAL_NAMES = {"chrom", "chr", "chromosome", "seqname", "seqnames"}

_NAMES = USUAL_NAMES | {"contig", "scaffold", "seqid", "rname", "chromosomename", "chrname"}
_LABEL = re.compile(
    r"(?i)chr(?:om(?:osome)?)?[_ ]?(?:[0-9]|Un|(?:[MWYZ]|MT|[IVX]+)(?![a-z]))"
    r"|(?:scaffold|contig)[-_]?[0-9]|(?:N[CTW]_|CM)[0-9]{6}|[^#\s]+#[0-9]+#\S"
)
_UNNUMBERED = {"X", "Y", "MT"}
_SAMPLE_LABELS = 50
_SAMPLE_ROWS = 10_000


def chromosome_column(names: Iterable[str], known: set[str] = _NAMES) -> str | None:
    return next((name for name in names if fold(name) in known), None)


def find_chromosomes(names: Iterable[str], columns: Iterable[pl.Series]) -> str | None:
    """The first of ``names`` that is one for chromosomes, or else of ``columns`` that has them."""
    by_content = (column.name for column in columns if _holds_chromosomes(column))
    return chromosome_column(names) or next(by_content, None)


def _holds_chromosomes(column: pl.Series) -> bool:
    """Whether the labels look like chr1, scaffold_7 and HG002#1#chr1, or small numbers beside X."""
    if column.dtype != pl.String:
        return False
    sample = column.gather_every(len(column) // _SAMPLE_ROWS + 1)
    labels = sample.drop_nulls().unique(maintain_order=True).head(_SAMPLE_LABELS).to_list()
    numbers = [label for label in labels if re.fullmatch("[1-9][0-9]?", label)]
    n_unnumbered = len(_UNNUMBERED.intersection(labels))
    if numbers and n_unnumbered:
        return "1" in numbers or len(numbers) + n_unnumbered == len(labels)
    return 2 * sum(bool(_LABEL.match(label)) for label in labels) > len(labels)
