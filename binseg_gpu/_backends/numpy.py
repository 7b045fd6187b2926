"""The NumPy backend: the array code, with scans that skip blocks of long segments."""

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._backends.base import Backend
from binseg_gpu._losses import Loss
from binseg_gpu._scanning.contract import Problem, Scanner
from binseg_gpu._scanning.skipping import SkippingScanner, can_skip
from binseg_gpu._scanning.tiling import Tiling


class NumpyBackend(Backend):
    name = "numpy"
    library = staging = NUMPY
    # Smaller tiles would stay in cache, but threads would spend their time passing the GIL.
    tiling = Tiling(elements=1 << 17, ranked_elements=1 << 16, tight_widths=True)
    chunk_values = 1 << 21
    takes_threads = skips_blocks = True

    def scanner(self, problem: Problem) -> Scanner:
        if can_skip(problem):
            return SkippingScanner(problem, self.tiling)
        return super().scanner(problem)

    def temporaries(self, loss: Loss, channels: int, is_weighted: bool, longest: int) -> float:
        # A loss's figure is for weighted medians, which take twice the arrays of plain ones.
        share = 0.5 if loss.tuning.uses_ranks and not is_weighted else 1.0
        return share * super().temporaries(loss, channels, is_weighted, longest)
