"""The Numba backend, which hands searches and input checks to the compiled modules."""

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
    domain_array,
    fit_in_place,
    fit_paths,
    fit_short,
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
        first = arrays[0]
        if dtype is np.float64 and _is_vector(first) and first.dtype in (np.float32, np.float64):
            joined, run = np.empty(shape), modules.get(layout.INPUT)
            if run(layout.JOIN, (joined, *arrays), len(arrays), first.itemsize, 0):
                return joined
            del joined
        return super().join(arrays, shape, dtype)


def _is_vector(item: object) -> bool:
    """Compiled code compares the other items of a list with the first, once that passes this."""
    return type(item) is np.ndarray and item.ndim == 1 and item.dtype.kind in "biuf"


def _modules_for(options: Options, is_weighted: bool) -> tuple[str, ...]:
    names = layout.modules_needed(options.loss, is_weighted, options.search)
    if not isinstance(options, DetectOptions):
        return names
    if options.takes_slopes:
        lines = layout.modules_needed(LOSSES[Linear.name], is_weighted, options.search)
        names += (*lines, layout.preprocessor_name(is_weighted), layout.TRENDS)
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
    fit_short = staticmethod(fit_short)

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
        """The offsets of a list of 1-D arrays of one dtype. None for others, or if not loaded."""
        if layout.INPUT not in modules.LOADED or not items or not _is_vector(items[0]):
            return None
        offsets = np.zeros(len(items) + 1, np.int64)
        are_rows = modules.get(layout.INPUT)(layout.MEASURE, (offsets, *items), len(items), 0, 0)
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
        arrays = *inputs, by_channel, by_sequence, domain_array(domain)
        run, is_weighted = modules.get(layout.INPUT), points.weights is not None
        is_plain = run(layout.STATS, arrays, is_weighted, 0, 0) > 0
        (lows, highs, differences), (fractions, lightest, totals) = by_channel, by_sequence
        return InputStats(lows, highs, differences, fractions > 0, lightest, totals, is_plain)

    def scanner(self, problem: Problem) -> Scanner:
        return CompiledScanner(problem)

    def grow(self, problem: Problem, limits: Limits) -> Splits:
        return fit_paths(problem, limits)

    def fit_in_place(
        self, problem: Problem, limits: Limits, listed: Sequence[Array], room: Sequence[Array]
    ) -> tuple[Splits, Floats] | None:
        # The fit needs no such module, but later calls take their short cuts only if it is loaded.
        modules.get(layout.INPUT)
        return fit_in_place(problem, limits, listed, room)

    def select(self, problem: Problem, limits: Limits, penalties: Floats) -> Splits:
        return fit_paths(problem, limits, penalties.T.copy())

    def search(self, problem: Problem, params: PenaltyParameters) -> SearchResult:
        return search_seeded(problem, params)

    def temporaries(self, loss: Loss, channels: int, is_weighted: bool, longest: int) -> float:
        return working_values(layout.kernel_of(loss).family, channels, longest)
