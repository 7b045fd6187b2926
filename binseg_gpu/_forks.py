"""A fork waits while another thread imports or compiles for us.

A child has the parent's locks, but not the threads that would release them. It would wait for
ever for a module that is half imported, or for the compiler.
"""

# A fork runs the newest hooks first. That of `logging` takes a lock which Numba's import needs,
# so it must be older than ours.
import logging  # noqa: F401
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

LOADING = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=LOADING.acquire, after_in_parent=LOADING.release, after_in_child=LOADING.release
    )

_USED: set[str] = set()


@contextmanager
def first_use(name: str) -> Iterator[None]:
    """Hold the lock around an import until it has succeeded. Later calls wait for no compiler."""
    if name in _USED:
        yield
        return
    with LOADING:
        yield
    _USED.add(name)
