"""Compiled code on disk, such that no state of the disk can do harm.

Numba's own index knows only the file that defines a function, trusts what it reads, and lets two
processes claim one data file. Here each version has a file of its own, named after all sources
that go into it, with a checksum.
"""

import hashlib
import os
import pickle
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import FunctionCache, NullCache

_DIGEST_BYTES = 32


def open_cache(function: Any) -> Any:
    try:
        return _Cache(function)
    except (RuntimeError, OSError):
        # No folder can be written, so each process compiles for itself.
        return NullCache()


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> str:
        return repr((str(signature), codegen.magic_tuple(), numba.__version__, _source_digest()))


class _Files:
    def __init__(self, folder: Path, stem: str) -> None:
        self._folder, self._stem = folder, stem

    def load(self, key: str) -> Any:
        with suppress(OSError):
            content = self._path(key).read_bytes()
            digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if digest == _digest(key, payload):
                return pickle.loads(payload)
        return None

    def save(self, key: str, compiled: Any) -> None:
        payload, path = serialize.dumps(compiled), self._path(key)
        partial = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            partial.write_bytes(_digest(key, payload) + payload)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return self._folder / f"{self._stem}.{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"


def _digest(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


@cache
def _source_digest() -> str:
    """Compiled code also holds constants from the engine and the losses."""
    package = Path(__file__).parents[2]
    folders = (Path(__file__).parent, package / "_engine", package / "_losses")
    sources = [path for folder in folders for path in sorted(folder.rglob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
