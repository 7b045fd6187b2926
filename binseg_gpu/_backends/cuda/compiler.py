"""Which problems have kernels, and how NVRTC is asked for them."""

from typing import NamedTuple

from binseg_gpu._arrays import ArrayLibrary
from binseg_gpu._arrays.cupy import INSTALL_ADVICE
from binseg_gpu._backends.cuda.layout import BlockShape
from binseg_gpu._engine.scanner import Problem
from binseg_gpu._errors import BackendUnavailableError

#: The struct in ``kernels/losses`` for each loss that has one.
KERNEL_LOSSES = {"mean_norm": "MeanNorm", "poisson": "Poisson", "meanvar_norm": "MeanVarNorm"}


def has_kernel(problem: Problem) -> bool:
    """Whether `FusedScanner` takes ``problem``. Weights and channels never stand in the way."""
    return problem.loss.name in KERNEL_LOSSES


class Program(NamedTuple):
    """A file of kernels, and the macros that choose its variant."""

    file: str
    macros: tuple[str, ...] = ()

    def options(self, shape: BlockShape) -> tuple[str, ...]:
        """The options for NVRTC. CuPy adds the device's architecture."""
        macros = (*self.macros, f"BLOCK_LEVELS={shape.levels}", f"RUN_POINTS={shape.run_points}")
        return ("--std=c++17", "--fmad=false", *(f"-D{macro}" for macro in macros))


EXTENTS_PROGRAM = Program("extents.cu")


def segments_program(loss: str, *, weighted: bool) -> Program:
    return Program("segments.cu", (f"LOSS={KERNEL_LOSSES[loss]}", f"WEIGHTED={int(weighted)}"))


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
