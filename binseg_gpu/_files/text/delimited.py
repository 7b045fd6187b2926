"""CSV, TSV and text with spaces between its cells.

Polars reads a file straight into numbers if it can, or else into text. What it refuses, such as
loose quotes and rows of unequal length, is read row by row, which also finds the line to blame.
"""

import contextlib
import re
from dataclasses import dataclass, replace
from itertools import islice

import polars as pl

from binseg_gpu._errors import warn
from binseg_gpu._files.cells.numbers import NumberStyle, proven_mark
from binseg_gpu._files.column_names import LINE
from binseg_gpu._files.errors_and_notes import FileError, report_progress
from binseg_gpu._files.file_format import ReadOptions, Table
from binseg_gpu._files.size_limits import MAX_LINE_LENGTH
from binseg_gpu._files.text.layout import Layout, find_layout
from binseg_gpu._files.text.rows import HEAD_ROWS, WHITESPACE, first_rows, preamble_size, split_rows
from binseg_gpu._files.text.separators import NO_SEPARATOR, declared_separator, detect_separator
from binseg_gpu._files.text.stray_rows import drop_stray_rows, warn_of_other_header
from binseg_gpu._files.text.uneven_rows import even_rows
from binseg_gpu._frames.columns import ColumnRoles

#: The flags that decoding and `open_text` obey.
TEXT_FLAGS = ("--encoding", "--separator", "--header", "--skip-line", "--last-line")

_HEAD_SIZE = 2**17
_BATCH_ROWS = 2**16
_SAM_HEADERS = (b"@HD\t", b"@SQ\t")
_DATE_BEFORE_TIME = re.compile(rb"([-/.][0-9]{1,2}[-/.][0-9]{1,4}) +(?=[0-9]{1,2}:[0-9]{2})")
# LAS, from its first section to the line that starts its data.
_WELL_LOG = re.compile(rb"(?i)(?:[ \t\r]*(?:#.*)?\n)*+[ \t]*~[VW](?:.*\n)+?[ \t]*~(A\w*)(.*)")
_INTEGER = re.compile("-?[0-9]{1,19}")
_FLOAT = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
# Polars takes text that starts like this for a zlib stream, and finds no rows in it.
_ZLIB_LOOKALIKE = (b"x^", b"x\x01")


def open_text(content: bytes, options: ReadOptions) -> Table:
    """Find the separator, header and decimal mark of UTF-8 text, from its first rows."""
    if options.last_line is not None:
        content = content[: _line_start(content, options.last_line + 1)]
    may_be_brief = options.is_one_of_many and not (options.header or options.skip_lines)
    head = (may_be_brief and _plain_head(content)) or _head(content)
    if options.header is None and (log := _WELL_LOG.match(head)):
        n_above = log[0].count(b"\n")
        content = b"\n" * n_above + _curve_names(log) + content[log.end() :]
        return open_text(content, replace(options, header=n_above + 1))
    if re.match(rb'\s*(?:[\[{]\s*["{\[]|<[?!]?[A-Za-z]+[ >])', head) and not options.separator:
        raise FileError("The file looks like JSON, XML or HTML. Save the table as CSV.")
    declared = declared_separator(head)
    sample = head[_line_start(head, options.header or 1) :]
    separator = options.separator or declared or detect_separator(sample, options)
    if separator == NO_SEPARATOR and b'""' in content:
        # In a lone column, this is how pandas tells a missing value from an empty row.
        content = re.sub(rb'(?m)^""(?=\r?$)', b"NA", content)
        head = _head(content)
    rows, unclosed_quote = first_rows(head, separator)
    # The head may end inside a cell of several lines.
    if unclosed_quote and (len(head) == len(content) or len(rows) < 2):
        raise unclosed_quote
    layout = find_layout(rows[1:] if declared else rows, options)
    first = layout.sample[0]
    if len(first.cells) > len(layout.header) and _DATE_BEFORE_TIME.search(first.text.encode()):
        # A space has split a date from its time. Join them with a T, and start again.
        return open_text(_DATE_BEFORE_TIME.sub(rb"\1T", content), options)
    seen = proven_mark(cell for name in layout.numeric for cell in layout.sampled[name])
    # Where commas separate, other columns' quoted commas say nothing about a plain 1.234.
    seen = None if separator == seen else seen
    style = NumberStyle(seen, semicolons=separator == ";", given=options.decimal)
    body_start = _line_start(content, layout.first_line)
    text = _Text(content, separator, layout, style, options.skip_lines, body_start)
    return replace(layout.as_table(text.read, "line {}", style), advice=_advice(text))


