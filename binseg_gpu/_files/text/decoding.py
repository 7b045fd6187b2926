"""Text in any encoding, as UTF-8 with line feeds."""

import codecs
import re

from binseg_gpu._files.errors_and_notes import FileError, notes, quoted

# UTF-32's marks come first, because one of them starts like one of UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PROBE_SIZE = 2**16
_LONE_RETURN = re.compile(rb"\r(?!\n)")
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")
_FOREIGN_RUN = re.compile(r"(?:(?<![A-Za-z])[A-Za-z]++)?[^\x00-\x7f]+[A-Za-z]*")
_WESTERN_SIGNS = "\xa0°µ±²³€£§×–—‘’“”…"
_WESTERN_WORD = re.compile(r"[A-Za-z]+[À-ÿŒœŠšŽž]{1,2}[A-Za-z]*|[À-ÿŒœŠšŽž]{1,2}[A-Za-z]+|[àéèåÅ]")


class NotTextError(FileError):
    """The bytes are text in no encoding that was named or could be detected."""


def to_utf8(content: bytes, encoding: str | None) -> bytes:
    """Recode ``content``, without its byte-order mark. A mark outranks ``encoding``."""
    encoding = _marked_encoding(content) or encoding or _wide_encoding(content)
    if encoding is not None or not content.isascii():
        text = _decode(content, encoding)
        # Files that were joined end to end carry a mark each.
        content = text.replace("\ufeff", "").encode(errors="replace")
    probe = content[:_PROBE_SIZE]
    if len(_CONTROL_BYTE.findall(probe)) > max(len(probe) // 16, 4):
        raise NotTextError("The file is not text.")
    if _LONE_RETURN.search(probe.removesuffix(b"\r")):
        content = _LONE_RETURN.sub(b"\n", content.replace(b"\r\r\n", b"\n"))
    # DOS programs end a file with this character.
    return content.removesuffix(b"\x1a")


def _marked_encoding(content: bytes) -> str | None:
    return next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None
    )


def _wide_encoding(content: bytes) -> str | None:
    """Know UTF-16 without a mark by the zero that is half of each digit."""
    probe = content[:_PROBE_SIZE]
    for encoding, high, low in (
        ("utf-16-le", probe[1::2], probe[::2]),
        ("utf-16-be", probe[::2], probe[1::2]),
    ):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 8:
            return encoding
    return None


def _decode(content: bytes, encoding: str | None) -> str:
    try:
        return content.decode(encoding or "utf-8")
    except LookupError as error:
        raise FileError(
            f"--encoding {quoted(encoding)} is not known. Give a name such as cp1252 or utf-16."
        ) from error
    except UnicodeDecodeError as error:
        if encoding is None and (text := _as_western(content)) is not None:
            return text
        line = content[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
        raise FileError(
            f"Line {line} is not valid {(encoding or 'utf-8').upper()}: it has the byte "
            f"0x{content[error.start]:02x}. Name the file's encoding with --encoding, such as "
            "cp1252 (Western), cp1251 (Cyrillic), gbk, cp932 or cp949, or save it as UTF-8."
        ) from error


def _as_western(content: bytes) -> str | None:
    """Read as Windows-1252 if that gives only accents within words, and common signs.

    Other scripts come out as runs of accents, and a file that is partly UTF-8 has no one encoding.
    """
    if not content.decode(errors="ignore").isascii():
        return None
    try:
        text = content.decode("cp1252")
    except UnicodeDecodeError:
        return None
    words = list(dict.fromkeys(_FOREIGN_RUN.findall(text)))
    for word in words:
        for part in re.split(f"[{_WESTERN_SIGNS}]", word):
            if not part.isascii() and not _WESTERN_WORD.fullmatch(part):
                return None
    notes.info(
        "The file is not UTF-8 and is read as Windows-1252, which gives %s. "
        "If that is wrong, name its --encoding.",
        quoted(words[0]),
    )
    return text
