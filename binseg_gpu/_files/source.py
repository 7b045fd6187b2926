"""The bytes of a file or of standard input, unpacked and within the limits."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from binseg_gpu._files.errors_and_notes import FileError
from binseg_gpu._files.options import InputFormat
from binseg_gpu._files.size_limits import LineGuard, check_size

STANDARD_STREAM = Path("-")

_BLOCK_SIZE = 2**20
# Text rarely packs better than twentyfold. Past both of these bounds, the size is measured before
# any more is kept, so that a small file cannot fill memory on its way to being refused.
_TRUSTED_RATIO = 20
_TRUSTED_SIZE = 2**26

_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_BINARY_FORMATS = {
    b"PAR1\x15": InputFormat.PARQUET,
    b"PK\x03\x04": InputFormat.XLSX,
    b"\x93NUMPY": InputFormat.NPY,
}
_FOREIGN_FORMATS = {
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it, as in: zstdcat FILE | binseg-gpu ...",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file. Save it as plain xlsx or CSV.",
    b"\x26\xfc\x8f\x88": "a bigWig file. Convert it to bedGraph.",
    b"\x89HDF": "an HDF5 file. Save the data as Parquet, npy or CSV.",
    b"ARROW1": "an Arrow file. Save the table as Parquet.",
    b"%PDF-": "a PDF document. Save the table as CSV.",
}


@dataclass(frozen=True)
class Source:
    """Unpacked input. A binary file stays on disk, where its reader takes only what it needs."""

    content: bytes | Path
    binary_format: InputFormat | None

    def read(self) -> bytes:
        return self.content if isinstance(self.content, bytes) else self.content.read_bytes()


def open_source(path: Path, max_size: int) -> Source:
    """Read ``path``, or standard input for ``-``. Content decides the kind, not the name."""
    try:
        if path == STANDARD_STREAM:
            return _from_stream(_standard_input(), max_size)
        with path.open("rb") as stream:
            if path.is_file():
                binary_format = _binary_format(stream.peek())
                if binary_format is not None:
                    return Source(path, binary_format)
                check_size(path.stat().st_size, max_size)
            return _from_stream(stream, max_size)
    except OSError as error:
        raise FileError(f"The file cannot be read: {error.strerror or error}.") from error


def _standard_input() -> IO[bytes]:
    if sys.stdin is None or sys.stdin.isatty():
        raise FileError("Nothing is piped to standard input. Pipe a table in, or name a file.")
    return sys.stdin.buffer


def _from_stream(stream: IO[bytes], max_size: int) -> Source:
    content = _gather(_blocks(stream, max_size))
    unpacker = _unpacker(content)
    if unpacker is not None:
        try:
            content = _unpack(content, unpacker, max_size)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise FileError(
                f"The packed file is damaged or cut short ({error}). Copy or pack it again."
            ) from error
        if _unpacker(content) is not None:
            raise FileError("The file is packed twice over. Unpack it once.")
    return Source(content, _binary_format(content))


def _blocks(stream: IO[bytes], max_size: int) -> Iterator[bytes]:
    block = stream.read(_BLOCK_SIZE)
    is_text = _binary_format(block) is None and _unpacker(block) is None
    guard, size = LineGuard(), 0
    while block:
        size += len(block)
        check_size(size, max_size)
        if is_text:
            guard.check(block)
        yield block
        block = stream.read(_BLOCK_SIZE)


def _gather(blocks: Iterator[bytes]) -> bytes:
    # Unlike a join, this never holds the content twice.
    buffer = io.BytesIO()
    buffer.writelines(blocks)
    return buffer.getvalue()


def _unpack(packed: bytes, unpacker: Callable[[IO[bytes]], Any], max_size: int) -> bytes:
    trusted = max(_TRUSTED_SIZE, _TRUSTED_RATIO * len(packed))
    buffer, size = io.BytesIO(), 0
    for block in _blocks(unpacker(io.BytesIO(packed)), max_size):
        size += len(block)
        if size <= trusted:
            buffer.write(block)
    if size <= trusted:
        return buffer.getvalue()
    buffer.close()
    return _gather(_blocks(unpacker(io.BytesIO(packed)), max_size))


def _unpacker(start: bytes) -> Callable[[IO[bytes]], Any] | None:
    return next((unpack for mark, unpack in _UNPACKERS.items() if re.match(mark, start)), None)


def _binary_format(start: bytes) -> InputFormat | None:
    for mark, advice in _FOREIGN_FORMATS.items():
        if start.startswith(mark):
            raise FileError(f"The file is {advice}")
    return next((kind for mark, kind in _BINARY_FORMATS.items() if start.startswith(mark)), None)
