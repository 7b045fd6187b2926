"""Roughly how long a call would take on each backend, for ordinary data.

The rates of NumPy and of a GPU's host were measured on a 2 GHz Xeon, and Numba's are rough
multiples of NumPy's. Those of the GPU itself and of its bus are estimates, for a card between a
consumer's and a data centre's.
"""

import math
from typing import NamedTuple

import numpy as np

from binseg_gpu._input.batch import Batch
from binseg_gpu._input.options import DetectOptions, Options
from binseg_gpu._losses import LevelLoss
from binseg_gpu._threads import default_threads

#: Loading Numba's machine code from the cache.
NUMBA_START_SECONDS = 0.05
#: The array engine's bookkeeping on the host, for each model and each level.
_ENGINE_MODEL_SECONDS, _ENGINE_LEVEL_SECONDS = 5e-7, 3e-4
_NUMBA_MODEL_SECONDS = 1e-7
#: NumPy's threads share the GIL, and gain no more than this.
_NUMPY_THREADS = 1.4
#: `detect` scans each value about this often, and spends this long on it besides.
_SEEDED_SCANS, _PREPROCESSING_SECONDS = 30, 1e-6
#: Python's time for a value in the search for lines or drift.
_LOOP_SECONDS = 2e-4
#: `detect` is assumed to find this many segments, each as costly as this many models of a path.
_USUAL_SEGMENTS, _MODELS_PER_SEGMENT = 8, 50

#: One float64 across the bus, at an estimated 10 GB/s.
_BUS_SECONDS = 8e-10
#: The values of one model in the result.
_MODEL_VALUES = 8
#: The host's work for each sequence, and for each value that it takes from a GPU.
_SEQUENCE_SECONDS, _DOWNLOAD_SECONDS = 3e-7, 3e-9
#: One CUDA block's share of the card's scanning speed, and the sequences in progress at once.
_BLOCK_SHARE, _SEQUENCES_AT_ONCE = 0.01, 500
#: A block's reductions and barriers for one split, however short the segment.
_SPLIT_SECONDS = 1e-5


class GpuEstimates(NamedTuple):
    """For one GPU backend. A speed is that of the scans, as a multiple of one core of NumPy."""

    start_seconds: float  # the import, the context and the self-check
    upload_seconds: float  # the host's work for each value that it uploads
    max_fused_length: int  # up to this, one kernel grows a whole path; beyond, it goes by levels
    fused_speed: float
    level_speed: float  # of the kernels that scan one level of the tree
    array_speed: float  # of the array engine, for a loss with no such kernel


GPUS = {
    "cupy": GpuEstimates(2.0, 4e-9, 1 << 18, fused_speed=400, level_speed=150, array_speed=30),
    "jax": GpuEstimates(5.0, 1e-8, 0, fused_speed=0, level_speed=30, array_speed=30),
}


class _Work(NamedTuple):
    scanning: float  # seconds on one core of NumPy
    models: float
    levels: float  # of the tree of splits


def estimate_seconds(batch: Batch, options: Options) -> float:
    """The time on one core of NumPy."""
    return _engine_seconds(_work(batch, options, int(batch.offsets[-1]), len(batch)), speed=1)


def loop_seconds(batch: Batch, options: Options) -> float:
    """The time of `_trends.loops` if Python runs them."""
    if not isinstance(options, DetectOptions) or not options.takes_slopes:
        return 0.0
    searches = 1 if options.period is None else 3
    return searches * int(batch.offsets[-1]) * batch.channels * _LOOP_SECONDS


def cpu_seconds(batch: Batch, options: Options, numba_start: float) -> float:
    """The faster of NumPy and Numba on the call's threads. Without Numba, its start is infinite."""
    work = _work(batch, options, int(batch.offsets[-1]), len(batch))
    threads = min(options.threads or math.inf, default_threads())
    speed = 10 if options.loss.has_spread and not options.loss.tuning.uses_ranks else 20
    numba = numba_start + (work.scanning / speed + work.models * _NUMBA_MODEL_SECONDS) / threads
    numpy = _engine_seconds(work, speed=1) / min(threads, _NUMPY_THREADS)
    download = (batch.home is not None) * _values(batch) * (_BUS_SECONDS + _DOWNLOAD_SECONDS)
    return download + min(numba, numpy)


def gpu_seconds(batch: Batch, options: Options, gpu: GpuEstimates) -> float:
    """The host, the bus and the kernels, one after another, once the backend has started."""
    seconds = len(batch) * _SEQUENCE_SECONDS
    if batch.home is None:
        seconds += _values(batch) * (gpu.upload_seconds + _BUS_SECONDS)
    lengths, tuning = batch.lengths, options.loss.tuning
    can_fuse = tuning.cuda_paths and (
        options.search == "greedy" or isinstance(options.loss, LevelLoss)
    )
    fused = lengths[lengths <= (gpu.max_fused_length if can_fuse else 0)]
    sequences = batch.total(np.ones_like(fused))
    if points := batch.total(fused):
        work = _work(batch, options, points, sequences)
        longest = _work(batch, options, int(fused.max()), 1)
        # A sequence has one block, so a few long ones leave most of the card idle.
        seconds += max(
            work.scanning / gpu.fused_speed + work.models * _SPLIT_SECONDS / _SEQUENCES_AT_ONCE,
            longest.scanning / (gpu.fused_speed * _BLOCK_SHARE) + longest.models * _SPLIT_SECONDS,
        )
        seconds += work.models * _MODEL_VALUES * (_BUS_SECONDS + _DOWNLOAD_SECONDS)
    rest = _work(batch, options, int(batch.offsets[-1]) - points, len(batch) - sequences)
    speed = gpu.level_speed if tuning.cuda_levels else gpu.array_speed
    return seconds + _engine_seconds(rest, speed)


def _work(batch: Batch, options: Options, points: int, sequences: int) -> _Work:
    """The work for ``points`` in ``sequences`` of equal length."""
    if not points:
        return _Work(0.0, 0.0, 0.0)
    models = max(points / sequences / options.min_segment_length, 1)
    if isinstance(options, DetectOptions):
        segments = min(models, options.max_segments or _USUAL_SEGMENTS)
        per_value = _PREPROCESSING_SECONDS + _SEEDED_SCANS * options.loss.tuning.candidate_seconds
        all_models = _MODELS_PER_SEGMENT * segments * sequences
        return _Work(points * batch.channels * per_value, all_models, _SEEDED_SCANS)
    stops_early = options.looks_ahead and options.penalty not in (0, "validation")
    models = min(models, options.max_segments or models, 64 if stops_early else models)
    levels = 1 + 1.5 * math.log2(models)
    scanning = points * batch.channels * levels * options.loss.tuning.candidate_seconds
    return _Work(scanning, models * sequences, levels)


def _engine_seconds(work: _Work, speed: float) -> float:
    bookkeeping = work.models * _ENGINE_MODEL_SECONDS + work.levels * _ENGINE_LEVEL_SECONDS
    return work.scanning / speed + bookkeeping


def _values(batch: Batch) -> int:
    return int(batch.offsets[-1]) * (batch.channels + batch.n_weight_arrays)
