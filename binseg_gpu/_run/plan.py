"""Cutting a batch into chunks that fit, and refusing what cannot."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from binseg_gpu._backends.base import Backend
from binseg_gpu._engine.tree import MAX_SEQUENCES
from binseg_gpu._errors import TooLargeError
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import Options
from binseg_gpu._run.memory import available_memory, format_bytes
from binseg_gpu._runs import lengths_of
from binseg_gpu._threads import default_threads
from binseg_gpu._typing import Floats, Ints

#: Asking the system about its memory is not worth the time for a job below this.
_TRIFLE = 16 * 2**20
#: The share of free memory that is the default budget.
_DEFAULT_SHARE = 0.8


class Plan(NamedTuple):
    chunks: list[tuple[int, int]]  # ranges of sequences
    workers: int  # chunks in progress at once
    threads: int  # for each of them


def plan_chunks(batch: Batch, options: Options, backend: Backend) -> Plan:
    lengths = lengths_of(batch.offsets)
    models = options.limits.most_models(lengths, options.min_segment_length)
    entry_bytes = _entry_bytes(batch, options)
    # How long a path gets under a threshold is not known beforehand.
    is_open_ended = options.limits.min_gain is not None or options.penalty is not None
    if not is_open_ended:
        _check_result(int(models.sum()), entry_bytes)

    needs = lengths * float(_point_bytes(batch, options, backend))
    tree_needs = models * float(entry_bytes * backend.tree_overhead)
    least_needs = needs if is_open_ended else needs + tree_needs
    needs += tree_needs
    budget = options.memory_limit or _default_budget(backend, float(needs.sum()))
    if least_needs.max() > budget:
        raise _refuse_sequence(batch, options, least_needs, budget)

    threads = (options.threads or default_threads()) if backend.takes_threads else 1
    share = batch.offsets[-1] * batch.channels / (2 * threads) if threads > 1 else np.inf
    chunk_values = min(max(share, backend.least_chunk_values), backend.chunk_values)
    loads = np.maximum(
        needs / (budget / threads),
        np.maximum(lengths * (batch.channels / chunk_values), 1 / MAX_SEQUENCES),
    )
    bounds = _cut(loads)
    workers = min(threads, len(bounds) - 1, max(int(budget // max(needs.max(), 1)), 1))
    return Plan(list(pairwise(bounds)), workers, threads // workers)


def _cut(loads: Floats) -> list[int]:
    """Bounds of runs whose loads sum to at most 1. A heavier sequence is alone."""
    totals, bounds = np.cumsum(loads), [0]
    while bounds[-1] < len(loads):
        before = totals[bounds[-1] - 1] if bounds[-1] else 0.0
        bounds.append(max(int(np.searchsorted(totals, before + 1, "right")), bounds[-1] + 1))
    return bounds


def _entry_bytes(batch: Batch, options: Options) -> int:
    columns = 6 + 2 * len(options.loss.parameter_names) * batch.channels
    return 8 * (columns + (batch.validation is not None) + 2 * (batch.positions is not None))


def _point_bytes(batch: Batch, options: Options, backend: Backend) -> int:
    copies = batch.channels + (batch.weights is not None)
    if options.omits_missing or batch.validation is not None:
        copies = 3 * copies + 4
    working = backend.temporaries(options.loss, batch.channels, batch.weights is not None)
    return int(8 * (copies + (batch.positions is not None) + working))


def _default_budget(backend: Backend, need: float) -> float:
    if need <= _TRIFLE and not backend.library.on_gpu:
        return 64.0 * _TRIFLE
    free = backend.library.free_memory()
    return max(_DEFAULT_SHARE * (available_memory() if free is None else free), 1.0)


def _check_result(models: int, entry_bytes: int) -> None:
    # Joining the chunks holds the widest column twice.
    size = models * entry_bytes
    if size > _TRIFLE and 1.5 * size > (room := available_memory()):
        raise TooLargeError(
            f"The result would hold {models:,} models in {format_bytes(size)}, and with "
            f"{format_bytes(room)} of memory available it cannot be built. Shorten the paths "
            "with max_segments, min_gain or penalty, or segment fewer sequences in one call."
        )


def _refuse_sequence(batch: Batch, options: Options, needs: Floats, budget: float) -> TooLargeError:
    sequence = int(needs.argmax())
    lengths: Ints = lengths_of(batch.offsets)
    room = "memory_limit is" if options.memory_limit else "the budget from free memory is"
    return TooLargeError(
        f"{'The sequence' if batch.is_single else f'Sequence {sequence}'} has "
        f"{lengths[sequence]:,} points and needs about {format_bytes(needs[sequence])} of working "
        f"memory, but {room} {format_bytes(budget)}. Raise memory_limit, set or lower "
        'max_segments, use backend="numba", which needs the least, or cut the sequence into parts.'
    )
