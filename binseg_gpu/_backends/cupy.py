"""CuPy: the CUDA kernels where a loss has one, and the array engine otherwise."""

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.cupy import CupyLibrary
from binseg_gpu._backends import cuda
from binseg_gpu._backends.base import Backend
from binseg_gpu._engine.grow import grow
from binseg_gpu._engine.scanner import Problem
from binseg_gpu._engine.splits import Limits, Splits
from binseg_gpu._engine.tiling import Tiling
from binseg_gpu._engine.watch import Watch
from binseg_gpu._losses import Loss


class CupyBackend(Backend):
    name = "cupy"
    tiling = Tiling(elements=1 << 26, least_width=16)
    chunk_values = 1 << 27
    pins_uploads = True

    def __init__(self, home: ArrayLibrary | None = None) -> None:
        library = cuda.FusedLibrary(home.device_id if isinstance(home, CupyLibrary) else None)
        self.library = self.staging = library
        cuda.require_compiler(library)

    def fit(self, problem: Problem, limits: Limits, watch: Watch, threads: int) -> Splits:
        if not cuda.has_kernel(problem):
            return super().fit(problem, limits, watch, threads)
        return grow(problem, cuda.FusedScanner(problem, self.library), limits, watch)

    def temporaries(self, loss: Loss, channels: int, is_weighted: bool) -> float:
        if loss.name not in cuda.KERNEL_LOSSES:
            return super().temporaries(loss, channels, is_weighted)
        # The kernels keep next to nothing per point; the survey holds the steps between them.
        return 3.5 * channels
