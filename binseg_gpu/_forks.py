"""A fork waits while another thread imports or compiles for us.

A child has the parent's locks, but not the threads that would release them. It would wait for
ever for a module that is half imported, or for the compiler.
"""

# A fork runs the newest hooks first. That of `logging` takes a lock which Numba's import needs,
# so it must be older than ours.
import logging  # noqa: F401
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from types import FrameType

LOADING = threading.RLock()
_USED: set[str] = set()
#: An import may itself be waiting for the thread that forks.
_PATIENCE_SECONDS = 30


@contextmanager
def first_use(name: str) -> Iterator[None]:
    """Hold the lock around an import until it has succeeded. Later calls wait for no compiler."""
    if name in _USED:
        yield
        return
    with LOADING:
        yield
    _USED.add(name)


def _lock_between_imports() -> None:
    """NumPy, narwhals and matplotlib import parts of themselves on first use, past our lock."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        LOADING.acquire()
        others = [own for at, own in sys._current_frames().items() if at != threading.get_ident()]
        if not any(map(_imports_for_us, others)) or time.monotonic() > deadline:
            return
        LOADING.release()
        time.sleep(0.002)


def _imports_for_us(frame: FrameType | None) -> bool:
    is_importing = False
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if is_importing and module.partition(".")[0] == __package__:
            return True
        is_importing |= frame.f_code.co_filename == "<frozen importlib._bootstrap>"
        # Before Python 3.12, such a property holds a lock that all instances share.
        is_importing |= frame.f_code is cached_property.__get__.__code__
        frame = frame.f_back
    return False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock_between_imports,
        after_in_parent=LOADING.release,
        after_in_child=LOADING.release,
    )
