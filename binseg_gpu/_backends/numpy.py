"""The array engine on NumPy."""

from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._backends.base import Backend
from binseg_gpu._engine.tiling import Tiling


class NumpyBackend(Backend):
    name = "numpy"
    library = staging = NUMPY
    # A tile's temporaries stay in the second-level cache.
    tiling = Tiling(elements=1 << 15, snug=True)
    chunk_values = 1 << 20
    takes_threads = True
