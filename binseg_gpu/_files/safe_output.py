"""Writes output files atomically, and never over the input."""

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


def check_targets(sources: Sequence[Path], targets: Sequence[Path]) -> None:
    """Refuse, before any work is done, targets that cannot or must not be written."""
    taken = {_identity(source, sys.stdin): "the input" for source in sources}
    for target in targets:
        identity = _identity(target, sys.stdout)
        name = "Standard output" if target == STANDARD_STREAM else repr(str(target))
        if identity is not None and identity in taken:
            raise FileError(f"{name} is also {taken[identity]}. Choose another file to write.")
        taken[identity] = "another output"
        with _writing(target):
            # The real path of a device, such as NUL on Windows, may lie in no folder.
            if target != STANDARD_STREAM and not _is_pipe_or_device(target):
                _check_writable(Path(os.path.realpath(target)))


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file in full to a hidden draft beside it, and only then rename the drafts."""
    drafts: dict[Path, Path] = {}
    try:
        for target, content in contents.items():
            with _writing(target):
                if _is_pipe_or_device(target):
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
    """A key that is equal for all names of one file, or ``None`` for a pipe or a device."""
    try:
        status = os.fstat(stream.fileno()) if path == STANDARD_STREAM else path.stat()
    except (OSError, ValueError, AttributeError):
        return _full_name(path)
    if not stat.S_ISREG(status.st_mode):
        return None
    # Some network drives give every file the inode 0.
    return (status.st_dev, status.st_ino) if status.st_ino else _full_name(path)


def _full_name(path: Path) -> str | None:
    if path == STANDARD_STREAM:
        return None
    name = os.path.realpath(path)
    # The usual file systems of these two ignore case.
    return name.lower() if sys.platform in ("win32", "darwin") else name


def _is_pipe_or_device(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


def _check_writable(target: Path) -> None:
    if target.is_dir():
        raise OSError("it is a folder, so name a file in it")
    if not target.parent.is_dir():
        raise OSError("its folder does not exist")
    needed = [target, target.parent] if target.exists() else [target.parent]
    if not all(os.access(path, os.W_OK) for path in needed):
        raise OSError("it or its folder is read-only")
    if sys.platform == "win32" and target.exists():
        target.open("r+b").close()


@contextlib.contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        # Windows refuses to replace a file that is open, and says only that access is denied.
        if isinstance(error, PermissionError) and sys.platform == "win32":
            cause = "it is protected, or open in another program. Close it, or choose another name"
        raise FileError(f"{str(target)!r} cannot be written: {cause}.") from error
