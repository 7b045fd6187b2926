"""The values of options that are more than a number or a word."""

import typer

from binseg_gpu._files.cells.dates import ORDERS, SERIAL
from binseg_gpu._files.text.rows import WHITESPACE
from binseg_gpu._input.options import read_bytes

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}
_DECIMAL_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}


def size(text: str) -> int | None:
    """Bytes, spelt as for the library's ``memory_limit``."""
    try:
        return read_bytes(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is no size. Give one such as 500MB or 8GiB.") from None


def separator(text: str) -> str:
    character = _SEPARATORS.get(text.lower(), text)
    if len(character) != 1 or not character.isascii() or character in '"\r\n\0':
        raise typer.BadParameter(f"{text!r} cannot separate cells. Give one character, or tab.")
    return character


def decimal_mark(text: str) -> str:
    if text not in _DECIMAL_MARKS:
        raise typer.BadParameter(f"{text!r} is no decimal mark. Give . or ,")
    return _DECIMAL_MARKS[text]


def date_format(text: str) -> str:
    if text.lower() in (*ORDERS, SERIAL):
        return text.lower()
    if "%" not in text:
        raise typer.BadParameter(
            f"{text!r} is not known. Give dmy, mdy, ymd, serial, or a pattern such as %Y%m%d."
        )
    return text


def number_or_name(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text
