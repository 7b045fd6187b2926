"""Cutting a batch into chunks that fit, and refusing what cannot."""

from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from binseg_gpu._backends.base import Backend
from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import DetectOptions, Options
from binseg_gpu._run.budgets import find_budgets
from binseg_gpu._run.refusals import sequence_too_large
from binseg_gpu._run.result_size import check_result, is_open_ended
from binseg_gpu._search.greedy_order import MAX_SEQUENCES
from binseg_gpu._threads import default_threads
from binseg_gpu._typing import Floats

#: The most values that a chunk takes to a GPU. CuPy never gives its pinned buffers back.
_UPLOAD_VALUES = 1 << 25
#: `detect` takes a millisecond of Python for each chunk, which no other thread can share.
_DETECT_VALUES = 1 << 19
#: Chunks end between sequences, so exact shares would leave a small one over.
_SLACK = 1.05


class Plan(NamedTuple):
    chunks: list[tuple[int, int]]  # ranges of sequences
    workers: int  # chunks in progress at once
    threads: int  # for each of them


def plan_chunks(batch: Batch, options: Options, backend: Backend) -> Plan:
    lengths = batch.lengths
    models = options.limits.most_models(lengths, options.min_segment_length)
    points, all_models = int(batch.offsets[-1]), batch.total(models)
    check_result(batch, options)

    # Needs rise with the length, so the longest sequence has the greatest.
    longest = int(lengths.argmax())
    greatest = int(lengths[longest]), int(models[longest])
    budgets = find_budgets(batch, options, backend, all_models, greatest[0])
    certain = greatest[0], 1 if is_open_ended(options) else greatest[1]
    tightest = max(budgets, key=lambda budget: budget.rates.need(*certain) / budget.size)
    if (need := tightest.rates.need(*certain)) > tightest.size:
        raise sequence_too_large(batch, longest, backend, options, need, tightest)

    threads = (options.threads or default_threads()) if backend.takes_threads else 1
    chunk_points = _chunk_values(batch, options, backend) / batch.channels
    model_points = backend.model_values / batch.channels
    thread_work = (points + all_models * model_points) / threads * _SLACK
    thread_work = max(thread_work, backend.least_chunk_values / batch.channels)

    def load(points: Any, models: Any, sequences: int) -> Any:
        """The share of a chunk that these counts fill."""
        shares = [b.rates.need(points, models, sequences) * threads / b.chunk_size for b in budgets]
        shares.append((points + models * model_points) / thread_work)
        return reduce(np.maximum, [*shares, points / chunk_points, sequences / MAX_SEQUENCES])

    is_one_chunk = load(points, all_models, len(batch)) <= 1
    bounds = [0, len(batch)]
    if not is_one_chunk:
        bounds = _cut(np.broadcast_to(load(lengths, models, 1), len(batch)))
    side_by_side = min(budget.chunk_size // budget.rates.need(*greatest) for budget in budgets)
    workers = int(min(threads, len(bounds) - 1, max(side_by_side, 1)))
    return Plan(list(pairwise(bounds)), workers, threads // workers)


def _chunk_values(batch: Batch, options: Options, backend: Backend) -> float:
    """The values in a chunk, when memory is no constraint."""
    values = backend.chunk_values
    if isinstance(options, DetectOptions):
        values = max(values, _DETECT_VALUES)
    return min(values, _UPLOAD_VALUES) if backend.library.on_gpu and batch.home is None else values


def _cut(loads: Floats) -> list[int]:
    """Bounds of runs whose loads sum to at most 1. A heavier sequence is alone."""
    totals, bounds = np.cumsum(loads), [0]
    while bounds[-1] < len(loads):
        before = totals[bounds[-1] - 1] if bounds[-1] else 0.0
        bounds.append(max(int(np.searchsorted(totals, before + 1, "right")), bounds[-1] + 1))
    return bounds
