"""Cutting a batch into chunks that fit, and refusing what cannot."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from binseg_gpu._backends.base import Backend
from binseg_gpu._engine.tree import MAX_SEQUENCES
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import Options
from binseg_gpu._run.budgets import find_budgets
from binseg_gpu._run.refusals import sequence_too_large
from binseg_gpu._run.result_size import check_result, is_open_ended
from binseg_gpu._runs import lengths_of
from binseg_gpu._threads import default_threads
from binseg_gpu._typing import Floats

#: The most values that a chunk takes to a GPU. CuPy never gives its pinned buffers back.
_UPLOAD_VALUES = 1 << 25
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

    threads = (options.threads or default_threads()) if backend.takes_threads else 1
    share = batch.offsets[-1] * batch.channels / threads * _SLACK if threads > 1 else np.inf
    chunk_values = min(max(share, backend.least_chunk_values), backend.chunk_values)
    if backend.library.on_gpu and batch.home is None:
        chunk_values = min(chunk_values, _UPLOAD_VALUES)
    loads = np.maximum(lengths * (batch.channels / chunk_values), 1 / MAX_SEQUENCES)

    budgets = find_budgets(batch, options, backend, int(models.sum()))
    # Needs rise with the length, so the longest sequence has the greatest.
    longest = int(lengths.argmax())
    length, most_models = int(lengths[longest]), int(models[longest])
    least_models = 1 if is_open_ended(options) else most_models
    tightest = max(
        budgets, key=lambda budget: budget.rates.need(length, least_models) / budget.size
    )
    if (need := tightest.rates.need(length, least_models)) > tightest.size:
        raise sequence_too_large(batch, longest, backend, need, tightest)

    workers = threads
    for budget in budgets:
        loads = np.maximum(
            loads, budget.rates.need(lengths, models) * (threads / budget.chunk_size)
        )
        workers = min(
            workers, max(int(budget.chunk_size // budget.rates.need(length, most_models)), 1)
        )
    bounds = _cut(loads)
    workers = min(workers, len(bounds) - 1)
    return Plan(list(pairwise(bounds)), workers, threads // workers)


def _cut(loads: Floats) -> list[int]:
    """Bounds of runs whose loads sum to at most 1. A heavier sequence is alone."""
    totals, bounds = np.cumsum(loads), [0]
    while bounds[-1] < len(loads):
        before = totals[bounds[-1] - 1] if bounds[-1] else 0.0
        bounds.append(max(int(np.searchsorted(totals, before + 1, "right")), bounds[-1] + 1))
    return bounds
