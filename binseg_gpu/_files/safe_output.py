"""Output files that appear whole or not at all, and never in place of the input."""

import contextlib
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TextIO

from binseg_gpu._files.errors_and_notes import FileError
from binseg_gpu._files.source import STANDARD_STREAM


def check_targets(source: Path, targets: Sequence[Path]) -> None:
    """Refuse, before any work is done, targets that cannot or must not be written."""
    taken = {_identity(source, sys.stdin): "the input"}
    for target in targets:
        identity = _identity(target, sys.stdout)
        name = "Standard output" if target == STANDARD_STREAM else repr(str(target))
        if identity is not None and identity in taken:
            raise FileError(f"{name} is also {taken[identity]}. Choose another file to write.")
        taken[identity] = "another output"
        if target != STANDARD_STREAM:
            with _writing(target):
                _check_writable(Path(os.path.realpath(target)))


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file in full under a hidden name, and only then give each its own."""
    drafts: dict[Path, Path] = {}
    try:
        for target, content in contents.items():
            with _writing(target):
                if target.exists() and not target.is_file():
                    # A pipe or a device cannot be replaced.
                    target.write_bytes(content)
                    continue
                real = target.resolve()
                drafts[real] = real.with_name(f".binseg-{secrets.token_hex(8)}.part")
                _write_draft(drafts[real], content, real)
        for real, draft in drafts.items():
            with _writing(real):
                os.replace(draft, real)
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def _write_draft(draft: Path, content: bytes, target: Path) -> None:
    with draft.open("xb") as stream:
        if target.exists():
            shutil.copymode(target, draft)
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def _identity(path: Path, stream: TextIO) -> object:
    """What all names of one regular file share, or ``None`` for a pipe or a device."""
    try:
        status = os.fstat(stream.fileno()) if path == STANDARD_STREAM else path.stat()
    except (OSError, ValueError, AttributeError):
        return None if path == STANDARD_STREAM else os.path.realpath(path)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _check_writable(target: Path) -> None:
    if target.is_dir():
        raise OSError("it is a folder, so name a file in it")
    if not target.parent.is_dir():
        raise OSError("its folder does not exist")
    needed = [target] if target.exists() else []
    if target.is_file() or not target.exists():
        needed.append(target.parent)
    if not all(os.access(path, os.W_OK) for path in needed):
        raise OSError("it or its folder is read-only")


@contextlib.contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"{str(target)!r} cannot be written: {error.strerror or error}.") from error
