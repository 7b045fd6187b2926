"""Holds back the notes and warnings about several files, to say each kind of them once."""

import contextlib
import re
import warnings
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

from binseg_gpu._cli.samples import display_name
from binseg_gpu._errors import setting

#: Of more messages than this that differ only in their numbers and quotations, one is given.
_MAX_VARIANTS = 3
_PARTICULARS = re.compile(r"""'[^']*'|"[^"]*"|[-+]?[0-9][0-9,.]*""")
_FILE: ContextVar[Path | None] = ContextVar("file", default=None)

_Message = tuple[type[Warning], str]


def about(path: Path) -> contextlib.AbstractContextManager[None]:
    """Put this thread's messages down to a file."""
    return setting(_FILE, path)


@contextlib.contextmanager
def saying_each_once(paths: Sequence[Path]) -> Iterator[None]:
    """Give the messages at the end, in the order of the files, even if there is an error."""
    held: dict[Path | None, list[_Message]] = {path: [] for path in (*paths, None)}

    def hold(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        held[_FILE.get()].append((category, str(message)))

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = hold
            yield
    finally:
        general = held[None]
        for category, text in (*_summarise({path: held[path] for path in paths}), *general):
            warnings.warn(text, category, stacklevel=1)


def _summarise(held: dict[Path, list[_Message]]) -> Iterator[_Message]:
    """Each message names the first of the files that it is about, unless it is about all."""
    kinds: dict[_Message, dict[str, dict[Path, None]]] = {}
    for path, messages in held.items():
        for category, text in messages:
            variants = kinds.setdefault((category, _PARTICULARS.sub("", text)), {})
            variants.setdefault(text, {})[path] = None
    for (category, _), variants in kinds.items():
        paths = list({path: None for of_variant in variants.values() for path in of_variant})
        if len(variants) > _MAX_VARIANTS and len(paths) > 1:
            yield category, f"{_name_files(paths, ', and likewise')}: {next(iter(variants))}"
            continue
        for text, of_variant in variants.items():
            is_general = len(of_variant) == len(held)
            yield category, text if is_general else f"{_name_files(list(of_variant))}: {text}"


def _name_files(paths: list[Path], conjunction: str = " and") -> str:
    others = f"{conjunction} {len(paths) - 1:,} more" if len(paths) > 1 else ""
    return display_name(paths[0]) + others
