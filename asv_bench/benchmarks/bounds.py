"""The bounds on candidate splits: by formula, by sweeps, and by the paper's loops."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from binseg_gpu import complexity
from binseg_gpu._errors import BackendUnavailableError


def best_case_by_loops(n: int, n_segments: int, min_length: int = 1) -> int:
    """The paper's Algorithms 1 and 2, with its bounds on every loop and its use of symmetry."""
    last = n_segments - 1
    table = [[0] * (n + 1) for _ in range(n_segments)]
    for splits in range(n_segments):
        for size in range((splits + 1) * min_length, n + (splits - last) * min_length + 1):
            least = 0 if splits == 0 else _cheapest_split(table, size, splits, min_length)
            table[splits][size] = least + max(size - 2 * min_length + 1, 0)
    return table[last][n]


def _cheapest_split(table: list[list[int]], size: int, splits: int, min_length: int) -> int:
    least = size * (splits + 1) * 2
    for on_left in range((splits + 1) // 2):
        on_right = splits - 1 - on_left
        left, right = table[on_left], table[on_right]
        longest = size // 2 if on_left == on_right else size - (on_right + 1) * min_length
        for cut in range((on_left + 1) * min_length, longest + 1):
            cost = left[cut] + right[size - cut]
            if cost < least:
                least = cost
    return least


def _seconds(function: Callable[[], int], calls: int) -> float:
    start = perf_counter()
    for _ in range(calls):
        function()
    return (perf_counter() - start) / calls


class SweepsAgainstLoops:
    """Both sides run in turn in one process, so the ratio says little about the machine."""

    params = ([50, 500],)
    param_names = ("n",)

    def setup(self, n: int) -> None:
        if best_case_by_loops(n, 10) != complexity.best_case(n, 10, method="dp"):
            raise AssertionError("The loops and the sweeps disagree.")

    def track_speedup(self, n: int) -> float:
        loops, sweeps = [], []
        for _ in range(5):
            loops.append(_seconds(lambda: best_case_by_loops(n, 10), calls=1))
            sweeps.append(_seconds(lambda: complexity.best_case(n, 10, method="dp"), calls=20))
        return min(loops) / min(sweeps)

    track_speedup.unit = "times as fast"  # type: ignore[attr-defined]


class Sweeps:
    params = ([50, 500, 5000], ["numpy", "jax", "cupy"])
    param_names = ("n", "backend")

    def setup(self, n: int, backend: str) -> None:
        try:
            # JAX compiles here and not on the clock.
            complexity.best_case(n, 10, method="dp", backend=backend)
        except BackendUnavailableError as error:
            raise NotImplementedError(str(error)) from error

    def time_best_case(self, n: int, backend: str) -> None:
        complexity.best_case(n, 10, method="dp", backend=backend)

    def peakmem_best_case(self, n: int, backend: str) -> None:
        complexity.best_case(n, 10, method="dp", backend=backend)


class Formulas:
    """Shapes of up to 10**12 points and 10**6 segments, whose worst case still fits."""

    params = ([1, 100_000], ["best_case", "equal_splits", "worst_case"])
    param_names = ("n_shapes", "bound")

    def setup(self, n_shapes: int, bound: str) -> None:
        random = np.random.default_rng(0)
        self.n = random.integers(10**7, 10**12, n_shapes)
        self.n_segments = random.integers(1, 10**6, n_shapes)

    def time_bound(self, n_shapes: int, bound: str) -> None:
        getattr(complexity, bound)(self.n, self.n_segments, 5)


class BestCaseOfATrillionPoints:
    params = ([10, 10**9],)
    param_names = ("n_segments",)

    def time_formula(self, n_segments: int) -> None:
        complexity.best_case(10**12, n_segments)

    def track_candidates(self, n_segments: int) -> int:
        return int(complexity.best_case(10**12, n_segments))

    track_candidates.unit = "candidates"  # type: ignore[attr-defined]


class TreesAndData:
    params = ([10, 10**6],)
    param_names = ("n_segments",)

    def time_optimal_tree(self, n_segments: int) -> None:
        complexity.optimal_tree(10**12, n_segments, 5)

    def time_best_case_data(self, n_segments: int) -> None:
        complexity.best_case_data(10 * n_segments, n_segments, 5)
