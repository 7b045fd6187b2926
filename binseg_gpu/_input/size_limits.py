"""The stated limits on the size of an input."""

from binseg_gpu._errors import TooLargeError
from binseg_gpu._memory import NEGLIGIBLE_BYTES, available_memory, format_bytes

MAX_POINTS = 2**31
MAX_SEQUENCES = 10**8
MAX_CHANNELS = 10**6
#: The shortest path, and the arrays that plan and number it.
_LEAST_SEQUENCE_BYTES = 128


def check_sequences(count: int) -> None:
    if count > MAX_SEQUENCES:
        raise TooLargeError(
            f"The batch has {count:,} sequences, past the limit of {MAX_SEQUENCES:,}. "
            "Segment it in several calls."
        )
    size = count * _LEAST_SEQUENCE_BYTES
    if size > NEGLIGIBLE_BYTES and size > (room := available_memory()):
        raise TooLargeError(
            f"The batch has {count:,} sequences, whose paths need at least {format_bytes(size)}, "
            f"but {format_bytes(room)} of memory is available. Segment fewer sequences in one call."
        )


def check_shape(longest: int, channels: int = 1) -> None:
    if longest > MAX_POINTS:
        raise TooLargeError(
            f"A sequence has {longest:,} points, past the limit of {MAX_POINTS:,}. "
            "Cut it into parts, or average neighbouring points and pass weights."
        )
    if channels > MAX_CHANNELS:
        raise TooLargeError(
            f"The data has {channels:,} channels, past the limit of {MAX_CHANNELS:,}. "
            "Points go along the first axis of a sequence and channels along the second; "
            "for one sequence per row, call binseg_batch or detect_batch."
        )
