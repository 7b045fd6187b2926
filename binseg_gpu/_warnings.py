"""Warnings that point at the user's line, however deep they arise."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from binseg_gpu._errors import BinsegWarning

_RECEIVER: ContextVar[Callable[[str], None] | None] = ContextVar("receiver", default=None)


@contextmanager
def redirected_warnings(receiver: Callable[[str], None]) -> Iterator[None]:
    """Hand this thread's warnings to a function, for a user who is in another process."""
    token = _RECEIVER.set(receiver)
    try:
        yield
    finally:
        _RECEIVER.reset(token)


def warn(message: str) -> None:
    if receiver := _RECEIVER.get():
        receiver(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("binseg_gpu."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BinsegWarning, stacklevel=level)
