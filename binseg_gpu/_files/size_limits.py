"""Limits on a file's size, line length and width, checked before it can fill memory."""

import io
from collections.abc import Callable, Iterator
from typing import IO

from binseg_gpu._errors import TooLargeError
from binseg_gpu._memory import available_memory, format_bytes, free_address_space
from binseg_gpu._threads import default_threads

MAX_LINE_LENGTH = 2**22
MAX_COLUMNS = 2**14
DEFAULT_MAX_SIZE = 2**32

_BLOCK_SIZE = 2**20


class MemoryShortageError(TooLargeError):
    """The input is within the limits, but too little memory is free."""


def check_size(size: int, max_size: int, what: str = "The input") -> None:
    """Refuse ``size`` unpacked bytes if they pass the limit."""
    if size > max_size:
        raise TooLargeError(
            f"{what} takes more than the limit of {max_size:,} bytes when unpacked. "
            "Split the file, or raise the limit with --max-size."
        )


def check_memory(size: int) -> None:
    """Refuse a step that takes ``size`` bytes if fewer are left, since Polars would abort."""
    # Polars was measured to reserve this much more, though it touches little of it.
    reserve = 150 * 10**6 + 15 * 10**6 * default_threads()
    for needed, free in ((size + reserve, free_address_space), (size, available_memory)):
        if size > _BLOCK_SIZE and needed > free():
            raise MemoryShortageError(
                f"Reading the input takes about {format_bytes(needed)} more memory, and "
                f"{format_bytes(max(free(), 0))} is left. Split it, or allow more memory."
            )


def check_width(n_columns: int, advice: str = "") -> None:
    """Refuse a table so wide that its rows and columns must have been swapped."""
    if n_columns > MAX_COLUMNS:
        raise TooLargeError(
            f"The table has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            f"Save it with one row per point.{advice}"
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
    size = line_start = 0
    while block:
        check_size(size + len(block), max_size)
        if has_lines:
            # A block is shorter than the limit, so only a line from earlier blocks can pass it.
            room = line_start + MAX_LINE_LENGTH + 1 - size
            if room <= len(block) and not _last_line_start(block[:room]):
                raise TooLargeError(
                    f"The line that starts at byte {line_start:,} is longer than the limit of "
                    f"{MAX_LINE_LENGTH:,} bytes. Check that the file is a table, with one line "
                    "per point."
                )
            if offset := _last_line_start(block):
                line_start = size + offset
        size += len(block)
        yield block
        block = stream.read(_BLOCK_SIZE)


def _last_line_start(block: bytes) -> int:
    start = block.rfind(b"\n") + 1
    return max(start, block.rfind(b"\r", start) + 1)
