"""What the readers and writers tell the user."""

import logging
from collections.abc import Callable
from contextvars import ContextVar

#: Each choice that a reader makes for the user, such as leaving out a title, is logged here.
notes = logging.getLogger("binseg_gpu.files")
#: Hears what share of the present pass over a file is done.
progress_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)

_LONGEST_QUOTE = 60


class FileError(ValueError):
    """A file cannot be read or written as asked. The message names the option that helps."""


def report_progress(share: float) -> None:
    if listener := progress_listener.get():
        listener(share)


def quoted(text: object) -> str:
    """Quote a piece of a file, short enough for a message and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…")


def like_others(count: int) -> str:
    """What follows the mention of the first of so many lines."""
    return f", like {count - 1:,} more" if count > 1 else ""
