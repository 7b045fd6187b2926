"""Cutting a batch into chunks that fit, and refusing what cannot."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from binseg_gpu._backends.base import Backend
from binseg_gpu._engine.tree import MAX_SEQUENCES
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import Options
from binseg_gpu._memory import TRIFLE, available_memory
from binseg_gpu._run.refusals import sequence_too_large
from binseg_gpu._run.result_size import check_result, entry_bytes, is_open_ended
from binseg_gpu._runs import lengths_of
from binseg_gpu._threads import default_threads
from binseg_gpu._typing import Floats

#: The share of free memory that is the default budget.
_DEFAULT_SHARE = 0.8


#: Chunks end between sequences, so exact shares would leave a small one over.
_SLACK = 1.05


class Plan(NamedTuple):
    chunks: list[tuple[int, int]]  # ranges of sequences
    workers: int  # chunks in progress at once
    threads: int  # for each of them


def plan_chunks(batch: Batch, options: Options, backend: Backend) -> Plan:
    lengths = lengths_of(batch.offsets)
    models = options.limits.most_models(lengths, options.min_segment_length)
    check_result(batch, options)

    model_bytes = _model_bytes(batch, options, backend)
    point_needs = lengths * _point_bytes(batch, options, backend) + _sequence_bytes(batch)
    needs = point_needs + models * model_bytes
    least_needs = point_needs + model_bytes if is_open_ended(options) else needs
    budget = options.memory_limit or _default_budget(backend, float(needs.sum()))
    if least_needs.max() > budget:
        worst = int(least_needs.argmax())
        raise sequence_too_large(batch, worst, backend, least_needs[worst], budget, options)

    threads = (options.threads or default_threads()) if backend.takes_threads else 1
    share = batch.offsets[-1] * batch.channels / threads * _SLACK if threads > 1 else np.inf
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


def _model_bytes(batch: Batch, options: Options, backend: Backend) -> float:
    queue, scoring = 48, 192 * (batch.validation is not None)
    return entry_bytes(batch, options) * backend.tree_overhead + queue + scoring


def _sequence_bytes(batch: Batch) -> float:
    """The survey and the offsets, which count where sequences are very short."""
    return 8.0 * (16 + 8 * batch.channels)


def _point_bytes(batch: Batch, options: Options, backend: Backend) -> float:
    copies = batch.channels + (batch.weights is not None)
    if options.omits_missing or batch.validation is not None:
        copies = 3 * copies + 4
    working = backend.temporaries(options.loss, batch.channels, batch.weights is not None)
    if batch.validation is not None:
        # Every backend scores held-out points with the array code.
        working = max(working, 8 * batch.channels + 4)
    if options.penalty is not None:
        # The sequences still in doubt are copied, and their neighbours compared between fits.
        copies, working = 2 * copies, max(working, 6 * batch.channels + 6)
    return 8.0 * (copies + (batch.positions is not None) + working + 1)


def _default_budget(backend: Backend, need: float) -> float:
    if need <= TRIFLE and not backend.library.on_gpu:
        return 64.0 * TRIFLE
    free = backend.library.free_memory()
    return max(_DEFAULT_SHARE * (available_memory() if free is None else free), 1.0)
