"""The fused CUDA kernels, compiled and launched through CuPy."""

from binseg_gpu._backends.cuda.compiler import KERNEL_LOSSES, require_compiler
from binseg_gpu._backends.cuda.paths import PathGrower, scratch_rows
from binseg_gpu._backends.cuda.scanner import FusedScanner
from binseg_gpu._backends.cuda.survey import FusedLibrary

__all__ = [
    "KERNEL_LOSSES",
    "FusedLibrary",
    "FusedScanner",
    "PathGrower",
    "require_compiler",
    "scratch_rows",
]
