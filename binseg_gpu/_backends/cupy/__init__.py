"""CuPy: each path in one CUDA kernel, and level by level where a sequence is too long for that."""
