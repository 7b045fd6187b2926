"""The errors for what cannot fit in memory. Each names the size and the ways out."""

from collections.abc import Iterator

from binseg_gpu._backends.base import Backend
from binseg_gpu._errors import TooLargeError
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import DetectOptions, Options
from binseg_gpu._memory import format_bytes
from binseg_gpu._run.budgets import Budget


def result_too_large(models: int, size: int, room: int, options: Options) -> TooLargeError:
    way = "Shorten the paths with max_segments, min_gain or penalty"
    if isinstance(options, DetectOptions):
        way = "Lower n_segments"
    return TooLargeError(
        f"The result would hold {models:,} models in {format_bytes(size)}, and with "
        f"{format_bytes(room)} of memory available it cannot be built. {way}, "
        "or segment fewer sequences in one call."
    )


def result_outgrew_memory(models: int, size: int, room: int, options: Options) -> TooLargeError:
    way = "Shorten the paths with max_segments or a higher min_gain or penalty"
    if isinstance(options, DetectOptions):
        way = "Raise penalty or min_share"
    return TooLargeError(
        f"The result has reached {models:,} models in {format_bytes(size)}, and with "
        f"{format_bytes(room)} of memory available it cannot be built. {way}, "
        "or segment fewer sequences in one call."
    )


def sequence_too_large(
    batch: Batch, sequence: int, backend: Backend, options: Options, need: float, budget: Budget
) -> TooLargeError:
    room = "memory_limit is" if budget.is_given else "the budget from free memory is"
    first_way = (
        "Raise memory_limit"
        if budget.is_given or not backend.library.on_gpu
        else "Free some memory"
    )
    return TooLargeError(
        f"{_describe(batch, sequence)} and needs about {format_bytes(need)} of {budget.memory}, "
        f"but {room} {format_bytes(budget.size)}. "
        + _any_of(first_way, *_ways_out(backend, options))
    )


def ran_out_of_memory(
    batch: Batch, sequence: int, backend: Backend, options: Options, cause: str
) -> TooLargeError:
    return TooLargeError(
        f"{_describe(batch, sequence)}, and memory ran out on it alone ({cause}). "
        + _any_of(*_ways_out(backend, options))
    )


def _describe(batch: Batch, sequence: int) -> str:
    name = "The sequence" if batch.is_single else f"Sequence {batch.first_number + sequence}"
    return f"{name} has {batch.offsets[sequence + 1] - batch.offsets[sequence]:,} points"


def _ways_out(backend: Backend, options: Options) -> Iterator[str]:
    if not isinstance(options, DetectOptions):
        yield "set or lower max_segments"
    if backend.name != "numba":
        yield 'use backend="numba", which needs the least'
    yield "cut the sequence into parts"


def _any_of(*ways: str) -> str:
    listed = ", ".join([*ways[:-1], "or " * (len(ways) > 1) + ways[-1]])
    return f"{listed[0].upper()}{listed[1:]}."


def arrays_too_large(shape: tuple[int, int], size: int, room: int) -> TooLargeError:
    return TooLargeError(
        f"The result has {shape[1]:,} places for each of {shape[0]:,} rows, which take "
        f"{format_bytes(size)}, but {format_bytes(room)} of memory is available. Lower "
        "max_segments, or pass fewer rows."
    )


def rows_too_large(count: int, cause: str) -> TooLargeError:
    return TooLargeError(
        f"The device ran out of memory for {count:,} rows ({cause}). Lower max_segments, pass "
        "fewer rows, or call binseg_batch, which cuts them into chunks that fit."
    )
