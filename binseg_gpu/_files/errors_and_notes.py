"""The errors, notes and progress that the readers and writers report to the user."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar

#: Is called with the fraction done of the current pass over a file.
progress_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)

_MAX_QUOTE_LENGTH = 60


class FileError(ValueError):
    """A file cannot be read or written as asked. The message names the option that helps."""


class Note(UserWarning):
    """A choice that a reader made for the user, such as leaving out a title."""


def note(message: str) -> None:
    warnings.warn(message, Note, stacklevel=2)


@contextlib.contextmanager
def reporting_damage(subject: str, *errors: type[BaseException]) -> Iterator[None]:
    """Turn the ``errors`` of a library that reads a format into a `FileError`."""
    try:
        yield
    except (FileError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except errors as error:
        cause = str(error).partition("\n")[0]
        raise FileError(
            f"The {subject} is damaged or cut short ({cause}). Copy or save it again."
        ) from error


def report_progress(fraction: float) -> None:
    if listener := progress_listener.get():
        listener(fraction)


def quoted(text: object) -> str:
    """Quote text from a file, short enough for a message and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= _MAX_QUOTE_LENGTH else text[:_MAX_QUOTE_LENGTH] + "…")


def and_n_more(count: int) -> str:
    """The end of a message that names only the first of ``count`` lines."""
    return f", like {count - 1:,} more" if count > 1 else ""
