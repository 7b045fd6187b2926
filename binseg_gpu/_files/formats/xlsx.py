"""Excel workbooks. A sheet is laid out like a text file, but its numbers keep every digit."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from typing import IO, Literal

import fastexcel
import polars as pl

from binseg_gpu._files.cells.numbers import NumberStyle, proven_mark
from binseg_gpu._files.column_names import LINE, matching
from binseg_gpu._files.errors_and_notes import FileError, note, quoted, reporting_damage
from binseg_gpu._files.file_format import FileFormat, ReadOptions, Table
from binseg_gpu._files.size_limits import check_size
from binseg_gpu._files.source import Source
from binseg_gpu._files.text.layout import Layout, find_layout
from binseg_gpu._files.text.rows import HEAD_ROWS, Row
from binseg_gpu._files.text.stray_rows import drop_stray_rows
from binseg_gpu._frames.columns import ColumnRoles, listing
from binseg_gpu._job_status import JobStatus
from binseg_gpu._threads import map_in_threads

_BLOCK_SIZE = 2**20
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^<>]{0,200}?\br="([A-Z]{1,3})([0-9]{1,9})"[^<>/]{0,200}>')
# The loader keeps every cell of the rectangle around the filled ones, at about this size.
_BYTES_PER_CELL = 32
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)


def _read(source: Source, options: ReadOptions) -> Table:
    content = source.read()
    with reporting_damage("workbook", *_ZIP_ERRORS):
        _check_archive(content, options.max_size)
    with reporting_damage("workbook", fastexcel.FastExcelError):
        workbook = fastexcel.read_excel(content)
    if options.sheet is None:
        sheet = _first_fitting_sheet(workbook, options)
    elif names := matching(options.sheet, workbook.sheet_names):
        sheet = _Sheet(workbook, names[0], options)
    else:
        known = listing(workbook.sheet_names)
        raise FileError(f"There is no sheet {quoted(options.sheet)}. The sheets are {known}.")
    sampled = (cell for row in sheet.layout.sample for cell in row.cells if "," in cell)
    place = f"sheet {quoted(sheet.name)}, row ".replace("{", "{{").replace("}", "}}") + "{}"
    return sheet.layout.as_table(sheet.read, place, NumberStyle(proven_mark(sampled)))


class _Sheet:
    """One sheet, loaded as text and laid out."""

    def __init__(self, workbook: fastexcel.ExcelReader, name: str, options: ReadOptions) -> None:
        self._workbook, self.name, self._options = workbook, name, options
        # Dates come as text with a time, and times of day with the date of day zero.
        self._text = self._load("string")[: options.last_line].select(
            pl.all().str.replace(r"^1899-12-31 (\d\d:)|^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}${2}")
        )
        head = [
            Row(line, line, [(cell or "").strip() for cell in cells])
            for line, cells in enumerate(self._text.head(HEAD_ROWS).iter_rows(), start=1)
        ]
        self.layout = find_layout(head, options)

    def _load(self, dtype: Literal["string", "float", "boolean"]) -> pl.DataFrame:
        def load(name: str) -> pl.DataFrame:
            # Without skip_rows=0 the empty rows at the top are dropped, and row numbers shift.
            sheet = self._workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)
            return sheet.to_polars()

        with reporting_damage("workbook", fastexcel.FastExcelError):
            # The loader takes no Ctrl-C, so it runs on another thread.
            return map_in_threads(load, [self.name], 1, JobStatus())[0]

    def read(self, columns: ColumnRoles) -> pl.DataFrame:
        names = self.layout.names
        cells = self._text[:, : len(names)]
        cells.columns = names
        cells = cells.with_columns(pl.int_range(1, len(cells) + 1).alias(LINE))
        body = cells.slice(self.layout.first_line - 1)
        body = drop_stray_rows(body, self.layout, self._options.skip_lines, columns.by)
        rows = body[LINE] - 1
        floats, booleans = self._load("float"), self._load("boolean")
        return body.with_columns(
            _with_all_digits(body[name], floats[rows, index], booleans[rows, index])
            for index, name in enumerate(names)
            if name in (*columns.quantities, *columns.coordinates)
        )


def _with_all_digits(text: pl.Series, floats: pl.Series, booleans: pl.Series) -> pl.Series:
    """Rewrite each numeric cell's fraction exactly and without a decimal mark: 1.25 as 125e-2.

    The loader rounds numbers that it turns into text, and cells typed as text may use either mark.
    Only a numeric cell can also be loaded as a boolean, which tells the two apart.
    """
    is_stored = text.cast(pl.Float64, strict=False).is_not_null() & booleans.is_not_null()
    is_fraction = (is_stored & (floats != floats.round())).fill_null(False)
    parts = floats.cast(pl.String).str.extract_groups(r"^(-?\d+)\.?(\d*)(?:e(.+))?$")
    whole, fraction, exponent = parts.struct.unnest().get_columns()
    shift = exponent.cast(pl.Int64).fill_null(0) - fraction.str.len_bytes().cast(pl.Int64)
    spelt = whole + fraction + "e" + shift.cast(pl.String)
    return spelt.zip_with(is_fraction, text).rename(text.name)


def _first_fitting_sheet(workbook: fastexcel.ExcelReader, options: ReadOptions) -> _Sheet:
    """The first sheet with numbers and the columns asked for, or else the nearest to that."""
    sheets, failures = [], []
    for name in workbook.sheet_names:
        try:
            sheets.append(_Sheet(workbook, name, options))
        except FileError as error:
            failures.append(error)
            continue
        if _sheet_score(sheets[-1].layout, options.wanted) == (len(options.wanted), True, True):
            break
    if not sheets:
        raise failures[0] if failures else FileError("The workbook has no sheets.")
    sheet = max(sheets, key=lambda sheet: _sheet_score(sheet.layout, options.wanted))
    if len(names := workbook.sheet_names) > 1:
        note(f"Sheet {quoted(sheet.name)} is read, of {listing(names)}; see --sheet.")
    return sheet


def _sheet_score(layout: Layout, wanted: Sequence[str]) -> tuple[int, bool, bool]:
    """How many of the wanted columns a sheet has, whether it has numbers, and three rows."""
    n_matched = sum(len(matching(name, layout.names)) == 1 for name in wanted)
    return n_matched, bool(layout.numeric), len(layout.sample) > 2


def _check_archive(content: bytes, max_size: int) -> None:
    """Refuse an archive that is no workbook, or would fill memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise FileError(
                "The file is a zip archive but no xlsx workbook. Unpack it, or save the "
                "table as xlsx, CSV or npy."
            )
        check_size(sum(member.file_size for member in archive.infolist()), max_size)
        for member in archive.infolist():
            # Reading to the end also proves that the size above was true.
            with archive.open(member) as stream:
                rows, columns = _extent(stream)
            what = f"A sheet whose cells reach row {rows:,} and column {columns:,}"
            check_size(rows * columns * _BYTES_PER_CELL, max_size, what)


def _extent(stream: IO[bytes]) -> tuple[int, int]:
    """The last row and the last column that hold a value."""
    last_row, letters, overlap = 0, {b""}, b""
    while block := stream.read(_BLOCK_SIZE):
        if cells := _FILLED_CELL.findall(overlap + block):
            letters.update(column for column, _ in cells)
            last_row = max(last_row, max(int(row) for _, row in cells))
        overlap = block[-256:]
    last_column = max(letters, key=lambda column: (len(column), column))
    digits = (letter - ord("A") + 1 for letter in reversed(last_column))
    return last_row, sum(digit * 26**place for place, digit in enumerate(digits))


XLSX = FileFormat(
    title="xlsx",
    suffixes=("xlsx",),
    signatures=(b"PK\x03\x04",),
    read=_read,
    reading_flags=("--sheet", "--header", "--skip-line", "--last-line"),
)
