"""The command's output, messages and progress. Control characters from a file are escaped."""

import contextlib
import errno
import functools
import io
import re
import sys
import warnings
from collections.abc import Iterator

from binseg_gpu._errors import SPELLS_FLAGS, setting
from binseg_gpu._files.errors_and_notes import FileError, Note, progress_listener

# Control characters but tab and line feed, and the marks that reverse the direction of text.
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def escape_controls(text: str) -> str:
    """Write the characters that a terminal would obey as Python escapes them."""
    return _CONTROL_CHARACTER.sub(lambda match: ascii(match[0])[1:-1], text)


def say(label: str, message: str) -> None:
    print(f"binseg-gpu: {label}: {escape_controls(message)}", file=sys.stderr)


def report_error(error: Exception) -> None:
    message = str(error)
    if isinstance(error, MemoryError) and not isinstance(error, ValueError):
        message = "Memory ran out. Split the file, or lower --memory-limit or --max-segments."
    say("error", message)


def write_output(content: bytes) -> None:
    """Write to standard output as UTF-8, whatever the locale."""
    if sys.stdout is None:
        raise FileError("There is no standard output to write to.")
    sys.stdout.flush()
    if sys.stdout.isatty():
        content = escape_controls(content.decode()).encode()
    remaining = memoryview(content)
    try:
        while remaining:
            remaining = remaining[sys.stdout.buffer.write(remaining) :]
        sys.stdout.buffer.flush()
    except OSError as error:
        if error.errno == errno.EPIPE or (sys.platform == "win32" and error.errno == errno.EINVAL):
            # The pipe's reader has closed it, as head does. On this error Typer ends quietly.
            raise BrokenPipeError(errno.EPIPE, error.strerror) from error
        raise FileError(f"Standard output cannot be written: {error.strerror}.") from error


@contextlib.contextmanager
def lenient_encoding() -> Iterator[None]:
    """Rich shortens the help in a narrow window with an ellipsis, which some code pages lack."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper):
        yield
        return
    errors = stream.errors
    stream.reconfigure(errors="replace")
    try:
        yield
    finally:
        # This flushes, and a failure to write has been raised already.
        with contextlib.suppress(OSError):
            stream.reconfigure(errors=errors)


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Show the readers' notes and the library's warnings as plain lines on standard error."""
    # A reader may lay out a file twice, and the cache prints each line only once.
    say_once = functools.cache(say)

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if isinstance(message, Note):
            say_once("note", str(message))
        else:
            say("warning", str(message))

    with warnings.catch_warnings(), setting(SPELLS_FLAGS, True):
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def reading_progress() -> Iterator[None]:
    """Show the time spent on reading, and the fraction done where the reader reports it."""
    # Only a run on a terminal should wait for these imports.
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    # Rich redraws from a thread, even while Polars parses, and prints messages above its line.
    columns = "Reading: {task.description}", TimeElapsedColumn()
    console = Console(stderr=True, soft_wrap=True, highlight=False)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        task = display.add_task("", total=None)

        def update(fraction: float) -> None:
            done = f"{fraction:.0%}" if fraction < 1 else ""
            # The thread's frames are lost while the reader of bigWig hides standard error.
            display.update(task, description=done, refresh=True)

        with setting(progress_listener, update):
            yield
