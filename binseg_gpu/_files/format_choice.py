"""Which format a file is read or written in, and which there are to choose from."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from binseg_gpu._files.errors_and_notes import FileError, quoted
from binseg_gpu._files.file_format import FileFormat, ReadOptions
from binseg_gpu._files.formats import DEFAULT_FORMAT, FORMATS
from binseg_gpu._files.packing import check_packable, inner_suffix
from binseg_gpu._files.source import Source

READABLE = [entry for entry in FORMATS.values() if entry.read is not None]
WRITABLE = [entry for entry in FORMATS.values() if entry.write is not None]


def any_of(words: Iterable[str]) -> str:
    """Join words as a sentence does.

    >>> any_of(["a"]), any_of(["a", "b", "c"])
    ('a', 'a, b or c')
    """
    *others, last = words
    return f"{', '.join(others)} or {last}" if others else last


def input_format(path: Path, source: Source, options: ReadOptions) -> FileFormat:
    """A binary file's signature decides. For text, ``--format``, the content or the name does."""
    given = options.format
    if source.signature is not None:
        chosen = next(entry for entry in READABLE if source.signature in entry.signatures)
        if given not in (None, chosen):
            raise FileError(f"The file is {chosen.name}. Leave --format out.")
    elif given is not None and given.is_binary:
        raise FileError(f"The file does not start as {given.name} does. Leave --format out.")
    else:
        chosen = given or _text_format(path, source.read(), options.wanted)
    _check_flags_apply(chosen, options)
    return chosen


def output_format(path: Path, given: FileFormat | None) -> FileFormat:
    """The format named, or else the one that the file's name implies."""
    check_packable(path)
    suffix = inner_suffix(path)
    chosen = given or (_with_suffix(suffix, WRITABLE) if suffix else DEFAULT_FORMAT)
    if chosen is None:
        endings = sorted((f".{entry.suffixes[0]}" for entry in WRITABLE), key=len)
        raise FileError(
            f"The name {quoted(path.name)} implies no format that can be written. "
            f"End it in {any_of(endings)}, or give --output-format."
        )
    return chosen


def _text_format(path: Path, content: bytes, wanted: Sequence[str]) -> FileFormat:
    candidates = [entry for entry in READABLE if not entry.is_binary]
    recognised = next((entry for entry in candidates if entry.recognise(content, wanted)), None)
    return recognised or _with_suffix(inner_suffix(path), candidates) or DEFAULT_FORMAT


def _with_suffix(suffix: str, candidates: list[FileFormat]) -> FileFormat | None:
    return next((entry for entry in candidates if suffix in entry.suffixes), None)


def _check_flags_apply(chosen: FileFormat, options: ReadOptions) -> None:
    values = {
        "--encoding": options.encoding,
        "--separator": options.separator,
        "--sheet": options.sheet,
        "--header": options.header,
        "--skip-line": options.skip_lines or None,
        "--last-line": options.last_line,
    }
    for flag, value in values.items():
        if value is not None and flag not in chosen.reading_flags:
            titles = [entry.title for entry in FORMATS.values() if flag in entry.reading_flags]
            raise FileError(
                f"{flag} has no meaning for {chosen.name} files, only for {any_of(titles)}. "
                "Leave it out."
            )
