"""The array engine on JAX, compiled once for each width of tile."""

import os

from binseg_gpu._arrays import ArrayLibrary, load_library
from binseg_gpu._arrays.numpy import NUMPY
from binseg_gpu._backends.base import Backend
from binseg_gpu._engine.tiling import Tiling
from binseg_gpu._errors import BackendUnavailableError


class JaxBackend(Backend):
    name = "jax"
    _process: int | None = None

    def __init__(self, home: ArrayLibrary | None = None) -> None:
        if JaxBackend._process not in (None, os.getpid()):
            raise BackendUnavailableError(
                'backend="jax" would hang in this process, which was forked after JAX had '
                'started. Start processes with the "spawn" method, or use backend="numba".'
            )
        JaxBackend._process = os.getpid()
        is_at_home = home is not None and home.name == self.name
        self.library = home if home and is_at_home else load_library(self.name)
        # Outside `jit`, every new length would compile. So host data is checked by NumPy.
        self.staging = self.library if is_at_home else NUMPY
        on_gpu = self.library.on_gpu
        self.tiling = Tiling(1 << (22 if on_gpu else 16), least_width=16, fixed_shapes=True)
        # Just short of a power of two, to which the data is padded.
        self.chunk_values = 15 << (22 if on_gpu else 16)
        self.takes_threads = not on_gpu
