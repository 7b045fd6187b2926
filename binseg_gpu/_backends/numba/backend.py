"""The Numba backend, which hands searches and input checks to the compiled modules."""

import functools
from collections.abc import Sequence
from itertools import product, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from binseg_gpu._arrays.numpy import NumpyLibrary
from binseg_gpu._arrays.sequences import Sequences
from binseg_gpu._backends.numba import cache, layout, modules
from binseg_gpu._backends.numba.fitting import (
    CHUNK_VALUES,
    CompiledPreprocessor,
    CompiledScanner,
    fit_paths,
    search_seeded,
    working_values,
)
from binseg_gpu._backends.numpy import NumpyBackend
from binseg_gpu._detection.rules import PenaltyParameters, SearchResult
from binseg_gpu._input.options import DetectOptions, Options
from binseg_gpu._input.stats import InputStats
from binseg_gpu._losses import LOSSES, Domain, Linear, Loss, MeanNorm, Poisson
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._search.splits import Limits, Splits
from binseg_gpu._typing import Array, Floats, Ints


class _JoiningLibrary(NumpyLibrary):
    def join(self, arrays: Sequence[NDArray[Any]], shape: tuple[int, ...], dtype: Any) -> Array:
        """Copy contiguous rows in one call. NumPy would release and retake the GIL for each."""
        if len(shape) == 1 and dtype is np.float64:
            joined = np.empty(shape)
            if modules.get(layout.INPUT)(layout.JOIN, (joined, *arrays), len(arrays), 0, 0):
                return joined
            del joined
        return super().join(arrays, shape, dtype)


@functools.cache
def _range_of(domain: Domain) -> Floats:
    return np.array([domain.minimum, domain.maximum], dtype=np.float64)


def _modules_for(options: Options, is_weighted: bool) -> tuple[str, ...]:
    names = layout.modules_needed(options.loss, is_weighted, options.search)
    if not isinstance(options, DetectOptions):
        return names
    if options.takes_slopes:
        lines = layout.modules_needed(LOSSES[Linear.name], is_weighted, options.search)
        names += (*lines, layout.PREPROCESSOR, layout.TRENDS)
    if options.period == "auto":
        names += layout.modules_needed(LOSSES[MeanNorm.name], is_weighted, options.search)
    if options.period and isinstance(options.loss, Poisson):
        # The cycle is an exposure.
        names += layout.modules_needed(options.loss, True, options.search)
    return names


class NumbaBackend(NumpyBackend):
    """Held-out points are still scored by the array code, on NumPy."""

    name = "numba"
    staging = _JoiningLibrary()
    chunk_values = CHUNK_VALUES
    min_chunk_values = 1 << 14
    model_values = 64
    tree_overhead = 2.0
    fills_result_early = True
    max_fused_length = 1 << 62
    preprocessor = CompiledPreprocessor()

    @staticmethod
    def is_loaded(options: Options, is_weighted: bool) -> bool:
        return all(map(modules.LOADED.__contains__, _modules_for(options, is_weighted)))

    @staticmethod
    def load(options: Options, is_weighted: bool, compiles: bool) -> bool:
        """Load the modules for such a call, compiling them if allowed. Tell whether all loaded."""
        load = modules.get if compiles else modules.load_if_cached
        return all(map(load, _modules_for(options, is_weighted)))

    @staticmethod
    def load_loops(compiles: bool) -> bool:
        """The same for `run_loops` alone, which serves every backend."""
        return bool((modules.get if compiles else modules.load_if_cached)(layout.TRENDS))

    @staticmethod
    def run_loops(
        arrays: tuple[Array, ...], is_drift: bool, min_length: int, has_knots: bool
    ) -> None:
        """The compiled `_trends.curves.Loops`."""
        modules.get(layout.TRENDS)(0, arrays, is_drift, min_length, has_knots)

    @staticmethod
    def measure(items: list[Any]) -> Ints | None:
        """The offsets of a list of 1-D float64 arrays. None for other lists, or if not loaded."""
        if layout.INPUT not in modules.LOADED:
            return None
        offsets = np.zeros(len(items) + 1, np.int64)
        arrays = (np.empty(0), offsets, *items)
        are_rows = modules.get(layout.INPUT)(layout.MEASURE, arrays, len(items), 0, 0)
        return offsets if are_rows else None

    @staticmethod
    def can_keep_code() -> bool:
        return cache.can_save()

    @staticmethod
    def fill_cache() -> None:
        losses = (loss for loss in LOSSES.values() if loss.tuning.numba)
        calls = product(losses, (False, True), (Options.search, DetectOptions.search))
        for name in {layout.TRENDS}.union(*starmap(layout.modules_needed, calls)):
            modules.ensure_cached(name)

    def input_stats(self, points: Sequences, domain: Domain) -> InputStats:
        count = len(points)
        by_channel, by_sequence = np.empty((3, count, points.channels)), np.empty((3, count))
        inputs = points.values, points.weights, points.offsets
        arrays = *inputs, by_channel, by_sequence, _range_of(domain)
        run, is_weighted = modules.get(layout.INPUT), points.weights is not None
        is_plain = run(layout.STATS, arrays, domain.is_integral, is_weighted, 0) > 0
        (lows, highs, differences), (fractions, lightest, totals) = by_channel, by_sequence
        return InputStats(lows, highs, differences, fractions > 0, lightest, totals, is_plain)

    def scanner(self, problem: Problem) -> Scanner:
        return CompiledScanner(problem)

    def grow(self, problem: Problem, limits: Limits) -> Splits:
        return fit_paths(problem, limits)

    def select(self, problem: Problem, limits: Limits, penalties: Floats) -> Splits:
        return fit_paths(problem, limits, penalties.T.copy())

    def search(self, problem: Problem, params: PenaltyParameters) -> SearchResult:
        return search_seeded(problem, params)

    def temporaries(self, loss: Loss, channels: int, is_weighted: bool, longest: int) -> float:
        return working_values(layout.kernel_of(loss).family, channels, longest)
