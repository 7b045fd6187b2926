"""What the user may say about a file. Anything left unsaid is detected."""

from dataclasses import dataclass
from enum import StrEnum

from binseg_gpu._files.size_limits import DEFAULT_MAX_SIZE


class InputFormat(StrEnum):
    CSV = "csv"
    TSV = "tsv"
    BEDGRAPH = "bedgraph"
    PARQUET = "parquet"
    XLSX = "xlsx"
    NPY = "npy"


@dataclass(frozen=True)
class ReadOptions:
    """``header`` and ``skip_lines`` count lines from 1; a ``header`` of 0 says there is none."""

    format: InputFormat | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    header: int | None = None
    skip_lines: frozenset[int] = frozenset()
    sheet: str | None = None
    max_size: int = DEFAULT_MAX_SIZE
