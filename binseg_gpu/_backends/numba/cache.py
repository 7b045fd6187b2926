"""The disk cache of object files. A missing, damaged or unwritable cache only costs time.

Each version of a compiled module has its own file, named after a key of everything that it depends
on. The file begins with a checksum of the key and the code, and is written atomically.
"""

import hashlib
import os
import sys
from contextlib import suppress
from functools import cache

#: The other parts of the package that compiled code takes constants from.
SHARED_SOURCES = (
    "_detection",
    "_job_status.py",
    "_losses",
    "_scanning",
    "_search",
    "_selection",
    "_trends",
)
_DIGEST_BYTES = 32
_HERE = os.path.dirname(__file__)


def load(module: str, key: str) -> bytes | None:
    """Return the first copy whose checksum is right. Read-only folders count too."""
    for folder in folders():
        with suppress(OSError), open(_path(folder, module, key), "rb") as file:
            digest, code = file.read(_DIGEST_BYTES), file.read()
            if digest == _digest(key, code):
                return code
    return None


def save(module: str, key: str, code: bytes) -> None:
    """Write to the first folder that takes it, if any does."""
    for folder in folders():
        path = _path(folder, module, key)
        partial = f"{path}.{os.urandom(8).hex()}.tmp"
        try:
            os.makedirs(folder, exist_ok=True)
            with open(partial, "wb") as file:
                file.write(_digest(key, code) + code)
            os.replace(partial, path)
            return
        except OSError:
            with suppress(OSError):
                os.unlink(partial)


def can_save() -> bool:
    """Find out by trying, since on Windows `os.access` calls every folder writable."""
    for folder in folders():
        probe = os.path.join(folder, f"{os.urandom(8).hex()}.tmp")
        with suppress(OSError):
            os.makedirs(folder, exist_ok=True)
            open(probe, "xb").close()
            os.unlink(probe)
            return True
    return False


def folders() -> list[str]:
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        return [os.path.join(named, "binseg_gpu")]
    if sys.platform == "win32":
        user_cache = os.environ.get("LOCALAPPDATA")
    elif sys.platform == "darwin":
        user_cache = os.path.expanduser("~/Library/Caches")
    else:
        user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    beside = os.path.join(_HERE, "__pycache__")
    # Without a home the path is relative, and code must not come from the working directory.
    if user_cache is None or not os.path.isabs(user_cache):
        return [beside]
    return [beside, f"{user_cache}{os.sep}binseg_gpu"]


@cache
def source_digest() -> str | None:
    """Hash all source that compiled code depends on. None if it is not in files, as in a zip."""
    package, digest = os.path.dirname(os.path.dirname(_HERE)), hashlib.sha256()
    if not os.path.isfile(os.path.join(_HERE, "layout.py")):
        return None
    for top in (_HERE, *(os.path.join(package, n) for n in SHARED_SOURCES)):
        within = (os.path.join(folder, name) for folder, _, names in os.walk(top) for name in names)
        for path in sorted(path for path in (top, *within) if path.endswith(".py")):
            with suppress(OSError), open(path, "rb") as file:
                digest.update(file.read())
    return digest.hexdigest()


def _path(folder: str, module: str, key: str) -> str:
    return os.path.join(folder, f"{module}.{hashlib.sha256(key.encode()).hexdigest()[:24]}.code")


def _digest(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()
