"""The fused CUDA kernels, compiled and launched through CuPy."""

from binseg_gpu._backends.cuda.compiler import KERNEL_LOSSES, has_kernel, require_compiler
from binseg_gpu._backends.cuda.library import FusedLibrary
from binseg_gpu._backends.cuda.scanner import FusedScanner

__all__ = ["KERNEL_LOSSES", "FusedLibrary", "FusedScanner", "has_kernel", "require_compiler"]
