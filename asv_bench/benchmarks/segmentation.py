"""Time, memory and work of the public calls, over backends, losses and shapes."""

from unittest import mock

import binseg_gpu as bs
from binseg_gpu._backends.cupy import launch
from binseg_gpu._scanning.skipping import SkippingScanner

from .signals import BACKENDS, LOSSES, noisy_steps, ragged_lengths, require, segment

#: The lengths of each shape of batch, and its ceiling.
SHAPES = {
    "small": (lambda: [16] * 4, 4),
    "ragged": (lambda: ragged_lengths(13_721), 10),
    "ragged, full path": (lambda: ragged_lengths(2_000), None),
    "many short": (lambda: [20] * 100_000, 3),
    "one long": (lambda: [10**7], 100),
}


class _Call:
    """A warm call. `setup` sets what it is called with."""

    number, repeat, warmup_time = 1, (3, 10, 5.0), 0

    def prepare(self, sequences: object, backend: str, **options: object) -> None:
        require(backend)
        self.call = lambda: segment(sequences, backend, **options)
        self.call()


class _Measured(_Call):
    def time_segment(self, *parameters: object) -> None:
        self.call()

    def peakmem_segment(self, *parameters: object) -> None:
        self.call()


class Shapes(_Measured):
    params = (list(SHAPES), BACKENDS)
    param_names = ("shape", "backend")

    def setup(self, shape: str, backend: str) -> None:
        lengths, ceiling = SHAPES[shape]
        self.prepare(noisy_steps(lengths(), ceiling or 10), backend, max_segments=ceiling)


class Losses(_Measured):
    params = ([16, 1000], LOSSES, BACKENDS)
    param_names = ("length", "loss", "backend")

    def setup(self, length: int, loss: str, backend: str) -> None:
        sequences = noisy_steps([length] * (length // 2), loss=loss)
        self.prepare(sequences, backend, loss=loss, max_segments=10)


class Extremes(_Call):
    """Full paths of the data that attains each of the paper's bounds, and of a noisy signal."""

    params = ([16, 2048], ["best case", "noisy steps", "worst case"], BACKENDS)
    param_names = ("length", "data", "backend")

    def setup(self, length: int, data: str, backend: str) -> None:
        if data == "noisy steps":
            (sequence,) = noisy_steps([length])
        elif data == "best case":
            sequence = bs.complexity.best_case_data(length, length)
        else:
            sequence = bs.complexity.worst_case_data(length, length)
        self.prepare([sequence] * 8, backend)

    def time_segment(self, *parameters: object) -> None:
        self.call()

    def track_candidates(self, *parameters: object) -> int:
        return int(self.call()[0].candidates.sum())

    track_candidates.unit = "candidates"


class Iterations(_Call):
    """Scans of the array engine. They should follow the depth of the trees."""

    params = ([2000, 10**5], [10, None])
    param_names = ("length", "max_segments")

    def setup(self, length: int, max_segments: int | None) -> None:
        self.prepare(noisy_steps([length]), "numpy", max_segments=max_segments)

    def track_iterations(self, *parameters: object) -> int:
        scan = SkippingScanner.scan
        with mock.patch.object(SkippingScanner, "scan", autospec=True, side_effect=scan) as spy:
            self.call()
        return spy.call_count

    track_iterations.unit = "scans"


class Launches(_Call):
    """CUDA kernels launched in one call, which should not grow with the batch."""

    params = ([4, 100_000],)
    param_names = ("sequences",)

    def setup(self, sequences: int) -> None:
        self.prepare(noisy_steps([100] * sequences), "cupy", max_segments=10)

    def track_launches(self, sequences: int) -> int:
        # Each launch looks up its source once.
        with mock.patch.object(launch, "kernel_source", wraps=launch.kernel_source) as spy:
            self.call()
        return spy.call_count

    track_launches.unit = "launches"
