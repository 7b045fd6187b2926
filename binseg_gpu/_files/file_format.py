"""`FileFormat`, the record that defines a format, and the types of its reader and writer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import polars as pl

from binseg_gpu._files.cells.numbers import NumberStyle
from binseg_gpu._files.size_limits import DEFAULT_MAX_SIZE
from binseg_gpu._files.source import Source
from binseg_gpu._frames.columns import ColumnRoles


@dataclass(frozen=True, kw_only=True)
class FileFormat:
    """All that the rest of the package knows of a format."""

    title: str  # as prose spells it; in lower case it is the `name` that the flags take
    suffixes: tuple[str, ...]  # in lower case and without the dot, the usual one first
    #: The magic numbers that a binary file can start with. A format with none is text.
    signatures: tuple[bytes, ...] = ()
    #: Whether text is in this format, given its bytes and the columns that the user named.
    recognise: Callable[[bytes, Sequence[str]], bool] = lambda content, wanted: False
    read: "Callable[[Source, ReadOptions], Table] | None" = None
    #: The flags that ``read`` obeys, of those that `format_choice` refuses for other formats.
    reading_flags: tuple[str, ...] = ()
    #: Gives the bytes of a table of segments.
    write: "Callable[[pl.DataFrame, WriteOptions], bytes] | None" = None
    #: Whether ``write`` needs chromosomes and positions, as `tracks.check_genomic` demands.
    is_genomic: bool = False

    @property
    def name(self) -> str:
        return self.title.lower()

    @property
    def is_binary(self) -> bool:
        return bool(self.signatures)


@dataclass(frozen=True)
class ReadOptions:
    """What the user may say about a file. Anything left unsaid is detected.

    ``wanted`` are the columns that the user named, as typed. Lines count from 1, and a ``header``
    of 0 says that there is none.
    """

    wanted: tuple[str, ...] = ()
    time_parts: tuple[str, ...] = ()  # every column that was named as the position
    format: FileFormat | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    header: int | None = None
    skip_lines: frozenset[int] = frozenset()
    last_line: int | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    ignore_marks: bool = False
    series_in_rows: bool = False
    is_one_of_many: bool = False  # the time to detect its layout then counts
    max_size: int = DEFAULT_MAX_SIZE


@dataclass(frozen=True)
class Table:
    """A file whose columns are known but whose rows are not yet read."""

    names: list[str]
    numeric: list[str]  # the columns that look like numbers
    #: Gives at least the columns that have a role, typed or as text, and ``LINE``.
    read: Callable[[ColumnRoles], pl.DataFrame]
    place: str  # how a message names a row, with {} for its entry in ``LINE``
    style: NumberStyle = field(default_factory=NumberStyle)
    #: Gives the first rows of the named columns, as text or dates, without reading the whole file.
    #: It leaves out any column for which it cannot.
    sample: Callable[[Sequence[str]], pl.DataFrame] = lambda names: pl.DataFrame()
    #: Gives the columns that may hold numbers, though the first rows have few or none.
    sparse: Callable[[], list[str]] = list
    defaults: ColumnRoles = field(default_factory=ColumnRoles)  # the roles that the format gives
    advice: str = ""  # a sentence for the error when several columns could be the values


@dataclass(frozen=True)
class WriteOptions:
    """``columns`` are the roles in the input, and ``verbatim`` leaves labels as they are.

    ``sample`` names the data, for the formats that need a name where no column gives one.
    """

    columns: ColumnRoles
    sample: str
    verbatim: bool
