"""The size of a workbook, measured before it is loaded."""

import io
import re
import zipfile
import zlib
from typing import IO

from binseg_gpu._errors import TooLargeError
from binseg_gpu._files.errors_and_notes import FileError
from binseg_gpu._files.size_limits import check_size

_BLOCK_SIZE = 2**20
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^<>]{0,200}?\br="([A-Z]{1,3})([0-9]{1,9})"[^<>/]{0,200}>')
# The loader keeps every cell of the rectangle around the filled ones, at about this size.
_BYTES_A_CELL = 32


def check_workbook(content: bytes, max_size: int) -> None:
    """Refuse an archive that is no workbook, is damaged, or would fill memory."""
    try:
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
                check_size(rows * columns * _BYTES_A_CELL, max_size, what)
    except (FileError, TooLargeError):
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise FileError(
            f"The workbook is damaged or cut short ({error}). Copy or save it again."
        ) from error


def _extent(stream: IO[bytes]) -> tuple[int, int]:
    """The last row and the last column that hold a value."""
    last_row, letters, carried = 0, {b""}, b""
    while block := stream.read(_BLOCK_SIZE):
        cells = _FILLED_CELL.findall(carried + block)
        if cells:
            letters.update(column for column, _ in cells)
            last_row = max(last_row, max(int(row) for _, row in cells))
        carried = block[-256:]
    last_column = max(letters, key=lambda column: (len(column), column))
    digits = (letter - ord("A") + 1 for letter in reversed(last_column))
    return last_row, sum(digit * 26**place for place, digit in enumerate(digits))
