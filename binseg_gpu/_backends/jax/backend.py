"""The JAX backend."""

import os
from dataclasses import replace

from binseg_gpu._arrays import ArrayLibrary, load_library
from binseg_gpu._arrays.numpy import NUMPY, is_traced
from binseg_gpu._backends.base import Backend
from binseg_gpu._errors import BackendUnavailableError
from binseg_gpu._input.options import Options
from binseg_gpu._input.padded import PaddedRows
from binseg_gpu._scanning.contract import Problem
from binseg_gpu._scanning.tiles import TileScanner
from binseg_gpu._scanning.tiling import Tiling
from binseg_gpu._search.greedy import assemble, split_by_levels
from binseg_gpu._search.path_arrays import PathArrays
from binseg_gpu._search.splits import Limits, Splits

#: One size, which stays in cache. XLA's own sums then have one order for each width.
CPU_TILING = Tiling(elements=1 << 16, min_width=16, min_elements=1 << 16)
GPU_TILING = Tiling(elements=1 << 22, min_width=16, min_elements=1 << 10)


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
        is_jax_data = home is not None and home.name == self.name
        self.library = home if home and is_jax_data else load_library(self.name)
        on_gpu = self.library.on_gpu
        # Outside `jit`, every new length would compile. So host data is checked by NumPy.
        self.staging = self.library if home and on_gpu else NUMPY
        self.tiling = GPU_TILING if on_gpu else CPU_TILING
        # Just short of a power of two, to which the data is padded.
        self.chunk_values = 15 * self.tiling.elements
        self.takes_threads = not on_gpu

    def scanner(self, problem: Problem) -> TileScanner:
        # XLA has threads of its own.
        return TileScanner(replace(problem, threads=1), self.library, self.tiling)

    def grow(self, problem: Problem, limits: Limits) -> Splits:
        # This imports JAX, so it must follow `load_library`, which explains a missing JAX.
        from binseg_gpu._backends.jax.routes import split_on_device

        scanner = self.scanner(problem)
        parts, remaining = split_on_device(problem, scanner, limits, self.library.on_gpu)
        parts.append(split_by_levels(problem, scanner, limits, remaining))
        return assemble(problem, scanner, parts)

    def grow_padded(
        self, rows: PaddedRows, options: Options, checks: bool
    ) -> tuple[PathArrays, int | None]:
        from binseg_gpu._backends.jax.padded import first_bad_row, split_padded

        arrays = split_padded(rows, options, self.library, self.tiling)
        # Within a user's `jit`, even constant rows give traced results.
        if not checks or not len(rows) or is_traced(arrays.n_segments):
            return arrays, None
        row = int(self.library.to_host(first_bad_row(arrays.n_segments)))
        return arrays, row if row < len(rows) else None
