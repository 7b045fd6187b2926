"""Converts the bytes of a text file to UTF-8 with line feeds."""

import re

import chardet

from binseg_gpu._errors import warn
from binseg_gpu._files.errors_and_notes import FileError, quoted

#: What chardet calls the encodings that it knows by a byte-order mark.
_WITH_BOM = ("utf-8-sig", "utf-16", "utf-32")
_WIDE_WITHOUT_BOM = ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
# A table has too few words to tell code pages apart: given a free choice, chardet garbles °C.
_CANDIDATES = ("ascii", "utf-8", *_WITH_BOM, *_WIDE_WITHOUT_BOM, "cp1252")
_DOS_END_OF_FILE = b"\x1a"
_LONE_RETURN = re.compile(rb"\r(?!\n)")
_PROBE_SIZE = 2**16


class NotTextError(FileError):
    """The bytes are binary data, and the user named no encoding."""


def to_utf8(content: bytes, encoding: str | None) -> bytes:
    """Recode ``content``, without its byte-order mark. Such a mark overrules ``encoding``."""
    detected = chardet.detect(
        content.removesuffix(_DOS_END_OF_FILE),
        max_bytes=len(content) + 1,
        include_encodings=_CANDIDATES,
        prefer_superset=False,
        compat_names=False,
    )["encoding"]
    chosen = encoding if encoding and detected not in _WITH_BOM else detected
    if chosen is None:
        raise NotTextError("The file is not text.")
    if encoding or chosen != "ascii":
        # Files that were concatenated have a byte-order mark each.
        content = _decode(content, chosen).replace("\ufeff", "").encode(errors="replace")
    if chosen == "cp1252" and not encoding:
        warn(
            "The file is not UTF-8, and is read as cp1252 (Western European). If names or labels "
            "come out garbled, name its --encoding, such as cp1251, gbk or cp932."
        )
    if _LONE_RETURN.search(content[:_PROBE_SIZE].removesuffix(b"\r")):
        content = _LONE_RETURN.sub(b"\n", content.replace(b"\r\r\n", b"\n"))
    return content.removesuffix(_DOS_END_OF_FILE)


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
