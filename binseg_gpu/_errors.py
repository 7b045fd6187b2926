"""The exceptions and warnings of the package."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import astuple, dataclass
from typing import Any

_RECEIVER: ContextVar[Callable[[str], None] | None] = ContextVar("receiver", default=None)


@dataclass(eq=False)
class DataError(ValueError):
    """A fault in one sequence's data, weights or positions.

    Attributes
    ----------
    argument : str
        The argument that holds the fault, such as ``"data"`` or ``"weights"``.
    found : str
        What is wrong, as the rest of a sentence: ``"is nan"``.
    remedy : str
        The way out, as whole sentences.
    sequence, index, channel : int or None
        Where the fault is, as far as each applies.
    """

    argument: str
    found: str
    remedy: str
    sequence: int | None = None
    index: int | None = None
    channel: int | None = None

    def __str__(self) -> str:
        indices = {"sequence": self.sequence, "index": self.index, "channel": self.channel}
        place = ", ".join(f"{name} {i}" for name, i in indices.items() if i is not None)
        subject = f"{self.argument} at {place}" if place else self.argument
        return f"{subject} {self.found}. {self.remedy}"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), astuple(self)


class DataTypeError(DataError, TypeError):
    """A `DataError` about the type of a value, such as text among numbers."""


class BackendUnavailableError(ImportError, RuntimeError, ValueError):
    """A backend was named that cannot run here. The message says how to get it.

    The cause may be a package, a driver or the argument, so a handler for any of the three
    built-in exceptions catches it.
    """


class TooLargeError(MemoryError, ValueError):
    """A job was refused because it passes a limit or cannot fit in memory."""


class BinsegWarning(UserWarning):
    """The category of every warning that this package gives."""


def numba_unavailable(cause: object) -> BackendUnavailableError:
    return BackendUnavailableError(
        f'backend="numba" needs Numba, which failed to load ({cause}). '
        'Install binseg-gpu[numba], or pass backend="numpy".'
    )


@contextmanager
def redirected_warnings(receiver: Callable[[str], None]) -> Iterator[None]:
    """Pass this thread's warnings to ``receiver``, as when the user is in another process."""
    token = _RECEIVER.set(receiver)
    try:
        yield
    finally:
        _RECEIVER.reset(token)


def warn(message: str) -> None:
    """Give a `BinsegWarning` that points at the first caller outside the package."""
    if receiver := _RECEIVER.get():
        receiver(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("binseg_gpu."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BinsegWarning, stacklevel=level)
