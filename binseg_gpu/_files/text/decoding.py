"""Converts the bytes of a text file to UTF-8 with line feeds."""

import codecs
import re

from binseg_gpu._errors import warn
from binseg_gpu._files.errors_and_notes import FileError, quoted

# A table has too few words to tell code pages apart: given a free choice, chardet garbles °C.
_CANDIDATES = ("ascii", "utf-8", "utf-16", "utf-32", "cp1252")
#: With no byte-order mark, chardet would choose one of these for a few stray zero bytes.
_UNMARKED_WIDE = ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
_BYTE_ORDER_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_CONTROL_BYTES = bytes([*range(0x09), *range(0x0E, 0x1A)])
_DOS_END_OF_FILE = b"\x1a"
_LONE_RETURN = re.compile(rb"\r(?!\n)")
_PROBE_SIZE = 2**16


def to_utf8(content: bytes, encoding: str | None) -> bytes | None:
    """Recode text, or give ``None`` for binary data. A byte-order mark overrules ``encoding``."""
    if content.startswith(codecs.BOM_UTF8):
        encoding = "utf-8"
    elif not encoding or content.startswith(_BYTE_ORDER_MARKS):
        encoding = _detect(content)
    if encoding is None:
        return None
    if encoding != "ascii" or not content.isascii():
        # Files that were concatenated have a byte-order mark each.
        content = _decode(content, encoding).replace("\ufeff", "").encode(errors="replace")
    if _LONE_RETURN.search(content[:_PROBE_SIZE].removesuffix(b"\r")):
        content = _LONE_RETURN.sub(b"\n", content.replace(b"\r\r\n", b"\n"))
    return content.removesuffix(_DOS_END_OF_FILE)


def _detect(content: bytes) -> str | None:
    probe = content[:_PROBE_SIZE]
    n_controls = len(probe) - len(probe.translate(None, _CONTROL_BYTES))
    # For plain ASCII, chardet and its import would add over half to the command's time.
    if content.isascii() and not n_controls:
        return "ascii"
    import chardet

    encoding = chardet.detect(
        content.removesuffix(_DOS_END_OF_FILE),
        max_bytes=len(content) + 1,
        include_encodings=_CANDIDATES + _UNMARKED_WIDE * (4 * probe.count(0) > len(probe)),
        prefer_superset=False,
        compat_names=False,
    )["encoding"]

    if encoding == "cp1252":
        warn(
            "The file is not UTF-8, and is read as cp1252 (Western European). If names or labels "
            "come out garbled, name its --encoding, such as cp1251, gbk or cp932."
        )
    # chardet gives up at 1% of control characters, which a serial log or coloured output can have.
    return encoding or ("utf-8" if n_controls <= max(len(probe) // 16, 4) else None)


def _decode(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError as error:
        raise FileError(
            f"--encoding {quoted(encoding)} is not known. Give a name such as cp1252 or utf-16."
        ) from error
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise FileError(
            f"Line {line} is not valid {encoding.upper()}: it has the byte "
            f"0x{error.object[error.start]:02x}. Name the file's encoding with --encoding, such as "
            "cp1252 (Western), cp1251 (Cyrillic), gbk, cp932 or cp949, or save it as UTF-8."
        ) from error
