"""The source of the machine code. Importing any module here imports Numba."""
