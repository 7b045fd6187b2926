"""The errors for a sequence that cannot fit in memory. Each gives its size and the remedies."""

from binseg_gpu._backends.base import Backend
from binseg_gpu._errors import TooLargeError
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import DetectOptions, Options
from binseg_gpu._memory import format_bytes, in_limiting_group
from binseg_gpu._run.budgets import Budget


def sequence_too_large(
    batch: Batch, sequence: int, backend: Backend, options: Options, need: float, budget: Budget
) -> TooLargeError:
    source, remedy = "memory_limit", "Raise memory_limit"
    if not budget.is_given:
        group = "" if budget.on_gpu else in_limiting_group()
        source = f"the budget from free memory{group}"
        if group:
            remedy = "Raise that group's limit"
        elif backend.library.on_gpu:
            remedy = "Free some memory"
    return TooLargeError(
        f"{_describe(batch, sequence)} and needs about {format_bytes(need)} of {budget.name}, "
        f"but {source} is {format_bytes(budget.size)}. {_remedies([remedy], backend, options)}"
    )


def ran_out_of_memory(
    batch: Batch, sequence: int, backend: Backend, options: Options, cause: str
) -> TooLargeError:
    return TooLargeError(
        f"{_describe(batch, sequence)}, and memory ran out on it alone ({cause}). "
        + _remedies([], backend, options)
    )


def _describe(batch: Batch, sequence: int) -> str:
    name = "The sequence" if batch.is_single else f"Sequence {batch.first_number + sequence}"
    return f"{name} has {batch.offsets[sequence + 1] - batch.offsets[sequence]:,} points"


def _remedies(remedies: list[str], backend: Backend, options: Options) -> str:
    """One sentence with these remedies, and then the general ones."""
    if not isinstance(options, DetectOptions):
        remedies.append("set or lower max_segments")
    if backend.name != "numba":
        remedies.append('use backend="numba", which needs the least')
    last = "cut the sequence into parts"
    sentence = ", ".join([*remedies, f"or {last}"]) if remedies else last
    return f"{sentence[0].upper()}{sentence[1:]}."