def _curve_names(log: re.Match[bytes]) -> bytes:
    """The names after a well log's ~A, or those of its ~Curve section if that has others."""
    if re.search(rb"(?im)^[ \t]*WRAP *\. +YES", log[0]):
        raise FileError("The well log wraps each depth over several lines. Save it with WRAP NO.")
    section = re.search(rb"(?ims)^[ \t]*~C.*?\n(.*?)^[ \t]*~", log[0])
    curves = re.findall(rb"(?m)^[ \t]*([^\s#.]+)[^.\n]*\.", section[1]) if section else []
    is_title = len(log[1]) > 1 or re.search(rb"(?i)\b(?:log|data|section)\b", log[2])
    has_names = len(re.findall(rb"[^\s,]*\w[^\s,]*", log[2])) == len(curves) and not is_title
    return b" ".join(curves) if curves and not has_names else log[2]


def _advice(text: "_Text") -> str:
    """The likely reason why a file that was meant as one sequence has several columns."""
    if len(text.layout.sample) == 1:
        return " If the row is one sequence, save it with one value on each line."
    if text.separator == "," and text.layout.header == ["", ""]:
        return " If each line is one number with a decimal comma, pass --decimal ,"
    return ""


def _head(content: bytes) -> bytes:
    """The comments at the top, and then whole lines: a fixed size, or a few if they are long."""
    start = preamble_size(content)
    end = max(_line_start(content, 5, start), _line_start(content, 2, start + _HEAD_SIZE))
    return content[: min(end, 4 * MAX_LINE_LENGTH)]


def _plain_head(content: bytes) -> bytes | None:
    """A dozen lines below the comments, if from the fourth on all first rows are of one form."""
    start = preamble_size(content)
    rest = content[_line_start(content, 4, start) : start + _HEAD_SIZE]
    model = rest.partition(b"\n")[0].decode(errors="replace").rstrip("\r")
    # It may take later rows to show what the mark in 1,5 or in a;1.234 means.
    if re.search(r"^[-+]?[0-9]+(?:,[0-9]{3})*,[0-9]+$|;[-+0-9]+\.[0-9]{3}\b", model):
        return None
    mark = next((mark for mark in "\t;," if mark in model), " ")
    word = rf'(?![-+.]?[0-9]|(?i:nan?)\b)[^{mark}"\r\n]+'
    row = mark.join(_FLOAT.pattern if _FLOAT.fullmatch(c) else word for c in model.split(mark))
    is_plain = re.match(rf"(?:{row}\r?\n){{{HEAD_ROWS}}}".encode(), rest)
    return content[: _line_start(content, 13, start)] if is_plain else None


def _line_start(content: bytes, line: int, start: int = 0) -> int:
    while line > 1 and start < len(content):
        start, line = content.find(b"\n", start) + 1 or len(content), line - 1
    return start


def _count_filled_rows(cells: pl.DataFrame) -> int:
    if not all(column.has_nulls() for column in cells):
        return len(cells)
    return int(cells.select(pl.any_horizontal(pl.all().is_not_null()).sum()).item())


