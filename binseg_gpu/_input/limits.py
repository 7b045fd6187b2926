"""The stated limits on the size of an input."""

from binseg_gpu._errors import TooLargeError

MAX_POINTS = 2**31
MAX_SEQUENCES = 10**8
MAX_CHANNELS = 10**6


def check_sequences(count: int) -> None:
    if count > MAX_SEQUENCES:
        raise TooLargeError(
            f"The batch has {count:,} sequences, past the limit of {MAX_SEQUENCES:,}. "
            "Segment it in several calls."
        )


def check_shape(longest: int, channels: int) -> None:
    if longest > MAX_POINTS:
        raise TooLargeError(
            f"A sequence has {longest:,} points, past the limit of {MAX_POINTS:,}. "
            "Cut it into parts, or average neighbouring points and pass weights."
        )
    if channels > MAX_CHANNELS:
        raise TooLargeError(
            f"The data has {channels:,} channels, past the limit of {MAX_CHANNELS:,}. "
            "Points go along the first axis of a sequence and channels along the second; "
            "for one sequence per row, call binseg_batch."
        )
