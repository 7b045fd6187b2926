"""Refusing an input that is past the documented limits on its size."""

from binseg_gpu._errors import TooLargeError
from binseg_gpu._memory import NEGLIGIBLE_BYTES, available_memory, format_bytes, in_limiting_group

MAX_POINTS = 2**31
MAX_BATCH_SEQUENCES = 10**8
MAX_CHANNELS = 10**6
#: What any sequence needs: a path of one model, and its entries in the offsets and the plan.
_MIN_SEQUENCE_BYTES = 128


def check_sequences(count: int) -> None:
    if count > MAX_BATCH_SEQUENCES:
        raise TooLargeError(
            f"The batch has {count:,} sequences, past the limit of {MAX_BATCH_SEQUENCES:,}. "
            "Segment it in several calls."
        )
    subject = f"The batch has {count:,} sequences, whose paths need at least"
    check_memory(count * _MIN_SEQUENCE_BYTES, subject, "Segment fewer sequences in one call.")


def check_memory(size: int, subject: str, remedy: str) -> None:
    """Refuse ``size`` bytes that are not free. In the message, the size follows ``subject``."""
    if size > NEGLIGIBLE_BYTES and size > (available := available_memory()):
        raise TooLargeError(
            f"{subject} {format_bytes(size)}, but {format_bytes(available)} of memory is "
            f"available{in_limiting_group()}. {remedy}"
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
