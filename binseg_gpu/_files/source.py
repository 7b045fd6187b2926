"""Opens a file or standard input, decompresses it, and tells binary formats from text."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from binseg_gpu._files.errors_and_notes import FileError, report_progress, reporting_damage
from binseg_gpu._files.size_limits import check_size, limited_blocks, read_limited

STANDARD_STREAM = Path("-")

# Text rarely compresses more than twentyfold. Past both of these bounds, a first pass only
# measures the size, so that a decompression bomb is refused before it fills memory.
_TRUSTED_RATIO = 20
_TRUSTED_SIZE = 2**26

_Unpacker = Callable[[IO[bytes]], Any]
_UNPACKERS: dict[bytes, _Unpacker] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_UNSUPPORTED_FORMATS = {
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it, as in: zstdcat FILE | binseg-gpu ...",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file. Save it as plain xlsx or CSV.",
    b"\xeb\xf2\x89\x87": "a bigBed file. Convert it to BED.",
    b"\x89HDF": "an HDF5 file. Save the data as Parquet, npy or CSV.",
    b"ARROW1": "an Arrow file. Save the table as Parquet.",
    b"%PDF-": "a PDF document. Save the table as CSV.",
}


@dataclass(frozen=True)
class Source:
    """Unpacked input. A binary file stays on disk, where its reader takes only what it needs.

    ``signature`` is a binary file's magic number. Text has ``None``, and reaches readers as UTF-8.
    """

    content: bytes | Path
    signature: bytes | None

    def open(self) -> IO[bytes]:
        content = self.content
        return io.BytesIO(content) if isinstance(content, bytes) else content.open("rb")

    def read(self) -> bytes:
        return self.content if isinstance(self.content, bytes) else self.content.read_bytes()


def open_source(path: Path, max_size: int, signatures: Sequence[bytes]) -> Source:
    """Read ``path``, or standard input for ``-``. ``signatures`` start the binary formats."""
    try:
        if path == STANDARD_STREAM:
            if sys.stdin is None or sys.stdin.isatty():
                raise FileError(
                    "Nothing is piped to standard input. Pipe a table in, or name a file."
                )
            return _from_stream(sys.stdin.buffer, max_size, signatures)
        with path.open("rb") as stream:
            if path.is_file():
                if signature := _signature(stream.peek(), signatures):
                    return Source(path, signature)
                check_size(path.stat().st_size, max_size)
            return _from_stream(stream, max_size, signatures)
    except OSError as error:
        raise FileError(f"The file cannot be read: {error.strerror or error}.") from error


def _from_stream(stream: IO[bytes], max_size: int, signatures: Sequence[bytes]) -> Source:
    def is_text(start: bytes) -> bool:
        return _signature(start, signatures) is None and _unpacker(start) is None

    content = read_limited(stream, max_size, is_text)
    if unpacker := _unpacker(content):
        with reporting_damage("packed file", OSError, EOFError, zlib.error, lzma.LZMAError):
            content = _unpack(content, unpacker, max_size, is_text)
        if _unpacker(content):
            raise FileError("The file is packed twice over. Unpack it once.")
    return Source(content, _signature(content, signatures))


def _unpacker(start: bytes) -> _Unpacker | None:
    return next((unpack for magic, unpack in _UNPACKERS.items() if re.match(magic, start)), None)


def _unpack(
    packed: bytes, unpacker: _Unpacker, max_size: int, is_text: Callable[[bytes], bool]
) -> bytes:
    trusted = max(_TRUSTED_SIZE, _TRUSTED_RATIO * len(packed))
    stream, buffer, size = io.BytesIO(packed), io.BytesIO(), 0
    for block in limited_blocks(unpacker(stream), max_size, is_text):
        report_progress(stream.tell() / len(packed))
        size += len(block)
        if size <= trusted:
            buffer.write(block)
    if size <= trusted:
        return buffer.getvalue()
    buffer.close()
    return read_limited(unpacker(io.BytesIO(packed)), max_size, is_text)


def _signature(start: bytes, signatures: Sequence[bytes]) -> bytes | None:
    """Which of ``signatures`` the file starts with. Refuses formats that are not read."""
    if known := next(filter(start.startswith, signatures), None):
        return known
    for signature, advice in _UNSUPPORTED_FORMATS.items():
        if start.startswith(signature):
            raise FileError(f"The file is {advice}")
    return None
