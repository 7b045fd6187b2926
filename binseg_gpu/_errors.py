"""The exceptions and warnings of the package."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import astuple, dataclass
from typing import Any, TypeVar

Value = TypeVar("Value")

#: Takes the warnings, if the user is in another process.
WARNING_RECEIVER: ContextVar[Callable[[str], None] | None] = ContextVar("receiver", default=None)
#: Whether messages name the command's flags in place of keyword arguments.
SPELLS_FLAGS = ContextVar("spells_flags", default=False)
#: Whether the caller reports skipped sequences itself, as a call on a table does.
REPORTS_SKIPPED = ContextVar("reports_skipped", default=False)
#: Names a sequence for a warning. A call on a table gives its group's labels.
SEQUENCE_NAMING: ContextVar[Callable[[int], str]] = ContextVar(
    "naming", default="sequence {}".format
)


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


def failed_to_load(package: str, cause: object) -> BackendUnavailableError:
    """For Numba or JAX, whose backends and extras have their names."""
    return BackendUnavailableError(
        f"{keyword('backend', package.lower())} needs {package}, which failed to load ({cause}). "
        f"Install the extra, binseg-gpu[{package.lower()}], or pass {keyword('backend', 'numpy')}."
    )


@contextmanager
def setting(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    """Set a context variable for the length of a ``with`` block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def keyword(name: str, value: object = ...) -> str:
    """Spell an argument for a message: ``nan="omit"``, or on the command line ``--nan omit``.

    An empty ``value`` gives ``start=``, for a name that would read as a plain word.
    """
    if SPELLS_FLAGS.get():
        flag = "--" + name.removeprefix("n_").replace("_", "-")
        return flag if value is ... or value is True else f"{flag} {value}".rstrip()
    if value is ...:
        return name
    return f'{name}="{value}"' if isinstance(value, str) and value else f"{name}={value}"


def stopping_keywords() -> str:
    return f"{keyword('max_segments')}, {keyword('min_gain')} or {keyword('penalty')}"


def warn_if_all_skipped(skipped: dict[int, DataError], count: int) -> None:
    """Such a result would read as though nothing had changed anywhere."""
    if count and len(skipped) == count and not REPORTS_SKIPPED.get():
        warn(f"Every sequence was skipped, so the result has no segments. The first: {skipped[0]}")


def warn(message: str) -> None:
    """Give a `BinsegWarning` that points at the first caller outside the package."""
    if receiver := WARNING_RECEIVER.get():
        receiver(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("binseg_gpu."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BinsegWarning, stacklevel=level)
