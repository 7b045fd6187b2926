"""Opens a file or standard input, decompresses it, and tells binary formats from text."""

import io
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from binseg_gpu._files.errors_and_notes import FileError
from binseg_gpu._files.packing import is_packed, unpack
from binseg_gpu._files.size_limits import check_size, read_limited

STANDARD_STREAM = Path("-")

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

    ``signature`` is the magic number that a binary file starts with, and ``None`` for text.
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
            return _from_stream(_standard_input(), max_size, signatures)
        with path.open("rb") as stream:
            if path.is_file():
                signature = _signature(stream.peek(), signatures)
                if signature is not None:
                    return Source(path, signature)
                check_size(path.stat().st_size, max_size)
            return _from_stream(stream, max_size, signatures)
    except OSError as error:
        raise FileError(f"The file cannot be read: {error.strerror or error}.") from error


def _standard_input() -> IO[bytes]:
    if sys.stdin is None or sys.stdin.isatty():
        raise FileError("Nothing is piped to standard input. Pipe a table in, or name a file.")
    return sys.stdin.buffer


def _from_stream(stream: IO[bytes], max_size: int, signatures: Sequence[bytes]) -> Source:
    def is_text(start: bytes) -> bool:
        return _signature(start, signatures) is None and not is_packed(start)

    content = unpack(read_limited(stream, max_size, is_text), max_size, is_text)
    return Source(content, _signature(content, signatures))


def _signature(start: bytes, signatures: Sequence[bytes]) -> bytes | None:
    """Which of ``signatures`` the file starts with. Refuses formats that are not read."""
    for signature in signatures:
        if start.startswith(signature):
            return signature
    for signature, advice in _UNSUPPORTED_FORMATS.items():
        if start.startswith(signature):
            raise FileError(f"The file is {advice}")
    return None
