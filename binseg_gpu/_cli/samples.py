"""Names the sample of each input file."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain, repeat, takewhile
from pathlib import Path

from binseg_gpu._files.errors_and_notes import FileError, and_n_more, note, quoted
from binseg_gpu._files.format_choice import unpacked_name
from binseg_gpu._files.source import STANDARD_STREAM

_STDIN_SAMPLE = "stdin"


def display_name(path: Path) -> str:
    """The file's name for use in a message."""
    return "Standard input" if path == STANDARD_STREAM else _as_text(path)


def name_samples(paths: Sequence[Path]) -> dict[Path, str]:
    """Name each distinct path by its stem. Names that clash get folders, then suffixes too."""
    distinct: dict[Path, Path] = {}
    repeats = []
    for path in paths:
        # Only the folder is resolved: pipelines name their samples by symbolic links.
        real = path if path == STANDARD_STREAM else Path(os.path.realpath(path.parent), path.name)
        if real in distinct:
            repeats.append(path)
        distinct.setdefault(real, path)
    if repeats:
        more = and_n_more(len(repeats))
        note(f"{display_name(repeats[0])} is named again{more}. Each file is read once.")
    stems = {path: _stem(path) for path in distinct.values()}
    names = dict(stems)
    for lengthen in chain([_with_folders, _with_suffixes], repeat(_as_typed)):
        counts = Counter(names.values())
        clashing = [path for path in names if counts[names[path]] > 1 and path != STANDARD_STREAM]
        if not clashing:
            break
        longer = lengthen(clashing)
        if lengthen is _as_typed and longer.items() <= names.items():
            raise FileError(f"Two files are both spelt {display_name(clashing[0])}. Rename one.")
        names |= longer
    if renamed := [path for path in names if names[path] != stems[path]]:
        note(
            f"Some files would give the same sample, {quoted(stems[renamed[0]])}, so they get "
            f"longer names, such as {quoted(names[renamed[0]])}."
        )
    return names


def _stem(path: Path) -> str:
    return _STDIN_SAMPLE if path == STANDARD_STREAM else _as_text(unpacked_name(path).stem)


def _with_folders(paths: list[Path]) -> dict[Path, str]:
    return {path: folder + _stem(path) for path, folder in _differing_folders(paths).items()}


def _with_suffixes(paths: list[Path]) -> dict[Path, str]:
    folders = _differing_folders(paths)
    return {path: folder + _as_text(path.name) for path, folder in folders.items()}


def _as_typed(paths: list[Path]) -> dict[Path, str]:
    """The last resort. A file called stdin becomes ./stdin, to differ from standard input."""
    return {path: "./" * (path == Path(_STDIN_SAMPLE)) + _as_text(path) for path in paths}


def _differing_folders(paths: list[Path]) -> dict[Path, str]:
    """Each path's folders below those that all share, with a slash after each."""
    folders = [Path(os.path.abspath(path)).parent.parts for path in paths]
    levels = zip(*folders, strict=False)
    n_shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    return {
        path: _as_text("".join(f"{part}/" for part in parts[n_shared:]))
        for path, parts in zip(paths, folders, strict=True)
    }


def _as_text(name: Path | str) -> str:
    """Escape the bytes of a name that are not UTF-8, which no table can hold."""
    return re.sub("[\ud800-\udfff]", lambda match: f"\\x{ord(match[0]) & 0xFF:02x}", str(name))
