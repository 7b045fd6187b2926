"""The lock that makes a fork wait while another thread loads or compiles a backend.

A child inherits the parent's locks, but not the threads that would release them. It would wait for
ever for a module that is half imported, or for the compiler.
"""

# A fork runs the newest hooks first. The hook of `logging` takes a lock that Numba's import needs,
# so it must be registered before ours.
import logging  # noqa: F401
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

LOADING = threading.RLock()
_IMPORTED: set[str] = set()


@contextmanager
def first_use(name: str) -> Iterator[None]:
    """Hold the lock around an import, until it has succeeded once. Later calls never wait."""
    if name in _IMPORTED:
        yield
        return
    with LOADING:
        yield
    _IMPORTED.add(name)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=LOADING.acquire, after_in_parent=LOADING.release, after_in_child=LOADING.release
    )
