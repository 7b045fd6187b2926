"""The variants of the kernels, and how NVRTC is asked for them."""

from typing import NamedTuple

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.cupy import INSTALL_ADVICE
from binseg_gpu._backends.cuda import shapes
from binseg_gpu._errors import BackendUnavailableError

#: The struct in ``kernels/losses`` for each loss.
KERNEL_LOSSES = {
    "mean_norm": "MeanNorm",
    "poisson": "Poisson",
    "meanvar_norm": "MeanVarNorm",
    "l1": "L1",
    "laplace": "Laplace",
}


class Program(NamedTuple):
    """A file of kernels, the threads of their blocks, and the macros that choose the variant."""

    file: str
    threads: int
    macros: tuple[str, ...]

    @property
    def options(self) -> tuple[str, ...]:
        """The options for NVRTC. CuPy adds the device's architecture."""
        return ("--std=c++17", "--fmad=false", *(f"-D{macro}" for macro in self.macros))


def paths_program(
    loss: str, threads: int, *, weighted: bool, many_channels: bool, penalised: bool
) -> Program:
    flags = f"WEIGHTED={weighted:d}", f"MANY_CHANNELS={many_channels:d}", f"PENALISED={penalised:d}"
    return Program("paths.cu", threads, (f"LOSS={KERNEL_LOSSES[loss]}", *flags, *_team(threads)))


def warp_program(file: str) -> Program:
    """A program that has no variants, and one warp to a block."""
    return Program(file, shapes.SHAPES.warp_lanes, _team(shapes.SHAPES.warp_lanes))


def segments_program(loss: str, *, weighted: bool) -> Program:
    tile = shapes.SHAPES.tile
    variant = f"LOSS={KERNEL_LOSSES[loss]}", f"WEIGHTED={weighted:d}"
    sizes = f"BLOCK_LEVELS={tile.levels}", f"RUN_POINTS={tile.run_points}"
    return Program("segments.cu", tile.threads, (*variant, *sizes))


def _team(threads: int) -> tuple[str, str]:
    return f"TEAM_THREADS={threads}", f"WARP_LANES={shapes.SHAPES.warp_lanes}"


def require_compiler(library: ArrayLibrary) -> None:
    """Raise `BackendUnavailableError` unless CuPy can compile for the device. Does not wait."""
    cupy = library.xp
    try:
        cupy.cuda.nvrtc.getVersion()
    except (ImportError, OSError, RuntimeError) as error:
        raise _missing("NVRTC, the CUDA compiler library, which did not load", error) from error
    try:
        with library.scope():
            # Even CuPy's simplest operation is compiled, against the headers.
            cupy.arange(1)
    except (RuntimeError, cupy.cuda.compiler.CompileException) as error:
        if library.is_out_of_memory(error):
            raise
        if "CUDA headers" in str(error) or "open source file" in str(error):
            raise _missing("the CUDA headers, which CuPy did not find", error) from error
        raise _missing("a CUDA toolkit that can compile for this GPU", error) from error


def _missing(what: str, error: Exception) -> BackendUnavailableError:
    return BackendUnavailableError(
        f'backend="cupy" needs {what} ({str(error).strip()}). The extras bring NVRTC and the '
        f"headers, and CUDA_PATH can name a toolkit of your own. {INSTALL_ADVICE}"
    )
