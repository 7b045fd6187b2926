"""Which format a file is read or written in, and which there are to choose from."""

from collections.abc import Iterable
from pathlib import Path

from binseg_gpu._files.errors_and_notes import FileError, quoted
from binseg_gpu._files.file_format import FileFormat, ReadOptions, Table
from binseg_gpu._files.formats import DEFAULT_FORMAT, FORMATS
from binseg_gpu._files.source import Source, open_source
from binseg_gpu._files.text.decoding import to_utf8

READABLE = [entry for entry in FORMATS.values() if entry.read is not None]
WRITABLE = [entry for entry in FORMATS.values() if entry.write is not None]

_COMPRESSION_SUFFIXES = (".gz", ".bgz", ".bz2", ".xz")


def any_of(words: Iterable[str]) -> str:
    """Join words as a sentence does.

    >>> any_of(["a"]), any_of(["a", "b", "c"])
    ('a', 'a, b or c')
    """
    *others, last = words
    return f"{', '.join(others)} or {last}" if others else last


def unpacked_name(path: Path) -> Path:
    """The path without its suffix of compression, such as ``.gz``, if it has one."""
    return path.with_suffix("") if path.suffix.lower() in _COMPRESSION_SUFFIXES else path


def open_table(path: Path, options: ReadOptions) -> tuple[FileFormat, Table]:
    binary = [entry for entry in READABLE if entry.is_binary]
    signatures = [signature for entry in binary for signature in entry.signatures]
    source = open_source(path, options.max_size, signatures)
    if source.signature is None and not (options.format and options.format.is_binary):
        text = to_utf8(source.read(), options.encoding)
        if text is None:
            titles = any_of(["text", *(entry.title for entry in binary)])
            raise FileError(f"The file is not {titles}. If it is text, name its --encoding.")
        source = Source(text, None)
    chosen = _input_format(path, source, options)
    _check_flags_apply(chosen, options)
    assert chosen.read is not None
    return chosen, chosen.read(source, options)


def _input_format(path: Path, source: Source, options: ReadOptions) -> FileFormat:
    """A binary file's magic number decides. For text: ``--format``, else content, else suffix."""
    given = options.format
    if source.signature is not None:
        chosen = next(entry for entry in READABLE if source.signature in entry.signatures)
        if given not in (None, chosen):
            raise FileError(f"The file is {chosen.name}. Leave --format out.")
        return chosen
    if given is not None and given.is_binary:
        raise FileError(f"The file does not start as {given.name} does. Leave --format out.")
    text_formats = [entry for entry in READABLE if not entry.is_binary]
    recognised = (entry for entry in text_formats if entry.recognise(source.read(), options.wanted))
    return given or next(recognised, None) or _by_suffix(path, text_formats) or DEFAULT_FORMAT


def output_format(path: Path, given: FileFormat | None) -> FileFormat:
    """The format ``given``, or else that of the suffix. A name with no suffix gets the default."""
    uncompressed = unpacked_name(path)
    if uncompressed != path and path.suffix.lower() != ".gz":
        raise FileError(f"Output can be packed as .gz, but not as {path.suffix}.")
    chosen = given or (_by_suffix(path, WRITABLE) if uncompressed.suffix else DEFAULT_FORMAT)
    if chosen is None:
        endings = sorted((f".{entry.suffixes[0]}" for entry in WRITABLE), key=len)
        raise FileError(
            f"The name {quoted(path.name)} implies no format that can be written. "
            f"End it in {any_of(endings)}, or give --output-format."
        )
    return chosen


def _by_suffix(path: Path, candidates: list[FileFormat]) -> FileFormat | None:
    suffix = unpacked_name(path).suffix[1:].lower()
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
