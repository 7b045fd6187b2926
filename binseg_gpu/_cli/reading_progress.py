"""A line on the terminal while a large file is read."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

from binseg_gpu._files.errors_and_notes import progress_listener

_SECONDS_BETWEEN_FRAMES = 0.2
_drawing = threading.RLock()


class _Line:
    """Shows the time so far, and the share done of the steps that can tell it."""

    shown = ""

    def __init__(self) -> None:
        self._began = self._heard = time.monotonic()
        self._share = 1.0

    def hear(self, share: float) -> None:
        self._share = share
        if time.monotonic() > self._heard + _SECONDS_BETWEEN_FRAMES:
            self._heard = time.monotonic()
            self.draw()

    def draw(self) -> None:
        done = f"{self._share:.0%}, " if self._share < 1 else ""
        _show(f"Reading: {done}{time.monotonic() - self._began:.1f} s")


def _show(text: str) -> None:
    with _drawing:
        if text or _Line.shown:
            sys.stderr.write(f"\r{text:{len(_Line.shown)}}\r")
            sys.stderr.flush()
            _Line.shown = text


@contextlib.contextmanager
def set_aside() -> Iterator[None]:
    """Clear the line for a message. The next frame comes below that."""
    with _drawing:
        _show("")
        yield


@contextlib.contextmanager
def showing_reading(*, is_shown: bool) -> Iterator[None]:
    """A thread draws, because Polars parses a whole file in one call."""
    if not is_shown:
        yield
        return
    line, done = _Line(), threading.Event()

    def tick() -> None:
        while not done.wait(_SECONDS_BETWEEN_FRAMES):
            line.draw()

    thread, token = threading.Thread(target=tick, daemon=True), progress_listener.set(line.hear)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        progress_listener.reset(token)
        _show("")
