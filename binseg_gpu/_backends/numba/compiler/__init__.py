"""All use of Numba and llvmlite, whose internal interfaces may change with any release.

Numba's public ``njit`` has no SIMD type, compiles these loops four times as slowly, and needs most
of a second in every process to import itself and load its cache. So Numba only translates the
functions in `loops` to LLVM IR, which llvmlite optimises into a plain object file. A later process
loads that with `linker`, the one module here that does not import Numba.
"""