@dataclass(frozen=True)
class _Text:
    """Reads the rows of a text file whose layout is known."""

    content: bytes
    separator: str
    layout: Layout
    style: NumberStyle
    skip_lines: frozenset[int]
    body_start: int  # the byte at which the rows of data start

    def read(self, columns: ColumnRoles) -> pl.DataFrame:
        self.layout.warn_of_shifted_names(columns.values)
        if columns.start and not columns.one_based and self.content.startswith(_SAM_HEADERS):
            warn("Tables under a SAM header, as GATK writes them, count from 1. Pass --one-based.")
        if self.layout.header_line is not None:
            warn_of_other_header(self.content, _line_start(self.content, self.layout.header_line))
        cells = self._read_with_polars(columns)
        if cells is None:
            cells = self._read_row_by_row()
        return drop_stray_rows(cells, self.layout, self.skip_lines, columns.by)

    def _read_with_polars(self, columns: ColumnRoles) -> pl.DataFrame | None:
        """Read with Polars, or give ``None`` if its reading might not be the right one."""
        head = _head(self.content)
        if head.startswith(_ZLIB_LOOKALIKE) or f'{self.separator} "'.encode() in head:
            return None
        # To Polars a second space ends an empty cell, and a tab ends none.
        gaps = (b"  ", b"\t", b"\n ") if self.separator == WHITESPACE else ()
        if any(self.content.find(gap, max(self.body_start - 1, 0)) >= 0 for gap in gaps):
            return None
        names = self.layout.names
        # A separator at the end of each line makes further columns, which must stay empty.
        extra = [f" spare {index}" for index in range(len(names), len(self.layout.sample[0].cells))]
        as_text: dict[str, pl.DataType] = dict.fromkeys(names + extra, pl.String())
        typed = as_text | self._number_types(columns)
        for schema in [typed] if typed == as_text else [typed, as_text]:
            # R writes missing numbers as NA. In a column of text it is a label.
            null_values = {name: "NA" for name in schema if schema[name] != pl.String}
            with contextlib.suppress(pl.exceptions.PolarsError):
                cells = pl.read_csv(
                    self.content,
                    has_header=False,
                    skip_lines=self.layout.first_line - 1,
                    separator=self.separator,
                    schema=schema,
                    null_values=null_values or None,
                )
                if any(cells[name].count() for name in extra) or self._has_short_rows(cells, names):
                    return None
                # A row that came out empty may have held NA, and so be a missing point.
                has_empty_rows = schema != as_text and len(cells) > _count_filled_rows(cells)
                if has_empty_rows and b"NA" in self.content:
                    continue
                return self._with_lines(cells.drop(extra) if extra else cells)
        return None

    def _number_types(self, columns: ColumnRoles) -> dict[str, pl.DataType]:
        types: dict[str, pl.DataType] = {}
        for name in (*columns.quantities, *columns.coordinates):
            cells = self.layout.sampled[name]
            if name in columns.coordinates and all(map(_INTEGER.fullmatch, cells)):
                types[name] = pl.Int64()
            elif self.style.is_plain and all(map(_FLOAT.fullmatch, cells)):
                # Positions such as 12.0 are read as text, to be made integers later.
                is_whole = name in columns.coordinates and all(float(c).is_integer() for c in cells)
                types[name] = pl.String() if is_whole else pl.Float64()
        return types

    def _has_short_rows(self, cells: pl.DataFrame, names: list[str]) -> bool:
        """Whether a row lacks cells, which Polars silently pads with nulls."""
        if len(names) == 1 or not cells[names[-1]].has_nulls():
            return False
        n_separators = self.content.count(self.separator.encode(), self.body_start)
        return n_separators != _count_filled_rows(cells) * (cells.width - 1)

    def _with_lines(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Add each row's line number, allowing for line breaks inside quoted cells."""
        first = self.layout.first_line
        lines = pl.int_range(first, first + len(cells), dtype=pl.UInt32)
        if b'"' in self.content:
            for column in cells:
                if column.dtype == pl.String and column.str.contains("\n", literal=True).any():
                    breaks = column.str.count_matches("\n", literal=True).fill_null(0)
                    lines += breaks.cum_sum() - breaks
        return cells.with_columns(lines.alias(LINE))

    def _read_row_by_row(self) -> pl.DataFrame:
        schema = {**dict.fromkeys(self.layout.names, pl.String), LINE: pl.UInt32}
        first_line, n_lines = self.layout.first_line, self.content.count(b"\n") + 1
        rows = split_rows(self.content[self.body_start :], self.separator, first_line)
        kept = (row for row in rows if row.line not in self.skip_lines)
        even = even_rows(kept, self.layout, self.separator)
        frames = [pl.DataFrame(schema=schema)]
        while batch := list(islice(even, _BATCH_ROWS)):
            frames.append(pl.DataFrame(batch, schema=schema, orient="row"))
            report_progress(frames[-1][LINE][-1] / n_lines)
        return pl.concat(frames)
