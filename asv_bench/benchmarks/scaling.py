"""Ratios within one run: growth with the size, the choice of "auto", and starting up."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from time import perf_counter
from timeit import timeit

import numpy as np

import binseg_gpu as bs

from .signals import LOSSES, noisy_steps, ragged_lengths, require


def best_seconds(call: Callable[[], object], min_total: float = 0.2) -> float:
    """The fastest of at least three calls."""
    times: list[float] = []
    while len(times) < 3 or sum(times) < min_total:
        start = perf_counter()
        call()
        times.append(perf_counter() - start)
    return min(times)


def peak_bytes(call: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


class TenTimesLarger:
    """The cost of ten times the points in one sequence, or of ten times the sequences."""

    params = ([1_000, 100_000], ["points", "sequences"], LOSSES, ["numpy", "numba"])
    param_names = ("points", "more", "loss", "backend")

    def setup(self, points: int, more: str, loss: str, backend: str) -> None:
        require(backend)

        def call_on(total: int) -> Callable[[], object]:
            data = noisy_steps([total] if more == "points" else [500] * (total // 500), loss=loss)
            return lambda: bs.binseg_batch(data, loss, max_segments=10, backend=backend)

        self.small, self.large = call_on(points), call_on(10 * points)

    def track_time(self, *parameters: object) -> float:
        return best_seconds(self.large) / best_seconds(self.small)

    def track_memory(self, *parameters: object) -> float:
        self.small(), self.large()
        return peak_bytes(self.large) / peak_bytes(self.small)

    track_time.unit = track_memory.unit = "ratio"


class Seasonal:
    """``penalty="auto"`` on a sine of period 48 in noise, at ten times the length."""

    params = ([400, 40_000], ["mean_norm", "two channels", "poisson"], ["numba", "numpy"])
    param_names = ("points", "case", "backend")
    timeout = 600

    def track_time(self, points: int, case: str, backend: str) -> float:
        require(backend)

        def call_on(length: int) -> Callable[[], object]:
            random, wave = np.random.default_rng(0), 4 * np.sin(2 * np.pi * np.arange(length) / 48)
            if case == "poisson":
                data, loss = random.poisson(5 + wave), case
            else:
                shape = (2, length) if case == "two channels" else length
                data, loss = (wave + random.normal(size=shape)).T, "mean_norm"
            return lambda: bs.binseg(data, loss, penalty="auto", backend=backend)

        # Turns of about equal length meet the same load. A short call's best would escape it.
        small, large, ratios = call_on(points), call_on(10 * points), []
        small()
        start = perf_counter()
        while not ratios or perf_counter() - start < 2:
            ratios.append(10 * timeit(large, number=1) / timeit(small, number=10))
        return float(np.median(ratios))

    track_time.unit = "ratio"


class Auto:
    params = ([100, 10**3, 10**4, 10**5, 10**6, 10**7],)
    param_names = ("points",)

    def setup(self, points: int) -> None:
        require("numba")
        (self.data,) = noisy_steps([points])

    def track_against_best(self, points: int) -> float:
        def seconds(backend: str) -> float:
            return best_seconds(lambda: bs.binseg(self.data, max_segments=10, backend=backend))

        best = min(seconds("numpy"), seconds("numba"))
        return seconds("auto") / best

    track_against_best.unit = "ratio"


class AgainstTenSegments:
    """Numba on the ragged batch: a penalty, and hard data, as multiples of the plain call."""

    params = (["penalty", "integers", "offset", "far levels"],)
    param_names = ("case",)

    def setup(self, case: str) -> None:
        require("numba")
        self.plain = noisy_steps(ragged_lengths(13_721))

    def track_time(self, case: str) -> float:
        def seconds(data: list[np.ndarray], **options: object) -> float:
            return best_seconds(lambda: bs.binseg_batch(data, backend="numba", **options), 1)

        plain = seconds(self.plain, max_segments=10)
        if case == "penalty":
            return seconds(self.plain, penalty="auto") / plain
        harden = {
            "integers": np.round,
            "offset": lambda values: values + 1e9,
            "far levels": lambda values: values + 1e9 * (np.arange(len(values)) > len(values) / 2),
        }[case]
        return seconds(list(map(harden, self.plain)), max_segments=10) / plain

    track_time.unit = "ratio"


def _run(code: str, **environment: str) -> str:
    command = [sys.executable, "-c", code]
    # An installed package has its bytecode, which a checkout may be told not to write.
    variables = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    return subprocess.check_output(command, env=variables, text=True)


class StartUp:
    def track_first_call_against_importing_numpy(self) -> float:
        ours = "import numpy, binseg_gpu; binseg_gpu.binseg(numpy.sin(numpy.arange(1e3) ** 2))"
        return best_seconds(lambda: _run(ours), 1) / best_seconds(lambda: _run("import numpy"), 1)

    track_first_call_against_importing_numpy.unit = "ratio"


_INTERRUPTED = """
import signal, threading, time, _thread
import numpy as np
import binseg_gpu as bs

def interrupt():
    global sent
    sent = time.perf_counter()
    _thread.interrupt_main()

signal.signal(signal.SIGINT, signal.default_int_handler)
data = np.random.default_rng(0).normal(size={shape})
call = lambda: bs.binseg_batch(data, {loss!r}, max_segments=10, backend={backend!r})
call()
try:
    threading.Timer(0.2, interrupt).start()
    while True:
        call()
except KeyboardInterrupt:
    print(time.perf_counter() - sent)
"""


class Interrupt:
    """From a Ctrl-C to the end of a warm call."""

    params = (["small", "batch", "long", "long l1"], ["numpy", "numba", "jax"])
    param_names = ("work", "backend")
    timeout = 600

    def setup(self, work: str, backend: str) -> None:
        require(backend)

    def track_delay(self, work: str, backend: str) -> float:
        shape, loss = {
            "small": ((1, 1000), "mean_norm"),
            "batch": ((10**4, 1000), "mean_norm"),
            "long": ((1, 10**7), "mean_norm"),
            "long l1": ((1, 10**6), "l1"),
        }[work]
        return float(_run(_INTERRUPTED.format(shape=shape, loss=loss, backend=backend)))

    track_delay.unit = "seconds"


class NumbaStartUp:
    """The first call in a new process, which loads its code or compiles it."""

    params = (["warm", "cold"], ["mean_norm", "meanvar_norm", "l1", "linear"])
    param_names = ("cache", "loss")

    def setup(self, cache: str, loss: str) -> None:
        require("numba")
        bs.binseg(range(9), loss, backend="numba")

    def track_first_call(self, cache: str, loss: str) -> float:
        code = (
            "import time, binseg_gpu; start = time.perf_counter();"
            f"binseg_gpu.binseg(range(9), {loss!r}, backend='numba');"
            "print(time.perf_counter() - start)"
        )
        with tempfile.TemporaryDirectory() as empty:
            return float(_run(code, **({"NUMBA_CACHE_DIR": empty} if cache == "cold" else {})))

    track_first_call.unit = "seconds"
