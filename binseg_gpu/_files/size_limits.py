"""Limits on a file's size, line length and width, checked before it can fill memory."""

import io
from collections.abc import Callable, Iterator
from typing import IO

from binseg_gpu._errors import TooLargeError

MAX_LINE_LENGTH = 2**22
MAX_COLUMNS = 2**14
DEFAULT_MAX_SIZE = 2**32

_BLOCK_SIZE = 2**20


def check_size(size: int, max_size: int, what: str = "The input") -> None:
    """Refuse ``size`` unpacked bytes if they pass the limit."""
    if size > max_size:
        raise TooLargeError(
            f"{what} takes more than the limit of {max_size:,} bytes when unpacked. "
            "Split the file, or raise the limit with --max-size."
        )


def check_width(n_columns: int) -> None:
    """Refuse a table so wide that its rows and columns must have been swapped."""
    if n_columns > MAX_COLUMNS:
        raise TooLargeError(
            f"The table has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Save it with one row per point."
        )


def read_limited(stream: IO[bytes], max_size: int, is_text: Callable[[bytes], bool]) -> bytes:
    # Unlike a join, this never holds the content twice.
    buffer = io.BytesIO()
    buffer.writelines(limited_blocks(stream, max_size, is_text))
    return buffer.getvalue()


def limited_blocks(
    stream: IO[bytes], max_size: int, is_text: Callable[[bytes], bool]
) -> Iterator[bytes]:
    """Yield blocks, and raise past a limit. Lines are limited if the first block ``is_text``."""
    block = stream.read(_BLOCK_SIZE)
    has_lines = is_text(block)
    guard, size = LineGuard(), 0
    while block:
        size += len(block)
        check_size(size, max_size)
        if has_lines:
            guard.check(block)
        yield block
        block = stream.read(_BLOCK_SIZE)


class LineGuard:
    """Checks successive blocks of text, and refuses a line as soon as it is too long."""

    def __init__(self) -> None:
        self._line_length = 0
        self._n_bytes = 0

    def check(self, block: bytes) -> None:
        """Take the next block, which is no longer than the limit on a line."""
        last_break = block.rfind(b"\n")
        last_break = max(last_break, block.rfind(b"\r", last_break + 1))
        if self._line_length + len(block) > MAX_LINE_LENGTH:
            room = MAX_LINE_LENGTH - self._line_length + 1
            if block.find(b"\n", 0, room) < 0 and block.find(b"\r", 0, room) < 0:
                raise TooLargeError(
                    f"The line that starts at byte {self._n_bytes - self._line_length:,} is longer "
                    f"than the limit of {MAX_LINE_LENGTH:,} bytes. Check that the file is a "
                    "table, with one line per point."
                )
        rest = len(block) - last_break - 1
        self._line_length = rest if last_break >= 0 else self._line_length + rest
        self._n_bytes += len(block)
