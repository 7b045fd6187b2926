"""Compression. Input is known as gzip, bzip2 or xz by its content, and output by its name."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from binseg_gpu._files.errors_and_notes import FileError, report_progress, reporting_damage
from binseg_gpu._files.size_limits import limited_blocks, read_limited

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
_PACKED_SUFFIXES = (".gz", ".bgz", ".bz2", ".xz")


def inner_suffix(path: Path) -> str:
    """The suffix in lower case and without its dot, looking past one such as ``.gz``."""
    suffixes = [suffix.lower() for suffix in path.suffixes]
    if suffixes and suffixes[-1] in _PACKED_SUFFIXES:
        suffixes.pop()
    return suffixes[-1][1:] if suffixes else ""


def inner_stem(path: Path) -> str:
    """The name without its suffix, and without one such as ``.gz``."""
    return Path(path.stem).stem if path.suffix.lower() in _PACKED_SUFFIXES else path.stem


def is_packed(start: bytes) -> bool:
    return _unpacker(start) is not None


def unpack(content: bytes, max_size: int, is_text: Callable[[bytes], bool]) -> bytes:
    """Unpack ``content`` within the limits, or give it back if it is not packed."""
    unpacker = _unpacker(content)
    if unpacker is None:
        return content
    trusted = max(_TRUSTED_SIZE, _TRUSTED_RATIO * len(content))
    packed, buffer, size = io.BytesIO(content), io.BytesIO(), 0
    with reporting_damage("packed file", OSError, EOFError, zlib.error, lzma.LZMAError):
        for block in limited_blocks(unpacker(packed), max_size, is_text):
            report_progress(packed.tell() / len(content))
            size += len(block)
            if size <= trusted:
                buffer.write(block)
    if size > trusted:
        buffer.close()
        content = read_limited(unpacker(io.BytesIO(content)), max_size, is_text)
    else:
        content = buffer.getvalue()
    if is_packed(content):
        raise FileError("The file is packed twice over. Unpack it once.")
    return content


def check_packable(path: Path) -> None:
    """Refuse a name that promises what `pack` does not do."""
    if path.suffix.lower() in _PACKED_SUFFIXES and path.suffix.lower() != ".gz":
        raise FileError(f"Output can be packed as .gz, but not as {path.suffix}.")


def pack(content: bytes, path: Path) -> bytes:
    return gzip.compress(content, mtime=0) if path.suffix.lower() == ".gz" else content


def _unpacker(start: bytes) -> _Unpacker | None:
    return next((unpack for magic, unpack in _UNPACKERS.items() if re.match(magic, start)), None)
